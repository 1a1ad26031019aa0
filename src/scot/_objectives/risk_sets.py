"""Who is at risk at each event, and the merges of disjoint sets of rows from which a kernel builds those sets."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from scot._util.checks import check_unmasked, finite_vector, non_negative_vector
from scot._util.errors import InputError
from scot._util.frames import as_pandas, is_pandas
from scot._util.types import Array, Indices, Mask

#: In place of a set of rows.
_EMPTY = -1


@dataclass(frozen=True, eq=False)
class FollowUp:
    """A row is at risk in its stratum after its entry, up to and at its time.

    An *occasion* is a time at which a stratum has events. They are numbered by stratum, and then by time.
    """

    time: Array
    is_event: Mask
    weights: Array
    entry: Array
    #: Each row's place in `labels`, which is `(None,)` if no strata were given.
    stratum: Indices
    labels: tuple[Any, ...]

    @classmethod
    def checked(cls, rows: int, time: Any, event: Any, strata: Any, weights: Any, entry: Any) -> Self:
        (times, is_duration), events = _times(time, "time", rows), finite_vector(event, "event", rows)
        for row in np.flatnonzero((events != 0) & (events != 1)):
            raise InputError(
                f"event must be 1 for an event and 0 for a censored row, but row {row} has {events[row]:g}"
            )
        entries, is_alike = np.full(rows, -np.inf), is_duration
        if entry is not None:
            entries, is_alike = _times(entry, "entry", rows)
        if is_alike != is_duration:
            raise InputError("time and entry must both be numbers, or both be durations")
        for row in np.flatnonzero((entries > times) | ((entries == times) & (events == 1))):
            raise InputError(f"entry must come before time, but row {row} has {entries[row]:g} and {times[row]:g}")
        weights = np.ones(rows) if weights is None else non_negative_vector(weights, "weights", rows)
        return cls(times, (events == 1) & (weights > 0), weights, entries, *_strata(strata, rows))

    @cached_property
    def spans(self) -> tuple[Indices, Indices]:
        """Each row's first and last occasion at risk. If it has none, the last is before the first."""
        times = np.unique(self.time[self.is_event])
        # Searching for values in their order is several times faster.
        order, ends = np.argsort(self.time), np.empty(len(self.time), dtype=np.intp)
        ends[order] = np.searchsorted(times, self.time[order], "right")
        first = np.searchsorted(times, self.entry, "right")
        if len(self.labels) > 1:
            first, ends = (self.stratum * (len(times) + 1) + places for places in (first, ends))
            occasions = np.unique(ends[self.is_event])
            first, ends = np.searchsorted(occasions, first, "right"), np.searchsorted(occasions, ends, "right")
        return first, np.where(self.weights > 0, ends, first) - 1

    @cached_property
    def is_at_risk(self) -> Mask:
        return np.asarray(self.spans[0] <= self.spans[1])

    @cached_property
    def occasions(self) -> Indices:
        """One of the events of each."""
        last = self.spans[1][self.is_event]
        events = np.empty(last.max(initial=-1) + 1, dtype=np.intp)
        events[last] = np.flatnonzero(self.is_event)
        return events

    def event_sums(self, values: Array | None = None) -> Array:
        """Over each occasion's events. Without `values`, their number."""
        values = np.ones(len(self.time)) if values is None else values
        return np.bincount(self.spans[1][self.is_event], values[self.is_event]).astype(np.float64)

    def at_risk_over(self, occasions: int) -> Indices:
        """For each occasion, how many rows are at risk at so many in a row from there."""
        (first, last), count = (ends[self.is_at_risk] for ends in self.spans), len(self.occasions) + 1
        return np.cumsum(np.bincount(first, minlength=count) - np.bincount(last + 2 - occasions, minlength=count))[:-1]


class Merges(NamedTuple):
    """Set i is row i, or else merge `i - rows`, of an older and a newer set that come before it. -1 is empty."""

    older: Indices
    newer: Indices
    #: For each occasion, the merge of its events, which are the newer set, with the others at risk.
    of_occasion: Indices
    #: The merges before this one join tied events.
    ties: int


def merges_of(follow_up: FollowUp) -> Merges:
    """About one for each row. Late entry takes two, and a few for each occasion."""
    builder, (first, last) = _Builder(len(follow_up.time)), follow_up.spans
    events = np.flatnonzero(follow_up.is_event)
    events = events[np.argsort(last[events])]
    tied = builder.chain(events, last[events])[_are_last(last[events])]
    ties, strata = builder.count, follow_up.stratum[follow_up.occasions]
    openings = np.searchsorted(strata, follow_up.stratum)
    if (first == openings)[follow_up.is_at_risk].all():
        # Each risk set holds the next one, so one chain from the latest time back passes through them all.
        censored = np.flatnonzero(follow_up.is_at_risk & ~follow_up.is_event)
        sets, occasions = np.append(censored, tied), np.append(last[censored], np.arange(len(tied)))
        order = np.argsort(-occasions, kind="stable")
        whole = builder.chain(sets[order], strata[occasions[order]], from_empty=True)[order >= len(censored)][::-1]
    else:
        last = last - follow_up.is_event
        rows = np.flatnonzero(first <= last)
        whole = builder.merge(_risk_sets(builder, rows, first[rows], last[rows], openings[rows], len(tied)), tied)
    older, newer = map(np.concatenate, zip(*builder.pairs, strict=True))
    return Merges(older, newer, whole - builder.rows, ties)


