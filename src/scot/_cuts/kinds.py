"""The two kinds of cut: one in the variables, and one in the choice of groups."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scot._model.structure import Structure
from scot._util.types import EPSILON, Array, Support
from scot_native.bounds.cuts import term_minima

#: The share of the size of its terms by which a computed sum is moved to the safe side.
ROUNDING = 32 * EPSILON
#: A limit, value or slope beyond this goes unused, so that no product of a few of them overflows.
VAST = 1e60


@dataclass(frozen=True, eq=False)
class Cut:
    """`value + gradient @ d + curvature @ d**2 / 2` with `d = x - point`, in all variables.

    With no curvature it is the paper's linear cut, and with the same curvature for every feature its quadratic cut.
    """

    point: Array
    value: float
    gradient: Array
    curvature: Array

    @classmethod
    def from_constraints(cls, structure: Structure, multipliers: Array, point: Array) -> Self:
        """A weighted sum of the linear constraints, which is at most zero at every feasible point."""
        limits = np.where(multipliers > 0, structure.row_upper, structure.row_lower)
        multipliers = np.where(np.isfinite(limits), multipliers, 0.0)
        limits = np.where(multipliers != 0, limits, 0.0)
        gradient, size = multipliers @ structure.rows, np.abs(multipliers) @ np.abs(structure.rows)
        gradient[np.abs(gradient) <= ROUNDING * size] = 0.0
        rounding = ROUNDING * (size @ np.abs(point) + np.abs(multipliers) @ np.abs(limits))
        return cls(point, float(gradient @ point - multipliers @ limits - rounding), gradient, np.zeros(len(point)))

    def at(self, x: Array) -> float:
        step = x - self.point
        return float(self.value + step @ (self.gradient + self.curvature * step / 2))

    def minima(self, lower: Array, upper: Array) -> Array:
        """The least that each variable can add to `value` between its limits."""
        return term_minima(self.point, self.gradient, self.curvature, lower, upper)

    def plus(self, constant: float) -> Self:
        return replace(self, value=self.value + constant)

    def linear(self) -> Self:
        return replace(self, curvature=np.zeros(len(self.point)))

    def around(self, point: Array) -> Self:
        """The same function, less its rounding, written around another point."""
        step = point - self.point
        rounding = ROUNDING * (abs(self.value) + np.abs(self.gradient) @ np.abs(step) + self.curvature @ step**2)
        gradient = self.gradient + self.curvature * step
        return replace(self, point=point, value=float(self.at(point) - rounding), gradient=gradient)

    def __add__(self, other: Self) -> Self:
        if other.point is not self.point:
            other = other.around(self.point)
        return type(self)(
            self.point, self.value + other.value, self.gradient + other.gradient, self.curvature + other.curvature
        )

    def __rmul__(self, weight: float) -> Self:
        return type(self)(self.point, weight * self.value, weight * self.gradient, weight * self.curvature)


@dataclass(frozen=True, eq=False)
class SupportCut:
    """`constant - gains @ δ`, where δ marks the chosen groups: a `Cut` with the variables minimised out."""

    constant: float
    #: For each group, perhaps infinite. Only a price or a least size makes one negative.
    gains: Array

    def at(self, support: Support) -> float:
        return float(self.constant - self.gains[list(support)].sum())

    def priced(self, prices: Array) -> Self:
        """Plus `prices @ δ`."""
        return replace(self, gains=self.gains - (1 - ROUNDING) * prices)
