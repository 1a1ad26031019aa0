"""A region as the general tree takes it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.native.reduced import deflation_for
from scot._masters.native.region import Region
from scot._model.structure import UNCOUNTED, Structure
from scot._oracle.oracle import Oracle
from scot._primal.newton_step import largest_magnitude, least_curvature_of, may_slope
from scot._primal.units import units
from scot._util.stoppable import cholesky, inverse_from, stoppable
from scot._util.types import EPSILON, Array, Indices, Mask
from scot_native.bounds.majorant import diagonal_majorant
from scot_native.trees.relaxation import Relaxation

#: Beyond this many variables, factorising the whole Hessian costs too much time and memory.
LARGEST_FACTORISED = 2000
#: Beyond this many variables, only the perspective relaxation keeps the working set small.
_WIDE = 400
#: How much a variable that the relaxed minimiser does not use counts, against the one that it needs most.
_LEAST_IMPORTANCE = 0.03


@dataclass(frozen=True, eq=False)
class SparseQp:
    """The fields that scot_native/bounds/certificate.pxd describes. Group i is `region.free[i]`."""

    value: float
    gradient: Array
    hessian: Array
    centre: Array
    diagonal: Array
    unit: Array
    magnitude: float
    least_curvature: float
    may_slope: bool
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    group_of: Indices
    least: Array | None = None
    prices: Array | None = None

    @classmethod
    def of(cls, oracle: Oracle, region: Region, model: QuadraticModel, unit: Array | None = None) -> Self:
        """Columns of the model that the region has dropped are held at zero by their bounds."""
        structure, columns = oracle.structure, model.columns
        numbers, allowed = np.full(structure.group_count + 1, UNCOUNTED), np.zeros(structure.group_count + 1, bool)
        numbers[region.free] = np.arange(len(region.free))
        allowed[region.free] = allowed[[*region.forced, UNCOUNTED]] = True
        is_allowed = allowed[structure.group_of[columns]]
        return cls(
            value=model.value - 4 * EPSILON * abs(model.value),
            gradient=model.gradient,
            hessian=model.hessian,
            centre=model.point,
            diagonal=structure.ridge[columns],
            unit=units(structure, columns, model.value, model.gradient, np.diag(model.hessian))
            if unit is None
            else unit,
            magnitude=min(model.magnitude, largest_magnitude(oracle, columns)),
            least_curvature=least_curvature_of(oracle),
            may_slope=may_slope(oracle),
            lower=np.where(is_allowed, structure.lower[columns], 0.0),
            upper=np.where(is_allowed, structure.upper[columns], 0.0),
            rows=structure.rows.take(columns, axis=1),
            row_lower=structure.row_lower,
            row_upper=structure.row_upper,
            group_of=numbers[structure.group_of[columns]],
            least=_least_sizes(structure, columns, is_allowed),
        )

    @property
    def is_free(self) -> np.typing.NDArray[np.bool_]:
        return np.not_equal(self.group_of, UNCOUNTED)

    def with_largest_diagonal(self, budget: int, *, by_importance: bool, point: Array | None = None) -> Self:
        """Replace the ridge by a larger diagonal on the free variables, if one is found.

        `by_importance` favours the variables that `point` uses, which by default is the minimiser with no budget.
        """
        size, free = len(self.unit), np.flatnonzero(self.is_free)
        if size > LARGEST_FACTORISED:
            return self
        scaled = self.hessian / self.unit / self.unit[:, None]
        # A variable that only the constraints use, such as a slack, takes nothing from the others' curvature.
        idle = np.flatnonzero(~self.is_free & ~scaled.any(axis=1))
        scaled[idle, idle] = 1.0
        scaled.flat[:: size + 1] -= deflation_for(budget + size - len(free))
        if (root := cholesky(scaled)) is None:
            return self
        inverse = inverse_from(root)[free[:, None], free]
        if np.diag(inverse).max() > 1e9:
            return self
        importance = np.ones(len(free))
        if by_importance and (size <= _WIDE or (self.lower[free] >= 0).all()):
            point = Relaxation(self, None).certified_point(budget)[0] if point is None else point
            costs = np.abs(point * self.unit)[free] / np.diag(inverse) ** 0.5
            importance = costs / (costs.max() or 1.0) + _LEAST_IMPORTANCE
        majorant = stoppable(size, diagonal_majorant, inverse, importance if by_importance else None)
        if majorant is None or importance @ (1 / majorant) <= importance @ (self.diagonal / self.unit**2)[free]:
            return self
        diagonal = np.zeros(size)
        diagonal[free] = 0.9999 * self.unit[free] ** 2 / majorant
        return replace(self, diagonal=diagonal)

    def split(self, worthwhile: float) -> Array | None:
        """The root of the diagonal that the perspective relaxation is to use. None if that is on average no more than
        the share `worthwhile` of the curvature, and so would not repay the extra rounds."""
        free = self.is_free
        is_alone = free & (np.bincount(self.group_of[free])[self.group_of] == 1)
        shares = np.where(is_alone, self.diagonal / self.unit**2, 0.0)[free]
        is_wide = len(shares) > _WIDE and shares.any()
        if not (is_wide or (is_alone[free].all() and shares.mean() > worthwhile)):
            return None
        # Leaving a little of the diagonal behind keeps each working set's QP strictly convex.
        return np.where(is_alone, np.sqrt(0.9999 * self.diagonal), 0.0)


def _least_sizes(structure: Structure, columns: Indices, is_allowed: Mask) -> Array | None:
    """Zero for a variable that cannot reach its own, which a rule excludes."""
    if structure.min_abs is None:
        return None
    least = structure.min_abs[columns]
    return least * (is_allowed & (np.maximum(-structure.lower[columns], structure.upper[columns]) >= least))
