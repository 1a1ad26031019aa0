"""Which problems with a separable objective are better searched by linear programs than by the general tree."""

import numpy as np

from scot._model.structure import UNCOUNTED, Structure
from scot._util.types import Array

#: With fewer rows, the general tree's solver is quick, and there is little for cuts to work on.
_FEWEST_ROWS = 4
#: With more variables, its dense matrices cost more than tangents do.
_MOST_DENSE = 1500


def suits_linear_programs(structure: Structure, slope: Array, curvature: Array) -> bool:
    """A linear objective does. So do squares of bounded, counted variables under many rows, if they are a small part of
    the objective, or there are fixed costs with least sizes, or very many of them.

    Squares of states or residuals do not: once those are eliminated, the general tree does better.
    """
    if structure.norms or not curvature.any():
        return not structure.norms
    is_counted, widths = structure.group_of != UNCOUNTED, structure.upper - structure.lower
    if len(structure.row_lower) < _FEWEST_ROWS or not np.isfinite(widths[is_counted]).all():
        return False
    if 2 * np.count_nonzero(curvature[~is_counted]) > np.count_nonzero(curvature[is_counted]):
        return False
    is_nearly_linear = curvature[is_counted] * widths[is_counted] <= np.abs(slope[is_counted])
    has_fixed_costs = structure.l0 is not None and structure.min_abs is not None
    return bool(has_fixed_costs or is_nearly_linear.mean() >= 0.5 or structure.size > _MOST_DENSE)
