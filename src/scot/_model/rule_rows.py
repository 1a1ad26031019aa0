"""Rules as rows `coefficients @ z <= limit`, where z marks the chosen groups."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from scot._util.types import Array, Indices, Mask, Support
from scot_native.trees.rules import STATES, Propagator

_DROPPED, _FREE, _FORCED = STATES


class Row(NamedTuple):
    #: A matrix stands for many rows, which differ only in their groups.
    groups: Indices
    #: None of them is zero.
    coefficients: Array
    limit: float
    #: What to call the rule in a message.
    name: str


class RuleRows:
    """No support has fewer groups than `fewest`, or more than `most`. The rows that say no more are left out of
    `rows`, whose entries are also kept flat, in the order of their rows and then of their coefficients."""

    def __init__(self, rows: Sequence[Row], group_count: int) -> None:
        self.stated, self._group_count = rows, group_count
        counts = np.array([1 if row.groups.ndim == 1 else len(row.groups) for row in rows], dtype=np.intp)
        lengths = np.repeat(np.array([len(row.coefficients) for row in rows], dtype=np.intp), counts)
        limits = np.repeat(np.array([row.limit for row in rows], dtype=np.float64), counts)
        groups = np.concatenate([np.arange(0), *(row.groups for row in rows)], axis=None)
        coefficients = np.concatenate([np.zeros(0), *map(_all_coefficients, rows)])
        row = np.repeat(np.arange(len(lengths)), lengths)
        order, starts = np.lexsort((coefficients, row)), np.cumsum(lengths) - lengths
        groups, coefficients, is_kept = groups[order], coefficients[order], lengths < group_count
        self.fewest, self.most = 0, group_count
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            ordered = coefficients[starts[alike, None] + np.arange(length)]
            fewest, most = _sizes_within(ordered, limits[alike], group_count)
            self.fewest, self.most = max(self.fewest, fewest), min(self.most, most)
            is_kept[alike] |= (ordered != ordered[:, :1]).any(axis=1)
        self.limits, self.coefficients = limits[is_kept], coefficients[is_kept[row]]
        self.row, self.groups = (np.cumsum(is_kept) - 1)[row[is_kept[row]]], groups[is_kept[row]]

    @cached_property
    def rows(self) -> list[Row]:
        """One by one, and without their names."""
        parts = starmap(slice, pairwise(np.searchsorted(self.row, np.arange(len(self.limits) + 1))))
        limits = zip(parts, self.limits.tolist(), strict=True)
        return [Row(self.groups[part], self.coefficients[part], limit, "") for part, limit in limits]

    def allows(self, support: Support) -> bool:
        return self.fewest <= len(support) <= self.most and bool((self._room(self._marked(support)) >= 0).all())

    def contested(self, forced: Support, free: Indices) -> Indices:
        """The free groups in the rows that some choice among them could still break."""
        is_free = self._marked(free)
        is_open = self._room(self._marked(forced) | (is_free & (self.coefficients > 0))) < 0
        return np.unique(self.groups[is_free & is_open[self.row]])

    def propagator(self, forced: Support, free: Indices) -> Propagator:
        """Its group i is `free[i]`, which must be sorted."""
        kept, limits = self._marked(free), self._room(self._marked(forced))
        starts = np.searchsorted(self.row[kept], np.arange(len(limits) + 1))
        return Propagator(len(free), starts, np.searchsorted(free, self.groups[kept]), self.coefficients[kept], limits)

    def by_group(self, forced: Support, free: Indices) -> tuple[Indices, Indices, Array, Array]:
        """The rows on the sorted `free` groups, by columns (starts, rows, coefficients), and their limits."""
        kept = np.flatnonzero(self._marked(free))
        kept = kept[np.argsort(self.groups[kept], kind="stable")]
        starts = np.append(np.searchsorted(self.groups[kept], free), len(kept))
        return starts, self.row[kept], self.coefficients[kept], self._room(self._marked(forced))

    def deduce(
        self, forced: Support | Indices, free: Indices, fewest: int, most: int
    ) -> tuple[Indices, Indices] | None:
        """Of the free groups, from `fewest` to `most` are to be chosen. Returns those that must be, and those that
        remain open. None if no choice can meet the rules."""
        state = np.full(self._group_count, _DROPPED, dtype=np.int8)
        state[free], state[list(forced)] = _FREE, _FORCED
        if not self._whole.narrow(state, fewest, most):
            return None
        return free[state[free] == _FORCED], free[state[free] == _FREE]

    def first_allowed(self, forced: Support, wishes: Indices, budget: int) -> Support | None:
        """Add `budget` groups, each the first of `wishes` that the rules seem to leave possible. It may fail."""
        state, size = np.full(self._group_count, _DROPPED, dtype=np.int8), len(forced) + budget
        state[wishes], state[list(forced)] = _FREE, _FORCED
        while self._whole.narrow(state, left := size - int(np.count_nonzero(state == _FORCED)), left):
            if not (left := size - int(np.count_nonzero(state == _FORCED))):
                return tuple(np.flatnonzero(state == _FORCED).tolist())
            group, trial = wishes[np.argmax(state[wishes] == _FREE)], state.copy()
            trial[group] = _FORCED
            state[group] = _FORCED if self._whole.narrow(trial, left - 1, left - 1) else _DROPPED
        return None

    @cached_property
    def _whole(self) -> Propagator:
        return self.propagator((), np.arange(self._group_count))

    def _marked(self, groups: Iterable[int]) -> Mask:
        """For each entry, whether its group is one of these."""
        is_among = np.zeros(self._group_count, dtype=bool)
        is_among[np.asarray(groups, dtype=np.intp)] = True
        return is_among.take(self.groups)

    def _room(self, is_chosen: Mask) -> Array:
        return self.limits - np.bincount(self.row, self.coefficients * is_chosen, len(self.limits))


def _all_coefficients(row: Row) -> Array:
    return row.coefficients if row.groups.ndim == 1 else np.tile(row.coefficients, len(row.groups))


def _sizes_within(ordered: Array, limits: Array, group_count: int) -> tuple[int, int]:
    """The least and the greatest size at which each of these rows, of sorted coefficients, can be met on its own."""
    is_met = np.cumsum(np.pad(ordered, ((0, 0), (1, 0))), axis=1) <= limits[:, None]
    if not is_met.any(axis=1).all():
        return group_count + 1, -1
    listed, unlisted = ordered.shape[1] - is_met[:, ::-1].argmax(axis=1), group_count - ordered.shape[1]
    return int(is_met.argmax(axis=1).max()), int((listed + unlisted * (listed >= (ordered < 0).sum(axis=1))).min())
