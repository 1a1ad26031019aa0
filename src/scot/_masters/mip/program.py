"""A mixed-integer program, scaled and loosened so that a solver's tolerances cannot cost it a true solution.

Formulations speak in the problem's units. The solver sees variables within [-1, 1] and rows whose largest coefficient
is 1, whatever those units are, and every row is moved outward by more than the solver may err.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, vstack

from scot._cuts.kinds import ROUNDING
from scot._util.types import Array, Indices

#: What the solvers are asked to hold feasibility, reduced costs and integrality to.
TOLERANCE = 1e-6
#: How far each row is moved to the safe side.
SLACK = 10 * TOLERANCE
#: A variable's limit is either zero or at least this far from it.
_SMALLEST_LIMIT = 1e-3


@dataclass(frozen=True, eq=False)
class Rows:
    """`sum(coefficients[i] * x[variables[i]]) <= limits[i]` for each i, in the solver's units."""

    variables: Indices
    coefficients: Array
    limits: Array

    def __len__(self) -> int:
        return len(self.limits)

    def __iter__(self) -> Iterator[tuple[list[int], list[float], float]]:
        """Each row's variables, coefficients and limit, with no zero terms."""
        for variables, coefficients, limit in zip(self.variables, self.coefficients, self.limits, strict=True):
            used = coefficients != 0
            yield variables[used].tolist(), coefficients[used].tolist(), float(limit)

    def last(self, count: float) -> Rows:
        first = len(self) - int(np.clip(count, 0, len(self)))
        return Rows(self.variables[first:], self.coefficients[first:], self.limits[first:])

    def violations(self, values: Array) -> Array:
        activity: Array = (self.coefficients * values[self.variables]).sum(axis=1)
        return activity - self.limits


@dataclass(frozen=True, eq=False)
class Square:
    """`weights @ x[variables]**2 <= x[cover] + SLACK`, in the solver's units."""

    variables: Indices
    weights: Array
    cover: int


class Program:
    """Minimise the variable `objective`, which runs from 0 at `floor` to 1 at `majorant`. All limits are finite."""

    objective = 0

    def __init__(self, floor: float, majorant: float) -> None:
        self.lower, self.upper, self.origin, self._unit = np.empty(0), np.empty(0), np.empty(0), np.empty(0)
        self.is_binary = np.empty(0, dtype=bool)
        self.rows: list[Rows] = []
        self.squares: list[Square] = []
        #: Pairs of variables of which at most one is not zero.
        self.sos1: Indices = np.empty((0, 2), dtype=np.intp)
        self._add(np.zeros(1), np.ones(1), np.array([floor]), np.array([majorant - floor]), binary=False)

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def constraint_count(self) -> int:
        return sum(map(len, self.rows)) + len(self.squares) + len(self.sos1)

    def add_binaries(self, lower: ArrayLike, upper: ArrayLike) -> Indices:
        lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        return self._add(lower, upper, np.zeros(len(lower)), np.ones(len(lower)), binary=True)

    def add_continuous(self, lower: Array, upper: Array) -> Indices:
        """A variable whose limits allow zero keeps its zero."""
        origin = np.where((lower <= 0) & (upper >= 0), 0.0, lower)
        unit = np.maximum(upper - origin, origin - lower)
        below, above = (
            np.where(reach > 0, np.maximum(reach / np.where(unit > 0, unit, 1.0), _SMALLEST_LIMIT), 0.0)
            for reach in (origin - lower, upper - origin)
        )
        return self._add(-below, above, origin, unit, binary=False)

    def add_square(self, variables: Indices, curvature: Array) -> int:
        """A new variable that is at least `curvature @ (x[variables] - origin[variables])**2 / 2`."""
        weights = curvature * self._unit[variables] ** 2 / 2
        cover = int(self.add_continuous(np.zeros(1), weights.sum(keepdims=True))[0])
        kept = weights > TOLERANCE * weights.sum()
        if kept.any():
            self.squares.append(Square(variables[kept], weights[kept] / weights.sum(), cover))
        return cover

    def scaled(self, variables: ArrayLike, coefficients: ArrayLike, limits: ArrayLike) -> Rows:
        """Rows in the problem's units, made safe for the solver. The first two arguments broadcast to a matrix."""
        rows = self.exact(variables, coefficients, limits)
        shifts = rows.coefficients * self.origin[rows.variables]
        bounds = rows.limits - shifts.sum(axis=1) + ROUNDING * (np.abs(rows.limits) + np.abs(shifts).sum(axis=1))
        matrix = rows.coefficients * self._unit[rows.variables]
        largest = np.abs(matrix).max(axis=1, initial=np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            matrix, bounds = matrix / largest[:, None], bounds / largest
        # A solver would drop a tiny coefficient silently. Here the most that it could contribute moves to the limit.
        ends = matrix * self.lower[rows.variables], matrix * self.upper[rows.variables]
        tiny = np.abs(matrix) < TOLERANCE
        bounds = bounds + SLACK - (np.minimum(*ends) * tiny).sum(axis=1)
        matrix[tiny] = 0.0
        binding = bounds < (np.maximum(*ends) * ~tiny).sum(axis=1)
        bounds = np.maximum(bounds, -1.0 - matrix.shape[1])
        return Rows(rows.variables[binding], matrix[binding], bounds[binding])

    @staticmethod
    def exact(variables: ArrayLike, coefficients: ArrayLike, limits: ArrayLike) -> Rows:
        """Rows that count binaries, which need no care."""
        indices, matrix = np.broadcast_arrays(
            np.atleast_2d(np.asarray(variables, dtype=np.intp)), np.asarray(coefficients, dtype=float)
        )
        return Rows(indices, matrix, np.broadcast_to(np.asarray(limits, dtype=float), len(matrix)))

    def matrix(self) -> tuple[csr_matrix, Array]:
        """All the rows, as `A @ x <= b`."""
        blocks = []
        for rows in self.rows:
            row, place = np.nonzero(rows.coefficients)
            entries = rows.coefficients[row, place], (row, rows.variables[row, place])
            blocks.append(csr_matrix(entries, shape=(len(rows), self.size)))
        return vstack(blocks, format="csr"), np.concatenate([rows.limits for rows in self.rows])

    def objective_value(self, scaled: float) -> float:
        """A value of the objective, from the solver's units into the problem's."""
        return float(self.origin[self.objective] + self._unit[self.objective] * scaled)

    def _add(self, lower: Array, upper: Array, origin: Array, unit: Array, *, binary: bool) -> Indices:
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.origin, self._unit = np.append(self.origin, origin), np.append(self._unit, unit)
        self.is_binary = np.append(self.is_binary, np.full(len(lower), binary))
        return np.arange(self.size - len(lower), self.size)
