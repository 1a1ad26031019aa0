"""Discard many supports in a few requests to the nodes, without fitting each in full."""

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._model.structure import UNCOUNTED, Structure
from scot._objectives.node import NEGLIGIBLE_SHARE
from scot._oracle.oracle import Oracle
from scot._util.definite import are_sound
from scot._util.types import EPSILON, Array, Indices
from scot._util.work import MATRIX_SPEEDUP

_MOST_STEPS = 12


def screen(referee: Referee, expansion: QuadraticModel, supports: Indices, cutoff: float) -> tuple[Array, Array]:
    """A lower bound and a first guess for each support: one Newton step from the expansion's point, less its remainder.

    The expansion is the objective's own, in all variables. Constraints are ignored, and each group is one variable.
    The bounds and the cutoff are values, not scores.
    """
    oracle, structure = referee.oracle, referee.oracle.structure
    columns = _columns(structure, supports)
    referee.counts["screened"] += len(supports)
    at_zero = expansion.moved(np.zeros(structure.size))
    gradients = at_zero.gradient[columns]
    guesses = np.zeros((len(supports), structure.size))
    hessians = expansion.hessian[columns[:, :, None], columns[:, None, :]]
    # The remainder is that of the exact step, which a nearly singular Hessian does not give.
    is_sound, x = are_sound(hessians), np.zeros(columns.shape)
    x[is_sound] = -np.linalg.solve(hessians[is_sound], gradients[is_sound, :, None])[..., 0]
    np.put_along_axis(guesses, columns, x, axis=1)
    magnitudes = _lengths(hessians, x) + expansion.magnitude + abs(at_zero.value) ** 0.5
    bounds = np.where(is_sound, at_zero.value + np.einsum("ij,ij->i", gradients, x) / 2, -np.inf)
    bounds -= 1e-14 * magnitudes**2
    hopeless = bounds >= cutoff
    steps = guesses[hopeless] - expansion.point
    used = np.flatnonzero(steps.any(axis=0) | (expansion.point != 0))
    bounds[~hopeless] = -np.inf
    # A request counts its answer's length, but each of these numbers takes a pass over many columns.
    oracle.cluster.work += columns.size * columns.shape[1] ** 2 + steps[:, used].size * oracle.rows / MATRIX_SPEEDUP
    if len(steps):
        bounds[hopeless] -= _with_allowance(oracle.remainder(used, expansion.point[used], steps[:, used]))
    return bounds, guesses


def screen_by_fits(referee: Referee, supports: Indices, starts: Array, cutoff: float) -> tuple[Array, Array]:
    """As `screen`, by Newton's method on all the supports in step. `starts` has a point for each."""
    oracle, columns = referee.oracle, _columns(referee.oracle.structure, supports)
    x, best_x = np.take_along_axis(starts, columns, axis=1), np.zeros(columns.shape)
    best_values, bounds = np.full(len(x), oracle.value_at_zero), np.full(len(x), -np.inf)
    undecided, negligible = np.arange(len(x)), negligible_in_bounds(oracle, cutoff)
    referee.counts["screened"] += len(supports)
    for _ in range(_MOST_STEPS):
        if not len(undecided) or referee.should_stop():
            break
        values, gradients, hessians = oracle.expand_each(columns[undecided], x[undecided], negligible)
        is_better = values <= best_values[undecided]
        worse, better = undecided[~is_better], undecided[is_better]
        x[worse] = best_x[worse] + (x[worse] - best_x[worse]) / 3
        best_x[better], best_values[better] = x[better], values[is_better]
        steps, is_exact = _newton_steps(gradients[is_better], hessians[is_better])
        predicted = values[is_better] + 0.500001 * np.einsum("ij,ij->i", gradients[is_better], steps)
        predicted -= 8 * EPSILON * _lengths(hessians[is_better], x[better]) * np.abs(values[is_better]) ** 0.5
        if (is_tried := is_exact & (predicted >= cutoff)).any():
            tried = better[is_tried]
            remainders = oracle.remainder_each(columns[tried], x[tried], steps[is_tried], negligible)
            bounds[tried] = predicted[is_tried] - _with_allowance(remainders) - 1e-12 * np.abs(predicted[is_tried])
        x[better] += steps
        undecided = np.flatnonzero((bounds < cutoff) & (best_values >= cutoff))
    guesses = np.zeros(starts.shape)
    np.put_along_axis(guesses, columns, best_x, axis=1)
    return bounds, guesses


def negligible_in_bounds(oracle: Oracle, cutoff: float) -> float:
    """Leaving out rows that are all but fitted costs little of a bound, and lets it be certified steps earlier."""
    left = min(cutoff, oracle.value_at_zero) - oracle.least_value
    return (
        NEGLIGIBLE_SHARE * min(left, abs(oracle.value_at_zero)) / oracle.total_weight
        if oracle.total_weight and left > 0
        else 0.0
    )


def _lengths(hessians: Array, x: Array) -> Array:
    """The size of the terms in each point's margins."""
    return np.asarray(np.sum(np.sqrt(np.abs(np.einsum("ijj->ij", hessians))) * np.abs(x), axis=1))


def _with_allowance(remainders: Array) -> Array:
    """A remainder can be as large as the value that it is taken from."""
    return remainders + 1e-9 * np.abs(remainders)


def _newton_steps(gradients: Array, hessians: Array) -> tuple[Array, np.typing.NDArray[np.bool_]]:
    """The steps, and whether each Hessian was conditioned well enough for its step to be exact."""
    units = np.sqrt(np.maximum(np.einsum("ijj->ij", hessians), np.finfo(float).tiny ** 0.5))
    curvatures, directions = np.linalg.eigh(hessians / units[:, :, None] / units[:, None, :])
    lengths = np.einsum("ij,ijk->ik", gradients / units, directions) / np.maximum(curvatures, 1e-8)
    return -np.einsum("ijk,ik->ij", directions, lengths) / units, curvatures[:, 0] >= 1e-8


def _columns(structure: Structure, supports: Indices) -> Indices:
    uncounted = np.flatnonzero(structure.group_of == UNCOUNTED)
    return np.sort(np.hstack([structure.first_of_group[supports], np.tile(uncounted, (len(supports), 1))]), axis=1)
