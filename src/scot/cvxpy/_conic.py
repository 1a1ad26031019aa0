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
from scot._util.types import Array, Indices

#: P is made dense unless that would add this many rows and columns to the part that is not diagonal.
_MOST_PADDING = 200


class _Rows(NamedTuple):
    A: Any
    lb: Array
    ub: Array


class _Bounds(NamedTuple):
    lb: Array
    ub: Array


class Conic:
    """Its variables are CVXPY's, with `first` moved to the front."""

    def __init__(self, data: dict[str, Any], constant: float, first: Indices, has_prices: bool) -> None:
        self.size = len(data["c"])
        order = self._order = np.append(first, np.delete(np.arange(self.size), first))
        A, b, dims = sparse.csc_array(data["A"])[:, order].tocsr(), data["b"], data["dims"]
        A.eliminate_zeros()
        ends = np.cumsum([dims.zero + dims.nonneg, *dims.soc])
        limits = b[: ends[0]]
        rows = _Rows(A[: ends[0]], np.where(np.arange(ends[0]) < dims.zero, limits, -np.inf), limits)
        self.rows, self.bounds = _with_bounds(rows)
        self.norms = [
            NormConstraint(A[top + 1 : end], b[top + 1 : end], limit=b[top], slope=-A[[top]].toarray()[0])
            if end > top + 1
            else _Rows(A[[top]], np.array([-np.inf]), b[[top]])
            for top, end in pairwise(ends)
        ]
        P = sparse.csc_array(data["P"])[:, order].tocsr()[order] if "P" in data else sparse.csr_array((self.size,) * 2)
        c, self._constant = data["c"][order], constant
        #: If the objective is a multiple of a norm: the variable that stands for the norm, and that multiple.
        self._root = None if P.nnz or has_prices else self._only_norm(c, len(first))
        self.terms = _terms(P, c, constant) if self._root is None else [self._square_of_norm(self._root[0])]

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
        return replace(result, x=x[np.argsort(self._order)])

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
    is_bound, lower, upper = turned_into_bounds(Rows.of(*rows), -unlimited, unlimited)
    return _Rows(rows.A[~is_bound], rows.lb[~is_bound], rows.ub[~is_bound]), _Bounds(lower, upper)


def _terms(P: Any, c: Array, constant: float) -> list[Term]:
    P.eliminate_zeros()
    is_coupled = np.diff(P.indptr) > (P.diagonal() != 0)
    if not is_coupled.any() or np.count_nonzero(~is_coupled) < _MOST_PADDING:
        return [Quadratic(P, c, constant) if P.nnz else Linear(c, constant)]
    coupled = np.flatnonzero(is_coupled)
    Quadratic(block := P[coupled][:, coupled].toarray())  # Refuses one that is not convex.
    scale = np.sqrt(block.diagonal())
    values, vectors = np.linalg.eigh(block / scale / scale[:, None])
    root = np.sqrt(np.maximum(values, 0.0) / 2)[:, None] * vectors.T * scale
    rows = sparse.csr_array(root) @ sparse.eye_array(len(c), format="csr")[coupled]
    return [
        LeastSquares(rows, np.zeros(len(root))),
        Quadratic(sparse.diags_array(P.diagonal() * ~is_coupled), c, constant),
    ]
