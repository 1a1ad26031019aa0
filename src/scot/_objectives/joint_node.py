"""A loss that takes several margins jointly: those of a row's classes or responses, or those of a whole risk set."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from scot._objectives.joint_columns import JointColumns
from scot._objectives.node import Expansion, Node
from scot._objectives.row_node import RowNode
from scot._util.errors import Stopped
from scot._util.stoppable import order_of, stoppable
from scot._util.types import EPSILON, Array, Indices
from scot_native.bounds.precise import precise_product
from scot_native.losses.joint import JointShard

_BLOCK_ENTRIES = 2**19
#: Coupled rows are read out of order, and one after another, which takes about this many times as long.
_SERIAL_SLOWDOWN = 10


class JointNode(RowNode):
    """A row has `shard.width` margins, and variable `feature * width + c` is a feature's coefficient in margin c.

    In place of a loss it takes a function from the design, the target and the weights to a `JointShard`. A `state` is
    what that keeps of some rows at a point, and a `block` has those rows' part of some columns, one in each row.
    """

    shard: JointShard

    @abstractmethod
    def majorant(self, rows: slice, state: Array) -> Array:
        """A curvature for each row, such that the Hessian in the margins is below the diagonal of these."""

    @abstractmethod
    def root(self, rows: slice, state: Array, block: Array) -> Array:
        """A matrix whose product with its transpose is the Hessian in the block's variables."""

    def hessian(self, rows: slice, state: Array, left: Array, right: Array) -> Array:
        """Between the variables of two blocks."""
        width = self.shard.width
        hessian = np.empty((len(left), width, len(right), width))
        for c, unit in enumerate(np.eye(width)):
            turns = self.shard.turns(rows.start, state, np.ascontiguousarray(left[:, None] * unit[:, None]))
            products = turns.reshape(-1, left.shape[1]) @ right.T
            hessian[:, c] = products.reshape(len(left), width, len(right)).transpose(0, 2, 1)
        return hessian.reshape(len(left) * width, len(right) * width)

    @cached_property
    def by_columns(self) -> JointColumns:
        return JointColumns(self._X, self, self._agreement)

    def sketch(self, columns: Indices) -> Expansion:
        return super().sketch(columns) if self.shard.is_separable else Node.sketch(self, columns)

    def set_ellipsoid(self, columns: Indices, inverse_root: Array) -> float:
        """A parabola for each margin does not bound a joint loss, so no ellipsoid is small enough for a model."""
        return 0.0 if self.is_quadratic else np.inf

    def minorant(self, columns: Indices, points: Array, radius: float) -> tuple[Array, Array, Array]:
        return Node.minorant(self, columns, points, radius)

    def precise_tangent(self, columns: Indices, x: Array, negligible: float) -> tuple[float, Array, float]:
        """The value, the gradient and the value's error, from margins summed in twice the precision."""
        features, places, coefficients = self._spread(columns, x)
        value, size, gradient = 0.0, 0.0, np.zeros(coefficients.shape)
        for rows, block in self._blocks(features):
            high, low = map(np.array, zip(*(precise_product(block.T, part) for part in coefficients.T), strict=True))
            part, slopes, state = self.shard.at(rows.start, high, negligible)
            with np.errstate(invalid="ignore", over="ignore"):
                turned = slopes + self.shard.turns(rows.start, state, low[None])[0]
                value, size = value + part + float(np.sum((slopes + turned) * low)) / 2, size + abs(part)
                gradient += block @ turned.T
        error = (8 + self.rows**0.5) * EPSILON * size
        return (value if np.isfinite(value) else np.inf), gradient.ravel()[places], error

    def _new_shard(self, loss: Any) -> Any:
        return loss(self.design, self.target, self.weights)

    def _sum(self, row_cost: float, kernel: Callable[..., Array], *arguments: Any) -> Array:
        """A risk set cannot be cut into short ranges, and many classes make even a short one slow."""

        def on_range(_: Any, start: int, stop: int, *arguments: Any) -> Array:
            order = order_of(row_cost * (stop - start) * (1 if self.shard.is_separable else _SERIAL_SLOWDOWN))
            return stoppable(order, lambda: kernel(self._workspace(), start, stop, *arguments))

        if self.shard.is_separable:
            return super()._sum(row_cost, on_range, *arguments)
        return on_range(None, 0, self.rows, *arguments)

    def _root_blocks(self, columns: Indices, x: Array, shard: Any = None) -> Iterator[tuple[slice, Array]]:
        features, places, coefficients = self._spread(columns, x)
        for rows, block in self._blocks(features):
            state = self.shard.at(rows.start, np.ascontiguousarray(coefficients.T @ block))[2]
            yield rows, self.root(rows, state, block)[places].T

    def _spread(self, columns: Indices, x: Array) -> tuple[Indices, Indices, Array]:
        """These variables' features, their places among all the variables of those, and `x` in a row for each."""
        width = self.shard.width
        features, numbers = np.unique(columns // width, return_inverse=True)
        places, coefficients = numbers * width + columns % width, np.zeros((len(features), width))
        coefficients.flat[places] = x
        return features, places, coefficients

    def _blocks(self, features: Indices) -> Iterator[tuple[slice, Array]]:
        height = max(_BLOCK_ENTRIES // (len(features) + 1) // self.shard.width**2, len(features) + 1)
        height = height if self.shard.is_separable else max(self.rows, 1)
        for start in range(0, self.rows, height):
            if start and self._agreement.should_stop():
                raise Stopped
            stop = min(start + height, self.rows)
            yield slice(start, stop), np.ascontiguousarray(self.design.block(features, start, stop).T)


def for_each(matrix: Array, width: int) -> Array:
    """The matrix that applies this one to each of a row's margins."""
    return np.asarray(np.kron(matrix, np.eye(width)), dtype=np.float64)
