"""Steps that remove uncounted variables. Those that return a bool say whether they changed the model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scot._primal.linear.rows import Rows
from scot._primal.linear.scaling import balancing_units
from scot._solve.presolve.model import Model, substituted
from scot._util.types import Array, Indices, Mask

#: In balanced units, no definition has a larger entry. An unstable plant thus keeps a state every so many steps.
_MOST_GROWTH = 1e3
#: Definitions may have so many entries, and so many times as many as the constraints had.
_MOST_ENTRIES, _MOST_FILL = 1e6, 10


def fix_helpers(model: Model) -> bool:
    """Those whose bounds are equal, and those that only a bound keeps from moving where the objective prefers."""
    if not model.is_helper.any():
        return False
    values = np.where(model.is_helper & (model.lower == model.upper), model.lower, np.nan)
    for side in _sides(model):
        values = np.where(side.is_free & (side.blocking_rows == 0) & np.isfinite(side.bound), side.bound, values)
    if len(fixed := np.flatnonzero(~np.isnan(values))):
        model.substitute(fixed, _constants(values[fixed]))
    return len(fixed) > 0


def tighten_rows(model: Model) -> bool:
    """If only one row keeps a variable from moving where the objective prefers, that row may as well be tight."""
    rows, row = model.rows, model.rows.row_of_entry
    for side in _sides(model) if model.is_helper.any() else ():
        is_alone = (side.is_free & (side.blocking_rows == 1) & np.isinf(side.bound))[rows.columns]
        if len(entries := np.flatnonzero(side.is_blocking & is_alone & (rows.lower < rows.upper)[row])):
            entries = _independent(model, entries)
            rows.lower[row[entries]] = rows.upper[row[entries]] = side.limits[entries]
            return True
    return False


class Elimination:
    """Gaussian elimination of the variables that equalities define, in rounds of independent pivots."""

    def __init__(self, model: Model, *, may_fill: bool) -> None:
        """Unless it `may_fill`, a variable goes only if it is in one row, and the objective is linear in it."""
        self._given, self._may_fill = model.rows, may_fill
        self._most_entries = _MOST_ENTRIES + _MOST_FILL * len(model.rows.values)
        self._is_refused = np.zeros(model.size, dtype=bool)

    def __call__(self, model: Model) -> bool:
        rows, row = model.rows, model.rows.row_of_entry
        is_single = np.bincount(rows.columns, minlength=model.size) == 1
        may_go = model.is_helper & ~self._is_refused & (self._may_fill | (is_single & ~model.is_curved))
        entries = np.flatnonzero(may_go[rows.columns] & (rows.lower == rows.upper)[row])
        if not len(entries) or len(model.definitions.values) > self._most_entries:
            return False
        # Rows with one unknown go first, so that a recurrence is run forwards.
        is_solved = np.bincount(row[entries])[row[entries]] == 1
        entries = entries[is_solved] if is_solved.any() else entries
        if len(model.gone) or not is_single[rows.columns[entries]].all():  # Otherwise nothing can grow.
            growths, self._is_refused[rows.columns[entries]] = self._growths(model, entries), True
            entries = entries[np.argsort(growths, kind="stable")[: np.count_nonzero(growths <= _MOST_GROWTH)]]
            self._is_refused[rows.columns[entries]] = False
        if len(entries := _independent(model, entries)):
            definitions = model.solved_for(row[entries], rows.columns[entries], rows.lower[row[entries]])
            model.drop_rows(row[entries])
            model.substitute(rows.columns[entries], definitions)
        return True

    @cached_property
    def _units(self) -> Array:
        return np.exp2(balancing_units(self._given, len(self._is_refused))[1])

    def _growths(self, model: Model, entries: Indices) -> Array:
        """With each as a pivot, the most that an entry of a definition could become."""
        units, rows, row, definitions = self._units, model.rows, model.rows.row_of_entry, model.definitions
        sizes, largest, uses = np.abs(rows.values) * units[rows.columns], np.zeros(len(rows)), np.ones(model.size)
        np.maximum.at(largest, row, sizes)
        defined = np.repeat(units[model.gone], definitions.lengths)
        np.maximum.at(uses, definitions.columns, np.abs(definitions.values) * units[definitions.columns] / defined)
        return largest[row[entries]] / sizes[entries] * uses[rows.columns[entries]]


class Hinges(NamedTuple):
    """Each of `variables` is its definition plus `signs` times its row's excess over its upper limit, if it has any.
    That excess has these `costs`."""

    variables: Indices
    signs: Array
    costs: Array
    rows: Rows


def take_hinges(model: Model) -> Hinges | None:
    """A variable that has a cost, and only two limits against it, is the larger of two affine functions. So is a slack,
    or the `t` of `-t <= r <= t`. No other step may follow this one."""
    rows, row, (down, up) = model.rows, model.rows.row_of_entry, _sides(model)
    counts, is_hinge = np.bincount(rows.columns, minlength=model.size), np.zeros(model.size, dtype=bool)
    for side, other in ((down, up), (up, down)):
        is_open = (other.blocking_rows == 0) & np.isinf(other.bound) & (side.blocking_rows == counts)
        is_hinge |= side.is_free & (model.slope != 0) & is_open & (counts + np.isfinite(side.bound) == 2)
    is_hinge[rows.columns[np.bincount(row, is_hinge[rows.columns], len(rows))[row] > 1]] = False
    if not len(variables := np.flatnonzero(is_hinge)):
        return None
    entries = np.flatnonzero(is_hinge[rows.columns])
    entries = entries[np.argsort(rows.columns[entries], kind="stable")]
    owners, slopes, count = rows.columns[entries], model.slope[variables], len(variables)
    lines = model.solved_for(row[entries], owners, np.where(down.is_blocking, down.limits, up.limits)[entries])
    lines = Rows.stacked([lines, _constants(np.where(slopes > 0, down.bound[variables], up.bound[variables]))])
    first, signs = np.searchsorted(owners, variables), np.sign(slopes)
    second = np.where(counts[variables] == 2, first + 1, len(entries) + np.arange(count))
    model.drop_rows(row[entries])
    model.lower[variables], model.upper[variables] = -np.inf, np.inf
    model.substitute(variables, lines.take(second))
    # The excess is the first line less the second, for which variables beyond the model's stand.
    names, pairs = model.size + np.arange(2 * count), np.column_stack([first, second]).ravel()
    differences = Rows.of_entries(names.reshape(-1, 2), np.outer(signs, [1, -1]), -np.inf, 0.0)
    excesses = substituted(differences, names, lines.take(pairs), model.size + 2 * count)
    return Hinges(variables, signs, np.abs(slopes), excesses)


def _constants(values: Array) -> Rows:
    return Rows.of(np.empty((len(values), 0)), -values, -values)


class _Side(NamedTuple):
    """What a variable meets as it moves down, or up."""

    #: For each variable: whether it is uncounted, and neither the objective nor a norm is against the move.
    is_free: Mask
    bound: Array
    blocking_rows: Indices
    #: For each entry: the limit of its row that the move approaches, and whether that is finite.
    limits: Array
    is_blocking: Mask


def _sides(model: Model) -> list[_Side]:
    rows, row, sides = model.rows, model.rows.row_of_entry, []
    for sign, bound in ((-1, model.lower), (1, model.upper)):
        is_free = model.is_helper & ~model.is_curved & (sign * model.slope <= 0)
        for norm in model.norms:
            # The norm then grows no faster than its limit.
            is_free &= np.linalg.norm(norm.factor, axis=0) <= sign * norm.slope
        limits = np.where(sign * rows.values > 0, rows.upper[row], rows.lower[row])
        is_blocking = np.isfinite(limits)
        sides.append(
            _Side(is_free, bound, np.bincount(rows.columns[is_blocking], minlength=model.size), limits, is_blocking)
        )
    return sides


def _independent(model: Model, entries: Indices) -> Indices:
    """Some of these entries, the earlier ones first, none of whose rows holds the variable of another."""
    row, column = model.rows.row_of_entry, model.rows.columns
    for owners in (row, column):
        entries = entries[np.sort(np.unique(owners[entries], return_index=True)[1])]
    of_row, of_column = np.full(len(model.rows), -1), np.full(model.size, -1)
    of_row[row[entries]] = of_column[column[entries]] = np.arange(len(entries))
    inner = np.flatnonzero(of_column[column] >= 0)
    ranks = np.sort([of_row[row[inner]], of_column[column[inner]]], axis=0)
    return np.delete(entries, ranks[1, (ranks[0] >= 0) & (ranks[0] < ranks[1])])
