"""An objective in the form that a linear program takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scot._util.types import Array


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
        return cls(sum(constants), np.sum(slopes, axis=0), np.sum(curvatures, axis=0), stacked, np.concatenate(knots))
