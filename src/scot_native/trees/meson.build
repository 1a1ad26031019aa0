modules += {'trees': ['aliases', 'blocks', 'box_relaxation', 'dense', 'dense_drops', 'dense_perspective', 'fit_relaxation', 'general', 'least_sizes', 'level', 'relaxation', 'rules', 'tree']}
