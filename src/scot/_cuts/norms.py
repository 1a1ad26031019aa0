"""Cuts from norm constraints. Each is at most zero at every feasible point of the domain.

Any cone has its tangent planes. One without a slope is a *cap* on a convex quadratic, `|Fx - c|² <= limit²`, which is
split and covered as the objective is. That keeps the perspective, which tangent planes lose.
"""

from collections.abc import Sequence

import numpy as np

from scot._cuts.covers import LARGEST_COVER, Covers
from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, Cut, SupportCut
from scot._cuts.model import QuadraticModel
from scot._cuts.split import LARGEST_MODEL, SplitModel
from scot._model.norms import Norm
from scot._util.types import Array, Indices, Support

#: A cap is raised by these shares of its limit's square and its centre's, for the rounding in the quadratic.
_LIMIT_MARGIN, _CENTRE_MARGIN = 1e-9, 1e-12


class Cap:
    """A norm without a slope, split for the domain as it is now. Making one shrinks the domain's box."""

    def __init__(self, norm: Norm, domain: Domain) -> None:
        columns = domain.columns
        model, self._majorant = _squared(norm, columns, np.zeros(len(columns))), _majorant_of(norm)
        self._split = SplitModel(model, domain, self._majorant)
        self._covers = Covers(model, domain) if len(columns) <= LARGEST_COVER else None

    def cut_at(self, x: Array) -> Cut:
        return self._split.cut_at(x).plus(-self._majorant)

    def cut_for(self, shares: Array) -> Cut | None:
        cut = self._split.cut_for(shares) if self._split.is_useful else None
        return None if cut is None else cut.plus(-self._majorant)

    def cover(self, support: Support) -> SupportCut | None:
        return None if self._covers is None else self._covers.around(support, self._majorant)


class NormCuts:
    """`duals` are a fit's: one for each norm, or none."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._norms = domain, [norm.short for norm in domain.structure.norms]
        #: By the number of the norm.
        self.caps: dict[int, Cap] = {}

    def renew(self) -> None:
        for number, norm in enumerate(self._norms):
            if not (norm.slope.any() or self._domain.is_empty) and 0 < len(self._domain.columns) <= LARGEST_MODEL:
                self.caps[number] = Cap(norm, self._domain)

    def tangents(self, duals: Sequence[Array], point: Array) -> list[Cut]:
        """A plane for each norm that binds, times its multiplier."""
        return [_tangent(norm, dual, point) for norm, dual in zip(self._norms, duals, strict=False) if dual.any()]

    def at_fit(self, duals: Sequence[Array], x: Array) -> list[Cut]:
        """As `tangents`, at the feasible `x` that the duals belong to, and curved where the norm is a cap."""
        return [
            _weight(norm, dual) * self.caps[number].cut_at(x) if number in self.caps else _tangent(norm, dual, x)
            for number, (norm, dual) in enumerate(zip(self._norms, duals, strict=False))
            if dual.any()
        ]

    def lagrangian(self, model: QuadraticModel, duals: Sequence[Array]) -> QuadraticModel | None:
        """`model` plus each norm that binds, times its multiplier. It is no higher at any feasible point."""
        columns, point, (value, gradient, hessian) = model.columns, model.point, (0.0, model.gradient, model.hessian)
        for norm, dual in zip(self._norms, duals, strict=False):
            if norm.slope.any():
                plane = _tangent(norm, dual, self._domain.structure.expand(columns, point))
                value, gradient = value + plane.value, gradient + plane.gradient[columns]
            else:
                weight, square = _weight(norm, dual), _squared(norm, columns, point)
                rounding = ROUNDING * norm.on(columns).size_of_terms(point) ** 2
                value += weight * (square.value - _majorant_of(norm) - rounding)
                gradient, hessian = gradient + weight * square.gradient, hessian + weight * square.hessian
        is_new = any(dual.any() for dual in duals) and np.isfinite(value + gradient.sum() + hessian.sum())
        return QuadraticModel(columns, point, model.value + value, gradient, hessian) if is_new else None


def _majorant_of(norm: Norm) -> float:
    return (1 + _LIMIT_MARGIN) * norm.limit**2 + _CENTRE_MARGIN * float(norm.centre @ norm.centre)


def _weight(norm: Norm, dual: Array) -> float:
    """The multiplier of a cap's square. Any that is not negative gives a valid cut."""
    return max(float(dual[-1]), 0.0) / (2 * norm.limit)


def _squared(norm: Norm, columns: Indices, point: Array) -> QuadraticModel:
    factor = norm.factor[:, columns]
    residual = factor @ point - norm.centre
    return QuadraticModel(columns, point, float(residual @ residual), 2 * residual @ factor, 2 * factor.T @ factor)


def _tangent(norm: Norm, dual: Array, point: Array) -> Cut:
    row, limit = norm.cut(dual)
    sizes = np.abs(dual[:-1]) @ np.abs(norm.factor) + abs(dual[-1]) * np.abs(norm.slope)
    row[np.abs(row) <= ROUNDING * sizes] = 0.0
    rounding = ROUNDING * (sizes @ np.abs(point) + abs(limit))
    return Cut(point, float(row @ point - limit - rounding), row, np.zeros(len(point)))
