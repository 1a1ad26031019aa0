"""Steps that simplify constraints. Each returns whether it changed the model."""

import numpy as np

from scot._model.norms import Norm
from scot._primal.linear.rows import Rows
from scot._solve.presolve.model import Model
from scot._util.types import Array, Mask


def turn_rows_into_bounds(model: Model) -> bool:
    is_bound, model.lower, model.upper = turned_into_bounds(model.rows, model.lower, model.upper)
    if is_bound.any():
        model.drop_rows(np.flatnonzero(is_bound))
    return bool(is_bound.any())


def turned_into_bounds(rows: Rows, lower: Array, upper: Array) -> tuple[Mask, Array, Array]:
    """The rows of one entry that the new bounds replace. One that contradicts others stays, for the search to prove."""
    if not (is_bound := rows.lengths == 1).any():
        return is_bound, lower, upper
    short, least, most = rows.take(np.flatnonzero(is_bound)), lower.copy(), upper.copy()
    ends = np.array([short.lower, short.upper]) / short.values + 0.0
    np.maximum.at(least, short.columns, ends.min(axis=0))
    np.minimum.at(most, short.columns, ends.max(axis=0))
    is_bound[np.flatnonzero(is_bound)] = (is_consistent := least <= most)[short.columns]
    return is_bound, np.where(is_consistent, least, lower), np.where(is_consistent, most, upper)


def drop_idle_rows(model: Model) -> bool:
    """Those that hold at every point within the bounds."""
    rows, row = model.rows, model.rows.row_of_entry
    ends = rows.values * model.lower[rows.columns], rows.values * model.upper[rows.columns]
    least, most = np.bincount(row, np.minimum(*ends), len(rows)), np.bincount(row, np.maximum(*ends), len(rows))
    if len(idle := np.flatnonzero((least >= rows.lower) & (most <= rows.upper))):
        model.drop_rows(idle)
    return len(idle) > 0


def merge_parallel_rows(model: Model) -> bool:
    """Rows that are equal, or opposite, become one with two limits."""
    rows, merged = model.rows, []
    keys = rows.activities(1 + np.arange(model.size) * 0.6180339887498949 % 1)
    order = np.argsort(np.abs(keys), kind="stable")
    for place in np.flatnonzero((np.diff(np.abs(keys[order])) == 0) & (rows.lengths[order[1:]] > 1)):
        gone, kept = order[place : place + 2]
        first, second = (slice(*rows.starts[row : row + 2]) for row in (gone, kept))
        sign = 1 if keys[gone] == keys[kept] else -1
        low, high = sorted((sign * rows.lower[gone], sign * rows.upper[gone]))
        low, high = max(low, rows.lower[kept]), min(high, rows.upper[kept])
        is_parallel = np.array_equal(rows.columns[first], rows.columns[second])
        if is_parallel and low <= high and np.array_equal(sign * rows.values[first], rows.values[second]):
            rows.lower[kept], rows.upper[kept] = low, high
            merged.append(gone)
    if merged:
        model.drop_rows(np.array(merged))
    return bool(merged)


def simplify_norms(model: Model) -> bool:
    """Constant rows join a constant limit, and a norm that has become linear joins the rows."""
    norms = []
    for norm in model.norms:
        is_used = norm.factor.any(axis=1)
        rest = float(np.linalg.norm(norm.centre[~is_used]))
        if is_used.any() and not norm.slope.any() and rest <= norm.limit:
            limit = ((norm.limit - rest) * (norm.limit + rest)) ** 0.5 if rest else norm.limit
            norm = Norm(norm.factor[is_used], norm.centre[is_used], limit, norm.slope)
        if (block := norm.as_rows()) is not None:
            model.rows = Rows.stacked([model.rows, Rows.of(*block)])
        else:
            norms.append(norm)
    has_new_rows, model.norms = len(norms) < len(model.norms), norms
    return has_new_rows
