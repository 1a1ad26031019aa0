"""The multinomial loss."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from scot._objectives.joint_node import JointNode
from scot._objectives.logistic import ClassLoss
from scot._objectives.term import Agreement, Survey
from scot._util.types import Array
from scot_native.losses import multinomial

_BLOCK_ENTRIES = 2**22


class _MultinomialNode(JointNode):
    @cached_property
    def separation_value(self) -> float:  # type: ignore[override]
        # A row whose own class does not have the highest score costs at least its weight times log 2.
        return 0.69 * float(self.weights.min(initial=np.inf, where=self.weights > 0))

    def majorant(self, rows: slice, state: Array) -> Array:
        # A variance is at most the mean square, and so at most the largest probability times the sum of squares.
        return np.asarray(self.weights[rows] * state[: self.shard.width + 1].max(axis=0))

    def root(self, rows: slice, state: Array, block: Array) -> Array:
        basis = self._agreement.basis
        assert basis is not None
        probabilities = state[: len(basis)]
        centred = basis.T[:, :, None] - (basis.T @ probabilities)[:, None]
        root = block[:, None, None] * (centred * np.sqrt(self.weights[rows] * probabilities))
        return np.asarray(root.reshape(len(block) * self.shard.width, probabilities.size))

    def hessian(self, rows: slice, state: Array, left: Array, right: Array) -> Array:
        """As a mean square less a squared mean, which takes two matrix products. It may cancel, but it only guides."""
        basis, width = self._agreement.basis, self.shard.width
        assert basis is not None
        probabilities, weighted = state[: len(basis)], left * self.weights[rows]
        grams = np.stack([(weighted * shares) @ right.T for shares in probabilities], axis=2)
        hessian = (grams[:, None] * basis.T[:, None]) @ basis
        hessian, means = hessian.reshape(len(left) * width, len(right) * width), basis.T @ probabilities
        height = _BLOCK_ENTRIES // ((len(left) + len(right)) * width + 1) + 1
        for start in range(0, left.shape[1] if hessian.size else 0, height):
            part = slice(start, start + height)
            one, other = (
                (side[:, None, part] * means[:, part]).reshape(len(side) * width, -1) for side in (weighted, right)
            )
            hessian -= one @ other.T
        return np.asarray(hessian)


class Multinomial(ClassLoss):
    """The sum of `weight * (log(sum(exp(t))) - t[y])`, where `t = row @ x + intercept` has a score for each class.

    The result's `x` has a column for each class found on any node, in sorted order, and a feature counts once for all
    of them. Adding a number to all the scores changes nothing, so each row of `x`, and the intercept, sums to zero.

    Parameters
    ----------
    X : array, data frame or scipy.sparse matrix of shape (rows, n)
    y : array of shape (rows,)
        Numbers, booleans, strings or categories.
    weights : array of shape (rows,), optional
    """

    def __init__(self, X: Any, y: Any, weights: Any = None) -> None:
        super().__init__(X, y, weights)

    def _describe_target(self, y: Any) -> dict[str, Any]:
        return {"classes": tuple(np.unique(y).tolist())}

    def _loss(self) -> Any:
        return multinomial.Multinomial

    def _build(self, survey: Survey, agreement: Agreement, X: Any, y: Any, weights: Array, offset: Any) -> JointNode:
        # A label that only rows of no weight have is no class, and any number will do for it.
        labels: Any = np.zeros(len(y), dtype=np.intp)
        if weights.any():
            labels[weights > 0] = np.searchsorted(agreement.classes, y[weights > 0])
        return _MultinomialNode(X, labels, weights, partial(self._loss(), basis=agreement.basis), agreement, 0.0)
