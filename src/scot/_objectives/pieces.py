"""An objective in the form that a linear program takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scot._util.types import Array, Indices

#: What is left of slopes that cancel to below this share is rounding, which scaling would take for a cost.
_CANCELLED = 1e-14


class Pieces(NamedTuple):
    """`constant + slope @ x + curvature @ x**2 / 2 + sum(max(hinges @ x - knots, 0))`, over all variables."""

    constant: float
    slope: Array
    curvature: Array
    #: A CSR array, or None if there are no knots.
    hinges: Any = None
    knots: Array = np.empty(0)

    @classmethod
    def sum_of(cls, terms: Sequence[Pieces]) -> Pieces:
        from scipy import sparse

        constants, slopes, curvatures, hinges, knots = zip(*terms, strict=True)
        blocks = [block for block in hinges if block is not None]
        stacked = sparse.vstack(blocks, format="csr") if blocks else None
        slope: Array = np.array(slopes).sum(axis=0)
        slope[np.abs(slope) < _CANCELLED * np.abs(slopes).sum(axis=0)] = 0.0
        return cls(sum(constants), slope, np.array(curvatures).sum(axis=0), stacked, np.concatenate(knots))

    def flat_at(self, x: Array) -> Pieces:
        """The same function, with every hinge zero at `x`, since `max(r, 0) = r + max(-r, 0)`."""
        if self.hinges is None:
            return self
        is_turned, hinges = self.hinges @ x > self.knots, self.hinges.copy()
        signs = np.where(is_turned, -1.0, 1.0)
        hinges.data *= np.repeat(signs, np.diff(hinges.indptr))
        constant, slope = self.constant - self.knots @ is_turned, self.slope + is_turned @ self.hinges
        return Pieces(float(constant), slope, self.curvature, hinges, signs * self.knots)

    def on(self, columns: Indices) -> Pieces:
        hinges = None if self.hinges is None else self.hinges[:, columns]
        return Pieces(self.constant, self.slope[columns], self.curvature[columns], hinges, self.knots)
