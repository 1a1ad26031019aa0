"""Plant general trees, which take constraints, groups, singular Hessians and objectives that are not quadratic."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.reduced import deflation_for
from scot._masters.native.subproblem import Planting, Subproblem
from scot._network.oracle import Oracle
from scot._objectives.row_node import RowNode
from scot._primal.newton_step import units
from scot._structure import UNCOUNTED, Structure
from scot._types import Array, Indices
from scot_native.ceiling import diagonal_ceiling
from scot_native.fit_relaxation import FitRelaxation
from scot_native.general_tree import GeneralTree
from scot_native.objective import LocalObjective, Objective
from scot_native.qp import solve_qp
from scot_native.relaxation import Relaxation

#: Beyond this many variables, factorising the whole Hessian costs too much time and memory.
_LARGEST_FACTORISED = 2500
#: Beyond this many variables, only the perspective relaxation keeps the working set small.
_WIDE = 400
#: The share of the curvature that the diagonal must hold for the perspective relaxation to repay its extra rounds.
_WORTHWHILE, _WORTHWHILE_FOR_FITS = 0.02, 0.1
#: How much a variable that the relaxed minimiser does not use counts, against the one that it needs most.
_LEAST_IMPORTANCE = 0.03


@dataclass(frozen=True, eq=False)
class _SparseQp:
    """The fields that scot_native/certificate.pxd describes."""

    value: float
    gradient: Array
    hessian: Array
    centre: Array
    diagonal: Array
    unit: Array
    magnitude: float
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    group_of: Indices


def plant_on_model(referee: Referee, subproblem: Subproblem, model: QuadraticModel) -> Planting:
    structure = referee.oracle.structure
    model = model.restricted(subproblem.columns(structure))
    qp = _sparse_qp(structure, subproblem, model)
    start = np.zeros(len(model.columns))
    if len(start) <= _LARGEST_FACTORISED:
        qp, start = _with_largest_diagonal(qp, subproblem.budget + int(np.sum(qp.group_of == UNCOUNTED)))
    relaxation = Relaxation(qp, _split(qp, _WORTHWHILE))
    return Planting(subproblem, GeneralTree(relaxation, subproblem.budget, subproblem.bound, start))


def plant_on_objective(referee: Referee, subproblem: Subproblem, drop_costs: Array) -> Planting:
    """`drop_costs` has a row for each group, in which the trees keep what they learn about dropping it."""
    oracle = referee.oracle
    columns = subproblem.columns(oracle.structure)
    value, gradient, _ = oracle.at_zero
    # The relaxation makes its own expansions, and needs only the diagonal of this one.
    model = QuadraticModel(columns, np.zeros(len(columns)), value, gradient[columns], np.empty((0, 0)))
    qp = _sparse_qp(oracle.structure, subproblem, model, oracle.scale[columns])
    split = _split(qp, _WORTHWHILE_FOR_FITS)
    objective = _compiled_objective(oracle)
    # Leaving out rows that are all but fitted costs little of a bound, and lets it be certified steps earlier.
    left = min(referee.cutoff, value) - oracle.least_values.sum()
    negligible = 1e-4 * min(left, abs(value)) / oracle.total_weight if oracle.total_weight and left > 0 else 0.0
    relaxation = FitRelaxation(
        qp,
        split,
        objective or Objective(oracle),
        columns,
        negligible,
        drop_costs,
        subproblem.free,
        oracle.structure.has_room_at_zero,
    )
    start = qp.centre if referee.incumbent is None else referee.incumbent.x[columns]
    tree = GeneralTree(relaxation, subproblem.budget, subproblem.bound, start)
    return Planting(subproblem, tree, calls_oracle=objective is None)


def _sparse_qp(
    structure: Structure, subproblem: Subproblem, model: QuadraticModel, unit: Array | None = None
) -> _SparseQp:
    columns = model.columns
    numbers = np.full(structure.group_count + 1, UNCOUNTED)
    numbers[subproblem.free] = np.arange(len(subproblem.free))
    return _SparseQp(
        value=model.value,
        gradient=model.gradient,
        hessian=model.hessian,
        centre=model.point,
        diagonal=structure.ridge[columns],
        unit=units(structure, columns, model.gradient, model.hessian) if unit is None else unit,
        magnitude=abs(model.value) ** 0.5,
        lower=structure.lower[columns],
        upper=structure.upper[columns],
        rows=structure.rows.take(columns, axis=1),
        row_lower=structure.row_lower,
        row_upper=structure.row_upper,
        group_of=numbers[structure.group_of[columns]],
    )


def _with_largest_diagonal(qp: _SparseQp, non_zeros: int) -> tuple[_SparseQp, Array]:
    """Replace the ridge by a diagonal that favours the free variables that the relaxed minimiser uses, and return
    that minimiser too."""
    scaled = qp.hessian / qp.unit / qp.unit[:, None]
    scaled.flat[:: len(scaled) + 1] -= deflation_for(non_zeros)
    root, failed = dpotrf(scaled, lower=True, overwrite_a=True)
    start = np.zeros(len(scaled))
    if failed:
        return qp, start
    free = np.flatnonzero(qp.group_of != UNCOUNTED)
    inverse = dpotri(root, lower=True, overwrite_c=True)[0][free[:, None], free]
    inverse = np.ascontiguousarray(inverse + np.tril(inverse, -1).T)
    importance = np.ones(len(free))
    if len(scaled) <= _WIDE:
        point = solve_qp(*(getattr(qp, name) for name in qp.__match_args__[:-1]))[0]
        if point is not None and point[free].any():
            start = point
            costs = np.abs(point * qp.unit)[free] / np.sqrt(np.diag(inverse))
            importance = costs / costs.max() + _LEAST_IMPORTANCE
    ceiling = diagonal_ceiling(inverse, importance) if np.diag(inverse).max() < 1e9 else None
    if ceiling is None:
        return qp, start
    diagonal = np.zeros(len(scaled))
    diagonal[free] = 0.9999 * qp.unit[free] ** 2 / ceiling
    weights = importance / qp.unit[free] ** 2
    is_larger = weights @ diagonal[free] > weights @ qp.diagonal[free]
    return replace(qp, diagonal=diagonal) if is_larger else qp, start


def _split(qp: _SparseQp, worthwhile: float) -> Array | None:
    free, diagonal = qp.group_of != UNCOUNTED, qp.diagonal
    is_alone = free & (np.bincount(qp.group_of[free])[qp.group_of] == 1)
    shares = np.where(is_alone, diagonal / qp.unit**2, 0.0)[free]
    is_wide = len(shares) > _WIDE and shares.any()
    if not (is_wide or (is_alone[free].all() and shares.mean() > worthwhile)):
        return None
    # Leaving a little of the diagonal behind keeps each working set's QP strictly convex.
    return np.where(is_alone, np.sqrt(0.9999 * diagonal), 0.0)


def _compiled_objective(oracle: Oracle) -> LocalObjective | None:
    site = oracle.cluster.site
    shards = [node.shard for node in site.nodes if isinstance(node, RowNode)]
    # A long pass is better left to the nodes, which split it among threads and can be stopped.
    is_quick = oracle.rows * oracle.structure.size**2 <= 2e9
    return LocalObjective(shards, oracle.structure.ridge) if len(shards) == site.node_count and is_quick else None
