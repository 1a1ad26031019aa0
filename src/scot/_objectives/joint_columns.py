"""A joint loss's data read by columns. Each column serves one variable for each of a row's margins."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from scot._objectives.columns import Columns, WorkingColumns
from scot._objectives.term import Agreement
from scot._util.stoppable import order_of, stoppable
from scot._util.types import EPSILON, Array, Indices
from scot_native.losses.joint import JointShard


class _Loss(Protocol):
    """What is needed of a `JointNode`."""

    shard: JointShard
    is_quadratic: bool

    def majorant(self, rows: slice, state: Array) -> Array: ...
    def root(self, rows: slice, state: Array, block: Array) -> Array: ...
    def hessian(self, rows: slice, state: Array, left: Array, right: Array) -> Array: ...


class JointColumns(Columns):
    """A point's slopes are an array of margins by rows."""

    def __init__(self, X: Any, loss: _Loss, agreement: Agreement) -> None:
        super().__init__(X, loss.shard, agreement)
        self.loss, self.width = loss, loss.shard.width

    @cached_property
    def metric(self) -> Array:
        if not self.rows:
            return np.zeros(0)
        return self.loss.majorant(slice(0, self.rows), self.loss.shard.at(0, np.zeros((self.width, self.rows)))[2])

    @cached_property
    def squares(self) -> Array:
        return np.repeat(super().squares, self.width)

    def products(self, slopes: Array, out: Array) -> None:
        for c in range(self.width):
            super().products(slopes[:, c], out[:, c :: self.width])

    def working(self, parts: int) -> list[WorkingColumns]:
        return self._split(_JointWorking, parts if self.loss.shard.is_separable else 1)


class _JointWorking(WorkingColumns):
    """The working set, and the `few`, always have all of a feature's variables, side by side."""

    _source: JointColumns

    def extend(self, size: int, columns: Indices) -> None:
        super().extend(size // self._source.width, self._features_of(columns))

    def keep(self, places: Indices) -> None:
        super().keep(self._features_of(places))

    def tangents(self, x: Array, few: Indices) -> Array:
        def hessian(state: Array) -> Array:
            root = self._source.loss.root(self._rows, state, block)
            return np.asarray(root @ root.T)

        values, slopes, states = self._derivatives(self._source.shard, x)
        block = self._dense(self._block[self._features_of(few)])
        order = order_of(len(few) ** 2 * slopes[0].size)
        hessians = np.reshape(
            [stoppable(order, hessian, state) for state in states if len(few)], (len(x), len(few) ** 2)
        )
        return np.column_stack([values, self._gradients(slopes), hessians])

    def planes(self, x: Array, few: Indices, steps: Array) -> Array:
        block, width = self._dense(self._block[self._features_of(few)]), self._source.width
        moves = steps.reshape(len(x), len(block), width).transpose(0, 2, 1) @ block
        slopes, sums = zip(
            *map(self._plane, self._all_margins(x), np.ascontiguousarray(moves), strict=True), strict=True
        )
        self.slopes = np.array(slopes)
        return np.hstack([sums, self._gradients(self.slopes)])

    def _plane(self, margins: Array, move: Array) -> tuple[Array, tuple[float, ...]]:
        """As the kernel `planes`: the expansion's tangent at the end of the move, lowered by its remainder."""
        loss, metric = self._source.loss, self._source.metric[self._rows]
        value, slopes, state = loss.shard.at(self._start, margins)
        majorant = loss.majorant(self._rows, state)
        turn, remainder = np.zeros_like(slopes), 0.0
        if move.any():
            turn = loss.shard.turns(self._start, state, move[None])[0]
            remainder = loss.shard.remainder_at(self._start, state, move)
        # A slope is a difference of probabilities, and has their rounding.
        terms = np.abs(slopes) + np.abs(turn) + (not loss.is_quadratic) * majorant * (1 + np.abs(move).max())
        rounding = (margins.size + 64) * EPSILON * (abs(value) + np.vdot(terms, np.abs(margins) + np.abs(move)))
        height = value - np.vdot(slopes + turn, margins) - np.vdot(turn, move) / 2 - remainder - 1e-9 * abs(remainder)
        # A row that has no curvature at zero is in no term of the loss.
        inverse = np.divide(1.0, metric, out=np.zeros(len(metric)), where=metric > 0)
        lengths, spans, steepest = np.sum(terms**2 @ inverse), np.sum(margins**2 @ majorant), np.max(majorant * inverse)
        return slopes + turn, (height - rounding, float(lengths), float(spans), float(steepest))

    def expansion(self, first: int) -> Array:
        block, (value, (slopes,), (state,)) = self._block[first // self._source.width :], self._centre
        hessian = self._source.loss.hessian(self._rows, state, self._dense(block), self._dense(self._block))
        return np.concatenate([value, (block @ slopes.T).ravel(), hessian.ravel()])

    def _derivatives(self, shard: Any, x: Array) -> tuple[Array, Array, Array]:
        """With each point's state in place of its curvatures."""
        points = [shard.at(self._start, margins) for margins in self._all_margins(x)]
        values, slopes, states = map(np.array, zip(*points, strict=True))
        return values, slopes, states

    def _all_margins(self, x: Array) -> Array:
        width = self._source.width
        return np.stack([self._margins(np.ascontiguousarray(x[:, c::width])) for c in range(width)], axis=1)

    def _gradients(self, slopes: Array) -> Array:
        products = [self._products(slopes[:, c]) for c in range(self._source.width)]
        return np.stack(products, axis=2).reshape(len(slopes), -1)

    def _features_of(self, variables: Indices) -> Indices:
        return variables[:: self._source.width] // self._source.width
