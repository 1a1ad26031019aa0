"""A quadratic lower model from products of constraints, with a large diagonal for the perspective.

Write h = [1, *x] and the quadratic as h'Mh / 2. At a feasible x, let y >= 0 hold the sizes of the variables that have a
sign, and the slacks of some inequalities. Let Eh = 0 be the equalities, and [l, u] a box. For N >= 0, c >= 0 and any U,

    h'Mh  >=  h'Mh - y'Ny - sum(c (x - l) (u - x)) + 2 (Eh)'(Uh).

The right side is the model. A sample covariance is barely above any diagonal, but this model can be far above one.
"""

from typing import NamedTuple

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._model.limits import Limits
from scot._util.stoppable import cholesky
from scot._util.types import EPSILON, Array, Indices

#: The share of the model's curvature that is left beyond the diagonal. It covers the rounding in a Cholesky factor.
MARGIN = 1e-9


class Products(NamedTuple):
    """The witness of a model. Any solver may propose one, since `lower_model` checks it."""

    #: Rows of `Limits.sides`, whose slacks follow the variables in y.
    sides: Indices
    #: N
    pairs: Array
    #: c, for the box of `Limits.box`.
    ranges: Array
    #: The rows of the constraints that make up E, and U.
    equalities: Indices
    multipliers: Array
    #: The model's Hessian less this diagonal is to be positive semidefinite.
    diagonal: Array


def lifted(model: QuadraticModel) -> Array:
    """M, for a model that is expanded at zero."""
    return np.block([[2 * model.value, model.gradient], [model.gradient[:, None], model.hessian]])


def signs_of(limits: Limits) -> Array:
    return np.where(limits.lower >= 0, 1.0, np.where(limits.upper <= 0, -1.0, 0.0))


def pair_terms(pairs: Array, signs: Array, sides: Array) -> Array:
    """The matrix of y'Ny in h."""
    size = len(signs)
    terms = np.pad(pairs[:size, :size] * signs * signs[:, None], (1, 0))
    if len(sides):
        across = np.pad(pairs[size:, :size] * signs, ((0, 0), (1, 0))) + pairs[size:, size:] @ sides / 2
        terms += _symmetric(sides.T @ across)
    return terms


def range_terms(ranges: Array, lower: Array, upper: Array) -> Array:
    """The matrix of sum(c (x - l) (u - x)) in h."""
    lower, upper = np.where(ranges != 0, lower, 0.0), np.where(ranges != 0, upper, 0.0)
    terms = np.diag(-np.append(ranges @ (lower * upper), ranges))
    terms[0, 1:] = terms[1:, 0] = ranges * (lower + upper) / 2
    return terms


def lower_model(model: QuadraticModel, limits: Limits, products: Products) -> QuadraticModel | None:
    """A model that is nowhere above the given one within the limits, and whose Hessian is above the products' diagonal.

    Both are expanded at zero. None if the products do not prove that.
    """
    sides, pairs, ranges, equalities, multipliers, diagonal = products
    signs, slacks, (lower, upper) = signs_of(limits), limits.sides(), limits.box()
    slacks, residuals = slacks[sides], slacks[equalities]
    is_signed = all((weights >= 0).all() for weights in (pairs, ranges, diagonal)) and (pairs == pairs.T).all()
    is_finite = np.isfinite(slacks).all() and np.isfinite((upper - lower)[ranges > 0]).all()
    if not (is_signed and is_finite and (limits.row_lower == limits.row_upper)[equalities].all()):
        return None
    matrix = lifted(model)
    sizes = np.abs(matrix) + pair_terms(pairs, np.abs(signs), np.abs(slacks))
    sizes += np.abs(range_terms(ranges, np.abs(lower), np.abs(upper)))
    sizes += _symmetric(np.abs(residuals).T @ np.abs(multipliers))
    roots = np.sqrt(np.abs(matrix.diagonal()))
    matrix += _symmetric(residuals.T @ multipliers) - pair_terms(pairs, signs, slacks)
    matrix -= range_terms(ranges, lower, upper)

    # For errors B and any scales s, h'Bh <= sum(h^2 (Bs) / s). The roots stand for the given model's own rounding.
    scales = 1 / np.sqrt(np.where(sizes.diagonal() > 0, sizes.diagonal(), np.inf))
    scales[0] = 1 / (max(sizes[0, 0] ** 0.5, (sizes[0] * scales).max()) or np.inf)
    errors = EPSILON * ((2 * len(slacks) + len(residuals) + 8) * (sizes @ scales) + 8 * roots * (roots @ scales))
    errors[0] += EPSILON * len(ranges) * scales[0] * sizes[0, 0]
    matrix.flat[:: len(matrix) + 1] -= errors / np.where(scales > 0, scales, np.inf)

    hessian = np.ascontiguousarray(matrix[1:, 1:])
    curved = np.flatnonzero(sizes[1:, 1:].any(axis=0) | (diagonal > 0))
    rest = hessian[curved[:, None], curved]
    np.fill_diagonal(rest, (1 - max(MARGIN, 2 * EPSILON * len(curved) ** 2)) * rest.diagonal() - diagonal[curved])
    if not np.isfinite(matrix).all() or (len(curved) and cholesky(rest) is None):
        return None
    # A variable without curvature has nothing to cover an error in its slope.
    if (matrix[0, 1:] != model.gradient)[scales[1:] == 0].any():
        return None
    return QuadraticModel(model.columns, model.point, matrix[0, 0] / 2, matrix[0, 1:].copy(), hessian)


def _symmetric(matrix: Array) -> Array:
    return np.asarray(matrix + matrix.T)
