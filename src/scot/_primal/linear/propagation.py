"""Bounds that the rows imply."""

import numpy as np

from scot._primal.linear.rows import Rows
from scot._util.types import EPSILON, Array


def implied_bounds(rows: Rows, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Each term of a row is at most the row's limit less the least of its other terms. Rounding is allowed for."""
    row, column, lower, upper = rows.row_of_entry, rows.columns, lower.copy(), upper.copy()
    for values, limits in ((rows.values, rows.upper), (-rows.values, -rows.lower)):
        least = values * np.where(values > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        entries = np.flatnonzero(np.bincount(row, is_open, len(rows))[row] == is_open)
        sizes = np.bincount(row, np.abs(least), len(rows)) + np.abs(limits)
        room = limits - np.bincount(row, least, len(rows)) + (rows.lengths + 4) * EPSILON * sizes
        bounds, is_upper = (room[row[entries]] + least[entries]) / values[entries], values[entries] > 0
        np.minimum.at(upper, column[entries[is_upper]], bounds[is_upper])
        np.maximum.at(lower, column[entries[~is_upper]], bounds[~is_upper])
    return lower, upper
