"""Bounds and linear constraints, and the bounds that they imply."""

from typing import NamedTuple

import numpy as np

from scot._util.types import EPSILON, Array

_MOST_PASSES = 3


class Limits(NamedTuple):
    """`lower <= x <= upper` and `row_lower <= rows @ x <= row_upper`."""

    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array

    def with_rows(self, rows: Array, lower: Array | float, upper: Array) -> Limits:
        return self._replace(
            rows=np.ascontiguousarray(np.vstack([self.rows, rows])),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, upper.shape)),
            row_upper=np.append(self.row_upper, upper),
        )

    def sides(self) -> Array:
        """The s with `s @ [1, *x] >= 0`, for each row's lower limit and then each upper one. s[0] may be infinite."""
        return np.column_stack([np.append(-self.row_lower, self.row_upper), np.vstack([self.rows, -self.rows])])

    def box(self) -> tuple[Array, Array]:
        """Bounds that hold at every feasible point. Each row limits a variable by what the others leave it."""
        lower, upper, sides = self.lower, self.upper, self.sides()
        sides = sides[np.isfinite(sides[:, 0])]
        constants, rows = sides[:, :1], sides[:, 1:]
        for _ in range(_MOST_PASSES if len(sides) else 0):
            largest = largest_terms(rows, lower, upper)
            is_open = np.isinf(largest)
            largest[is_open] = 0.0
            rounding = EPSILON * (len(lower) + 4) * (np.abs(constants) + np.abs(largest).sum(axis=1, keepdims=True))
            others = constants + largest.sum(axis=1, keepdims=True) - largest + rounding
            is_known = is_open.sum(axis=1, keepdims=True) == is_open
            with np.errstate(all="ignore"):
                reach = -others / rows
            low = np.maximum(lower, reach.max(axis=0, where=is_known & (rows > 0), initial=-np.inf))
            high = np.minimum(upper, reach.min(axis=0, where=is_known & (rows < 0), initial=np.inf))
            if (low == lower).all() and (high == upper).all():
                break
            lower, upper = low, high
        return lower, upper


def largest_terms(rows: Array, lower: Array, upper: Array) -> Array:
    """The most that each entry times its variable can be."""
    return np.asarray(rows * np.where(rows > 0, upper, np.where(rows < 0, lower, 0.0)))
