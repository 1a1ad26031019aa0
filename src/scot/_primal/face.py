"""The stable certificate of a Newton step, which works from the Hessian's root on one face of the feasible set.

Hold any constraints at their limits. If the minimum over that affine set has multipliers of the right signs, it bounds
the minimum under all the constraints. A constraint whose sign is in doubt is let go, which can only lower the bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scot._util.stoppable import svd
from scot._util.types import EPSILON, Array, Indices

#: Columns that are this close to dependent, each scaled to unit length, count as dependent.
RANK_TOLERANCE = 1e-12
#: A sum below this share of its terms is what rounding has left of zero.
CANCELLED = 1e-13

#: For each constraint: 1 if it is held at its upper limit, -1 at its lower one, and 0 if it is not held.
type Sides = np.typing.NDArray[np.int_]


@dataclass(frozen=True, eq=False)
class StepProblem:
    """Minimise `value + gradient @ d + ||root @ d||^2 / 2` with `lower <= [*d, *rows @ d] <= upper`.

    The variables are in balanced units, and `d` is a step from `origin`.
    """

    value: float
    gradient: Array
    root: Array
    rows: Array
    lower: Array
    upper: Array
    origin: Array
    #: The root of the size of the objective's terms at zero.
    magnitude: float
    #: The share of that which columns that count as dependent may leave as a slope.
    dependent_slope: float
    #: Whether the objective has a linear term, which may slope along a direction without curvature.
    may_slope: bool
    #: Whether it is a loss over rows that is not quadratic. Where that is linear, a direction can be flat although no
    #: columns depend on each other. Its slope there has only the rounding of the rows' slopes, at any size of point.
    is_by_rows: bool = False

    @cached_property
    def normals(self) -> Array:
        return np.vstack([np.eye(len(self.gradient)), self.rows])

    @cached_property
    def curved(self) -> Array:
        """The root of each variable's own curvature."""
        return np.asarray(np.linalg.norm(self.root, axis=0))

    def gradient_at(self, step: Array) -> Array:
        return np.asarray(self.gradient + (self.root @ step) @ self.root)

    def level_slopes(self, step: Array, balanced: Array) -> Array:
        """For each variable, the slope that rounding could give to a flat direction, given a `Balance`'s terms."""
        if self.is_by_rows:
            return 8 * EPSILON * balanced
        point = self.origin + step
        if self.may_slope:
            # Going down a flat slope must not make it look more like rounding.
            point = (self._curved_directions @ point) @ self._curved_directions
        terms = np.abs(self.gradient) + self.curved * (self.curved @ np.abs(point) + self.magnitude)
        return np.asarray(CANCELLED * (terms + balanced) + self.dependent_slope * self.magnitude * self.curved)

    @cached_property
    def _curved_directions(self) -> Array:
        _, singular_values, directions = svd(self.root)
        return np.asarray(directions[singular_values > RANK_TOLERANCE])


class Balance(NamedTuple):
    """How the held constraints meet the gradient at a point."""

    #: One for each held constraint, positive at an upper limit, and how far rounding may have moved it.
    multipliers: Array
    doubts: Array
    #: The gradient of the Lagrangian, and the size of the terms in it.
    residual: Array
    terms: Array


