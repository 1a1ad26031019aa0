"""A region as the dense tree takes it: `value - 2 g.x + x'Sx` in the free features, with a unit diagonal."""

from typing import NamedTuple

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._primal.face import RANK_TOLERANCE
from scot._util.stoppable import cholesky, inverse_from, solve_factored, solve_triangle, svd
from scot._util.types import EPSILON, Array, Indices

#: How far a QR factorisation moves a column, as a share of its length.
_FACTOR_ERROR = 2 * EPSILON
#: Giving up this share of a value costs no pruning, and keeps what is taken off the diagonal small.
_LEAST_SHARE = 1e-11


class Reduced(NamedTuple):
    value: float
    g: Array
    S: Array
    #: What was taken off the diagonal, and off the value in proportion.
    deflation: float
    #: How far that lowered the value.
    slack: float


class Inverse(NamedTuple):
    relaxed: float
    beta: Array
    M: Array


class Residuals(NamedTuple):
    """What some fixed columns leave of the free ones, at unit length, and of the target."""

    columns: Array
    target: Array
    #: How far rounding may have moved each. Scaling a small remainder up scales its rounding too.
    column_errors: Array
    target_error: float

    def on(self, places: Indices) -> Residuals:
        return self._replace(columns=self.columns[:, places], column_errors=self.column_errors[places])


def deflation_for(non_zeros: int) -> float:
    """Rounding in a Gram matrix with a unit diagonal, and in eliminating from it, moves each entry by a few epsilons.
    Taking this off the diagonal therefore leaves a quadratic that is below the true one at every sparse point."""
    return 8 * EPSILON * (non_zeros + 4)


def from_model(model: QuadraticModel, fixed: Indices, free: Indices, budget: int) -> Reduced | None:
    """Eliminate the `fixed` columns. None if they are too nearly dependent, or the model is linear in some column."""
    model = model.restricted(np.append(fixed, free))
    model = model.moved(np.zeros(len(model.point)))
    squares = np.diag(model.hessian) / 2
    if (model.gradient[squares <= 0] != 0).any():
        return None
    unit = np.sqrt(np.where(squares > 0, squares, 1.0))
    deflation = deflation_for(len(fixed) + budget)
    S = model.hessian / (2 * unit)
    S /= unit[:, None]
    np.fill_diagonal(S, 1 - deflation)
    g = model.gradient / (-2 * unit)
    slack = deflation * abs(model.value)
    value = model.value - slack
    if count := len(fixed):
        root = cholesky(S[:count, :count])
        if root is None or np.diag(root).min() ** 2 < 30 * deflation:
            return None
        across, along = solve_triangle(root, S[:count, count:]), solve_triangle(root, g[:count])
        value, g, schur = value - float(along @ along), g[count:] - along @ across, -across.T @ across
        schur += S[count:, count:]
        S = schur
    return Reduced(value, g, np.ascontiguousarray(S), deflation, slack)


def residuals(root: Array, fixed: int) -> Residuals:
    """`root` is the oracle's, on so many fixed columns and then the free ones. Nothing is squared, so a column is lost,
    and becomes zero, only if it is dependent."""
    lengths = np.linalg.norm(root[:, :-1], axis=0)
    scaled = root / np.append(np.where(lengths > 0, lengths, 1.0), 1.0)
    left = scaled[:, fixed:].copy()
    terms = np.linalg.norm(left, axis=0)
    if fixed:
        basis, singular_values, _ = svd(scaled[:, :fixed])
        independent = singular_values > RANK_TOLERANCE
        basis = basis[:, independent]
        # A column built from nearly dependent ones, with large coefficients, keeps that much more of their rounding.
        terms += np.linalg.norm(basis.T @ left / singular_values[independent, None], axis=0)
        for _ in range(2):
            left -= basis @ (basis.T @ left)
    lengths = np.linalg.norm(left[:, :-1], axis=0)
    lengths[lengths <= RANK_TOLERANCE / 2] = np.inf
    errors = _FACTOR_ERROR * terms
    return Residuals(left[:, :-1] / lengths, left[:, -1], errors[:-1] / lengths, float(errors[-1]))


def rank_of(columns: Array) -> int:
    lengths = np.linalg.norm(columns, axis=0)
    used = columns[:, lengths > 0] / lengths[lengths > 0]
    return int(np.count_nonzero(svd(used)[1] > RANK_TOLERANCE)) if used.size else 0


