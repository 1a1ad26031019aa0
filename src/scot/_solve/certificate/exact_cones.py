"""Rational multipliers for norm constraints on variables that have neither limits nor curvature.

There any rounding in a slope costs the whole bound, so the relaxation's multipliers are moved to make it exactly zero.
"""

from contextlib import suppress

import numpy as np
from flint import fmpq_mat
from scipy.linalg import block_diag

from scot._solve.certificate.exact import solution_of
from scot._solve.certificate.relaxation import Witness, cone_multipliers
from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array, Indices
from scot_check.arithmetic import rational
from scot_check.functions import Refused
from scot_check.rules import Region, squares

_MOST_ROWS = 200
#: A cone's weight exceeds its vector's length by this share, which leaves room for the mending.
_ROOM = 1e-8
#: A variable may rest on a limit if it is within this share of its size and unit.
_NEAR = 1e-6
#: The cones' squares get this share of the objective's scale, to outweigh what rounding has made indefinite.
_CURVATURE = 1e-10


def try_cones(proof: Proof, node: Node, witness: Witness, units: Array, scale: float) -> None:
    region, cones, live = node.region, proof.problem.cones, node.region.live
    if not cones or sum(len(cone.F) for cone in cones) > _MOST_ROWS:
        return
    quantities, forms, start, moves = _multipliers(region, witness, units)
    if not all(np.isfinite(part).all() for part in (start, moves, witness.point)):
        return
    point, reach = np.append(witness.point[live], 1.0), np.append(abs(witness.point) + units, 1.0)
    with suppress(Refused):
        if not witness.weights[0]:
            if (
                mended := _mended(fmpq_mat(len(live), len(point)), point, units[live], forms, start, moves)
            ) is not None:
                proof.take(node, "empty", quantities, mended.entries())
            return
        weights = _CURVATURE * scale / np.array([np.sum((cone.forms * reach) ** 2) or np.inf for cone in cones])
        has_slope = np.array([cone.slope.any() for cone in cones])
        for each in np.unique([0 * weights, weights * ~has_slope, weights], axis=0):
            proof.pause()
            gradient = rational(2 * np.eye(len(live), len(point))) * squares(region, each)
            if (mended := _mended(gradient, point, units[live], forms, start, moves)) is not None:
                proof.take(node, "exact", quantities, mended.entries(), each)
            if node.region.bound >= proof.goal:
                return


def _multipliers(region: Region, witness: Witness, units: Array) -> tuple[Indices, Array, Array, Array]:
    """The quantities, the slopes of those and of the cones' sides, their multipliers, and the ways these may move."""
    problem, x, live, (low, high) = region.problem, witness.point, region.live, region.limits
    n, y = len(x), witness.multipliers[: len(problem.forms)]
    starts, moves, forms = [], [], [cone.forms[:, live] for cone in problem.cones]
    for number, cone in enumerate(problem.cones):
        u = 2 * witness.weights[number + 1] * (cone.F @ x - cone.centre)
        u += witness.multipliers[cone_multipliers(problem, number)] if cone.slope.any() else 0.0
        length = np.linalg.norm(u)
        starts.append(np.append(u, -length * (1 + _ROOM)))
        moves.append(np.vstack([length * np.eye(len(u)), -u]))
    slope = y @ problem.forms[:, live] + np.concatenate(starts) @ np.vstack(forms)
    if witness.weights[0]:
        slope += 2 * problem.functions[0].matrix[live] @ np.append(x, 1.0)
    is_resting = abs(np.where(slope > 0, low[live], high[live]) - x[live]) <= _NEAR * (abs(x) + units)[live]
    quantities, y = np.append(live[is_resting], n + np.arange(len(y))), np.append(-slope[is_resting], y)
    is_used = (y != 0) & np.isfinite(np.where(y > 0, high[quantities], low[quantities]))
    quantities, y = quantities[is_used], y[is_used]
    slopes = np.vstack([problem.forms_of(quantities)[:, live], *forms]).T
    return quantities, slopes, np.concatenate([y, *starts]), block_diag(np.diag(y), *moves)


def _mended(
    gradient: fmpq_mat, point: Array, units: Array, forms: Array, start: Array, moves: Array
) -> fmpq_mat | None:
    """The multipliers after the least move, of them and of the point, that makes the Lagrangian level there."""
    slopes, multipliers, ways = rational(forms), rational(start[:, None]), rational(moves)
    by_multipliers, by_point = slopes * ways, gradient * rational(np.eye(len(point), len(units)) * units)
    normal = by_multipliers * by_multipliers.transpose() + by_point * by_point.transpose()
    left = (gradient * rational(point[:, None]) + slopes * multipliers).entries()
    solved = solution_of([[*row, -each] for row, each in zip(normal.tolist(), left, strict=True)])
    return None if solved is None else multipliers + ways * by_multipliers.transpose() * fmpq_mat(len(left), 1, solved)
