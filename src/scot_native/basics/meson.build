modules += {'basics': ['arena', 'cholesky', 'factor', 'sparse']}
