"""How a table's columns become the solver's variables. It is saved with a result, so that it can be applied again."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, reduce
from itertools import chain, product
from typing import Any

import numpy as np
from scipy import sparse

from scot._io.cells.table import Column, Table, listed, quoted
from scot._io.cells.text import describe_unit, read_truth, units_clash
from scot._util.errors import InputError
from scot._util.types import Array, Indices

_BLOCK_ROWS = 4000
#: Most of the time goes to the system's clearing of fresh memory, which threads share.
_THREADS = 2


class Kind(StrEnum):
    NUMBER = "number"
    YES_NO = "yes/no"
    CATEGORY = "category"
    #: 1 where the column lacks a value, and otherwise 0.
    MISSING = "missing"


@dataclass(frozen=True)
class Feature:
    """One column, which counts once towards k however many variables it becomes."""

    column: str
    kind: Kind = Kind.NUMBER
    #: The categories that have an indicator.
    levels: tuple[str, ...] = ()
    #: The category that has none, because the intercept stands for it.
    reference: str | None = None
    #: The currency or percent sign of its numbers: empty if they had none, and None if that is not known.
    unit: str | None = None
    #: What `values` gives in place of a missing one, if they are imputed.
    fill: float | None = None
    #: The term that it is a part of, as a column of a spline is.
    group: str | None = None

    @property
    def term(self) -> str:
        """The name under which it is chosen."""
        return self.group or (f"{self.column} is missing" if self.kind is Kind.MISSING else self.column)

    @property
    def names(self) -> list[str]:
        if self.kind is Kind.CATEGORY:
            return [f"{self.column}={level}" for level in self.levels]
        return [self.term if self.kind is Kind.MISSING else self.column]

    def values(self, table: Table, *, allows_unseen: bool = False) -> Array:
        """Each row's number, or the place of its category in `levels`, with -1 for the reference.

        NaN is missing, or is a category that the model has not seen.
        """
        column = table[self.column]
        if self.kind is Kind.MISSING:
            return np.where(column.filled, 0.0, 1.0)
        values = self._read(table, column, allows_unseen)
        return values if self.fill is None else np.where(column.filled, values, self.fill)

    def variables(self, table: Table, *, allows_unseen: bool = False) -> Array:
        """A column for each name, with NaN where `values` has it."""
        values = self.values(table, allows_unseen=allows_unseen)[:, None]
        return (values == np.arange(len(self.levels))) + 0 * values if self.levels else values

    def _read(self, table: Table, column: Column, allows_unseen: bool) -> Array:
        if self.kind is Kind.NUMBER:
            if column.doubt:
                raise InputError(column.doubt)
            if column.codes is not None:
                row = int(column.has_word.argmax())
                word = quoted(column.words[column.codes[row]])
                raise InputError(f"{table.place(row, self.column)}: {word} is not a number")
            if units_clash(self.unit, column.shown_unit):
                raise InputError(
                    f"{table.source}: column {quoted(self.column)} has {describe_unit(column.unit)}, but had "
                    f"{describe_unit(self.unit)} when the model was fitted; write it as it was then"
                )
            return column.numbers
        codes, labels = column.labels()
        if self.kind is Kind.YES_NO:
            meanings, expected = [read_truth(label) for label in labels], "yes or no"
        else:
            places = {level: float(place) for place, level in enumerate(self.levels)}
            places |= {} if self.reference is None else {self.reference: -1.0}
            meanings = [places.get(label) for label in labels]
            expected = f"a fitted category ({listed(sorted(places))}); --unseen empty predicts the other rows"
        values: Array = np.array([*meanings, None], dtype=np.float64)[codes]
        if not allows_unseen and (unknown := np.isnan(values) & column.filled).any():
            row = int(unknown.argmax())
            raise InputError(f"{table.place(row, self.column)}: {quoted(labels[codes[row]])} is not {expected}")
        return values


@dataclass(frozen=True)
class Run:
    """Columns that every table has in its block. Each is a feature of plain numbers."""

    names: tuple[str, ...]
    #: As `Feature.fill`, for each.
    fills: tuple[float, ...] = ()

    def values(self, table: Table) -> Any:
        assert table.block is not None
        try:
            values = table.block.part(self.names)
        except KeyError:
            values = table.block.part(list(map(table.names.find, self.names)))
        if not self.fills:
            return values
        if not sparse.issparse(values):
            return np.where(np.isnan(values), self.fills, values)
        data = np.where(np.isnan(values.data), np.take(self.fills, values.indices), values.data)
        return sparse.csr_array((data, values.indices, values.indptr), values.shape)

    def feature(self, place: int) -> Feature:
        return Feature(self.names[place], unit="", fill=self.fills[place] if self.fills else None)


@dataclass(frozen=True)
class Product:
    """Each variable of one feature times each of the others, or a feature's square. It is a term of its own."""

    factors: tuple[Feature, ...]
    #: What joins the factors' names.
    sign: str = "*"

    @property
    def _is_square(self) -> bool:
        return len(set(self.factors)) == 1

    @property
    def term(self) -> str:
        return f"{self.factors[0].term}^2" if self._is_square else self.sign.join(each.term for each in self.factors)

    @property
    def names(self) -> list[str]:
        if self._is_square:
            return [self.term]
        return list(map(self.sign.join, product(*(factor.names for factor in self.factors))))

    def values(self, table: Table, *, allows_unseen: bool = False) -> Array:
        """A column for each name, with NaN where a factor is missing."""

        def times(first: Array, second: Array) -> Array:
            return (first[:, :, None] * second[:, None, :]).reshape(len(first), first.shape[1] * second.shape[1])

        return reduce(times, (factor.variables(table, allows_unseen=allows_unseen) for factor in self.factors))


