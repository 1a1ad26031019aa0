"""The dense tree, which is the fastest, for a quadratic with no constraints and no groups."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native import reduced as reductions
from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.reduced import Inverse, Reduced, Residuals
from scot._masters.native.region import Region
from scot._masters.native.subtree import Subtree, memory_for_trees
from scot._model.selection import Pricing
from scot._model.structure import Structure
from scot._util.definite import factor_below
from scot._util.stoppable import solve_triangle
from scot._util.types import Array, Indices
from scot_native.trees.dense import DenseTree

#: A larger tree is not tried, since each of its nodes takes milliseconds. The pool limits how many run at once.
_MOST_BYTES = 800e6
#: So few groups that have several variables, or are in a rule, are decided first. This tree can take what is left.
_MOST_GROUPS_DECIDED_FIRST = 4
#: The last two places are enumerated, so with more features than this an inverse costs more than it prunes.
_MOST_INVERTED_FOR_PAIRS = 1000
#: Decomposing a larger square takes most of a second, for each region.
_LARGEST_DECOMPOSED = 900
#: Branching on every dependency in Python makes at least two regions for each.
_MOST_DEPENDENCIES = 6
#: Supports that are quicker to enumerate than to bound in the general tree.
_ENUMERABLE = 3e9
#: If rounding lowers the model by more than this share of the cutoff, too many supports get through it.
_LOOSE = 1e-4
#: What the forced columns leave of a free one is of no use to a tree if rounding may be this share of it.
_BLURRED = 1e-3


class Dense(Engine):
    def suits(self, region: Region) -> bool:
        structure = self._structure
        return self._oracle.is_quadratic and structure.has_room_at_zero and structure.min_abs is None

    def open(self, region: Region) -> Opened | None:
        return open_dense(self._referee, region, self._models.quadratic_on(region))


def open_dense(referee: Referee, region: Region, model: QuadraticModel) -> Opened | None:
    """None if the model needs the general tree."""
    most_bytes = min(_MOST_BYTES, memory_for_trees(referee.oracle.cluster.site))
    if _bytes_of(region) > most_bytes or not _is_unconstrained(referee, region, model):
        return None
    structure = referee.oracle.structure
    if structure.min_abs is not None:
        return None
    several = region.free[structure.group_sizes[region.free] > 1]
    if structure.rules is not None:
        several = np.union1d(several, structure.rules.contested(region.forced, region.free))
    if len(several):
        return region.branched(several[0]) if len(several) <= _MOST_GROUPS_DECIDED_FIRST else None
    return _open_single_features(referee, region, model)


def _bytes_of(region: Region) -> float:
    """Each level keeps two squares."""
    return 8.0 * len(region.free) ** 2 * (2 * (region.most - 1) if region.most > 2 else 1)


def _is_unconstrained(referee: Referee, region: Region, model: QuadraticModel) -> bool:
    """Whether the constraints hold wherever the model is below the cutoff, so that ignoring them loses nothing."""
    structure, cutoff = referee.oracle.structure, region.pricing(referee.selection).cutoff(referee.cutoff)
    if not structure.is_constrained:
        return True
    if not (structure.has_room_at_zero and np.isfinite(cutoff)) or len(region.free) > _LARGEST_DECOMPOSED:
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


def _open_single_features(referee: Referee, region: Region, model: QuadraticModel) -> Opened | None:
    """A tree, or smaller regions that are better conditioned, or None if the general tree is needed."""
    oracle, pricing = referee.oracle, region.pricing(referee.selection)
    fixed, free = _variables(oracle.structure, region)
    reduced = None if region.is_stuck else reductions.from_model(model, fixed, free, region.most)
    if reduced is not None and not (oracle.is_squares and _is_loose(reduced, pricing.cutoff(referee.cutoff))):
        if region.most <= 2 and len(free) > _MOST_INVERTED_FOR_PAIRS:
            return _subtree(region, pricing, reduced, None)
        if inverse := reductions.invert(reduced):
            return _subtree(region, pricing, reduced, inverse)
    if oracle.is_squares and len(free) ** 2 * min(len(free), oracle.rows) <= _LARGEST_DECOMPOSED**3:
        return _open_from_residuals(referee, region, fixed, free)
    return _subtree(region, pricing, reduced, None) if reduced is not None and _is_enumerable(region) else None


def _open_from_residuals(referee: Referee, region: Region, fixed: Indices, free: Indices) -> Opened | None:
    """The stable route. Forcing one of two nearly equal columns leaves their difference, which is then scaled up."""
    pricing = region.pricing(referee.selection)
    left = reductions.residuals(referee.oracle.residual_root_on(np.append(fixed, free)), len(fixed))
    if left.column_errors.max() > _BLURRED:
        return region.branched(region.free[np.argmax(left.column_errors)])
    if referee.count == 1 and referee.selection.has_equal_prices:
        left.columns[:, reductions.repeats(left.columns)] = 0.0
    reduced = reductions.from_residuals(left, region.most)
    inverse = reductions.invert(reduced)
    region = replace(region, is_stuck=False)
    if inverse is None:
        found = reductions.dependencies(left, reduced.deflation)
        region = region.raised(float(pricing.score(found.relaxed)))
        if region.bound >= referee.cutoff:
            return []
        if found.number <= _MOST_DEPENDENCIES and not _is_enumerable(region, 1e-4):
            return region.branched(region.free[found.culprit])
        if not (_is_enumerable(region) or len(free) > referee.oracle.rows / 2):
            return None
        return replace(_subtree(region, pricing, reduced, None), screen=partial(_screen, left, pricing))
    if pricing.score(inverse.relaxed) < referee.cutoff and _is_loose(reduced, pricing.cutoff(referee.cutoff)):
        # The fit is nearly exact. Once its features are forced, what they leave of the target is scaled up too.
        dearest = region.free[np.argmax(inverse.beta**2 / np.diag(inverse.M))]
        return region.branched(dearest, float(pricing.score(inverse.relaxed)))
    return _subtree(region, pricing, reduced, inverse)


def _screen(
    left: Residuals, pricing: Pricing, subtree: Subtree, supports: Indices, bounds: Array
) -> tuple[Array, None]:
    """A Gram matrix lets through every support whose columns it cannot tell from dependent."""
    free = subtree.region.free
    choices = np.searchsorted(free, supports[np.isin(supports, free)]).reshape(len(supports), -1)
    return np.fmax(bounds, pricing.score(reductions.least_squares_of(left, choices))), None


def _variables(structure: Structure, region: Region) -> tuple[Indices, Indices]:
    """The columns that are always allowed, and the one column of each free group."""
    return structure.columns(region.forced), structure.first_of_group[region.free]


def _is_loose(reduced: Reduced, cutoff: float) -> bool:
    return reduced.slack > _LOOSE * abs(cutoff)


def _is_enumerable(region: Region, share: float = 1.0) -> bool:
    return math.comb(len(region.free), region.most) <= share * _ENUMERABLE


def _subtree(region: Region, pricing: Pricing, reduced: Reduced, inverse: Inverse | None) -> Subtree:
    tree = DenseTree(region.most, -np.inf, reduced.value, reduced.g, reduced.S, *(inverse or ()))
    return Subtree(region, tree, pricing, bytes=_bytes_of(region))
