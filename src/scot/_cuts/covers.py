"""Cover cuts: if a large set of groups cannot reach the cutoff together, a support must hold one from outside it.

They use the model's whole Hessian, so they bite on correlated features, where a diagonal is weak. They need it to be
regular only on that set, so they also work when columns are collinear.
"""

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, SupportCut
from scot._cuts.model import QuadraticModel
from scot._cuts.split import regular_inverse
from scot._model.structure import UNCOUNTED
from scot._util.types import Array, Indices, Support

#: Past this many variables, a cover costs more than it saves.
LARGEST_COVER = 300
#: A variable is not added to a set that leaves less than this share of its curvature.
_LEAST_PIVOT = 1e-8


class Covers:
    def __init__(self, model: QuadraticModel, domain: Domain) -> None:
        self._domain, self._value = domain, model.value
        self._group_of = domain.structure.group_of[model.columns]
        diagonal = np.diag(model.hessian)
        scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        # A variable that the model ignores gets a curvature about zero, which changes no minimum.
        ignored = (diagonal == 0) & (model.gradient == 0)
        self._hessian = model.hessian / np.outer(scale, scale) + np.diag(ignored)
        self._gradient = model.gradient / scale
        self._point = np.where(ignored, 0.0, model.point * scale)

    def around(self, support: Support, majorant: float) -> SupportCut | None:
        """A cut that is above zero on `support`, and only on supports where the model stays at `majorant` or above."""
        inside = self._grow(np.isin(self._group_of, [UNCOUNTED, *support]), majorant)
        if inside is None or not self._least(np.flatnonzero(inside)) >= majorant:
            return None
        gains = np.ones(len(self._domain.forced))
        gains[self._group_of[inside & (self._group_of != UNCOUNTED)]] = 0.0
        return SupportCut(1.0, gains)

    def _grow(self, inside: np.typing.NDArray[np.bool_], majorant: float) -> np.typing.NDArray[np.bool_] | None:
        """Add the groups that help least, for as long as the minimum stays above `majorant`."""
        fit = _GrowingFit(self._hessian, self._gradient, self._point, self._value)
        if not fit.take(np.flatnonzero(inside)) or fit.value < majorant:
            return None
        candidates = ~inside & ~np.append(self._domain.excluded, False)[self._group_of]
        while (candidates := candidates & (fit.pivots > _LEAST_PIVOT)).any():
            gains = np.where(candidates, fit.slope**2 / np.maximum(fit.pivots, _LEAST_PIVOT), np.inf)
            members = self._group_of == self._group_of[gains.argmin()]
            if not fit.take(np.flatnonzero(members)) or fit.value < majorant:
                break
            inside = inside | members
        return inside

    def _least(self, places: Indices) -> float:
        """The model's minimum on some of its variables, less all that rounding could hide."""
        inverse = regular_inverse(self._hessian[np.ix_(places, places)])
        if inverse is None:
            return -np.inf
        step = -self._point
        step[places] -= inverse @ (self._gradient + self._hessian @ step)[places]
        slope = self._gradient + self._hessian @ step
        size = np.abs(self._point).sum() + np.abs(step).sum() + np.sqrt(abs(self._value))
        unseen = np.abs(slope[places]) + ROUNDING * size
        rounding = ROUNDING * (size * np.abs(step).sum() + abs(self._value)) + unseen @ np.abs(inverse) @ unseen
        return float(self._value + step @ (self._gradient + slope) / 2 - rounding)


class _GrowingFit:
    """A quadratic's minimum over a growing set of variables, by one column of Cholesky for each."""

    def __init__(self, hessian: Array, gradient: Array, point: Array, value: float) -> None:
        self.slope = gradient - hessian @ point
        self.value = value - float(point @ (gradient + self.slope)) / 2
        self.pivots = np.diag(hessian).copy()
        self._hessian, self._factor, self._taken = hessian, np.empty_like(hessian), 0

    def take(self, places: Indices) -> bool:
        """Add variables, and return whether they were independent of the others."""
        for place in places.tolist():
            if self.pivots[place] <= _LEAST_PIVOT:
                return False
            root, earlier = self.pivots[place] ** 0.5, self._factor[: self._taken]
            column = self._factor[self._taken] = (self._hessian[place] - earlier[:, place] @ earlier) / root
            length = self.slope[place] / root
            self.value -= length**2 / 2
            self.slope -= length * column
            self.pivots -= column**2
            self._taken += 1
        return True
