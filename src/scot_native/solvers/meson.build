modules += {'solvers': ['admm', 'elite', 'newton_cg', 'perspective', 'projection', 'proximal', 'qp', 'shares', 'stepwise', 'walk']}
