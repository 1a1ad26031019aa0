"""CVXPY writes `sum_squares(X @ x - y)` as the squares of helpers t, under rows `t == X @ x - y`.

Presolve would find that too, but only after the solve had taken in a variable and a constraint for each row of data.
"""

from typing import Any

import numpy as np

from scot._objectives.least_squares import LeastSquares
from scot._util.types import Array, Indices, Mask


class Residuals:
    """The helpers that appear only in one of the first `equalities` rows of the CSC array A, and in a square."""

    def __init__(self, A: Any, b: Array, equalities: int, squares: Array, is_candidate: Mask) -> None:
        columns = np.flatnonzero(is_candidate & (squares > 0) & (np.diff(A.indptr) == 1))
        rows, places = np.unique(A.indices[A.indptr[columns]], return_index=True)
        self.rows: Indices = rows[rows < equalities]
        self.columns: Indices = columns[places[rows < equalities]]
        self._pivots, self._y = A.data[A.indptr[self.columns]], b[self.rows]
        self._weights = squares[self.columns] / self._pivots**2 / 2

    def terms(self, A: Any) -> list[LeastSquares]:
        """`A` has the columns of the variables that stay."""
        is_dense = 4 * A.nnz > np.prod(A.shape)
        self._X = (A.toarray(order="C") if is_dense else A.tocsr())[self.rows] if len(self.rows) else None
        return [] if self._X is None else [LeastSquares(self._X, self._y, self._weights)]

    def values(self, x: Array) -> Array:
        return self._y if self._X is None else np.asarray((self._y - self._X @ x) / self._pivots)
