"""What is labelled by feature is matched by label. Rows are matched by position."""

import numbers
from collections.abc import Hashable, Sequence
from itertools import count, repeat
from typing import Any

import numpy as np

from scot._util.errors import warn
from scot._util.frames import is_pandas
from scot._util.types import Indices


def by_label(value: Any, labels: Sequence[Hashable], name: str, axis: int = 0) -> Any:
    """A pandas object that has the features' `labels` along `axis`, put in their order. Anything else is left alone."""
    if not is_pandas(value):
        return value
    order = places_of(labels, value.axes[axis].tolist(), name)
    return value if order is None else value.take(order, axis=axis % value.ndim)


def places_of(labels: Sequence[Hashable], given: Sequence[Hashable], name: str) -> Indices | None:
    """Where each of `labels` stands in `given`, or None unless the two differ in their order alone."""
    if len(given) != len(labels) or tuple(given) == tuple(labels):
        return None
    place_of = dict(zip(given, count()))
    places = np.fromiter(map(place_of.get, labels, repeat(-1)), dtype=np.intp, count=len(labels))
    if (np.sort(places) == np.arange(len(labels))).all():
        return places
    moved = np.flatnonzero((places >= 0) & (places != np.arange(len(labels)))).tolist()
    # Numbers overlap by chance, as when one side counts from 0 and the other from 1.
    if moved and not isinstance(labels[moved[0]], numbers.Integral):
        cause = f"{labels[int(np.argmin(places))]!r} is not among them" if places.min() < 0 else "some are repeated"
        warn(
            f"{name} is matched to the features by position, although it has {labels[moved[0]]!r} in another place. "
            f"Its labels cannot be used, since {cause}"
        )
    return None


def is_counting(index: Any) -> bool:
    """Whether a pandas index is the one that an object gets if it is given none."""
    return bool(index.tolist() == list(range(len(index))))


def warn_of_reordered_rows(**given: Any) -> None:
    """Warn of each pandas object that has the index of the first in another order."""
    indexed = [(name, value.index) for name, value in given.items() if is_pandas(value)]
    for name, index in indexed[1:]:
        first, rows = indexed[0]
        is_alike = len(index) == len(rows) and index.nlevels == rows.nlevels
        if is_alike and not index.equals(rows) and index.isin(rows).all() and rows.isin(index).all():
            warn(
                f"{name} has the index of {first} in another order, but rows are matched by position. "
                f"To match them by label, pass {name}.loc[{first}.index]"
            )
