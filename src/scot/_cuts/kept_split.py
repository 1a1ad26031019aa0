"""Cuts and big-M from a model whose Hessian stays on the ranks. A cut takes a few products, and no pass over rows."""

import numpy as np

from scot._cuts.ball import KeptModel, conjugate_gradients
from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut
from scot._cuts.split import NO_SHARE, Split, diagonal_below, regular_inverse
from scot._util.types import Array

#: Variables that are in every support get this share of the curvature, so that a cut need not be flat in them.
_FORCED_SHARE = 0.1
#: A group gets a full share if its gain is within this factor of the last that is chosen, and at least the second.
_CLOSE_RATIO, _FAR_SHARE = 4.0, 0.5
_MOST_PRODUCTS = 30


class KeptSplit(Split):
    """Each rank finds a diagonal below its own piece, and the cuts are curved by their sum.

    The diagonal is spent on the variables that the domain still allows, so the cuts hold only where the others are
    zero. A cut may fall short of the best one by about `tolerance`.
    """

    def __init__(self, model: KeptModel, domain: Domain, level: float, tolerance: float) -> None:
        self._tolerance = tolerance
        self._is_allowed = np.isin(np.arange(domain.structure.size), domain.columns)
        weights = _weights(model, domain) * self._is_allowed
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


def _weights(model: KeptModel, domain: Domain) -> Array:
    """Shares of D. A group that is far from entering or leaving the best support needs less, which leaves more."""
    structure, curvatures = domain.structure, np.maximum(model.hessian.diagonal(), np.finfo(float).tiny)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        alone = (curvatures * model.point - model.gradient) ** 2 / curvatures
        gains = structure.sum_by_group(structure.expand(model.columns, alone))
        ratios = gains / np.sort(gains[domain.free])[::-1][: domain.budget].min(initial=np.inf)
        closeness = np.fmax(np.fmin(_CLOSE_RATIO * np.minimum(ratios, 1 / ratios), 1.0), _FAR_SHARE)
    return np.asarray(np.append(np.where(domain.free, closeness, _FORCED_SHARE), _FORCED_SHARE)[structure.group_of])


def _diagonal_below_piece(hessian: Array, weights: Array) -> Array:
    scale = np.sqrt(np.diag(hessian))
    scaled = hessian / np.outer(scale, scale)
    return np.asarray(diagonal_below(scaled, regular_inverse(scaled), weights, np.zeros(len(scale))) * scale**2)
