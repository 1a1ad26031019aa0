"""The loss of quantile regression."""

from functools import partial
from typing import Any

import numpy as np

from scot._objectives.least_squares import ResidualLoss
from scot._objectives.pieces import Pieces
from scot._objectives.row_node import RowNode
from scot._util.checks import check_memory, real_number
from scot._util.errors import InputError
from scot._util.types import EPSILON, Array, Indices

#: The linear programs hold each entry several times, with its index.
_BYTES_PER_ENTRY = 100
#: A vertex is the solution of a linear system, so its residuals are less exact than one rounding.
_ROUNDING = 256 * EPSILON


class _QuantileNode(RowNode):
    has_pieces = has_kinks = True

    def __init__(self, tau: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._tau = tau

    def pieces(self) -> Pieces:
        """With r the residual, the loss is `(tau - 1) r + max(r, 0)`, and also `tau r + max(-r, 0)`. In the form that
        is taken, most hinges are zero at the fit."""
        from scipy import sparse

        X, agreement, kept = self._X, self._agreement, np.flatnonzero(self.weights)
        is_sparse = not isinstance(X, np.ndarray) and not agreement.shift.any()
        entries = X.nnz if is_sparse else self.rows * X.shape[1]
        check_memory(_BYTES_PER_ENTRY * entries, "the linear program of a Quantile term", "use fewer rows or features")
        if is_sparse:
            rows = sparse.hstack([X, sparse.csr_array(np.ones((self.rows, int(agreement.intercept))))], format="csr")
        else:
            rows = self.design.block(np.arange(X.shape[1] + agreement.intercept), 0, self.rows)
        sign, share = (-1.0, 1 - self._tau) if self._tau > 0.5 else (1.0, self._tau)
        hinges = (sparse.diags_array(sign * self.weights) @ sparse.csr_array(rows))[kept]
        knots = (sign * self.weights * self.target)[kept]
        return Pieces(share * knots.sum(), -share * hinges.sum(axis=0), np.zeros(rows.shape[1]), hinges, knots)

    def rounding(self, columns: Indices, x: Array) -> float:
        sizes = np.abs(self.design.block(columns, 0, self.rows)) @ np.abs(x) + np.abs(self.target)
        return _ROUNDING * float(self.weights @ sizes)


class Quantile(ResidualLoss):
    """The sum of `weight * max(tau * r, (tau - 1) * r)`, where `r = y - (row @ x + intercept + offset)`.

    Its fit estimates the quantile `tau` of y. It is minimised by linear programming, so the other terms must be
    `Quantile`, `Linear` or a `Quadratic` with a diagonal P. A ridge may be added. On several ranks it needs
    `share="rows"`.

    Parameters
    ----------
    X : array, data frame or scipy.sparse matrix of shape (rows, n)
    y : array of shape (rows,)
    tau : float
        Between 0 and 1. The default gives the median, and half the sum of absolute errors.
    weights, offset : arrays of shape (rows,), optional
    """

    def __init__(self, X: Any, y: Any, tau: float = 0.5, weights: Any = None, offset: Any = None) -> None:
        self.tau = tau
        super().__init__(X, y, weights, offset)

    @property
    def _node_type(self) -> Any:
        return partial(_QuantileNode, float(self.tau))

    def _loss(self) -> Any:
        return partial(_derivatives, float(self.tau))

    def _check_target(self, rows: int) -> Array:
        if not 0 < real_number(self.tau, "tau") < 1:
            raise InputError(f"tau must lie strictly between 0 and 1, not {self.tau!r}")
        return super()._check_target(rows)

    def _describe_target(self, y: Array) -> dict[str, Any]:
        return super()._describe_target(y) | {"has_kinks": True}


def _derivatives(tau: float, margins: Array, y: Array) -> tuple[Array, Array, Array]:
    slopes = (margins > y) - tau
    return slopes * (margins - y), slopes, np.zeros(len(y))
