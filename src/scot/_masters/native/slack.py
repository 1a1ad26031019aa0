"""Constraints that a tree may ignore. Its bounds hold without them, so the only risk is in what it lets through."""

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.pricing import value_cutoff
from scot._masters.native.region import Region
from scot._masters.native.subtree import Screen, Subtree, support_in
from scot._util.definite import factor_below
from scot._util.stoppable import solve_triangle
from scot._util.types import Array, Indices, Support

#: Decomposing a larger square takes most of a second, for each region.
LARGEST_DECOMPOSED = 900
#: A tree that knows the constraints takes over after so many fits that only they kept from winning.
_MOST_WASTED_FITS = 50
#: Bounds that the incumbent comes nearer than this factor strengthen the general tree's relaxation, though slack.
_HEADROOM = 1.5


def never_binds(referee: Referee, region: Region, model: QuadraticModel) -> bool:
    """Whether the constraints hold wherever the model is below the cutoff, so that ignoring them loses nothing."""
    structure = referee.oracle.structure
    if not structure.is_constrained:
        return True
    cutoff = value_cutoff(referee, region)
    if not (structure.has_room_at_zero and np.isfinite(cutoff)) or len(region.free) > LARGEST_DECOMPOSED:
        return False
    model = model.restricted(region.columns(structure))
    if (root := factor_below(model.hessian)) is None:
        return False
    normals = np.vstack([np.eye(len(root)), structure.rows[:, model.columns]])
    images, slope = solve_triangle(root, normals.T), solve_triangle(root, model.gradient)
    middles = normals @ model.point - slope @ images
    reaches = np.linalg.norm(images, axis=0) * np.sqrt(max(2 * (cutoff - model.value) + float(slope @ slope), 0.0))
    lower = np.append(structure.lower[model.columns], structure.row_lower)
    upper = np.append(structure.upper[model.columns], structure.row_upper)
    return bool(((lower <= middles - reaches) & (middles + reaches <= upper)).all())


class SlackTrial:
    """Ignores the constraints of a quadratic for as long as the good supports meet them of their own accord."""

    def __init__(self, referee: Referee) -> None:
        self._referee, self._wasted_fits = referee, 0

    def is_promising(self) -> bool:
        """Whether the trial has not failed, and the incumbent is well inside the constraints."""
        structure, incumbent = self._referee.oracle.structure, self._referee.incumbent
        if incumbent is None or self._wasted_fits > _MOST_WASTED_FITS:
            return False
        return structure.is_feasible(incumbent.x * _HEADROOM)

    def watching(self, model: QuadraticModel, screen: Screen | None) -> Screen:
        """A screen that also gives up its tree once the trial has failed."""

        def watch(subtree: Subtree, supports: Indices, bounds: Array) -> tuple[Array, Array | None]:
            bounds, starts = (bounds, None) if screen is None else screen(subtree, supports, bounds)
            wanted = self._referee.count
            for number in np.argsort(bounds)[: np.count_nonzero(bounds < self._referee.cutoff)]:
                if not wanted or self._wasted_fits > _MOST_WASTED_FITS:
                    break
                is_feasible = self._has_feasible_minimiser(model, support_in(supports[number]))
                wanted, self._wasted_fits = wanted - is_feasible, self._wasted_fits + (not is_feasible)
            if self._wasted_fits > _MOST_WASTED_FITS:
                subtree.successor = subtree.region
            return bounds, starts

        return watch

    def _has_feasible_minimiser(self, model: QuadraticModel, support: Support) -> bool:
        structure = self._referee.oracle.structure
        model = model.restricted(structure.columns(support))
        return structure.is_feasible_on(model.columns, model.point - np.linalg.lstsq(model.hessian, model.gradient)[0])
