"""A frame's columns of text and categories, as indicators that count as one feature each."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import Bounds

from scot._fit.rules import on_variables
from scot._io.cells.table import Names, Table, listed, quoted
from scot._io.matrix.categories import find_level
from scot._io.matrix.encoding import Feature, Kind
from scot._io.matrix.frame import AS_WRITTEN, label_of, table_of_columns
from scot._io.matrix.kinds import check_category_count
from scot._model.problem import feature_indices, feature_names
from scot._objectives.row_node import check_finite_rows
from scot._util.errors import InputError, warn
from scot._util.frames import numbers_in
from scot._util.labels import by_label
from scot._util.types import Array, Indices


@dataclass(frozen=True)
class Categories:
    """How the columns of a frame become variables."""

    labels: tuple[Hashable, ...]
    #: Those that are categories, by their places.
    features: dict[int, Feature]

    @classmethod
    def of(cls, frame: Any, named: Any, reference: Any, has_constant: bool) -> Self | None:
        """None if every column is numbers."""
        labels = tuple(frame.columns.tolist())
        if not isinstance(reference := {} if reference is None else reference, Mapping):
            raise InputError(f"reference must be a dictionary such as {{'city': 'Oslo'}}, not {reference!r}")
        wanted = {int(_places(key, labels, "reference")[0]): label_of(level) for key, level in reference.items()}
        asked = {*_places(named, labels, "categorical").tolist(), *wanted}
        are_plain = [isinstance(kind, np.dtype) and kind.kind != "O" for kind in frame.dtypes.tolist()]
        others = [place for place, is_plain in enumerate(are_plain) if not is_plain and place not in asked]
        if not (places := sorted(asked.union(place for place in others if _is_text(frame.iloc[:, place])))):
            return None
        table = _table(frame, places)
        features = {
            place: _feature(table, name, wanted.get(place), has_constant)
            for place, name in zip(places, table.header, strict=True)
        }
        return cls(labels, features)

    @cached_property
    def _names(self) -> list[list[str]]:
        return [
            self.features[at].names if at in self.features else [str(label)] for at, label in enumerate(self.labels)
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the variables."""
        return tuple(name for of_column in self._names for name in of_column)

    @cached_property
    def columns(self) -> Indices:
        """The place of each variable's column."""
        return np.repeat(np.arange(len(self.labels)), list(map(len, self._names)))

    def matrix(self, frame: Any) -> Array:
        table, is_plain = _table(frame, list(self.features)), ~np.isin(range(len(self.labels)), list(self.features))
        matrix = np.empty((len(frame), len(self.columns)))
        if is_plain.any():
            numbers = numbers_in(plain := frame.iloc[:, is_plain], "X")
            check_finite_rows(numbers, plain.columns.tolist())
            matrix[:, is_plain[self.columns]] = numbers.toarray() if hasattr(numbers, "toarray") else numbers
        for (place, feature), name in zip(self.features.items(), table.header, strict=True):
            matrix[:, self.columns == place] = indicators = replace(feature, column=name).variables(
                table, allows_unseen=True
            )
            for row in np.flatnonzero(np.isnan(indicators[:, 0])):
                cause = (
                    f"{frame.iat[row, place]!r} is not a fitted category"
                    if table[name].filled[row]
                    else "a value is missing"
                )
                raise InputError(f"X, row {row}, column {quoted(name)}: {cause}")
        return matrix

    def restated(self, given: dict[str, Any]) -> dict[str, Any]:
        """From the keywords of a `Problem` on the columns to those of one on the variables."""
        included = _places(given["include"], self.labels, "include")
        terms, groups = [str(self.labels[place]) for place in self.columns], given["groups"]
        restated: dict[str, Any] = {name: self.spread(given[name], name) for name in ("ridge", "min_abs", "l0")} | {
            "groups": self.columns
            if groups is None
            else self.spread(np.array(list(by_label(groups, self.labels, "groups")), object), "feature_groups"),
            "include": np.flatnonzero(np.isin(self.columns, included)),
            "rules": on_variables(given["rules"], terms, Names(terms, "X").find),
        }
        if np.ndim(restated["l0"]):
            # A group pays the sum of its variables' prices.
            restated["l0"] = restated["l0"] / np.bincount(self.columns)[self.columns]
        if isinstance(bounds := given["bounds"], Bounds):
            restated["bounds"] = Bounds(*(self.spread(np.squeeze(each), "bounds") for each in (bounds.lb, bounds.ub)))
        return given | restated

    def spread(self, given: Any, name: str) -> Any:
        """A column's value holds for each of its indicators."""
        if not np.ndim(given):
            return given
        if len(values := np.asarray(by_label(given, self.labels, name))) != len(self.labels):
            raise InputError(f"{name} must have a value for each of the {len(self.labels)} columns, not {len(values)}")
        return values[self.columns]


def _places(given: Any, labels: tuple[Hashable, ...], what: str) -> Indices:
    return feature_indices(() if given is None else given, len(labels), feature_names(labels), what)


def _is_text(column: Any) -> bool:
    """What can be read as numbers is numbers."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if not (is_categorical or pd.api.types.infer_dtype(column) == "string"):
        return False
    try:
        numbers_in(column, "X")
    except InputError:
        return True
    if is_categorical and column.nunique() > 2:
        warn(
            f"column {column.name!r} is a categorical of numbers, and gets one slope; "
            "name it in categorical= to get indicators"
        )
    return False


def _table(frame: Any, places: list[int]) -> Table:
    columns = {str(frame.columns[place]): frame.iloc[:, place].astype("category") for place in places}
    return table_of_columns(columns, len(frame), AS_WRITTEN)


def _feature(table: Table, name: str, wanted: str | None, has_constant: bool) -> Feature:
    """The first level is the reference. A column with only that keeps its indicator, so as to have a variable."""
    column = table[name]
    check_category_count(name, len(levels := sorted(column.words, key=column.order.index)))
    if not levels:
        raise InputError(f"X's column {quoted(name)} has no values")
    if len(levels) > max(len(table.rows) / 2, 20):
        warn(
            f"column {quoted(name)} has {len(levels):,} categories, such as {listed(levels, 3)}; "
            "is it names, or numbers as text?"
        )
    reference = find_level(wanted, levels, name, "reference") if wanted else levels[0] if has_constant else None
    others = tuple(level for level in levels if level != reference)
    return Feature(name, Kind.CATEGORY, others or tuple(levels), reference if others else None)
