"""A loss over rows, evaluated by the compiled kernels on several threads."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NoReturn

import numpy as np

from scot._objectives.columns import Columns
from scot._objectives.node import Expansion, Node
from scot._objectives.term import Agreement
from scot._util.errors import InputError, Stopped
from scot._util.stoppable import stoppable
from scot._util.threads import map_in_threads
from scot._util.types import EPSILON, Array, Indices
from scot_native.basics import factor
from scot_native.losses import minorant
from scot_native.losses.design import Design, mirror
from scot_native.losses.shard import Shard, Workspace

#: Work is counted in multiplications. Reading a number from memory, or evaluating the loss, costs as much as several.
_READ, _LOSS = 8, 50
_WORTH_A_THREAD = 1e7
_BETWEEN_STOP_CHECKS = 4e9
#: With fewer rows than this, a thread would spend longer on its own copy of the sums than on the rows.
_LEAST_SHARE = 512
#: With this many rows for each column, a tenth of them, in short runs, gives a fair Hessian.
_ROWS_TO_SKETCH, _SKETCHED_RUN = 200, 512
_BLOCK_ENTRIES = 2**19
_LEAST_ENTRY = 1e-130
#: Wider data is fitted too seldom to repay a copy by columns.
_WIDEST_CACHED = 700

_scratch = threading.local()


class RowNode(Node):
    has_rows = True

    def __init__(
        self,
        X: Any,
        target: Array,
        weights: Array,
        loss: Any,
        agreement: Agreement,
        least_value: float,
        offset: Array | None = None,
    ) -> None:
        cached = agreement.may_copy and isinstance(X, np.ndarray) and not self.is_quadratic
        cached &= X.shape[1] <= max(X.shape[0], _WIDEST_CACHED)
        self.design = Design(X, agreement.shift, cached)
        self.target, self.weights, self.least_value, self.offset = target, weights, least_value, offset
        self.rows, self.entries, self.total_weight = len(weights), X.size, float(weights.sum())
        self._X, self._agreement = X, agreement
        self.shard = self._new_shard(loss)

    def shard_for(self, negligible: float) -> Shard:
        """For a bound that can afford to lose that much on each row. Its loss is nowhere above this one."""
        return self.shard

    def _new_shard(self, loss: Any) -> Shard:
        return Shard(self.design, self.target, self.weights, loss, self.offset)

    @cached_property
    def by_columns(self) -> Columns:
        return Columns(self._X, self.shard, self._agreement)

    def checked_squares(self) -> Array:
        """The Hessian's diagonal at zero, from a pass that also finds any NaN."""
        if not np.isfinite((squares := self.by_columns.squares).sum()):
            self._refuse()
        return squares

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        return self._expansion_of(self.shard_for(negligible), columns, x, order, negligible)

    def _expansion_of(self, shard: Shard, columns: Indices, x: Array, order: int, negligible: float) -> Expansion:
        width = len(columns)
        cost = width * (_READ + width // 2 * (order >= 2))
        packed = self._sum(cost, shard.expand, columns, np.ascontiguousarray(x), order, negligible)
        if not x.any() and not np.isfinite(packed.sum()):
            self._refuse()
        hessian = _symmetric(packed[1 + width :].reshape(width, width)) if order >= 2 else np.empty((0, 0))
        return Expansion(float(packed[0]), packed[1 : 1 + width], hessian)

    def sketch(self, columns: Indices) -> Expansion:
        width, zero = len(columns), np.zeros(len(columns))
        if self.rows < _ROWS_TO_SKETCH * width or width < 32:
            return super().sketch(columns)

        def sample(work: Workspace, start: int, stop: int) -> Array:
            runs = [(first, min(first + _SKETCHED_RUN, stop)) for first in range(start, stop, 10 * _SKETCHED_RUN)]
            total = sum((self.shard.expand(work, *run, columns, zero, 2, 0.0) for run in runs), np.zeros(1))
            return total * ((stop - start) / sum(last - first for first, last in runs))

        exact = self.expand(columns, zero, 1)
        return exact._replace(hessian=_symmetric(self._sum(width**2 / 20, sample)[1 + width :].reshape(width, width)))

    def hessian_product(self, columns: Indices, x: Array, vector: Array) -> Array:
        x, vector = np.ascontiguousarray(x), np.ascontiguousarray(vector)
        return self._sum(len(columns) * _READ, self.shard.hessian_product, columns, x, vector)

    def hessian_diagonal(self, columns: Indices, x: Array) -> Array:
        squares = (np.einsum("ij,ij->j", block, block) for _, block in self._root_blocks(columns, x))
        return sum(squares, np.zeros(len(columns)))

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        return triangle_of((block for _, block in self._root_blocks(columns, x)), len(columns))

    def guide_root(self, columns: Indices, x: Array) -> Array:
        """As `hessian_root`, with the curvatures by which `by_columns` measures lengths."""
        return self.hessian_root(columns, x)

    def residual_root_on(self, columns: Indices) -> Array:
        targets = self.target * np.sqrt(self.weights)
        blocks = self._root_blocks(columns, np.zeros(len(columns)))
        bordered = (np.column_stack([block * 0.5**0.5, targets[rows]]) for rows, block in blocks)
        return triangle_of(bordered, len(columns) + 1)

    def remainder(self, columns: Indices, x: Array, steps: Array, negligible: float = 0.0) -> Array:
        cost = len(columns) * _READ + 3 * int(np.count_nonzero(steps)) + _LOSS // 2 * len(steps)
        x, steps = np.ascontiguousarray(x), np.ascontiguousarray(steps)
        return self._sum(cost, self.shard_for(negligible).remainder, columns, x, steps, negligible)

    def rounding(self, columns: Indices, x: Array) -> float:
        if self.offset is None:
            return super().rounding(columns, x)
        # The value at zero is no measure of the terms at x, since an offset can make it vast.
        return 8 * EPSILON * (abs(self.expand(columns, x, 0).value) + self.total_weight)

    def set_ellipsoid(self, columns: Indices, inverse_root: Array) -> float:
        if self.is_quadratic:
            return 0.0
        leverages = np.empty(self.rows)
        self._reaches = leverages, leverages
        triangle = np.ascontiguousarray(inverse_root)
        is_diagonal = not np.tril(triangle, -1).any()

        def fill(work: Workspace, start: int, stop: int) -> Array:
            minorant.leverages(self.shard, work, start, stop, columns, triangle, is_diagonal, leverages)
            return np.empty(0)

        self._sum(len(columns) * (_READ + len(columns) // 2 * (not is_diagonal)), fill)
        return float(self.weights @ leverages**2)

    def set_ranges(self, columns: Indices, point: Array, highest: Callable[[Array], Array]) -> None:
        """In place of an ellipsoid. `minorant` at `point`, with a radius of 1, then holds on any set over which no
        `row @ x` is above `highest(rows)`."""
        below, above = self._reaches = np.empty(self.rows), np.empty(self.rows)
        height = _multiple_of_eight(_BLOCK_ENTRIES / 16 / len(columns))
        for start in range(0, self.rows, height):
            if self._agreement.should_stop():
                raise Stopped
            block = self.design.block(columns, start, stop := min(start + height, self.rows))
            margins, rounding = block @ point, 8 * len(columns) * EPSILON * (np.abs(block) @ np.abs(point))
            below[start:stop] = highest(-block) + margins + rounding
            above[start:stop] = highest(block) - margins + rounding

    def minorant(self, columns: Indices, points: Array, radius: float) -> tuple[Array, Array, Array]:
        if self.is_quadratic:
            return super().minorant(columns, points, radius)
        count, width = points.shape

        def add(work: Workspace, start: int, stop: int) -> Array:
            return minorant.minorant(self.shard, work, start, stop, columns, points, *self._reaches, radius)

        packed = self._sum(width * (_READ + width // 2) + 3 * count * _LOSS, add)
        tangents, lower = np.split(packed, [count * (width + 1)])
        tangents = tangents.reshape(count, width + 1)
        return tangents[:, -1], tangents[:, :-1], _symmetric(lower.reshape(width, width))

    def refuse_underflow(self, columns: Indices) -> None:
        columns, labels = columns[columns < self._X.shape[1]], self._agreement.columns
        for part in np.array_split(columns, 1 + int(self._X.size * len(columns) / self._X.shape[1] / _BLOCK_ENTRIES)):
            sizes = abs(self._X[:, part].astype(np.float64))
            for column in part[np.flatnonzero(self.weights @ (sizes > 0) > self.weights @ (sizes > _LEAST_ENTRY))]:
                name = labels[column] if labels else int(column)
                raise InputError(f"column {name!r} is so small that its squares underflow; rescale it")

    def _refuse(self) -> NoReturn:
        check_finite_rows(self._X, self._agreement.columns)
        raise InputError("the data is so large that its squares overflow; rescale it")

    def _sum(self, row_cost: float, kernel: Callable[..., Array], *arguments: Any) -> Array:
        """Add up `kernel(workspace, start, stop, *arguments)` over ranges that cover the rows."""
        rows, row_cost = self.rows, row_cost + _LOSS
        threads = int(min(self._agreement.threads, rows * row_cost / _WORTH_A_THREAD + 0.5, 1 + rows // _LEAST_SHARE))
        if threads <= 1 and rows * row_cost <= _BETWEEN_STOP_CHECKS:
            return kernel(self._workspace(), 0, rows, *arguments)
        share = _multiple_of_eight(rows / threads)
        chunk = _multiple_of_eight(max(_BETWEEN_STOP_CHECKS / row_cost, _LEAST_SHARE))
        abandoned = threading.Event()

        def add_up(first: int) -> Array:
            last = min(first + share, rows)
            total = kernel(self._workspace(), first, min(first + chunk, last), *arguments)
            for start in range(first + chunk, last, chunk):
                # Only the calling thread, which has the first share, may ask: the answer can involve MPI.
                if abandoned.is_set() or (first == 0 and self._agreement.should_stop()):
                    abandoned.set()
                    raise Stopped
                total += kernel(self._workspace(), start, min(start + chunk, last), *arguments)
            return total

        total, *others = map_in_threads(add_up, range(0, rows, share))
        for other in others:
            total += other
        return total

    def _workspace(self) -> Workspace:
        if getattr(_scratch, "features", None) != self.design.features:
            _scratch.workspace, _scratch.features = Workspace(self.design.features), self.design.features
        workspace: Workspace = _scratch.workspace
        return workspace

    def _root_blocks(self, columns: Indices, x: Array, shard: Shard | None = None) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, each row scaled by the root of its curvature at `x`."""
        shard, x = shard or self.shard, np.ascontiguousarray(x)
        height = _multiple_of_eight(max(_BLOCK_ENTRIES / (len(columns) + 1), len(columns)))
        for start in range(0, self.rows, height):
            if start and self._agreement.should_stop():
                raise Stopped
            stop = min(start + height, self.rows)
            block = self.design.block(columns, start, stop)
            block *= np.sqrt(shard.curvatures(self._workspace(), start, stop, columns, x))[:, None]
            yield slice(start, stop), block


def triangle_of(blocks: Iterator[Array], width: int) -> Array:
    """The R of the QR factorisation of the blocks stacked."""
    triangle: Array = np.empty((0, width))
    for block in blocks:
        if len(triangle) < width:
            triangle = stoppable(width, np.linalg.qr, np.vstack([triangle, block]), mode="r")
        else:
            # This does no work on the triangle's zeros.
            triangle = np.asfortranarray(triangle)
            stoppable(width, factor.add_rows, triangle.T, np.array(block.T, np.float64, order="C"))
    return np.ascontiguousarray(triangle)


def check_finite_rows(X: Any, labels: Sequence[Hashable] = ()) -> None:
    def refuse(value: float, row: Any, column: Any) -> NoReturn:
        found = "NaN" if np.isnan(value) else "an infinity"
        raise InputError(f"X holds {found} in row {row}, column {labels[column] if labels else int(column)!r}")

    if not isinstance(X, np.ndarray):
        for entry in np.flatnonzero(~np.isfinite(X.data)):
            refuse(X.data[entry], np.searchsorted(X.indptr, entry, "right") - 1, X.indices[entry])
        return
    # Blocks that are adjacent in memory.
    height = len(X) + 1 if X.flags.f_contiguous else _BLOCK_ENTRIES // X.shape[1] + 1
    width = _BLOCK_ENTRIES // height + 1
    for top, left in product(range(0, len(X), height), range(0, X.shape[1], width)):
        if not (is_finite := np.isfinite(X[top : top + height, left : left + width])).all():
            row, column = np.argwhere(~is_finite)[0] + (top, left)
            refuse(X[row, column], row, column)


def _multiple_of_eight(rows: float) -> int:
    return 8 * (int(rows) // 8 + 1)


def _symmetric(lower: Array) -> Array:
    mirror(lower)
    return lower
