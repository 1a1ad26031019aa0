"""The squared error."""

from typing import Any

import numpy as np

from scot._objectives.joint_node import JointNode, for_each
from scot._objectives.row_node import RowNode, triangle_of
from scot._objectives.rows import RowLoss
from scot._objectives.term import Agreement, Survey
from scot._util.checks import finite_array
from scot._util.errors import InputError
from scot._util.frames import labels_of_columns, shape_of
from scot._util.stoppable import eigenvalues
from scot._util.types import EPSILON, Array, Indices
from scot_native.losses.loss import Squared
from scot_native.losses.responses import Responses

#: Targets that lie within this share of their centre are shifted. Others lose no precision as they are.
_CLOSE = 0.25


def rounding_of_squares(magnitude: float, value: float) -> float:
    """Each residual is rounded on its own, so the error in the sum of their squares shrinks with the fit."""
    error = 4 * EPSILON * magnitude
    return float(error * (error + 2 * abs(value) ** 0.5))


class _SquaresNode(RowNode):
    is_quadratic = is_squares = True

    def strong_convexity(self) -> float:
        features = self.design.features
        size = features + self._agreement.intercept
        if self.design.rows < size:
            return 0.0
        # Every response has the Hessian of the first.
        hessian = self.expand(np.arange(size) * self._agreement.width, np.zeros(size), 2).hessian
        allowance = 8 * size * EPSILON * np.trace(hessian[:features, :features])
        if size > features and hessian[-1, -1] > 0:
            hessian = hessian[:-1, :-1] - np.outer(hessian[-1, :-1], hessian[-1, :-1] / hessian[-1, -1])
        return max(float(eigenvalues(hessian)[0] - allowance), 0.0)

    def rounding(self, columns: Indices, x: Array) -> float:
        magnitude = np.sqrt(self.hessian_diagonal(columns, x)) @ np.abs(x) + self.expand(columns, 0 * x, 0).value ** 0.5
        return rounding_of_squares(float(magnitude), self.expand(columns, x, 0).value)


class _ResponsesNode(JointNode, _SquaresNode):
    def majorant(self, rows: slice, state: Array) -> Array:
        return 2 * self.weights[rows]

    def root(self, rows: slice, state: Array, block: Array) -> Array:
        return for_each(block * np.sqrt(2 * self.weights[rows]), self.shard.width)

    def hessian(self, rows: slice, state: Array, left: Array, right: Array) -> Array:
        return for_each(left * (2 * self.weights[rows]) @ right.T, self.shard.width)

    def residual_sums(self, columns: Indices, x: Array) -> Array:
        """Each response's sum of squares."""
        features, _, coefficients = self._spread(columns, x)
        blocks = self._blocks(features)
        sums = ((coefficients.T @ block - self.target[:, rows]) ** 2 @ self.weights[rows] for rows, block in blocks)
        return sum(sums, np.zeros(self.shard.width))

    def residual_root_on(self, columns: Indices) -> Array:
        """One factorisation of the features beside all the responses serves each of them."""
        features, places, _ = self._spread(columns, np.zeros(len(columns)))
        count, width = len(features), self.shard.width
        scales = np.sqrt(self.weights)
        blocks = ((np.vstack([block, self.target[:, rows]]) * scales[rows]).T for rows, block in self._blocks(features))
        triangle = triangle_of(blocks, count + width)
        return np.column_stack([for_each(triangle[:, :count], width)[:, places], triangle[:, count:].ravel()])


class ResidualLoss(RowLoss):
    """A function of `margin - y`, so that an offset is only a change of the target."""

    def _target_and_offset(self, rows: int) -> tuple[Array, Array | None]:
        return super()._check_target(rows), super()._check_offset(rows)

    def _check_target(self, rows: int) -> Array:
        y, offset = self._target_and_offset(rows)
        return np.asarray(y if offset is None else y - offset)

    def _check_offset(self, rows: int) -> None:
        return None

    def _describe_target(self, y: Array) -> dict[str, Any]:
        if not len(y):
            return {}
        return {"target_centre": np.where(np.ptp(y, axis=0) <= _CLOSE * np.abs(y[0]), y[0], np.nan)}

    def _encode_target(self, y: Array, agreement: Agreement) -> Array:
        """The shift can cancel a huge offset, so what rounding took from `y - offset` is put back after it."""
        if self.offset is None:
            return y - agreement.target_shift
        given, offset = self._target_and_offset(len(y))
        assert offset is not None
        taken = given - y
        return np.asarray(y - agreement.target_shift + ((given - (y + taken)) + (taken - offset)))


class LeastSquares(ResidualLoss):
    """The sum of `weight * (row @ x + intercept + offset - y)**2`.

    Parameters
    ----------
    X : array, data frame or scipy.sparse matrix of shape (rows, n)
    y : array of shape (rows,), or (rows, responses)
        With several responses the value is their sum. The result's `x` then has a column for each, and a feature counts
        once for all of them.
    weights : array of shape (rows,), optional
    offset : array of shape (rows,), or of the shape of y, optional
    """

    _node_type = _SquaresNode

    def _loss(self) -> Squared:
        return Squared()

    def _target_and_offset(self, rows: int) -> tuple[Array, Array | None]:
        if len(shape := shape_of(self.y) or finite_array(self.y, "y").shape) != 2 or shape[1] < 2:
            return super()._target_and_offset(rows)
        y, offset = finite_array(self.y, "y"), finite_array(0.0 if self.offset is None else self.offset, "offset")
        if len(y) != rows:
            raise InputError(f"y must have shape ({rows},) or ({rows}, responses), not {y.shape}")
        if self.offset is not None and offset.shape not in ((rows,), (rows, 1), y.shape):
            raise InputError(f"offset must have shape ({rows},) or {y.shape}, not {offset.shape}")
        return y, offset[:, None] if offset.ndim == 1 else offset

    def _describe_target(self, y: Array) -> dict[str, Any]:
        if y.ndim == 1:
            return super()._describe_target(y)
        names = labels_of_columns(self.y)
        names = names if all(isinstance(name, str) for name in names) else ()
        return super()._describe_target(y) | {"responses": y.shape[1], "response_names": names}

    def _build(self, survey: Survey, agreement: Agreement, X: Any, y: Array, weights: Array, offset: Any) -> RowNode:
        if y.ndim == 1:
            return super()._build(survey, agreement, X, y, weights, offset)
        targets = np.ascontiguousarray(self._encode_target(y, agreement).T)
        return _ResponsesNode(X, targets, weights, Responses, agreement, 0.0)
