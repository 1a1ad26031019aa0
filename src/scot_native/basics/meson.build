modules += {'basics': ['arena', 'factor', 'sparse']}
