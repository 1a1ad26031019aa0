"""A scale for each variable that does not depend on the units in which the problem was stated."""

import numpy as np

from scot._model.structure import Structure
from scot._util.types import Array, Indices, Mask

#: A variable whose linear term dominates is given the curvature that would stop it after this many times its range.
_RANGES = 100
_MOST_LINKS = 50
#: A scale below this share of the others' is what rounding leaves of none, as in the variance of a constant.
_TRACE = 1e-12


def units(structure: Structure, columns: Indices, value: float, gradient: Array, curvatures: Array) -> Array:
    """The root of each variable's curvature, or of a stand-in where it has little or none."""
    if structure.is_constrained:
        ranges = _ranges(structure, columns)
        curvatures = np.maximum(curvatures, np.abs(gradient) / (_RANGES * ranges))
        if (is_trace := _are_traces(structure, columns, value, np.sqrt(curvatures), ranges)).any():
            curvatures, gradient = np.where(is_trace, 0.0, curvatures), np.where(is_trace, 0.0, gradient)
    roots: Array = np.sqrt(np.maximum(curvatures, 0.0))
    if (is_known := roots > 0).all():
        return roots
    # Moving one unit then gains about as much as it does for the others.
    gain = max(abs(value) ** 0.5, float(np.max(np.abs(gradient[is_known]) / roots[is_known], initial=0.0))) or 1.0
    roots = np.where(is_known, roots, np.abs(gradient) / gain)
    # A variable that is not in the objective at all takes its scale from those that share a constraint with it.
    rows = np.abs(structure.rows[:, columns])
    for _ in range(_MOST_LINKS):
        weights = np.max(rows / np.where(roots > 0, roots, np.inf), axis=1, keepdims=True)
        linked = np.max(rows / np.where(weights > 0, weights, np.inf), axis=0, initial=0.0)
        if not linked[roots == 0].any():
            break
        roots = np.where(roots > 0, roots, linked)
    return np.where(roots > 0, roots, 1.0)


def _are_traces(structure: Structure, columns: Indices, value: float, roots: Array, ranges: Array) -> Mask:
    """The variables that barely move the objective over their whole range, and that would swamp a constraint if they
    were scaled by their curvature."""
    is_measured = (roots > 0) & np.isfinite(ranges)
    reaches = np.multiply(roots, ranges, out=np.zeros(len(roots)), where=is_measured)
    is_faint: Mask = is_measured & (reaches < _TRACE * min(reaches.max(initial=0.0), abs(value) ** 0.5 or np.inf))
    if not is_faint.any():
        return is_faint
    rows = np.abs(structure.rows[:, columns]) / np.where(roots > 0, roots, np.inf)
    others = rows.max(axis=1, initial=0.0, where=~is_faint, keepdims=True)
    return np.asarray(is_faint & ((others > 0) & (_TRACE * rows > others)).any(axis=0))


def _ranges(structure: Structure, columns: Indices) -> Array:
    """How far each variable can move. Never zero.

    A row's limit, however small, confines nothing if one variable can offset another without end.
    """
    lower, upper = structure.lower[columns], structure.upper[columns]
    ranges: Array = np.where(upper > lower, upper - lower, np.inf)
    if not len(structure.rows):
        return ranges
    rows = structure.rows[:, columns]
    rows, limits = np.vstack([rows, -rows]), np.append(structure.row_upper, -structure.row_lower)
    least = (rows * np.where(rows > 0, lower, np.where(rows < 0, upper, 0.0))).sum(axis=1)
    room = np.where(limits > least, limits - least, np.inf)[:, None]
    by_rows = np.divide(room, np.abs(rows), out=np.full(rows.shape, np.inf), where=rows != 0)
    return np.asarray(np.minimum(ranges, by_rows.min(axis=0)))
