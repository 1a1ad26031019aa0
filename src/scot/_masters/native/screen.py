"""Discard many supports in one pass over the data, without fitting them."""

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._structure import UNCOUNTED
from scot._types import Array, Indices


def screen(referee: Referee, expansion: QuadraticModel, supports: Indices) -> tuple[Array, Array]:
    """A lower bound and a first guess for each support: one Newton step from the expansion's point, less its excess.

    The expansion is the objective's own, in all variables. Constraints are ignored, and each group is one variable.
    """
    oracle, structure = referee.oracle, referee.oracle.structure
    uncounted = np.flatnonzero(structure.group_of == UNCOUNTED)
    columns = np.hstack([structure.first_of_group[supports], np.tile(uncounted, (len(supports), 1))])
    at_zero = expansion.moved(np.zeros(structure.size))
    gradients = at_zero.gradient[columns]
    guesses = np.zeros((len(supports), structure.size))
    try:
        x = -np.linalg.solve(expansion.hessian[columns[:, :, None], columns[:, None, :]], gradients[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.full(len(supports), -np.inf), guesses
    np.put_along_axis(guesses, columns, x, axis=1)
    magnitudes = np.abs(guesses) @ oracle.scale + abs(at_zero.value) ** 0.5
    bounds = at_zero.value + np.einsum("ij,ij->i", gradients, x) / 2 - 1e-14 * magnitudes**2
    hopeless = bounds >= referee.cutoff
    steps = guesses[hopeless] - expansion.point
    used = np.flatnonzero(steps.any(axis=0) | (expansion.point != 0))
    bounds[~hopeless] = -np.inf
    if len(steps):
        bounds[hopeless] -= oracle.excess(used, expansion.point[used], steps[:, used])
    return bounds, guesses
