"""Huber's loss."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from scot._objectives.columns import Columns
from scot._objectives.least_squares import ResidualLoss
from scot._objectives.node import NEGLIGIBLE_SHARE, Expansion
from scot._objectives.row_node import RowNode, triangle_of
from scot._util.checks import real_number
from scot._util.errors import InputError
from scot._util.types import Array, Indices
from scot_native.losses import huber
from scot_native.losses.shard import Shard

#: About this many rows for each feature should lie within delta. Otherwise bounds give away a share of the loss.
_ROWS_INSIDE, _GIVEN_AWAY = 3, 0.02
#: A full fit neglects far less than this share of the value at zero, and must see the loss as its Hessian's root does.
_LEAST_BUDGET = 1e-10


class _HuberNode(RowNode):
    """Far from the fit, nearly every row is linear. So what only guides a search takes the curvature from above."""

    def __init__(self, delta: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._delta = delta
        self._above = self._new_shard(huber.Huber(delta, "above"))

    @cached_property
    def by_columns(self) -> Columns:
        tapered = self._new_shard(huber.Huber(self._delta, "tapered"))
        return Columns(self._X, tapered, self._agreement, guide=self._above)

    def shard_for(self, negligible: float) -> Shard:
        """If too few residuals lie within delta to determine the variables, Newton's method needs a rounder loss."""
        # The typical residual, in units of delta.
        spread = negligible / NEGLIGIBLE_SHARE / (2 * self._delta**2)
        if spread < max(1.0, self.rows / (_ROWS_INSIDE * self.design.features)):
            return self.shard
        if negligible * self.total_weight <= _LEAST_BUDGET * self._value_at_zero:
            return self.shard
        width = self._delta * spread * _GIVEN_AWAY
        return self._new_shard(huber.Huber(self._delta, "own", min(width / self._delta, 1.0), width))

    @cached_property
    def _value_at_zero(self) -> float:
        return self._expansion_of(self.shard, np.arange(0), np.zeros(0), 0, 0.0).value

    def sketch(self, columns: Indices) -> Expansion:
        return self._expansion_of(self._above, columns, np.zeros(len(columns)), 2, 0.0)

    def guide_root(self, columns: Indices, x: Array) -> Array:
        return triangle_of((block for _, block in self._root_blocks(columns, x, self._above)), len(columns))

    def residual_sums(self, columns: Indices, x: Array) -> Array:
        """The weighted squares of the residuals, clipped at delta, and how many rows were not clipped."""
        sizes = np.abs(self.design.block(columns, 0, self.rows) @ x - self.target)
        inside = np.count_nonzero((sizes <= self._delta) & (self.weights > 0))
        return np.array([self.weights @ np.minimum(sizes, self._delta) ** 2, inside])

    def set_ellipsoid(self, columns: Indices, inverse_root: Array) -> float:
        # The curvature changes over a distance of delta, where a logistic loss's does over 1.
        return super().set_ellipsoid(columns, inverse_root) / self._delta**2


class Huber(ResidualLoss):
    """The sum of `weight * rho(row @ x + intercept + offset - y)`, which outliers in y sway less than squares.

    `rho(r)` is `r**2` up to `|r| = delta`, and `2 * delta * |r| - delta**2` beyond.

    Parameters
    ----------
    X : array, data frame or scipy.sparse matrix of shape (rows, n)
    y : array of shape (rows,)
    delta : float
        In the units of y. A usual choice is 1.345 times the standard deviation of the ordinary residuals.
    weights, offset : arrays of shape (rows,), optional
    """

    def __init__(self, X: Any, y: Any, delta: float = 1.0, weights: Any = None, offset: Any = None) -> None:
        self.delta = delta
        super().__init__(X, y, weights, offset)

    @property
    def _node_type(self) -> Any:
        return partial(_HuberNode, float(self.delta))

    def _loss(self) -> huber.Huber:
        return huber.Huber(self.delta)

    def _check_target(self, rows: int) -> Array:
        if not 1e-150 < real_number(self.delta, "delta") < 1e150:
            raise InputError(f"delta must be positive, and between 1e-150 and 1e150, not {self.delta!r}")
        return super()._check_target(rows)
