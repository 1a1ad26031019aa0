"""The rows of a table to publish, by term and level."""

from itertools import product
from typing import Any

import numpy as np

from scot._io.matrix.dataset import Dataset
from scot._io.matrix.encoding import Encoding, Feature, Product
from scot._io.matrix.losses import LOSSES
from scot._model.estimates import INTERCEPT, estimates_frame
from scot._model.result_display import plain
from scot._objectives.likelihood import ratio_of
from scot._util.types import Array, Indices


def coefficients(dataset: Dataset, variables: Indices, x: Array, intercept: Any) -> Array:
    """From the solver's for these variables to the table's: a row for each, then one for any intercept."""
    rows = x.reshape(len(variables), np.size(intercept)) / dataset.scale[variables, None]
    rows = np.vstack([rows, np.ravel(intercept)]) if dataset.has_intercept else rows
    return rows[:, 1:] - rows[:, :1] if dataset.encoding.loss == "multinomial" else rows


def table_of(dataset: Dataset, variables: Indices, figures: dict[str, Array], level: float) -> Any:
    """Each of the figures is laid out as `coefficients` are."""
    encoding = dataset.encoding
    names = [plain(encoding.names[place]) for place in variables] + [INTERCEPT] * dataset.has_intercept
    names = [name + (outcome and f" [{plain(outcome)}]") for name in names for outcome in _outcomes(encoding)]
    flat = {name: values.ravel() for name, values in figures.items()}
    return by_term(estimates_frame(names, flat, ratio_of(LOSSES[encoding.loss].term), level), dataset, variables)


def by_term(table: Any, dataset: Dataset, variables: Indices) -> Any:
    """The table, with columns in front that say which term and level each row is of, and what it is compared with."""
    encoding, outcomes = dataset.encoding, _outcomes(dataset.encoding)
    levels: dict[int, tuple[str, str]] = {}
    for part, span in encoding.spans():
        if isinstance(part, Feature | Product):
            factors = part.factors if isinstance(part, Product) else (part,)
            reference = ":".join(factor.reference for factor in factors if factor.reference)
            names = (":".join(filter(None, each)) for each in product(*map(_levels, factors)))
            levels |= {place: (name, reference) for place, name in enumerate(names, span.start)}
    rows: list[tuple[str, ...]] = [
        (encoding.groups[place], *levels.get(place, ("", ""))) for place in variables.tolist()
    ]
    rows = [(*row, outcome) for row in [*rows, (INTERCEPT, "", "")] for outcome in outcomes][: len(table)]
    for place, name in enumerate(("term", "level", "reference", "outcome")[: 3 + bool(outcomes[0])]):
        table.insert(place, name, [row[place] for row in rows])
    return table


def _levels(feature: Feature) -> tuple[str, ...]:
    """A spline's columns are numbered."""
    is_numbered = feature.group is not None and feature.column.startswith(f"{feature.group}[")
    return feature.levels or (feature.column.removeprefix(feature.term).strip("[]") if is_numbered else "",)


def _outcomes(encoding: Encoding) -> tuple[str, ...]:
    """Those that have coefficients: several responses, or all classes but the first."""
    return (encoding.column_names or ("",))[encoding.loss == "multinomial" :]
