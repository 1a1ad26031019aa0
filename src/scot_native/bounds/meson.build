modules += {'bounds': ['ceiling', 'certificate', 'cuts', 'precise', 'selection', 'tangent']}
