"""Columns that are exactly dependent, as the indicators of a table's factors often are."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from scot._masters.native.reduced import Inverse, Reduced, invert
from scot._primal.face import RANK_TOLERANCE
from scot._util.stoppable import order_of, stoppable
from scot._util.types import EPSILON, Array, Indices

#: A coefficient this small beside the largest of its dependency is taken for rounding, if the rest fit without it.
_NOISE = 1e-8
#: The tree divides by the coefficients, so a dependency with a smaller one than this is left to branching.
_LEAST_COEFFICIENT = 1e-4


class NullSpace(NamedTuple):
    #: A basis, one to a row. Each is 1 at its pivot, where the others are 0.
    vectors: Array
    pivots: Indices


def spanning(columns: Array, widths: Indices) -> tuple[Indices, Indices]:
    """Unit columns that span what each group does, at least one for each, and how many those are."""
    ends = np.cumsum(widths)
    is_kept = np.ones(columns.shape[1], dtype=bool)
    for start, end in zip((ends - widths)[widths > 1], ends[widths > 1], strict=True):
        _, order, rank = _pivoted(columns[:, start:end])
        is_kept[start + order[max(rank, 1) :]] = False
    return np.flatnonzero(is_kept), np.add.reduceat(is_kept, ends - widths, dtype=np.intp)


def null_space(columns: Array, most: int) -> NullSpace | None:
    """Of unit or zero columns. None if it has more than `most` dimensions besides those, or is not clear-cut."""
    triangle, order, rank = _pivoted(columns)
    basis, pivots = order[:rank], order[rank:]
    if np.count_nonzero(columns[:, pivots].any(axis=0)) > most:
        return None
    vectors = np.zeros((len(pivots), len(order)))
    vectors[np.arange(len(pivots)), pivots] = 1.0
    combinations = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False)
    for vector, pivot, sizes in zip(vectors, pivots, np.abs(combinations.T), strict=True):
        used = basis[sizes > _NOISE * sizes.max(initial=0.0)]
        # Solved among these alone, the coefficients are free of the other columns' conditioning.
        vector[used] = np.linalg.lstsq(columns[:, used], -columns[:, pivot])[0]
        sizes = np.abs(vector[[*used, pivot]])
        if sizes.min() < _LEAST_COEFFICIENT * sizes.max() or np.linalg.norm(columns @ vector) > RANK_TOLERANCE:
            return None
    return NullSpace(vectors, pivots)


def generalised_inverse(reduced: Reduced, null: NullSpace) -> Inverse | None:
    """That of the fit with the least norm, which favours no column of a dependency when the tree picks a branch."""
    if not len(null.pivots):
        return invert(reduced)
    basis = np.delete(np.arange(len(reduced.g)), null.pivots)
    if not len(basis):
        return Inverse(reduced.value, np.zeros_like(reduced.g), np.zeros_like(reduced.S))
    if not (inverse := invert(reduced._replace(g=reduced.g[basis], S=reduced.S[basis][:, basis]))):
        return None
    projection = np.eye(len(reduced.g)) - null.vectors.T @ np.linalg.solve(null.vectors @ null.vectors.T, null.vectors)
    projection = projection[:, basis]
    M = projection @ inverse.M @ projection.T
    M = (M + M.T) / 2
    M.flat[:: len(M) + 1] += 4 * len(M) * EPSILON * (np.abs(projection) @ np.sqrt(np.diag(inverse.M))) ** 2
    return Inverse(inverse.relaxed, projection @ inverse.beta, M)


def _pivoted(columns: Array) -> tuple[Array, Indices, int]:
    factorise = partial(qr, mode="r", pivoting=True, check_finite=False)
    triangle, order = stoppable(order_of(10 * columns.size * min(columns.shape)), factorise, columns)
    return triangle, order.astype(np.intp), int(np.count_nonzero(np.abs(np.diag(triangle)) > RANK_TOLERANCE))
