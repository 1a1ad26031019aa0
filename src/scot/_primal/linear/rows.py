"""Sparse constraints. They change at most nodes, and SciPy's checks would then cost more than the simplex method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from scot._util.types import Array, Indices
from scot_native.basics.sparse import activities


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= A @ v <= upper`. Row i of A has its entries from `starts[i]` to `starts[i + 1]`."""

    starts: Indices
    columns: Indices
    values: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, matrix: Any, lower: Array | float, upper: Array | float) -> Self:
        """From an array or a CSR array."""
        if isinstance(matrix, np.ndarray):
            return cls.of_entries(np.broadcast_to(np.arange(matrix.shape[1]), matrix.shape), matrix, lower, upper)
        return cls._with_limits(
            matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data, lower, upper
        )

    @classmethod
    def of_entries(cls, columns: Indices, values: Array, lower: Array | float, upper: Array | float) -> Self:
        """From a row of `columns` and of `values` for each. Zeros are left out."""
        is_stored = values != 0
        starts = np.append(0, np.cumsum(is_stored.sum(axis=1)))
        return cls._with_limits(starts, columns[is_stored], values[is_stored], lower, upper)

    @classmethod
    def _with_limits(cls, starts: Indices, columns: Indices, values: Array, *limits: Array | float) -> Self:
        return cls(starts, columns, values, *(np.full(len(starts) - 1, limit, dtype=float) for limit in limits))

    @classmethod
    def stacked(cls, blocks: Sequence[Rows]) -> Self:
        starts = np.cumsum(np.concatenate([[0], *(block.lengths for block in blocks)]))
        parts = zip(*((block.columns, block.values, block.lower, block.upper) for block in blocks), strict=True)
        return cls(starts, *map(np.concatenate, parts))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def lengths(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def row_of_entry(self) -> Indices:
        return np.repeat(np.arange(len(self)), self.lengths)

    def take(self, rows: Indices) -> Rows:
        lengths = self.lengths[rows]
        starts = np.append(0, np.cumsum(lengths))
        entries = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], lengths)
        return Rows(starts, self.columns[entries], self.values[entries], self.lower[rows], self.upper[rows])

    def dense(self, width: int) -> Array:
        matrix = np.zeros((len(self), width))
        matrix.ravel()[self.row_of_entry * width + self.columns] = self.values
        return matrix

    def activities(self, point: Array) -> Array:
        return activities(self.starts, self.columns, self.values, point)

    def combination(self, multipliers: Array, width: int) -> Array:
        return np.bincount(self.columns, self.values * multipliers[self.row_of_entry], width).astype(np.float64)

    def sizes(self, point: Array) -> Array:
        """Of each row's terms."""
        return activities(self.starts, self.columns, np.abs(self.values), np.abs(point))

    def violations(self, point: Array) -> Array:
        """Negative where a row has slack."""
        activity = self.activities(point)
        return np.maximum(self.lower - activity, activity - self.upper)
