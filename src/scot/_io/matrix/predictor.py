"""A fitted model, applied to new rows. Only the columns that it uses need exist."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from scot._io.cells.table import ReadOptions, Table, number_label, tidy
from scot._io.matrix.encoding import Encoding, Feature, Kind, Product
from scot._io.matrix.losses import LOSSES
from scot._model.result import Result
from scot._model.result_display import plain
from scot._util.errors import InputError
from scot._util.types import Array


class Predictor:
    def __init__(self, result: Result, encoding: Encoding) -> None:
        """The encoding may list only some features, so they are matched with the result's by name."""
        self._encoding, self._intercept = encoding, result.intercept
        names = result.feature_names or ()
        self._coefficients = {tidy(names[place]): result.x[place] for place in result.support}
        self._used = encoding.features_of(np.flatnonzero([tidy(name) in self._coefficients for name in encoding.names]))
        if encoding.offset is not None:
            # It is a feature whose coefficient is 1.
            self._used.append(Feature(encoding.offset))
            self._coefficients[tidy(encoding.offset)] = np.ones(result.x.shape[1:])
        factors = (part.factors if isinstance(part, Product) else [part] for part in self._used)
        self.features = list(dict.fromkeys(chain.from_iterable(factors)))

    def inputs(self, *, with_strata: bool = False) -> list[Feature]:
        return [*self.features, *([self._encoding.strata] if with_strata and self._encoding.strata else [])]

    def read_as_fitted(self, options: ReadOptions, *, with_strata: bool = False) -> ReadOptions:
        features = self.inputs(with_strata=with_strata)
        return replace(
            options,
            missing_values=options.missing_values + self._encoding.missing_values,
            not_missing=options.not_missing + self._encoding.not_missing,
            categorical=tuple(feature.column for feature in features if feature.kind is Kind.CATEGORY),
            numbers=tuple(feature.column for feature in features if feature.kind is Kind.NUMBER),
        )

    def predict(
        self, table: Table, say: Callable[[str], None], *, allows_unseen: bool = False, times: Sequence[float] = ()
    ) -> dict[str, NDArray[Any]]:
        """Columns by their names. A row that cannot be predicted has NaN, and None for a class."""
        if not len(table.rows):
            raise InputError(f"there are no rows of data in {table.source}")
        with np.errstate(over="ignore", invalid="ignore"):
            scores = self.scores(table, allows_unseen)
            columns = _predictions(scores, self._encoding)
            columns |= self._survival(table, scores, times, allows_unseen) if len(times) else {}
        if count := int(np.isnan(list(columns.values())[-1]).sum()):
            cause = "lack a value" + " or have a new category," * allows_unseen
            say(f"{table.source}: {count:,} of {len(scores):,} rows {cause} and get no prediction")
        return columns

    def scores(self, table: Table, allows_unseen: bool = False) -> Array:
        """Each row's linear predictor, for each class or response if there are several, or NaN if it lacks a value."""
        self._check_numbering(table)
        zero = np.zeros(np.shape(self._intercept))
        scores = np.full((len(table.rows), *zero.shape), self._intercept)
        for feature in self._used:
            x = [self._coefficients.get(tidy(name), zero) for name in feature.names]
            values = feature.values(table, allows_unseen=allows_unseen)
            if isinstance(feature, Product):
                scores += values @ x
            elif feature.kind is Kind.CATEGORY:
                scores += np.array([*x, zero + np.nan, zero])[np.nan_to_num(values, nan=-2).astype(np.intp)]
            else:
                scores += np.multiply.outer(values, x[0])
        return scores

    def _survival(self, table: Table, scores: Array, times: Sequence[float], allows_unseen: bool) -> dict[str, Array]:
        """The probability of no event up to and including each time."""
        encoding = self._encoding
        if encoding.loss != "cox":
            raise InputError(f"--times is for a Cox model, but this one has the {encoding.loss} loss")
        if not np.isfinite(times).all():
            raise InputError("--times must be finite numbers")
        if not encoding.baselines:
            raise InputError(
                "--times needs a baseline hazard, which this model lacks; fit it again to its end, and to one file "
                "or with --strata"
            )
        strata = np.zeros(len(scores))
        if encoding.strata is not None:
            strata = encoding.strata.values(table, allows_unseen=allows_unseen)
        steps = [
            np.append(-np.inf, each.log_hazards)[np.searchsorted(each.times, times, "right")]
            for each in encoding.baselines
        ]
        log_hazards = np.vstack([*steps, np.full(len(times), np.nan)])[np.nan_to_num(strata, nan=-1).astype(np.intp)]
        survival = np.exp(-np.exp(scores[:, None] + log_hazards))
        return {f"survival [{number_label(time)}]": column for time, column in zip(times, survival.T, strict=True)}

    def _check_numbering(self, table: Table) -> None:
        """Where names only number the columns, leaving one out renames all those after it."""
        fitted, found = self._encoding.numbered_columns, len(table.header)
        lacks_only_target = found + 1 == fitted and self._encoding.target == f"x{fitted}"
        if fitted and table.numbered and found != fitted and not lacks_only_target:
            raise InputError(
                f"{table.source} has no header and {found:,} columns, but the model was fitted to {fitted:,}; keep "
                f"every column in its place, with anything for the target {self._encoding.target}"
            )


def _predictions(scores: Array, encoding: Encoding) -> dict[str, NDArray[Any]]:
    def classes(places: Any) -> NDArray[Any]:
        is_missing = np.isnan(scores).reshape(len(scores), -1).any(axis=1)
        return np.asarray(np.array([*(encoding.labels or ()), None], dtype=object)[np.where(is_missing, -1, places)])

    def by_name(what: str, values: Array) -> dict[str, NDArray[Any]]:
        names = encoding.column_names or ()
        return {f"{what} [{plain(name)}]": column for name, column in zip(names, values.T, strict=True)}

    if encoding.loss == "multinomial":
        return {"prediction": classes(scores.argmax(axis=1)), **by_name("probability", softmax(scores, axis=1))}
    if encoding.responses:
        return by_name("prediction", scores)
    if encoding.labels is not None:
        return {"prediction": classes(1 * (scores > 0)), "probability": expit(scores)}
    return {"prediction": LOSSES[encoding.loss].mean(scores)}
