"""Splits with products of sign constraints, from the solver's semidefinite relaxation."""

from contextlib import suppress

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._cuts.products import Products, signs_of
from scot._cuts.semidefinite import SemidefiniteRelaxation, Sparsity
from scot._model.limits import Limits
from scot._solve.certificate.relaxation import Witness, model_of, square_weights
from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array, Indices
from scot_check.functions import Refused
from scot_check.rules import FREE, Region

#: With fewer free variables that have a sign, branching is quicker.
_FEWEST, _MOST = 30, 1000
_STEPS = 150
#: A function gets products only if it has this share of the Lagrangian's curvature.
_LEAST_SHARE = 0.1
#: A plain diagonal with this share of the curvature leaves products nothing to gain.
_DOMINANT = 0.85


def may_take_products(region: Region, point: Array) -> bool:
    if (split := region.splits[0]) is not None and not region.problem.cones:
        whole = region.problem.functions[0].second_order.mid.diagonal()[:-1]
        if split.diagonal @ point**2 > _DOMINANT * (whole @ point**2):
            return False
    n, is_free = len(region.states), region.states == FREE
    signed = np.count_nonzero(is_free & ((region.low[:n] >= 0) | (region.high[:n] <= 0)))
    is_grouped = np.count_nonzero(is_free) > len(region.free)
    return int(signed) >= _FEWEST and len(region.live) <= _MOST and any(region.splits) and not is_grouped


def split_by_products(proof: Proof, node: Node, witness: Witness) -> None:
    """Each quadratic that matters at the witness is split as if the others were their tangents there."""
    region, problem, live, n = node.region, proof.problem, node.region.live, len(witness.point)
    x, weights, rows = witness.point[live], square_weights(problem, witness), slice(n, n + len(problem.rows))
    models = [model_of(*pair, live, witness.point) for pair in zip(problem.functions, region.splits, strict=True)]
    gradients = np.array([2 * (model.H @ x + model.diagonal * x) + model.slope for model in models])
    of_cones = [2 * (cone.limit + cone.slope @ witness.point) * cone.slope for cone in problem.cones]
    rises = np.array([np.zeros(n), *of_cones])[:, live]
    curvatures = weights * [np.trace(model.H) + model.diagonal.sum() for model in models]
    limits = Limits(region.low[live], region.high[live], problem.rows[:, live], region.low[rows], region.high[rows])
    for number in np.flatnonzero(curvatures > _LEAST_SHARE * curvatures.sum()).tolist():
        function, weight = problem.functions[number], weights[number]
        if region.splits[number] is None:
            continue
        matrix = function.second_order.mid
        others = (weights @ (gradients - rises)) / weight - gradients[number]
        gradient = 2 * matrix[-1, live] + function.linear.mid[live] + others
        model = QuadraticModel(np.arange(len(live)), 0 * x, matrix[-1, -1], gradient, 2 * matrix[live][:, live])
        prices = np.append(problem.prices, 0.0)[problem.group[live]] / weight
        sparsity = Sparsity(
            region.states[live] == FREE, int(proof.open_places(region)[-1]), problem.least[live], prices
        )
        relaxation = SemidefiniteRelaxation(
            model, limits, sparsity, x, witness.multipliers[: len(problem.rows)] / weight
        )
        if relaxation.is_empty:
            continue
        for _ in range(_STEPS):
            proof.pause()
            relaxation.step()
        if (products := relaxation.products()) is not None:
            with suppress(Refused):
                proof.take(node, "split", number, *_as_step(region, number, limits, products))
                node.hint(with_products=node.hints.with_products | {number})


def _as_step(region: Region, number: int, limits: Limits, products: Products) -> tuple[Array | Indices, ...]:
    """The solver's quadratic is half of h'Mh, and h starts with the 1."""
    live, n, count, signs = region.live, len(region.states), len(limits.rows), signs_of(limits)
    m, rows = len(live), products.sides % max(count, 1)
    sides = np.concatenate([2 * live, 2 * live + 1, 2 * (n + rows) + (products.sides >= count)])
    at = np.concatenate([
        np.minimum(limits.lower, 0.0),
        np.maximum(limits.upper, 0.0),
        np.append(limits.row_lower, limits.row_upper)[products.sides],
    ])  # fmt: skip
    places, N = np.append(np.arange(m) + m * (signs < 0), 2 * m + np.arange(len(rows))), np.zeros((len(at), len(at)))
    is_signed = np.append(signs != 0, np.ones(len(rows), bool))
    N[np.ix_(places, places)] = products.pairs * np.outer(is_signed, is_signed)
    N[np.arange(m), m + np.arange(m)] = N[m + np.arange(m), np.arange(m)] = products.ranges / 2
    used = np.flatnonzero(N.any(axis=0))
    N = N[used][:, used] * (1 - np.eye(len(used)) / 2)
    is_in = region.problem.functions[number].is_curved[live] | limits.rows[[*rows, *products.equalities]].any(axis=0)
    U = -np.roll(products.multipliers, -1, axis=1)[:, np.append(is_in, True)]
    triangle = N[np.triu_indices(len(used))]
    return (
        live[is_in],
        products.diagonal[is_in] / 2,
        sides[used],
        at[used],
        triangle,
        n + products.equalities,
        U.ravel(),
    )
