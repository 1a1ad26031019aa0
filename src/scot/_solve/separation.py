"""Notice coefficients that have no best value, although the objective has a limit that the fit has reached."""

import numpy as np

from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit
from scot._primal.recession import is_feasible_ray
from scot._util.stoppable import stoppable
from scot._util.types import Array, Indices

#: A direction has faded if it keeps less than this share of the curvature that it has at zero, or has vanished.
_FADED, _VANISHED = 1e-4, 1e-10
#: On a unit diagonal, less curvature at zero means dependent columns.
_DEPENDENT = 1e-11
#: A rise in the objective by this share is none.
_LEVEL = 1e-9
#: A step of this many times the way already gone would turn any row that it moves wrongly.
_FAR = 100


def diverging_features(oracle: VectorOracle, fit: Fit) -> Indices:
    """The features whose coefficients could grow for ever at no cost, since they move only rows that are already
    predicted with certainty. That is quasi-complete separation, or a level with only zero counts."""
    structure, none = oracle.structure, np.empty(0, dtype=np.intp)
    columns = np.flatnonzero(fit.x)
    x, is_free = fit.x[columns], structure.ridge[columns] == 0
    is_possible = oracle.has_minorants and not oracle.is_quadratic
    if not (isinstance(oracle, Oracle) and is_possible and is_free[columns < structure.features].any()):
        return none
    scale = oracle.scale[columns[is_free]]

    def curvature_at(point: Array) -> Array:
        return np.asarray(oracle.expand(columns, point, 2).hessian[is_free][:, is_free] / np.outer(scale, scale))

    here = curvature_at(x)
    # No eigenvalue at zero is above the trace, so most fits need no second pass.
    if _eigen(here)[0][0] > _FADED * len(here):
        return none
    diverges = np.zeros(len(columns), dtype=bool)
    for direction in _far_steps(x[is_free] * scale, here, curvature_at(0 * x)):
        ray, is_moved = np.zeros(len(columns)), np.zeros(len(columns), dtype=bool)
        ray[is_free], is_moved[is_free] = direction / scale, np.abs(direction) > _FADED * np.abs(direction).max()
        if (is_moved & ~diverges).any() and is_feasible_ray(structure, columns, np.where(is_moved, ray, 0.0)):
            with np.errstate(over="ignore", invalid="ignore"):
                diverges |= is_moved & (oracle.expand(columns, x + ray, 0).value <= fit.value + _LEVEL * abs(fit.value))
    return np.asarray(columns[diverges & (columns < structure.features)])


def _far_steps(x: Array, here: Array, at_zero: Array) -> Array:
    """Along each faded direction, either way, and along the part of `x` that lies in them all."""
    values, vectors = _eigen(at_zero)
    basis = vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])
    shares, turned = _eigen(basis.T @ here @ basis)
    faded = (basis @ turned[:, shares < _FADED]).T
    parts = faded @ at_zero @ x
    # A direction that has only faded may have a best value, and would spoil the step along those that have none.
    joined = (each for each in (parts, parts * (shares[: len(parts)] < _VANISHED)) if each.any())
    together = [each @ faded / np.linalg.norm(each) for each in joined]
    return np.asarray(_FAR * max(float(np.linalg.norm(parts)), 1.0) * np.vstack([*together, faded, -faded]))


def _eigen(matrix: Array) -> tuple[Array, Array]:
    return stoppable(len(matrix), lambda: np.linalg.eigh(matrix))
