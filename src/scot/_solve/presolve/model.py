"""The constraints while they are being rewritten, and the way back to the problem's own variables."""

from dataclasses import replace

import numpy as np

from scot._model.norms import Norm
from scot._model.structure import UNCOUNTED, Structure
from scot._primal.linear.rows import Rows
from scot._util.types import Array, Indices, Mask
from scot_native.basics.sparse import substitute

#: A sum below this share of its terms is zero. Left in, such noise would be scaled up to a constraint of its own.
_CANCELLED = 1e-12


def without_noise(sums: Array, terms: Array) -> Array:
    return np.where(np.abs(sums) < _CANCELLED * terms, 0.0, sums)


def substituted(rows: Rows, variables: Indices, definitions: Rows, size: int) -> Rows:
    """With each of `variables` replaced by its row of `definitions`, less that row's upper limit."""
    places, point = np.full(size, -1), np.zeros(size)
    places[variables], point[variables] = np.arange(len(variables)), definitions.upper
    lower, upper = without_noise(np.array([rows.lower, rows.upper]) + rows.activities(point), rows.sizes(point))
    return Rows(*substitute(rows, definitions, places, _CANCELLED), lower, upper)


class Model:
    """Variables keep their numbers. One that is `gone` has no entries left, and is its row of `definitions` less that
    row's upper limit."""

    def __init__(self, structure: Structure, slope: Array, is_curved: Mask) -> None:
        self.size, self.norms = structure.size, list(structure.norms)
        self.rows = Rows.of(structure.matrix, structure.row_lower, structure.row_upper)
        self.lower, self.upper = structure.lower.copy(), structure.upper.copy()
        #: The objective's linear part, and the variables that the rest of it depends on.
        self.slope, self.is_curved = slope, is_curved.copy()
        #: The uncounted variables that are still there.
        self.is_helper = structure.group_of == UNCOUNTED
        self.gone: Indices = np.arange(0)
        self.definitions = self.rows.take(self.gone)

    def drop_rows(self, rows: Indices) -> None:
        self.rows = self.rows.take(np.delete(np.arange(len(self.rows)), rows))

    def solved_for(self, rows: Indices, variables: Indices, limits: Array) -> Rows:
        """Each variable's definition, if its row is at that limit."""
        taken = self.rows.take(rows)
        row = taken.row_of_entry
        pivots = taken.values[is_pivot := taken.columns == variables[row]]
        starts, values = taken.starts - np.arange(len(rows) + 1), -taken.values / pivots[row]
        return Rows(starts, taken.columns[~is_pivot], values[~is_pivot], -limits / pivots, -limits / pivots)

    def substitute(self, variables: Indices, definitions: Rows) -> None:
        """None of them may appear in `definitions`. Their bounds become rows."""

        def rewritten(rows: Rows) -> Rows:
            return substituted(rows, variables, definitions, self.size)

        def rewritten_norm(norm: Norm) -> Norm:
            if not (norm.factor[:, variables].any() or norm.slope[variables].any()):
                return norm
            rows = rewritten(Rows.of(np.vstack([norm.slope, norm.factor]), 0.0, np.append(-norm.limit, norm.centre)))
            matrix = rows.dense(self.size)
            return Norm(matrix[1:], rows.upper[1:], -float(rows.upper[0]), matrix[0])

        offsets = definitions.upper
        lower, upper = without_noise(np.array([self.lower, self.upper])[:, variables] + offsets, np.abs(offsets))
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.rows = Rows.stacked([rewritten(self.rows), replace(definitions, lower=lower, upper=upper).take(bounded)])
        self.definitions = Rows.stacked([rewritten(self.definitions), definitions])
        self.norms = list(map(rewritten_norm, self.norms))
        if self.slope[variables].any():
            self.slope = rewritten(Rows.of(self.slope[None], 0.0, 0.0)).dense(self.size)[0]
        self.is_curved[definitions.columns[np.repeat(self.is_curved[variables], definitions.lengths)]] = True
        self.gone, self.is_helper[variables] = np.append(self.gone, variables), False
