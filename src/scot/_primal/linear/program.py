"""An objective of pieces, with the problem's constraints, as a linear program in balanced units."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from scot._model.structure import Structure
from scot._objectives.pieces import Pieces
from scot._primal.linear.rows import Rows
from scot._primal.linear.scaling import unit_of_costs, units_of
from scot._util.types import EPSILON, Array, Indices

#: What summing the hinges into a constant and a slope may cost, as a share of the knots.
_ROUNDING = 32 * EPSILON


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ v` within the bounds and the rows.

    `v` holds the problem's variables, then the height of each hinge, and then that of each square: `v[squares[i]]` is
    at least `v[curved[i]]**2 / 2`, which only tangents enforce. The rows are the problem's, and then the hinges'.
    """

    cost: Array
    lower: Array
    upper: Array
    rows: Rows
    curved: Indices
    squares: Indices
    #: The problem's variables are `units * v[:len(units)]`, and its objective is `constant + unit * cost @ v`.
    units: Array
    row_units: Array
    unit: float
    constant: float

    @classmethod
    def of(cls, pieces: Pieces, structure: Structure, columns: Indices, guess: Array | None = None) -> Self:
        """For points that are zero outside `columns`. Most hinges can be ignored near a `guess`, in all variables."""
        pieces = pieces if len(columns) == structure.size else pieces.on(columns)
        pieces = pieces if guess is None else pieces.flat_at(guess[columns])
        rows, hinges = _rows(pieces, structure, columns), len(pieces.knots)
        slope, curvature = pieces.slope, pieces.curvature
        lower = np.append(structure.lower[columns], np.zeros(hinges))
        upper = np.append(structure.upper[columns], np.full(hinges, np.inf))
        curved, sizes = np.flatnonzero(curvature), np.maximum(-lower, upper)
        reaches = np.append(_reaches(pieces, structure, columns, rows), np.full(hinges, np.inf))
        alone = np.bincount(rows.columns, minlength=len(sizes)) == 0
        row_units, units = units_of(rows, np.where(alone, np.minimum(sizes, reaches), sizes), reaches)
        values = rows.values * units[rows.columns] / row_units[rows.row_of_entry]
        cost = np.append(np.append(slope, np.ones(hinges)) * units, curvature[curved] * units[curved] ** 2)
        unit = unit_of_costs(cost)
        return cls(
            cost / unit,
            np.append(lower / units, np.zeros(len(curved))),
            np.append(upper / units, np.full(len(curved), np.inf)),
            Rows(rows.starts, rows.columns, values, rows.lower / row_units, rows.upper / row_units),
            curved,
            len(units) + np.arange(len(curved)),
            units[: len(columns)],
            row_units,
            unit,
            pieces.constant - _ROUNDING * (float(np.abs(pieces.knots).sum()) + abs(pieces.constant)),
        )

    def point_of(self, x: Array) -> Array:
        """With all heights at zero."""
        return np.append(x / self.units, np.zeros(len(self.cost) - len(x)))

    def scaled(self, value: float) -> float:
        return (value - self.constant) / self.unit

    def unscaled(self, value: float) -> float:
        return float(value * self.unit + self.constant)


def _reaches(pieces: Pieces, structure: Structure, columns: Indices, rows: Rows) -> Array:
    """How far the objective can pull each variable that is in no constraint. This only chooses units."""
    is_own, width = rows.row_of_entry < len(structure.row_lower), len(columns)
    bends = np.bincount(rows.columns, np.abs(rows.values), width)[:width]
    lower, upper, slope = structure.lower[columns], structure.upper[columns], pieces.slope
    pulled = np.divide(np.abs(slope) + bends, pieces.curvature, out=np.full(width, np.inf), where=pieces.curvature > 0)
    downhill = np.where(slope > 0, lower, upper)
    pulled = np.where((bends == 0) & (slope != 0), np.minimum(pulled, np.abs(downhill)), pulled)
    least = np.maximum(np.maximum(lower, -upper), 0.0 if structure.min_abs is None else structure.min_abs[columns])
    is_constrained = np.bincount(rows.columns[is_own], minlength=width)[:width] > 0
    return np.where(is_constrained, np.inf, np.maximum(pulled, least))


def _rows(pieces: Pieces, structure: Structure, columns: Indices) -> Rows:
    own = structure.matrix if len(columns) == structure.size else structure.matrix[:, columns]
    blocks = [Rows.of(own, structure.row_lower, structure.row_upper)]
    if count := len(pieces.knots):
        matrix = sparse.hstack([pieces.hinges, -sparse.eye_array(count, format="csr")], format="csr")
        blocks.append(Rows.of(matrix, -np.inf, pieces.knots))
    return Rows.stacked(blocks)
