"""Proofs that the objective falls for ever along a feasible ray."""

import numpy as np

from scot._model.norms import Norm
from scot._model.structure import Structure
from scot._objectives.node import Expansion
from scot._oracle.oracle import Oracle
from scot._primal.face import CANCELLED, RANK_TOLERANCE
from scot._primal.newton_step import may_slope
from scot._util.types import Array, Indices
from scot_native.bounds.precise import precise_product

#: A ray's slope must be this many times what rounding a sum of squares into a matrix could leave.
_CLEAR = 30
_RATIOS = 5040


def is_feasible_ray(structure: Structure, columns: Indices, direction: Array) -> bool:
    """Whether a feasible point stays feasible however far it moves along `direction`."""
    for norm in (whole.on(columns) for whole in structure.norms):
        cone = Norm(norm.factor, 0 * norm.centre, 0.0, norm.slope)
        if cone.violation(direction) > RANK_TOLERANCE * cone.size_of_terms(direction):
            return False
    rows = structure.rows[:, columns]
    rates = np.append(direction, rows @ direction)
    slack = np.append(np.zeros(len(columns)), RANK_TOLERANCE * (np.abs(rows) @ np.abs(direction)))
    has_upper = np.isfinite(np.append(structure.upper[columns], structure.row_upper))
    has_lower = np.isfinite(np.append(structure.lower[columns], structure.row_lower))
    return not ((has_upper & (rates > slack)) | (has_lower & (rates < -slack))).any()


def separates(oracle: Oracle, columns: Indices, x: Array, value: float, step: Array) -> bool:
    """Whether `x` classifies every row correctly, and the loss falls to nothing along a feasible ray from it."""
    structure = oracle.structure
    if not value < oracle.separation_value:
        return False
    # The part of x that no ridge holds back must do so alone.
    free = np.where(structure.ridge[columns] > 0, 0.0, x)
    if is_feasible_ray(structure, columns, free) and (
        (free == x).all() or oracle.expand(columns, free, 0).value < oracle.separation_value
    ):
        return structure.is_feasible_on(columns, free)
    is_ray = is_feasible_ray(structure, columns, step)
    return is_ray and oracle.expand(columns, x + 1e6 * step, 0).value < 1e-30 * value


def falls_for_ever(oracle: Oracle, columns: Indices, x: Array, expansion: Expansion, ray: Array) -> bool:
    """Whether a ray from `x` is feasible, has no curvature and has a negative slope. A sum over rows has none."""
    if not may_slope(oracle):
        return False
    curved = np.sqrt(np.abs(np.diag(expansion.hessian)))
    # A Hessian from differences gives a ray only to a few digits, and the true one is often in simple ratios.
    for direction in (ray, np.where(curved > 0, 0.0, ray), np.round(_RATIOS * ray / np.abs(ray).max())):
        if direction.any() and is_feasible_ray(oracle.structure, columns, direction):
            if oracle.is_quadratic and _is_linear_and_falling(oracle, columns, curved, direction):
                return True
            if not oracle.is_quadratic and _falls_as_far_as_doubles_reach(oracle, columns, x, direction):
                return True
    return False


def _is_linear_and_falling(oracle: Oracle, columns: Indices, curved: Array, ray: Array) -> bool:
    """Judged at zero, so that the verdict does not depend on how far a solver has gone."""
    value, gradient, hessian = oracle.at_zero_on(columns)
    length = float(curved @ np.abs(ray))
    root = oracle.hessian_root(columns, np.zeros(len(ray)))
    if np.linalg.norm(root @ np.where(curved > 0, ray, 0.0)) > 10 * RANK_TOLERANCE * length:
        return False
    bend = abs(float(precise_product(hessian, ray)[0] @ ray)) ** 0.5 + CANCELLED * length
    magnitude = abs(value) ** 0.5 + float(np.max(np.abs(gradient[curved > 0]) / curved[curved > 0], initial=0.0))
    return bool(gradient @ ray < -_CLEAR * (bend * magnitude + CANCELLED * np.abs(gradient) @ np.abs(ray)))


def _falls_as_far_as_doubles_reach(oracle: Oracle, columns: Indices, x: Array, ray: Array) -> bool:
    # Powers of two keep the ray's direction exact.
    exponent = np.frexp(np.abs(ray * oracle.scale[columns]).max())[1]
    near, far = (oracle.expand(columns, x + np.ldexp(ray, length - exponent), 0).value for length in (166, 332))
    return bool(far < 1e25 * near < 0)
