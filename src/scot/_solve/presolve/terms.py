"""The objective in the variables that a reduction keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scot._objectives.least_squares import LeastSquares
from scot._objectives.linear import Linear
from scot._objectives.node import Node
from scot._objectives.quadratic import Quadratic
from scot._objectives.quantile import Quantile
from scot._objectives.term import Term
from scot._primal.linear.rows import Rows
from scot._solve.presolve.model import without_noise
from scot._solve.presolve.reduction import Reduction
from scot._util.types import Array, Indices


def can_be_rewritten(term: Term) -> bool:
    return type(term) in (Linear, Quadratic, LeastSquares)


def separable_parts(terms: Sequence[Term], nodes: Sequence[Node], helpers: Indices, size: int) -> Array:
    """Summed over the terms, as rows: the slope, the curvature of the separable terms, the number of other terms that
    may be curved in each variable, and the constant in the first place."""
    parts = np.zeros((4, size))
    for term, node in zip(terms, nodes, strict=True):
        if isinstance(term, LeastSquares):
            is_unused = abs(term._checked()[0][:, helpers]).sum(axis=0) == 0
            parts[2] += 1
            parts[2, helpers[np.ravel(is_unused)]] -= 1
            continue
        value, slope, _ = node.expand(everything := np.arange(size), np.zeros(size), 1)
        diagonal = node.hessian_diagonal(everything, np.zeros(size))
        parts[0], parts[3, 0] = parts[0] + slope, parts[3, 0] + value
        parts[1 if node.has_pieces else 2] += diagonal if node.has_pieces else diagonal > 0
    return parts


def rewritten(term: Term, node: Node, reduction: Reduction) -> list[Term]:
    """Without its separable parts. A square of something that is gone stays a square, so that it stays convex."""
    if node.has_pieces:
        return []
    if isinstance(term, LeastSquares):
        X, y, weights, _ = term._checked()
        return [_squares(X, y, weights, reduction)]
    size, gone = reduction.model.size, reduction.model.gone
    P = node.expand(np.arange(size), np.zeros(size), 2).hessian
    if not P[gone].any():
        return [Quadratic(P[np.ix_(reduction.kept, reduction.kept)])]
    curved = np.flatnonzero(P.diagonal())
    root = np.zeros((len(curved), size))
    root[:, curved] = node.hessian_root(curved, np.zeros(len(curved)))
    return [_squares(root, np.zeros(len(root)), np.full(len(root), 0.5), reduction)]


def separable_terms(slope: Array, curvature: Array, constant: float, reduction: Reduction) -> list[Term]:
    """But for the curvature of the kept variables, which becomes a ridge."""
    model, hinges, terms = reduction.model, reduction.hinges, list[Term]()
    if len(curved := np.flatnonzero(curvature[model.gone])):
        rows = model.definitions if len(curved) == len(model.gone) else model.definitions.take(curved)
        terms.append(LeastSquares(reduction.matrix_of(rows), rows.upper, curvature[model.gone[curved]] / 2))
    constant, slope = constant - slope[model.gone] @ model.definitions.upper, model.slope[reduction.kept]
    if hinges is not None:
        # max(r, 0) is (|r| + r) / 2.
        terms.append(Quantile(matrix := reduction.matrix_of(hinges.rows), hinges.rows.upper, 0.5, hinges.costs))
        constant -= hinges.costs @ hinges.rows.upper / 2
        slope = without_noise(slope + hinges.costs @ matrix / 2, hinges.costs @ abs(matrix) / 100)
    return terms + [Linear(slope, float(constant))] * bool(slope.any() or constant)


def _squares(X: Any, y: Array, weights: Array, reduction: Reduction) -> Term:
    if not abs(X[:, reduction.model.gone]).sum():
        return LeastSquares(X[:, reduction.kept], y, weights)
    rows = reduction.rewritten(Rows.of(X.astype(np.float64, copy=False), y, y))
    return LeastSquares(reduction.matrix_of(rows), rows.upper, weights)
