"""The paper's cuts, from each node's value, gradient and strong convexity. No matrix crosses the network."""

from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, VAST, Cut
from scot._oracle.vectors import VectorOracle
from scot._util.types import Array

#: How many ever longer steps may be taken to find a slope of each sign in the intercept.
_BRACKET_STEPS = 8


class Tangents:
    def __init__(self, oracle: VectorOracle, domain: Domain) -> None:
        self._oracle, self._domain = oracle, domain
        self._bracket: list[Cut] | None = None

    @cached_property
    def curvatures(self) -> Array:
        """One row for each part of the objective: the nodes, and then the ridge if there is one."""
        structure = self._oracle.structure
        nodes = np.outer(self._oracle.strong_convexities(), np.arange(structure.size) < structure.features)
        return np.vstack([nodes, structure.ridge]) if structure.ridge.any() else nodes

    def parts(self, x: Array, rounding: float = 0.0) -> list[Cut]:
        """A cut under each part of the objective, or none if it overflows at `x`. `rounding` is that of its value."""
        ridge = self._oracle.structure.ridge
        values, gradients = self._oracle.tangents(x)
        if not (np.abs(values).max() < VAST and np.abs(gradients).max() < VAST):
            return []
        if ridge.any():
            values, gradients = np.append(values, ridge @ x**2 / 2), np.vstack([gradients, ridge * x])
        rounding += rounding_allowance(self._oracle.scale, self._domain, x, float(np.abs(values).sum()))
        return [
            Cut(x, float(value - rounding), np.ascontiguousarray(gradient), curvature)
            for value, gradient, curvature in zip(values, gradients, self.curvatures, strict=True)
        ]

    def total(self, parts: list[Cut], level: float) -> Cut:
        """The sum of `parts`, made flat in the intercept if that is possible.

        Strong convexity says nothing of the intercept, so the least slope in it would let the cut fall for ever.
        Mixing in a little of a cut that slopes the other way cancels that.
        """
        total: Cut = reduce(add, parts)
        if not self._oracle.structure.has_intercept:
            return total
        if self._bracket is None:
            self._bracket = self._bracket_intercept(total.point)
        total = self._flattened(total)
        self._domain.tighten(total, level)
        for cut in self._bracket:
            self._domain.tighten(cut, level)
        return total

    def _bracket_intercept(self, x: Array) -> list[Cut]:
        cuts = []
        first_step = 0.1 * np.sqrt(abs(self._oracle.value(x)) or 1.0) / self._oracle.scale[-1]
        for sign in (-1, 1):
            for step in first_step * 4.0 ** np.arange(_BRACKET_STEPS):
                parts = self.parts(np.append(x[:-1], x[-1] + sign * step))
                if parts and sign * (cut := reduce(add, parts)).gradient[-1] > 0:
                    cuts.append(cut)
                    break
        return cuts

    def _flattened(self, cut: Cut) -> Cut:
        slope = float(cut.gradient[-1])
        for other in self._bracket or ():
            if slope * other.gradient[-1] < 0:
                share = slope / (slope - float(other.gradient[-1]))
                mixed = (1 - share) * cut + share * other
                return replace(mixed, gradient=np.append(mixed.gradient[:-1], 0.0))
        return cut


def rounding_allowance(scale: Array, domain: Domain, point: Array, value: float) -> float:
    """How far rounding in the value and gradient at `point` may lift a cut anywhere in the domain's box."""
    size = scale @ np.abs(point) + np.sqrt(abs(value))
    return float(ROUNDING * size * (np.sqrt(abs(value)) + finite_reach(scale, domain, point)))


def finite_reach(scale: Array, domain: Domain, point: Array) -> float:
    """How far the domain's box reaches from `point`, in the variables that it limits."""
    reach = np.maximum(np.abs(domain.upper - point), np.abs(point - domain.lower))
    return float(scale @ np.where(np.isfinite(reach), reach, 0.0))
