"""Choose whole variables, where each one is several columns: a cubic for a number, indicators for a category.

Run `python examples/grouped_features.py`.
"""

import numpy as np
import pandas as pd

import scot


def harvests(rows=400, seed=0):
    """The harvest depends on the area, the rain and the soil. The other variables are noise."""
    rng = np.random.default_rng(seed)
    numbers = ["area", "rain", "sun", "wind", "slope", "height"]
    table = pd.DataFrame(rng.uniform(-1, 1, (rows, len(numbers))), columns=numbers)
    table["soil"] = rng.choice(["chalk", "clay", "loam", "sand"], rows)
    table["region"] = rng.choice(["east", "north", "south", "west"], rows)
    soil = table.soil.map({"chalk": 0.0, "clay": 0.5, "loam": 1.5, "sand": -1.0})
    return table, 10 + 0.5 * table.area + table.rain - 2 * table.rain**2 + soil + rng.normal(0, 0.5, rows)


def expand(table):
    """The model's columns, and the variable that each comes from."""
    blocks = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            blocks[name] = pd.DataFrame({f"{name}^{power}": column**power for power in (1, 2, 3)})
        else:
            blocks[name] = pd.get_dummies(column, prefix=name, prefix_sep="=", drop_first=True, dtype=float)
    return pd.concat(blocks.values(), axis=1), [name for name, block in blocks.items() for _ in block]


def main():
    table, harvest = harvests()
    X, variables = expand(table)
    # The area is always in the model, and k counts the other variables.
    area = [column for column, variable in zip(X, variables, strict=True) if variable == "area"]
    problem = scot.Problem(scot.LeastSquares(X, harvest), k=2, intercept=True, groups=variables, include=area)
    result = scot.solve(problem)
    print(result)
    print("\nvariables:", ", ".join(sorted({variables[column] for column in result.support})))


if __name__ == "__main__":
    main()