@dataclass(frozen=True)
class Baseline:
    """A stratum's cumulative hazard for a row whose score is zero. It steps up at each of the times."""

    times: tuple[float, ...]
    log_hazards: tuple[float, ...]


@dataclass(frozen=True)
class Encoding:
    target: str
    loss: str
    features: tuple[Feature | Run | Product, ...]
    #: For the logistic loss: the class whose probability is one minus the model's, then the class that it models.
    #: For the multinomial loss, the class of each column of coefficients.
    labels: tuple[str, ...] | None = None
    #: As in `ReadOptions`. New rows must be read as the fitted ones were.
    missing_values: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()
    #: How many columns the table had, if their names only numbered them.
    numbered_columns: int | None = None
    #: The column that is added to each row's score, and the targets after the first.
    offset: str | None = None
    responses: tuple[str, ...] = ()
    #: The column that says which baseline hazard a row has.
    strata: Feature | None = None
    #: Once a Cox model is fitted: one for each level of `strata`, or a single one.
    baselines: tuple[Baseline, ...] = ()

    @property
    def column_names(self) -> tuple[str, ...] | None:
        """As in a result."""
        return (self.target, *self.responses) if self.responses else self.labels if self.loss == "multinomial" else None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(chain.from_iterable(part.names for part in self.features))

    @cached_property
    def groups(self) -> list[str]:
        """The term that each variable belongs to."""
        columns = (part.names if isinstance(part, Run) else [part.term] * len(part.names) for part in self.features)
        return list(chain.from_iterable(columns))

    @property
    def feature_count(self) -> int:
        terms = {part.term for part in self.features if not isinstance(part, Run)}
        return len(terms) + sum(len(part.names) for part in self.features if isinstance(part, Run))

    def spans(self) -> Iterator[tuple[Feature | Run | Product, slice]]:
        start = 0
        for part in self.features:
            stop = start + len(part.names)
            yield part, slice(start, stop)
            start = stop

    def features_of(self, variables: Indices) -> list[Feature | Product]:
        """Those that have any of these variables, whose places are in increasing order."""
        features: list[Feature | Product] = []
        for part, span in self.spans():
            places = variables[slice(*np.searchsorted(variables, [span.start, span.stop]))]
            if isinstance(part, Run):
                features += map(part.feature, places - span.start)
            elif len(places):
                features.append(part)
        return features

    def matrix(self, table: Table) -> Any:
        """The variables of a table that has no missing values. They are sparse if its block is."""
        runs = [(span, part.values(table)) for part, span in self.spans() if not isinstance(part, Feature)]
        if len(self.features) == len(runs) == 1:
            return runs[0][1]
        if runs and sparse.issparse(runs[0][1]):
            pieces = (replace(self, features=(part,)).matrix(table) for part in self.features)
            return sparse.hstack(list(map(sparse.csr_array, pieces)), "csr")
        columns = [(span, part) for part, span in self.spans() if isinstance(part, Feature)]
        inputs = [(np.arange(len(part.levels))[:, None], span, part.values(table)) for span, part in columns]
        matrix = np.empty((len(table.rows), len(self.names)))

        # Columns become rows a block at a time, so that the transposition stays in the cache.
        def fill(start: int) -> None:
            rows = slice(start, start + _BLOCK_ROWS)
            block = matrix[rows].T if runs else np.empty(matrix[rows].T.shape)
            for levels, span, values in inputs:
                block[span] = levels == values[rows] if len(levels) else values[rows]
            for span, values in runs:
                block[span] = values[rows].T
            if not runs:
                matrix[rows] = block.T

        with ThreadPoolExecutor(_THREADS) as threads:
            list(threads.map(fill, range(0, len(matrix), _BLOCK_ROWS)))
        return matrix
