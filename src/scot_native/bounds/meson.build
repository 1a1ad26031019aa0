modules += {'bounds': ['binary', 'majorant', 'certificate', 'cuts', 'duality', 'precise', 'selection', 'tangent']}
