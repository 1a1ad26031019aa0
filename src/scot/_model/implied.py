"""The rules that least sizes imply, such as that the least weights of the assets held sum to no more than 1."""

from collections.abc import Iterator

import numpy as np

from scot._model.rule_rows import Row
from scot._model.structure import FEASIBILITY_TOLERANCE, UNCOUNTED, Structure
from scot._util.types import Array, Indices

#: What these rules are called in a message.
IMPLIED = "the constraints with min_abs"
#: Only so many are stated, since every node of a tree reads them all.
_MOST_RULES = 100


def implied_rules(structure: Structure) -> list[Row]:
    """In a row `a @ x <= b`, a chosen group adds at least the least that its terms can be, and any other adds nothing.

    A rule is kept if some choice of groups would break it by their least sizes.
    """
    found: list[Row] = []
    for columns, entries, limit in _sides(structure) if structure.min_abs is not None else ():
        terms = _least_terms(structure, columns, entries)
        terms -= 2 * FEASIBILITY_TOLERANCE * np.abs(terms)
        groups, places = np.unique(structure.group_of[columns], return_inverse=True)
        sums = np.bincount(places, terms)
        room, is_listed = limit - sums[groups == UNCOUNTED].sum(), (groups != UNCOUNTED) & (sums != 0)
        if np.isfinite(sums).all() and np.sort(sums[is_listed].clip(0))[::-1][: structure.k].sum() > max(room, 0):
            found.append(Row(groups[is_listed], sums[is_listed], room, IMPLIED))
        if len(found) == _MOST_RULES:
            break
    return found


def _sides(structure: Structure) -> Iterator[tuple[Indices, Array, float]]:
    """Those in which some variable's least size uses up room."""
    assert structure.min_abs is not None
    rows, columns = structure.matrix.nonzero()
    entries = structure.matrix[rows, columns] if len(rows) else np.empty(0)
    for sign, limits in ((1, structure.row_upper), (-1, -structure.row_lower)):
        is_pressing = (_least_terms(structure, columns, sign * entries) > 0) & np.isfinite(limits[rows])
        for row in np.unique(rows[is_pressing & (structure.min_abs[columns] > 0)]):
            part = slice(*np.searchsorted(rows, [row, row + 1]))
            yield columns[part], sign * entries[part], float(limits[row])


def _least_terms(structure: Structure, columns: Indices, entries: Array) -> Array:
    """Of each entry times its variable, where that has at least its least size."""
    assert structure.min_abs is not None
    least = structure.min_abs[columns]
    end = np.where(entries > 0, structure.lower[columns], -structure.upper[columns])
    return np.asarray(np.abs(entries) * np.where(end <= -least, end, np.maximum(end, least)))
