modules += {'bounds': ['majorant', 'certificate', 'cuts', 'duality', 'precise', 'selection', 'tangent']}
