"""Cuts and big-M from a model whose Hessian stays on the ranks. A cut takes a few products, and no pass over rows."""

import numpy as np

from scot._cuts.ball import KeptModel, conjugate_gradients
from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut
from scot._cuts.split import NO_SHARE, Split, diagonal_below, regular_inverse, weights_by_closeness
from scot._util.types import Array

_MOST_PRODUCTS = 30


class KeptSplit(Split):
    """Each rank finds a diagonal below its own piece, and the cuts are curved by their sum.

    The diagonal is spent on the variables that the domain still allows, so the cuts hold only where the others are
    zero. A cut may fall short of the best one by about `tolerance`.
    """

    def __init__(self, model: KeptModel, domain: Domain, level: float, tolerance: float) -> None:
        self._tolerance = tolerance
        self._is_allowed = np.isin(np.arange(domain.structure.size), domain.columns)
        weights = weights_by_closeness(model, domain) * self._is_allowed
        self._diagonal = model.hessian.below(_diagonal_below_piece, weights[model.columns])
        super().__init__(model, domain, np.sqrt(model.hessian.diagonal()), self._diagonal)
        #: The last point cut at and the model's gradient there, from which the next point is guessed.
        self._last = model.point, model.gradient
        domain.tighten(self.cut_for(1.0 * ~domain.excluded), level)
        self._allow_for_rounding()

    def cut_at(self, x: Array, multipliers: Array | None = None) -> Cut:
        return super().cut_at(x * self._is_allowed, multipliers)

    def cut_for(self, shares: Array) -> Cut:
        """The perspective problem has the Hessian H - D + D / δ. It is solved without the constraints."""
        model, structure = self._model, self._domain.structure
        share = (np.append(shares, 1.0)[structure.group_of] * self._is_allowed)[model.columns]
        used = (share > NO_SHARE) & (self._unit > 0)
        extra = self._diagonal * (1 / np.where(used, share, 1.0) - 1)
        diagonal = np.where(used, self._unit**2 + extra, 1.0)
        point, gradient = self._last
        x = used * (point - (gradient + extra * point) / diagonal)
        cut = self.cut_at(structure.expand(model.columns, x))
        slope = used * (cut.gradient[model.columns] + extra * x)
        step = conjugate_gradients(
            lambda vector: used * (model.hessian @ vector + extra * vector),
            slope,
            diagonal,
            self._tolerance,
            _MOST_PRODUCTS,
        )
        if step.any():
            cut = self.cut_at(structure.expand(model.columns, x + step))
        self._last = cut.point[model.columns], cut.gradient[model.columns]
        return cut


def _diagonal_below_piece(hessian: Array, weights: Array) -> Array:
    scale = np.sqrt(np.diag(hessian))
    scaled = hessian / np.outer(scale, scale)
    return np.asarray(diagonal_below(scaled, regular_inverse(scaled), weights, np.zeros(len(scale))) * scale**2)
