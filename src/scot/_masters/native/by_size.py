"""A bound for every size of support at once, from the fit of all groups."""

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.native import reduced as reductions
from scot._masters.native.subproblem import Subproblem
from scot._oracle.oracle import Oracle, WideOracle
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Primal
from scot._util.types import Array

#: A fit of more variables than this would take seconds.
_WIDEST, _WIDEST_CONSTRAINED = 1000, 400


def bounds_by_size(oracle: VectorOracle, primal: Primal) -> Array:
    """Entry s is below the value of every support of s groups."""
    structure = oracle.structure
    bounds = np.full(structure.group_count + 1, oracle.least_value)
    widest = _WIDEST_CONSTRAINED if structure.is_constrained else _WIDEST
    if isinstance(oracle, WideOracle) or structure.size > widest:
        return bounds
    if (by_drops := _by_drops(oracle)) is not None:
        bounds[len(structure.required) :] = np.maximum(by_drops, oracle.least_value)
    if by_drops is None or structure.is_constrained:
        bounds = np.maximum(bounds, primal.fit(tuple(range(structure.group_count))).lower)
    return bounds


def _by_drops(oracle: VectorOracle) -> Array | None:
    """The dense tree's drop bound: a support that lacks d features lacks one that is as dear as the d-th cheapest."""
    structure = oracle.structure
    root = Subproblem.root(structure, structure.group_count)
    if not (isinstance(oracle, Oracle) and oracle.is_quadratic and len(root.free)) or structure.is_grouped:
        return None
    model = QuadraticModel(oracle.everything, np.zeros(structure.size), *oracle.at_zero)
    fixed, free = structure.columns(root.forced), structure.first_of_group[root.free]
    if (reduced := reductions.from_model(model, fixed, free, root.budget)) is None:
        return None
    if (inverse := reductions.invert(reduced)) is None or reduced.slack > 1e-6 * abs(inverse.relaxed):
        return None
    return np.append(inverse.relaxed + np.sort(inverse.beta**2 / np.diag(inverse.M))[::-1], inverse.relaxed)