class _Builder:
    def __init__(self, rows: int) -> None:
        self.rows, self.count = rows, 0
        self.pairs: list[tuple[Indices, Indices]] = []

    def merge(self, older: Indices, newer: Indices) -> Indices:
        self.pairs.append((older, newer))
        self.count += len(newer)
        return self.rows + np.arange(self.count - len(newer), self.count)

    def chain(self, sets: Indices, keys: Indices, *, from_empty: bool = False) -> Indices:
        """For each of `sets`, its union with all before it in its run of equal `keys`."""
        is_first = np.roll(_are_last(keys), 1)
        is_merged = ~is_first | from_empty
        unions = np.where(is_merged, self.rows + self.count + np.cumsum(is_merged) - 1, sets)
        self.merge(np.where(is_first, _EMPTY, np.roll(unions, 1))[is_merged], sets[is_merged])
        return unions


def _risk_sets(
    builder: _Builder, rows: Indices, first: Indices, last: Indices, openings: Indices, count: int
) -> Indices:
    """For each occasion, the union of the rows whose span holds it. Nothing is subtracted, since that would cancel.

    A span is cut before its occasion with the most trailing zero bits. The parts on one side of a cut are nested, so a
    chain gives all their unions, and an occasion is reached by no more chains than it has bits, and its stratum's own.
    """
    low_bits = np.maximum(np.frexp(first ^ last)[1] - 1, 0).astype(np.intp)
    cuts = np.where(first == openings, first, last >> low_bits << low_bits)
    parts = []
    for anchors, reaches, step in ((cuts, last - cuts, 1), (cuts - 1, cuts - 1 - first, -1)):
        order = np.lexsort((-reaches, anchors))
        order = order[reaches[order] >= 0]
        anchors, reaches = anchors[order], reaches[order]
        unions = builder.chain(rows[order], anchors)
        # A union serves the occasions that its last row reaches, and the next row does not.
        served = reaches - np.where(_are_last(anchors), -1, np.roll(reaches, -1))
        within = np.arange(served.sum()) - np.repeat(np.cumsum(served) - served, served)
        parts.append((np.repeat(anchors + step * reaches, served) - step * within, np.repeat(unions, served)))
    occasions, sets = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(occasions, kind="stable")
    whole, is_whole = np.full(count, _EMPTY), _are_last(occasions[order])
    whole[occasions[order][is_whole]] = builder.chain(sets[order], occasions[order])[is_whole]
    return whole


def _are_last(keys: Indices) -> Mask:
    """Of a run of equal keys."""
    return np.append(keys[1:] != keys[:-1], True)[: len(keys)]


def _times(given: Any, name: str, rows: int) -> tuple[Array, bool]:
    """Also whether they were durations, which are counted in days."""
    check_unmasked(given := as_pandas(given, name), name)
    try:
        values = np.asarray(given)
        if values.dtype.kind == "O" and values.size and hasattr(values.flat[0], "total_seconds"):
            values = values.astype("m8[us]")
        days = values / np.timedelta64(1, "D") if values.dtype.kind == "m" else None
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers, or durations of a fixed length: {error}") from None
    return finite_vector(given if days is None else days, name, rows), days is not None


def _strata(given: Any, rows: int) -> tuple[Indices, tuple[Any, ...]]:
    if given is None:
        return np.zeros(rows, dtype=np.intp), (None,)
    check_unmasked(given := as_pandas(given, "strata"), "strata")
    labels = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if labels.shape not in ((rows,), (rows, 1)):
        raise InputError(f"strata must have one label for each row, in the shape ({rows},), not {labels.shape}")
    labels = labels.reshape(rows)
    is_missing = (
        np.asarray(given.isna()).ravel() if is_pandas(given) else (labels != labels) | (labels == np.array(None))
    )
    for row in np.flatnonzero(is_missing):
        raise InputError(f"strata holds NaN or another missing value at index {row}")
    if labels.dtype.kind == "O" and not all(isinstance(label, numbers.Real) for label in labels):
        labels = labels.astype(str)
    distinct, codes = np.unique(labels, return_inverse=True)
    return codes, tuple(distinct.tolist())
