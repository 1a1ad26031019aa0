modules += {'trees': ['box_relaxation', 'dense', 'fit_relaxation', 'general', 'least_sizes', 'level', 'relaxation', 'rules', 'tree']}
