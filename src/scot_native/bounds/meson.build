modules += {'bounds': ['ceiling', 'certificate', 'cuts', 'duality', 'precise', 'selection', 'tangent']}
