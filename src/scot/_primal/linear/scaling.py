"""Units in which a program's entries and its solution are near 1, since a simplex method's tolerances are absolute.

All are powers of two, so scaling rounds nothing.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scot._primal.linear.rows import Rows
from scot._util.types import Array, Indices

_SWEEPS = 4
#: In powers of two: how far a cost may lie above the objective's unit, and any unit from 1.
_LARGEST_COST, _FARTHEST = 20, 400


def balancing_units(rows: Rows, width: int) -> tuple[Array, Array]:
    """The binary logarithms of units for the rows and the variables, in which the entries are near 1."""
    height, row, column = len(rows), rows.row_of_entry, rows.columns
    logs, of_columns = np.log2(np.abs(rows.values)), np.zeros(width)
    # Geometric means undo any units that the user chose. Maxima then keep a few tiny entries from mattering.
    for _ in range(_SWEEPS):
        of_rows = _means(row, logs + of_columns[column], height)
        of_columns = _means(column, of_rows[row] - logs, width)
    of_rows = _maxima(row, logs + of_columns[column], height)
    return of_rows, -_maxima(column, logs - of_rows[row], width)


def units_of(rows: Rows, sizes: Array, reaches: Array) -> tuple[Array, Array]:
    """A unit for each row, and one for each variable.

    `sizes` are what the variables cannot exceed, or infinity. Where a square keeps a variable within a reach far below
    its unit, the unit goes halfway there, so that the square costs about as much as the other terms.
    """
    of_rows, of_columns = balancing_units(rows, width := len(sizes))
    # That leaves one free factor for each independent block, which its limits settle.
    graph = np.ones(len(rows.columns)), rows.columns, np.append(np.zeros(width, dtype=np.intp), rows.starts)
    blocks, block = connected_components(sparse.csr_array(graph, (width + len(rows),) * 2))
    with np.errstate(divide="ignore"):
        limits = np.log2(np.abs([rows.lower, rows.upper])) - of_rows
        by_bounds = _medians(block[:width], np.log2(sizes) - of_columns, blocks)
    shifts = np.minimum(_medians(np.tile(block[width:], 2), limits.ravel(), blocks), by_bounds)
    shifts = np.where(np.isfinite(shifts), shifts, 0.0)[block]
    of_columns += shifts[:width]
    halfway = (of_columns + np.log2(np.where(reaches > 0, reaches, np.inf))) / 2
    return _power(of_rows + shifts[width:]), _power(np.minimum(of_columns, halfway))


def unit_of_costs(costs: Array) -> float:
    logs = np.sort(np.log2(np.abs(costs[costs != 0])))
    return float(_power(np.maximum(logs[len(logs) // 4], logs[-1] - _LARGEST_COST))) if len(logs) else 1.0


def _power(logs: Array) -> Array:
    return np.ldexp(1.0, np.rint(logs).clip(-_FARTHEST, _FARTHEST).astype(int))


def _means(owner: Indices, values: Array, count: int) -> Array:
    return np.bincount(owner, values, count) / np.maximum(np.bincount(owner, minlength=count), 1)


def _maxima(owner: Indices, values: Array, count: int) -> Array:
    maxima = np.full(count, -np.inf)
    np.maximum.at(maxima, owner, values)
    return np.where(np.isfinite(maxima), maxima, 0.0)


def _medians(owner: Indices, values: Array, count: int) -> Array:
    """The lower median of each owner's finite values, or infinity."""
    owner, values = owner[np.isfinite(values)], values[np.isfinite(values)]
    counts, ordered = np.bincount(owner, minlength=count), np.append(values[np.lexsort((values, owner))], np.inf)
    return np.asarray(ordered[np.where(counts > 0, np.cumsum(counts) - counts + (counts - 1) // 2, -1)])
