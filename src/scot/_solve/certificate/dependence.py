"""Steps for columns that depend on others: a basis, which bounds the rank, and spans, which remove them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array, Indices
from scot_check.functions import Refused
from scot_check.rules import FORCED, FREE, Region

#: A column may be dependent if the others leave less than this share of its square.
_LEAST_PIVOT = 1e-9


def forced_first(region: Region) -> Indices:
    """The live variables, starting with the intercept and the other uncounted ones."""
    forced = np.flatnonzero(region.states == FORCED)
    return np.concatenate(
        [forced[np.argsort(region.problem.group[forced] >= 0)], np.flatnonzero(region.states == FREE)]
    )


def first_dependent(matrix: Array) -> tuple[int, Indices] | None:
    """The first column that seems to be a combination of earlier ones, and those."""
    factor, failed = dpotrf(matrix)
    done = failed - 1 if failed else len(matrix)
    small = np.flatnonzero(factor.diagonal()[:done] ** 2 < _LEAST_PIVOT * matrix.diagonal()[:done])
    if (place := int(small[0]) if len(small) else done) == len(matrix):
        return None
    before = dpotrf(matrix[:place, :place])[0] if place else np.empty((0, 0))
    weights = solve_triangular(before, solve_triangular(before, matrix[:place, place], trans="T"))
    return place, np.flatnonzero(weights**2 * matrix.diagonal()[:place] > 1e-14 * abs(matrix[place, place]))


def _dependences(proof: Proof, matrix: Array, columns: Indices) -> Iterator[tuple[int, Indices]]:
    """Each column that seems to be a combination of earlier ones that are not, and those."""
    while len(columns) and (found := first_dependent(matrix[columns][:, columns])) is not None:
        proof.pause()
        yield int(columns[found[0]]), columns[found[1]]
        columns = np.delete(columns, found[0])


def renew_basis(proof: Proof, node: Node) -> None:
    region = node.region
    if proof.problem.criterion is None or np.isin(region.live, region.basis).all():
        return
    dependences = _dependences(proof, proof.problem.functions[0].gram.mid, forced_first(region))
    columns = np.setdiff1d(region.live, np.array([column for column, _ in dependences], np.intp))
    if not np.isin(columns, region.basis).all():
        with suppress(Refused):
            proof.take(node, "basis", columns)


def remove_spanned(proof: Proof, node: Node) -> bool:
    """Set to zero the forced columns that the other forced ones span. Returns whether there were any."""
    region, columns = node.region, forced_first(node.region)
    for column, others in _dependences(
        proof, proof.problem.functions[0].matrix, columns[region.states[columns] == FORCED]
    ):
        with suppress(Refused):
            proof.take(node, "span", column, others)
    return node.region is not region


def fit_without_spanned(proof: Proof, node: Node) -> bool:
    """Set to zero the columns that chosen ones span, and omit from a fit those that others do.

    Returns whether every dependence was exact, so that the fit can be tight.
    """
    objective, group, omitted, is_exact = proof.problem.functions[0], proof.problem.group, [], True
    columns = forced_first(node.region)
    is_wide = not objective.matrices and len(columns) > objective.row_count
    for column, others in _dependences(proof, objective.matrix, columns[: objective.row_count] if is_wide else columns):
        if (group[others[node.region.states[others] == FREE]] != group[column]).any():
            omitted.append(column)
            continue
        try:
            proof.take(node, "span", column, others)
        except Refused:
            is_exact = False
    if is_wide or not is_exact:
        return False
    try:
        proof.take(node, "fit", np.array(omitted, np.intp))
    except Refused:
        return False
    return True
