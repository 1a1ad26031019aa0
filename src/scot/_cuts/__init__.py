"""Functions that lie below the objective: cuts and certified quadratic models."""
