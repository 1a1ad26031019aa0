modules += {'solvers': ['admm', 'moments', 'elite', 'newton_cg', 'perspective', 'projection', 'proximal', 'qp', 'shares', 'stepwise', 'walk']}
