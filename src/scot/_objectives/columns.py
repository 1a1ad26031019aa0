"""A node's data read by columns: a pass over all of them, and copies of a few to work on."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from scot._objectives.term import Agreement
from scot._util.errors import Stopped
from scot._util.threads import map_in_threads
from scot._util.types import Array, Indices
from scot_native.losses.columns import POINTS, DenseColumns, SparseColumns, combinations
from scot_native.losses.planes import derivatives, planes
from scot_native.losses.shard import Shard, Workspace

#: Entries of X that a thread reads between looks at the clock, and the fewest that are worth waking one for.
_BETWEEN_STOP_CHECKS, _WORTH_A_THREAD = 1e8, 5e5
#: Float32 arithmetic needs every product well inside its range, where its error is relative.
_LEAST_SINGLE_SQUARE, _LEAST_SINGLE_WEIGHT = 1e-50, 1e-30


class Columns:
    """The columns are those of `X - shift`, and then one of ones if there is an intercept.

    `guide` is the same loss with other curvatures, if its own would make a poor model of it.
    """

    def __init__(self, X: Any, shard: Shard, agreement: Agreement, guide: Shard | None = None) -> None:
        self.shard, self.guide, self._agreement = shard, guide or shard, agreement
        self.rows, self._features = X.shape
        self.is_dense = isinstance(X, np.ndarray)
        self._X = X if self.is_dense else _by_column(X, agreement.shift)
        self._reader = DenseColumns(X, agreement.shift) if self.is_dense else SparseColumns(self._X)

    @cached_property
    def metric(self) -> Array:
        """Each row's curvature where its margin is zero. Lengths of columns and of slopes are measured by it."""
        return np.asarray(derivatives(self.guide, Workspace(0), 0, np.zeros((1, self.rows)))[2][0])

    @cached_property
    def squares(self) -> Array:
        """The Hessian's diagonal at zero."""
        out = np.zeros(self._features + self._agreement.intercept)
        out[self._features :] = self.metric.sum()
        self._pass(self._reader.squares, self.metric, out)
        return out

    @cached_property
    def is_single(self) -> bool:
        """Whether `products` works in float32."""
        if not self.is_dense or self._X.dtype != np.float32 or self._agreement.shift.any():
            return False
        largest = self.metric.max(initial=0.0)
        limits = (self.squares, _LEAST_SINGLE_SQUARE), (self.metric, _LEAST_SINGLE_WEIGHT)
        is_tame = self.squares.max() < self.metric.min(initial=np.inf, where=self.metric > 0) / _LEAST_SINGLE_SQUARE
        return bool(is_tame) and all(
            values.min(initial=np.inf, where=values > 0) > least * largest for values, least in limits
        )

    def products(self, slopes: Array, out: Array) -> None:
        """Write `slopes @ column` for each column. There are at most `POINTS` rows of slopes."""
        # A power of two changes no digit.
        units = np.ldexp(1.0, np.frexp(np.abs(slopes).max(axis=1, initial=0.0, keepdims=True))[1] * self.is_single)
        packed = _packed(slopes / units, np.float32 if self.is_single else np.float64)

        def multiply(start: int, stop: int) -> None:
            self._reader.products(packed, out, start, stop)
            if self.is_single:
                out[:, start:stop] *= units

        self._pass(multiply)
        out[:, self._features :] = slopes.sum(axis=1, keepdims=True)

    def copy(self, columns: Indices, rows: slice) -> Any:
        """A row for each of the sorted columns, in float64, and sparse if X is."""
        inside = np.minimum(columns, self._features - 1)
        if not self.is_dense:
            from scipy import sparse

            block, ones = self._X[:, columns[inside == columns]][rows].T, np.sum(inside < columns)
            return sparse.vstack([block, sparse.csr_array(np.ones((ones, block.shape[1])))], format="csr")
        block = np.ascontiguousarray(self._X[rows, inside].T, dtype=np.float64)
        if (shift := self._agreement.shift[inside, None]).any():
            block -= shift
        block[inside < columns] = 1.0
        return block

    def working(self, parts: int) -> list[WorkingColumns]:
        """An empty working set, with the rows shared among up to so many threads."""
        return self._split(WorkingColumns, parts)

    def _split(self, kind: type[WorkingColumns], parts: int) -> list[WorkingColumns]:
        return [kind(self, int(start), int(stop)) for start, stop in pairwise(np.linspace(0, self.rows, parts + 1))]

    def _pass(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call `kernel(*arguments, start, stop)` on ranges of features that have equal shares of the entries."""
        threads = int(np.clip(self._X.size / _WORTH_A_THREAD, 1, self._agreement.threads))
        count = threads * (1 + int(self._X.size / threads / _BETWEEN_STOP_CHECKS))
        edges = np.linspace(0, self._features, count + 1).astype(int)
        if not self.is_dense:
            # A column costs about as much as a few of its entries.
            costs = self._X.indptr + 4 * np.arange(self._features + 1)
            edges = np.searchsorted(costs, np.linspace(0, costs[-1], count + 1))
        for first in range(0, count, threads):
            if first and self._agreement.should_stop():
                raise Stopped
            map_in_threads(lambda part: kernel(*arguments, *edges[part : part + 2]), range(first, first + threads))


class WorkingColumns:
    """Some rows of the columns in a working set, for one thread. An `x` has a row for each of some points."""

    def __init__(self, source: Columns, start: int, stop: int) -> None:
        self._source, self._start, self._rows, self._work = source, start, slice(start, stop), Workspace(0)
        self._block = self._room = source.copy(np.arange(0), self._rows)
        self._centre = self._derivatives(source.guide, np.zeros((1, 0)))
        #: Those of the last planes.
        self.slopes = np.empty((0, stop - start))

    def extend(self, size: int, columns: Indices) -> None:
        """Put columns after the first `size`. Any others are left from a request that was stopped."""
        added, self._block = self._source.copy(columns, self._rows), self._block[:size]
        if self._source.is_dense:
            if size + len(added) > len(self._room):
                self._room = np.empty((3 * (size + len(added)) // 2, added.shape[1]))
                self._room[:size] = self._block
            self._block = self._room[: size + len(added)]
            self._block[size:] = added
        else:
            from scipy.sparse import vstack

            self._block = vstack([self._block, added], format="csr")

    def keep(self, places: Indices) -> None:
        self._block = self._room = self._block[places]

    def recentre(self, x: Array) -> None:
        self._centre = self._derivatives(self._source.guide, x[None])

    def tangents(self, x: Array, few: Indices) -> Array:
        """For each point: the value, the gradient, and the Hessian in a `few` of the columns."""
        values, slopes, curvatures = self._derivatives(self._source.shard, x)
        block = self._dense(self._block[few])
        hessians = [((block * weights) @ block.T).ravel() for weights in curvatures] if len(few) else x[:, :0]
        return np.column_stack([values, self._products(slopes), hessians])

    def planes(self, x: Array, few: Indices, steps: Array) -> Array:
        """For each point, with a step in a `few` of the columns: the sums of the kernel `planes`, and the gradient."""
        moves, metric = steps @ self._dense(self._block[few]), self._source.metric[self._rows]
        self.slopes, sums = planes(self._source.shard, self._work, self._start, self._margins(x), moves, metric)
        return np.hstack([sums, self._products(self.slopes)])

    def expansion(self, first: int) -> Array:
        """At the centre, in one flat array: the value, and the gradient's and the Hessian's rows from `first` on."""
        block, (value, (slopes,), (curvatures,)) = self._block[first:], self._centre
        weighted = block * curvatures if self._source.is_dense else block.multiply(curvatures).tocsr()
        return np.concatenate([value, block @ slopes, self._dense(weighted @ self._block.T).ravel()])

    def _derivatives(self, shard: Shard, x: Array) -> tuple[Array, Array, Array]:
        return derivatives(shard, self._work, self._start, self._margins(x))

    def _margins(self, x: Array) -> Array:
        return combinations(x, self._block) if self._source.is_dense else np.ascontiguousarray(x @ self._block)

    def _products(self, slopes: Array) -> Array:
        """`slopes @ column` for each column. For so few rows of slopes, BLAS spends as long on copying as on that."""
        if not self._source.is_dense:
            return np.asarray(slopes @ self._block.T)
        out = np.empty((len(slopes), size := len(self._block)))
        DenseColumns(self._block.T, np.zeros(size)).products(_packed(slopes, np.float64), out, 0, size)
        return out

    def _dense(self, block: Any) -> Array:
        return np.asarray(block if self._source.is_dense else block.toarray())


def _packed(slopes: Array, dtype: type) -> Array:
    packed: Array = np.zeros((slopes.shape[1], POINTS), dtype)
    packed[:, : len(slopes)] = slopes.T
    return packed


def _by_column(X: Any, shift: Array) -> Any:
    """Only columns that are mostly full are shifted, so that this at most doubles the entries."""
    from scipy.sparse import csc_array

    return csc_array(X) - csc_array(np.ones((X.shape[0], 1))) @ csc_array(shift[None]) if shift.any() else csc_array(X)