def from_residuals(left: Residuals, budget: int) -> Reduced:
    """A zero column becomes one that is orthogonal to everything, which is as useless and keeps S definite.

    If errors move a residual of length a by b, its square is still at least (1 - s) (a^2 - b^2 / s), for any share s.
    """
    columns, target, column_errors, target_error = left
    deflation, value, terms = deflation_for(budget), float(target @ target), budget + 1
    worst = max(column_errors.max(), target_error / value**0.5 if value else 0.0)
    share = float(np.clip(worst * terms**0.5, _LEAST_SHARE, 0.5))
    S = columns.T @ columns
    np.fill_diagonal(S, 1 - deflation - terms * column_errors**2 / share)
    lowered = (1 - share) * (value * (1 - deflation) - terms * target_error**2 / share)
    return Reduced(lowered, (1 - share) ** 0.5 * (target @ columns), S, deflation, value * deflation)


def least_squares_of(left: Residuals, choices: Indices) -> Array:
    """For each row of column numbers, a lower bound on what those leave of the target, by a QR factorisation each.

    Rounding moves the residual by the columns' errors times the coefficients, and these by the inverse of the factor.
    """
    columns, target, column_errors, target_error = left
    count, width = choices.shape
    stacked = np.zeros((count, max(len(target), width + 1), width + 1))
    stacked[:, : len(target), :-1], stacked[:, : len(target), -1] = columns.T[choices].swapaxes(1, 2), target
    factors = np.asarray(np.linalg.qr(stacked, mode="r"))
    is_singular = np.abs(np.einsum("ijj->ij", factors)[:, :-1]).min(axis=1) < EPSILON
    factors[is_singular] = np.eye(width + 1)
    moved = (column_errors[choices] + _FACTOR_ERROR)[:, :, None] * np.linalg.inv(factors[:, :-1, :-1])
    tilt = np.linalg.norm(moved, axis=2).sum(axis=1)
    error = np.abs(moved @ factors[:, :-1, -1:]).sum(axis=(1, 2)) + 2 * target_error
    lengths = np.abs(factors[:, -1, -1]) * np.sqrt(np.maximum(1 - tilt**2, 0.0)) - error
    return np.asarray(np.where(is_singular | ~(lengths > 0), 0.0, lengths**2))


def invert(reduced: Reduced) -> Inverse | None:
    """None if S is singular, or so nearly that the deflation would weaken the bounds."""
    if (root := cholesky(reduced.S)) is None:
        return None
    along, beta = solve_triangle(root, reduced.g), solve_factored(root, reduced.g)
    M = inverse_from(root)
    if np.diag(M).max() * reduced.deflation > 0.1:
        return None
    # A larger M gives lower bounds, which covers the rounding in the tree's eliminations from it.
    M.flat[:: len(M) + 1] *= 1 + 4 * len(M) * EPSILON
    return Inverse(reduced.value - float(along @ along), beta, M)


class Dependencies(NamedTuple):
    number: int
    #: Each column's part in them. The parts sum to their number. If some are inexact, these are those alone.
    parts: Array
    has_exact_ones: bool
    #: The least value with every column allowed, less its rounding.
    relaxed: float


def dependencies(left: Residuals, deflation: float) -> Dependencies:
    """How far unit columns are from giving an S that can be inverted."""
    columns, target, column_errors, target_error = left
    live = np.flatnonzero(columns.any(axis=0))
    basis, singular_values, directions = svd(columns[:, live])
    rank = int(np.count_nonzero(singular_values**2 > 20 * deflation))
    parts = np.full(columns.shape[1], -EPSILON)
    inexact = directions[rank:][singular_values[rank:] > RANK_TOLERANCE]
    is_tall = len(singular_values) == len(live)
    if is_tall and len(inexact):
        number, parts[live] = len(inexact), np.sum(inexact**2, axis=0)
    else:
        number, parts[live] = len(live) - rank, 1 - np.sum(directions[:rank] ** 2, axis=0)
    # Even the weakest direction counts: a few of the columns may reach it without being dependent themselves.
    along = target @ basis
    x = along / np.maximum(singular_values, EPSILON) @ directions
    most = _FACTOR_ERROR / RANK_TOLERANCE * np.linalg.norm(target)
    error = target_error + min(column_errors[live] @ np.abs(x), most)
    least = max(float(np.linalg.norm(target - basis @ along) - error), 0.0) ** 2
    return Dependencies(number, parts, len(inexact) < len(live) - rank, least)


def repeats(columns: Array) -> Indices:
    """The unit columns that equal an earlier one, or its negative."""
    cosines = np.triu(columns.T @ columns, 1)
    earlier, later = np.nonzero(np.abs(cosines) > 1 - 1e-13)
    later, first = np.unique(later, return_index=True)
    differences = columns[:, later] - np.sign(cosines[earlier[first], later]) * columns[:, earlier[first]]
    repeated: Indices = later[np.linalg.norm(differences, axis=0) < RANK_TOLERANCE]
    return repeated
