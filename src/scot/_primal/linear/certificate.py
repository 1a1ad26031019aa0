"""What any multipliers prove about a linear program. The solver that found them is not trusted."""

from typing import NamedTuple

import numpy as np

from scot._primal.linear.rows import Rows
from scot._util.types import Array
from scot_native.bounds.duality import dual_bound

#: In a program's units, a bound beyond this is too far away to absorb the rounding of a reduced cost.
FAR = 1e7
#: Towards such a bound, or none, a reduced cost below this share of its terms counts as zero.
LEVEL = 1e-11


class Certificate(NamedTuple):
    """`cost @ v >= bound + sum(abs(reduced * (v - corner)))` at every feasible v, where `corner` holds the lower bound
    of a variable with a positive reduced cost, and the upper bound of one with a negative one."""

    bound: float
    reduced: Array
    #: Positive at a lower limit, and negative at an upper one.
    multipliers: Array


def certify(cost: Array, rows: Rows, lower: Array, upper: Array, multipliers: Array, point: Array) -> Certificate:
    """`point` only says how large the variables without bounds are likely to be, for the allowance for rounding."""
    y, parts = np.array(multipliers), (rows.starts, rows.columns, rows.values, rows.lower, rows.upper)
    return Certificate(*dual_bound(*parts, cost, lower, upper, point, y, FAR, LEVEL), y)


def proves_infeasible(rows: Rows, lower: Array, upper: Array, ray: Array) -> bool:
    """Whether, with no objective, the multipliers `ray` give a bound that is clearly above zero."""
    zero = np.zeros(len(lower))
    bound, _, y = certify(zero, rows, lower, upper, ray, np.clip(zero, lower, upper))
    limits = np.where(y > 0, rows.lower, np.where(y < 0, rows.upper, 0.0))
    return bool(bound > LEVEL * np.abs(y) @ np.abs(limits))
