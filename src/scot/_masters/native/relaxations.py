"""A region's relaxation for the general tree. Its parts are the objective, and the square of each norm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.pricing import Pricing, pricing_of
from scot._masters.native.region import Region
from scot._masters.native.sparse_qp import LARGEST_FACTORISED, SparseQp
from scot._model.structure import Structure
from scot._primal.units import units
from scot._util.stoppable import stoppable
from scot._util.types import Array, Indices
from scot_native.trees.box_relaxation import BoxRelaxation
from scot_native.trees.cone_relaxation import ConeRelaxation

#: The share of the curvature that a diagonal must hold for the perspective relaxation to pay.
_WORTHWHILE = 0.02


class Split(NamedTuple):
    """A model in all variables that is below a part at every feasible point, and a diagonal below its Hessian."""

    model: QuadraticModel
    diagonal: Array | None


class Root(NamedTuple):
    """A relaxation's solution at its first node."""

    #: A score.
    bound: float
    point: Array
    #: Of the structure's rows, and of the norms' squares.
    multipliers: Array
    weights: Array
    #: What the norms' right sides add to the gradient of the Lagrangian.
    slope: Array
    #: The ends of each right side, at every point that is below the cutoff.
    ranges: Array


class Splits(NamedTuple):
    #: The objective is part 0.
    by_part: Mapping[int, Split]
    #: Of the whole search.
    root: Root


class Relaxed(NamedTuple):
    relaxation: BoxRelaxation
    qp: SparseQp
    columns: Indices
    pricing: Pricing

    def root(self, referee: Referee, region: Region) -> Root:
        """It uses the relaxation up."""
        cutoff, rows = self.pricing.cutoff(referee.cutoff), len(referee.oracle.structure.row_lower)
        solved = stoppable(len(self.qp.unit), self.relaxation.solve_root, region.fewest, region.most, cutoff)
        bound, point, multipliers, memory = solved
        weights, low, high = memory[len(multipliers) :].reshape(-1, 3).T
        slope = (multipliers[rows:] - weights * np.where(high < np.inf, low + high, 0.0)) @ self.qp.rows[rows:]
        return Root(
            float(self.pricing.score(bound)), point, multipliers[:rows], weights, slope, np.column_stack([low, high])
        )


def squares_of(structure: Structure) -> list[QuadraticModel]:
    everything, zero = np.arange(structure.size), np.zeros(structure.size)
    return [QuadraticModel(everything, zero, *norm.curved.square) for norm in structure.norms]


def relaxation_of(referee: Referee, region: Region, model: QuadraticModel, splits: Splits | None = None) -> Relaxed:
    """`model` is the objective, or is below it in the region."""
    structure = referee.oracle.structure
    columns, pricing = region.columns(structure), pricing_of(referee.selection, region, referee.cutoff)
    # A large Hessian is shared, not copied.
    columns = model.columns if len(columns) > LARGEST_FACTORISED else columns
    found, parts, exact = {} if splits is None else splits.by_part, list[SparseQp](), list[SparseQp]()
    for number, whole in enumerate([model, *squares_of(structure)]):
        centre = parts[0].centre if number else None
        parts.append(_part(referee, region, found.get(number, Split(whole, None)), columns, centre))
        if found and structure.norms:
            exact.append(_part(referee, region, Split(whole, None), columns, centre) if number in found else parts[-1])
    parts[0] = replace(parts[0], prices=pricing.prices)

    point, weights = (None, None) if splits is None else (splits.root.point[columns], splits.root.weights)
    if structure.norms and splits is None:
        root = _under_norms(structure, columns, parts, parts, pricing, None).root(referee, region)
        point, weights = root.point, root.weights
    for number in set(range(len(parts))) - set(found):
        parts[number] = parts[number].with_largest_diagonal(region.most, by_importance=True, point=point)
    if structure.norms:
        # A split is weak far from the best points, so it could not shorten the ranges as the plain root has.
        ranges = None if splits is None else splits.root.ranges
        return _under_norms(structure, columns, parts, exact or parts, pricing, weights, ranges)
    return Relaxed(BoxRelaxation(parts[0], parts[0].split(0.0 if found else _WORTHWHILE)), parts[0], columns, pricing)


def _part(referee: Referee, region: Region, split: Split, columns: Indices, centre: Array | None) -> SparseQp:
    """A norm's square is moved to the objective's `centre`."""
    model = split.model.restricted(columns)
    qp = SparseQp.of(referee.oracle, region, model := model if centre is None else model.moved(centre))
    if centre is None and split.diagonal is None:
        return qp
    diagonal = np.zeros(len(columns)) if split.diagonal is None else split.diagonal[columns]
    return replace(qp, diagonal=diagonal, magnitude=model.magnitude, may_slope=True)


def _under_norms(
    structure: Structure,
    columns: Indices,
    parts: Sequence[SparseQp],
    exact: Sequence[SparseQp],
    pricing: Pricing,
    weights: Array | None,
    ranges: Array | None = None,
) -> Relaxed:
    """The first `weights` of the norms are kept within reach of those that balance the gradients."""
    (objective, *squares), norms = parts, [norm.curved for norm in structure.norms]
    if ranges is None:
        ranges = np.array([norm.range_in(*structure.box) for norm in norms])
    balanced = np.array([_balanced_weight(objective, *each) for each in zip(squares, ranges, strict=True)])
    weights = balanced if weights is None else np.clip(weights, 1e-3 * balanced, 1e3 * balanced)
    hessian = objective.hessian + sum(weight * qp.hessian for weight, qp in zip(weights, squares, strict=True))
    gradient = objective.gradient + weights @ [qp.gradient for qp in squares]
    slopes = np.array([norm.slope[columns] for norm in norms])
    unit = units(structure, columns, abs(objective.value), gradient, hessian.diagonal())
    qp = replace(
        objective,
        gradient=gradient,
        hessian=hessian,
        diagonal=objective.diagonal + weights @ [qp.diagonal for qp in squares],
        unit=unit,
        may_slope=True,
        rows=np.vstack([objective.rows, slopes]),
        row_lower=np.append(objective.row_lower, np.full(len(norms), -np.inf)),
        row_upper=np.append(objective.row_upper, np.full(len(norms), np.inf)),
    )
    limits, is_split = np.array([norm.limit for norm in norms]), exact is not parts
    return Relaxed(
        ConeRelaxation(
            qp,
            qp.split(0.0 if is_split else _WORTHWHILE),
            [*parts, *exact],
            limits,
            ranges,
            balanced,
            weights,
            is_split,
        ),
        qp,
        columns,
        pricing,
    )


def _balanced_weight(objective: SparseQp, square: SparseQp, ends: Array) -> float:
    """One at which the square pulls about as hard as the objective and its prices do."""
    is_curved = square.hessian.diagonal() > 0
    if not is_curved.any():
        return 1.0
    curvatures = square.hessian.diagonal()[is_curved]
    radius = float(np.clip(square.magnitude or np.median(curvatures / 2) ** 0.5, ends[0], ends[1] or np.inf))
    weight = np.median(np.abs(objective.gradient[is_curved]) / np.sqrt(2 * curvatures)) / radius
    weight += np.median(objective.hessian.diagonal()[is_curved] / curvatures)
    weight += 0.0 if objective.prices is None else objective.prices.mean() / radius**2
    return float(weight or np.abs(objective.gradient).max() / radius or 1 / radius**2)
