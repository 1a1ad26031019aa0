"""Find the split of a quadratic that the planes of a region use. The checker proves it, so it may be a rough one."""

from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from scot._solve.certificate.tree import Node, Proof
from scot._util.types import EPSILON, Array, Indices
from scot_check.functions import MOST_ORDER, Function, Refused
from scot_check.rules import FREE, Region

#: A split is made again once so small a share of its variables is live, and at every node if it has this few.
_SHRUNK, _FEW = 0.8, 30
#: More variables are only split if there are twice as many rows, since the diagonal would be little but the ridge.
_MANY = 300
#: The weight of an equality's square, beside a matrix with a unit diagonal.
_PENALTY = 10.0
_NO_PRODUCTS = np.arange(0), np.zeros(0), np.zeros(0)


def is_worth_a_matrix(function: Function) -> bool:
    """With fewer rows than variables a matrix is singular, and adds little to the ridge."""
    is_tall = 3 * function.row_count > function.size
    return function.is_quadratic and function.size <= MOST_ORDER and bool(function.matrices or is_tall)


def renew_splits(proof: Proof, node: Node, always: bool = False) -> None:
    for number, function in enumerate(proof.problem.functions):
        region, old = node.region, node.region.splits[number]
        columns = region.live[function.is_curved[region.live]]
        is_due = old is None or len(columns) < len(old.columns) * (1 if len(columns) <= _FEW else _SHRUNK)
        is_wanted = function.matrices or len(columns) <= max(_MANY, function.row_count // 2)
        if (always or is_due) and is_wanted and is_worth_a_matrix(function) and number not in node.hints.with_products:
            _split(proof, node, number, columns)


def _split(proof: Proof, node: Node, number: int, columns: Indices) -> None:
    region, function, m = node.region, proof.problem.functions[number], len(columns)
    whole = function.second_order[np.ix_(columns, columns)]
    scale = np.sqrt(np.where(whole.mid.diagonal() > 0, whole.mid.diagonal(), 1.0))
    rows, forms = equalities(region, columns, scale)
    matrix = whole.mid / scale / scale[:, None] + _PENALTY * forms[:, :-1].T @ forms[:, :-1]
    rounding = 8 * EPSILON * (m + 5) ** 2 * matrix.diagonal() + 2 * (whole.radius / scale / scale[:, None]).sum(axis=1)
    ridge, shares = function.ridge[columns] / 2 / scale**2, node.hints.shares
    importance = np.where(region.states[columns] == FREE, 1.0, 1e-4)
    if shares is not None:
        importance *= 0.02 + np.append(np.clip(shares, 0.0, 0.5), 1.0)[proof.problem.group[columns]]
    diagonal = _diagonal_below(matrix - np.diag(ridge + rounding), importance)
    if diagonal is not None:
        trials = [ridge + diagonal]
    else:
        # A singular matrix may be indefinite by its own rounding. A negative diagonal makes up for that within bounds.
        trials = [ridge - rounding * factor for factor in (1, 1e3, 1e6) if function.matrices]
    lengths = np.linalg.norm(proof.problem.forms[rows][:, columns] / scale, axis=1)
    U = -_PENALTY * forms * np.append(scale, 1.0) / lengths[:, None]
    for trial in trials:
        with suppress(Refused):
            proof.take(
                node, "split", number, columns, trial * scale**2, *_NO_PRODUCTS, len(region.states) + rows, U.ravel()
            )
            return


def equalities(region: Region, columns: Indices, scale: Array) -> tuple[Indices, Array]:
    """The rows that hold with equality and have no other live variables, as forms of (scale x, 1) of unit length."""
    forms, n = region.problem.forms, len(region.states)
    is_within = forms[:, columns].any(axis=1) & ~forms[:, np.setdiff1d(region.live, columns)].any(axis=1)
    rows = np.flatnonzero((region.low[n:] == region.high[n:]) & is_within)
    scaled = np.c_[forms[rows][:, columns] / scale, -region.low[n + rows]]
    return rows, scaled / np.linalg.norm(scaled[:, :-1], axis=1)[:, None]


def _diagonal_below(matrix: Array, importance: Array) -> Array | None:
    """1 / E, where E is a small diagonal above the inverse M: about the dual of max <M, VV'> for V's row lengths."""
    if not len(matrix):
        return np.zeros(0)
    factor, failed = dpotrf(matrix)
    if failed:
        return None
    inverse = dpotri(factor)[0]
    inverse += np.triu(inverse, 1).T
    lengths, majorant = np.sqrt(importance / inverse.diagonal()), inverse.diagonal()
    vectors = np.random.default_rng(0).standard_normal((len(matrix), 8))
    for _ in range(20):
        images = inverse @ vectors
        majorant = np.sqrt((images**2).sum(axis=1)) / lengths
        vectors = images / majorant[:, None]
    root = np.maximum(majorant, inverse.diagonal()) ** -0.5
    return np.asarray((1 - 1e-6) * root**2 / np.linalg.eigvalsh(inverse * root * root[:, None])[-1])
