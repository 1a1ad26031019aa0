"""The best certified model so far, and its split. It improves as the cutoff falls and the domain shrinks."""

import math
from typing import NamedTuple

import numpy as np

from scot._cuts.ball import KeptModel, kept_model_at
from scot._cuts.covers import LARGEST_COVER, Covers
from scot._cuts.domain import Domain
from scot._cuts.kept_split import KeptSplit
from scot._cuts.kinds import Cut
from scot._cuts.model import QuadraticModel
from scot._cuts.norms import NormCuts
from scot._cuts.ranges import SparseSet
from scot._cuts.split import LARGEST_MODEL, Split, SplitModel, model_at, weights_by_closeness
from scot._oracle import tasks
from scot._oracle.kept_model import KeptHessian
from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._util.types import Array, Indices

#: A model is certified again once the variables still allowed fall below this share of its own.
_RECERTIFY_SHARE = 0.9
#: A sharpened model is taken, and sharpened again, if it has this share more curvature.
_LEAST_GAIN = 0.005
#: A cut from products may fall short by this share of the gap that is allowed.
_SHARE_OF_GAP = 0.01


class Incumbent(NamedTuple):
    """What a model needs of the best fit."""

    x: Array
    value: float
    rounding: float
    duals: tuple[Array, ...]


class LowerModel:
    """It lies below the objective at every sparse point of the domain that is below the cutoff.

    A new model touches the objective at the incumbent's `x`, less the `rounding` of its value.
    """

    def __init__(self, oracle: VectorOracle, domain: Domain) -> None:
        self._oracle, self._domain = oracle, domain
        self._model: QuadraticModel | KeptModel | None = None
        self._certified_for = (math.inf, 0)
        self.split: Split | None = None
        self.covers: Covers | None = None
        self.norms = NormCuts(domain)
        #: The split of the model and the binding norms together. It holds only at feasible points.
        self._lagrangian: Split | None = None

    def cut_for(self, shares: Array) -> Cut | None:
        split = self._lagrangian or self.split
        return None if split is None else split.cut_for(shares)

    def renew(self, incumbent: Incumbent, cutoff: float, gap: float) -> None:
        """Certify a model, if that may beat the last, and split the model for the domain.

        No value from `cutoff` on is worth finding, and `gap` is how much a better support must gain.
        """
        x, rounding, level = incumbent.x, incumbent.rounding, max(cutoff, incumbent.value)
        oracle, columns, (old_level, old_size) = self._oracle, self._columns(x), self._certified_for
        is_stale = level < old_level or len(columns) < _RECERTIFY_SHARE * old_size
        # A ball is so loose that it only serves to start `sharpen`.
        is_superseded = isinstance(self.split, KeptSplit) and not oracle.is_quadratic
        if is_stale and not is_superseded and 0 < len(columns) <= LARGEST_MODEL:
            self._certified_for = level, len(columns)
            if isinstance(oracle, Oracle):
                self._model = model_at(oracle, columns, x, level, rounding) or self._model
            else:
                self._model = kept_model_at(oracle, columns, x, cutoff, rounding) or self._model
        if isinstance(self._model, KeptModel):
            tolerance = max(_SHARE_OF_GAP * gap, 1e-9 * abs(level))
            self.split = KeptSplit(self._model, self._domain, level, tolerance)
        elif self._model is not None:
            # `sharpen` needs cuts that curve in every variable.
            weights = None if oracle.is_quadratic else weights_by_closeness(self._model, self._domain)
            self.split = SplitModel(self._model, self._domain, level, weights)
            joined = self.norms.lagrangian(self._model, incumbent.duals)
            split = None if joined is None else SplitModel(joined, self._domain, level)
            self._lagrangian = split if split is not None and split.is_useful else None
            if len(self._model.columns) <= LARGEST_COVER:
                self.covers = Covers(joined or self._model, self._domain)
        if self.split is not None and not self.split.is_useful:
            self.split = None

    def sharpen(self, x: Array, rounding: float, cut: Cut, cutoff: float) -> bool:
        """Certify a model on the ranges that `cut` leaves the margins. If it is better, `renew` must follow."""
        oracle, columns, old = self._oracle, self._columns(x), self._model
        if old is None or oracle.is_quadratic or not self._domain.is_bounded or len(columns) > LARGEST_MODEL:
            return False
        highest = SparseSet.below(cut, cutoff, self._domain, columns).highest
        oracle.cluster.run(tasks.set_ranges, columns, x[columns], highest)
        new: QuadraticModel | KeptModel
        if isinstance(oracle, Oracle):
            (value,), (gradient,), hessian = oracle.minorant(columns, x[None, columns], 1.0)
            new = QuadraticModel(columns, x[columns], float(value - rounding), gradient, hessian)
        else:
            (value,), (gradient,), kept = KeptHessian.of_minorants(oracle, columns, x[None, columns], 1.0)
            new = KeptModel(columns, x[columns], float(value - rounding), gradient, kept)
        wanted = (1 + _LEAST_GAIN) * self._curvature(old)
        is_better = math.isfinite(value + gradient.sum()) and wanted < self._curvature(new) < math.inf
        if is_better:
            self._model, self._certified_for = new, (self._certified_for[0], len(columns))
        return is_better

    def _columns(self, x: Array) -> Indices:
        return np.union1d(self._domain.columns, np.flatnonzero(x))

    def _curvature(self, model: QuadraticModel | KeptModel) -> float:
        """The Hessian's trace in the variables still allowed, in balanced units."""
        diagonal = self._oracle.structure.expand(model.columns, model.hessian.diagonal()) / self._oracle.scale**2
        return float(diagonal[self._domain.columns].sum())
