"""From CVXPY's standard form to terms and constraints.

That form minimises `x @ P @ x / 2 + c @ x`, with `b - A @ x` in a zero cone, an orthant and second-order cones.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scot._model.norms import NormConstraint
from scot._model.result import Result
from scot._objectives.least_squares import LeastSquares
from scot._objectives.linear import Linear
from scot._objectives.quadratic import Quadratic
from scot._objectives.term import Term
from scot._primal.linear.rows import Rows
from scot._solve.presolve.rows import turned_into_bounds
from scot._util.types import Array, Indices, Mask
from scot.cvxpy._residuals import Residuals

#: The part of P that is not diagonal is padded with zeros for fewer other variables than this.
_MOST_PADDING = 200


class _Rows(NamedTuple):
    A: Any
    lb: Array
    ub: Array


class _Bounds(NamedTuple):
    lb: Array
    ub: Array


class Conic:
    """Its variables are CVXPY's, with `first` moved to the front, and without the residuals."""

    def __init__(self, data: dict[str, Any], constant: float, first: Indices, has_prices: bool) -> None:
        A, b, c, dims = sparse.csc_array(data["A"]), data["b"], data["c"], data["dims"]
        P = sparse.csr_array(data.get("P", (len(c), len(c))))
        A.eliminate_zeros()
        P.eliminate_zeros()
        is_coupled, is_helper = np.diff(P.indptr) > ((squares := P.diagonal()) != 0), ~np.isin(np.arange(len(c)), first)
        residuals = self._residuals = Residuals(A, b, dims.zero, squares, is_helper & ~is_coupled & (c == 0))
        is_helper[residuals.columns] = False
        order = self._order = np.append(first, np.flatnonzero(is_helper))
        self.size, self._constant, c, is_coupled = len(order), constant, c[order], is_coupled[order]
        self.terms: list[Term] = [*residuals.terms(A := A[:, order])]
        self.ridge = squares[order] * ~is_coupled
        self.terms += (
            _coupled_terms(P[order[is_coupled]][:, order[is_coupled]].toarray(), is_coupled) if is_coupled.any() else []
        )

        kept, equalities = np.delete(np.arange(len(b)), residuals.rows), dims.zero - len(residuals.rows)
        A, b = A[kept].tocsr() if len(kept) else sparse.csr_array((0, self.size)), b[kept]
        ends = np.cumsum([equalities + dims.nonneg, *dims.soc])
        rows = _Rows(A[: ends[0]], np.where(np.arange(ends[0]) < equalities, b[: ends[0]], -np.inf), b[: ends[0]])
        self.rows, self.bounds = _with_bounds(rows)
        self.norms = [
            NormConstraint(A[top + 1 : end], b[top + 1 : end], limit=b[top], slope=-A[[top]].toarray()[0])
            if end > top + 1
            else _Rows(A[[top]], np.array([-np.inf]), b[[top]])
            for top, end in pairwise(ends)
        ]
        #: If the objective is a multiple of a norm: the variable that stands for the norm, and that multiple.
        self._root = None if P.nnz or has_prices else self._only_norm(c, len(first))
        if self._root is not None:
            self.terms = [self._square_of_norm(self._root[0])]
        elif c.any() or constant or not self.terms:
            self.terms.append(Linear(c, constant))

    def restored(self, result: Result) -> Result:
        """In CVXPY's order, and for its objective."""
        x = result.x.copy()
        if self._root is not None:
            variable, weight = self._root
            norm, least = np.sqrt(np.maximum([result.objective, result.lower_bound], 0.0))
            x[variable] = norm if norm < np.inf else 0.0
            objective, bound = (float(weight * each + self._constant) for each in (norm, least))
            gap = (objective - bound) / abs(objective) if 0 < result.gap < np.inf and objective else result.gap
            result = replace(result, objective=objective, lower_bound=bound, gap=gap)
        whole = np.empty(len(x) + len(self._residuals.columns))
        whole[self._order], whole[self._residuals.columns] = x, self._residuals.values(x)
        return replace(result, x=whole)

    def _only_norm(self, c: Array, counted: int) -> tuple[int, float] | None:
        """The least norm is at the least square, for which the trees are far quicker."""
        if np.count_nonzero(c) != 1 or (variable := int(np.argmax(c != 0))) < counted or c[variable] < 0:
            return None
        users = [norm for norm in self.norms if _uses(norm, variable)]
        if len(users) != 1 or not isinstance(norm := users[0], NormConstraint) or _uses(self.rows, variable):
            return None
        is_free = self.bounds.lb[variable] <= 0 and self.bounds.ub[variable] == np.inf and not norm.F[:, [variable]].nnz
        is_alone = norm.limit == 0 and norm.slope[variable] == 1 and np.count_nonzero(norm.slope) == 1
        return (variable, float(c[variable])) if is_free and is_alone else None

    def _square_of_norm(self, variable: int) -> Term:
        [norm] = [norm for norm in self.norms if isinstance(norm, NormConstraint) and norm.slope[variable]]
        self.norms.remove(norm)
        self.bounds.lb[variable] = self.bounds.ub[variable] = 0.0
        return LeastSquares(norm.F.toarray() if 4 * norm.F.nnz > np.prod(norm.F.shape) else norm.F, norm.centre)


def _uses(constraint: NormConstraint | _Rows, variable: int) -> bool:
    if isinstance(constraint, _Rows):
        return bool((constraint.A.indices == variable).any())
    return bool(constraint.slope[variable] or (constraint.F.indices == variable).any())


def _with_bounds(rows: _Rows) -> tuple[_Rows, _Bounds]:
    """Rows of one entry become bounds, whatever method will solve the problem."""
    unlimited = np.full(rows.A.shape[1], np.inf)
    if not len(rows.lb):
        return rows, _Bounds(-unlimited, unlimited)
    is_bound, lower, upper = turned_into_bounds(Rows.of(*rows), -unlimited, unlimited)
    return _Rows(rows.A[~is_bound], rows.lb[~is_bound], rows.ub[~is_bound]), _Bounds(lower, upper)


def _coupled_terms(block: Array, is_coupled: Mask) -> list[Term]:
    """The quadratic of some of the variables. Among many others, its root takes less memory."""
    size, coupled = len(is_coupled), np.flatnonzero(is_coupled)
    if size - len(block) < _MOST_PADDING:
        P = np.zeros((size, size))
        P[np.ix_(coupled, coupled)] = block
        return [Quadratic(P)]
    Quadratic(block)  # Refuses one that is not convex.
    scale = np.sqrt(block.diagonal())
    values, vectors = np.linalg.eigh(block / scale / scale[:, None])
    root = np.sqrt(np.maximum(values, 0.0) / 2)[:, None] * vectors.T * scale
    return [LeastSquares(sparse.csr_array(root) @ sparse.eye_array(size, format="csr")[coupled], np.zeros(len(root)))]