class Face:
    """The steps that keep some constraints at their limits. Those that depend on the others are left out of `held`."""

    def __init__(self, problem: StepProblem, sides: Sides) -> None:
        self._problem = problem
        self.held, self._edges, within = _eliminate(problem.rows, sides)
        self.sides = sides[self.held]
        self.is_equality = (problem.lower == problem.upper)[self.held]
        self._normals = problem.normals[self.held]
        self._limits = np.where(sides > 0, problem.upper, problem.lower)[self.held]
        images, singular_values, turns = svd(problem.root @ within)
        is_flat = singular_values <= RANK_TOLERANCE
        #: As columns: directions without curvature, and directions with a curvature of 1 that do not interact.
        self.flat = within @ turns[is_flat].T
        self._whitened = within @ (turns[~is_flat].T / singular_values[~is_flat])
        # Each leaves one constraint, and is corrected within the face so that the others' slopes do not count in it.
        self._exits = self._edges - self._whitened @ (images[:, ~is_flat].T @ (problem.root @ self._edges))

    def nearest(self, step: Array) -> Array:
        """The same step, without its drift from the face."""
        return np.asarray(step + self._edges @ (self._limits - self._normals @ step))

    def newton_direction(self, step: Array) -> Array:
        return np.asarray(-self._whitened @ (self.balance(step).residual @ self._whitened))

    def falling_direction(self, step: Array) -> Array | None:
        """A flat direction whose slope is more than rounding. `step` should be the minimum along the curved ones."""
        if not self.flat.size:
            return None
        balance = self.balance(step)
        slopes = balance.residual @ self.flat
        slopes[np.abs(slopes) <= self._problem.level_slopes(step, balance.terms) @ np.abs(self.flat)] = 0
        return -self.flat @ slopes if slopes.any() else None

    def balance(self, step: Array) -> Balance:
        problem = self._problem
        gradient = problem.gradient_at(step)
        multipliers = -gradient @ self._exits
        multipliers -= (gradient + multipliers @ self._normals) @ self._edges
        residual = gradient + multipliers @ self._normals
        size = abs(problem.value) ** 0.5 + np.linalg.norm(problem.root @ step)
        terms = np.abs(problem.gradient) + np.abs(multipliers) @ np.abs(self._normals) + problem.curved * size
        doubts = np.abs(residual @ self._exits) + 4 * EPSILON * terms @ np.abs(self._exits)
        doubts += 4 * EPSILON * (problem.curved @ np.abs(step)) * np.linalg.norm(problem.root @ self._exits, axis=0)
        return Balance(multipliers, doubts, residual, terms)

    def least_value(self, step: Array) -> float:
        """No point on the face is below this. It is tight if `step` is the minimiser."""
        problem, (multipliers, doubts, residual, terms) = self._problem, self.balance(step)
        if self.falling_direction(step) is not None:
            return -np.inf
        length, rise = float(problem.curved @ np.abs(step)), float(np.linalg.norm(problem.root @ step))
        drift = self._normals @ step - self._limits
        lagrangian = problem.value + problem.gradient @ step + rise * rise / 2 + multipliers @ drift
        slopes = np.abs(residual @ self._whitened) + EPSILON * (terms @ np.abs(self._whitened) + length)
        rounding = 4 * EPSILON * (terms @ np.abs(step) + length * rise) + doubts @ np.abs(drift)
        # A root that was taken from a matrix has that matrix's rounding, up to a share of what curvature it keeps.
        rounding += min(len(step) * EPSILON * length * length, 0.3 * rise * rise)
        return float(lagrangian - slopes @ slopes - rounding)


def certified_bound(problem: StepProblem, face: Face, step: Array) -> float:
    """A lower bound on the problem, from any face and any step."""
    while True:
        multipliers, doubts, _, _ = face.balance(step)
        is_firm = face.is_equality | (face.sides * multipliers > doubts)
        if is_firm.all():
            bound = face.least_value(step)
            return bound if bound < np.inf else -np.inf
        sides = np.zeros(len(problem.lower), dtype=np.int_)
        sides[face.held[is_firm]] = face.sides[is_firm]
        face = Face(problem, sides)


def _eliminate(rows: Array, sides: Sides) -> tuple[Indices, Array, Array]:
    """Independent held constraints; for each, a direction that moves it alone, by 1; and directions that move none.

    Gauss-Jordan elimination with complete pivoting. Unlike rotations, it keeps small entries exact and zeros zero.
    """
    size = rows.shape[1]
    is_free, chosen = sides[:size] == 0, np.flatnonzero(sides[size:])
    heights = np.abs(rows[chosen] * is_free).max(axis=1, keepdims=True)
    table = np.hstack([rows[chosen], np.eye(len(chosen))]) / np.where(heights > 0, heights, 1.0)
    largest, is_waiting, pivots = np.abs(table), np.ones(len(chosen), dtype=bool), {}
    while (candidates := np.abs(table[:, :size]) * is_free * is_waiting[:, None]).any():
        row, column = divmod(int(candidates.argmax()), size)
        pivot_row = table[row] / table[row, column]
        largest[row] /= abs(table[row, column])
        table[row, column], factors = 0.0, table[:, column]
        change = np.outer(factors, pivot_row)
        table -= change
        table[row] = pivot_row
        np.maximum(largest, np.abs(change), out=largest)
        table[np.abs(table) <= CANCELLED * largest] = 0.0
        is_waiting[row], is_free[column], pivots[row] = False, False, column
    used, basic = (np.array(list(part), dtype=np.intp) for part in (pivots, pivots.values()))
    moves = np.eye(size, size + len(chosen))
    moves[basic] = np.hstack([-table[used, :size], table[used, size:]])
    fixed = np.flatnonzero(sides[:size])
    return np.append(fixed, size + chosen[used]), moves[:, np.append(fixed, size + used)], moves[:, :size][:, is_free]
