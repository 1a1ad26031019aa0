"""The relaxation by the solver's proximal gradients, which beat an interior point on hundreds of variables."""

from types import SimpleNamespace

import numpy as np

from scot._solve.certificate.relaxation import Witness, model_of
from scot._util.types import Array, Indices
from scot._util.work import MILLISECOND
from scot_check.rules import FREE, Region
from scot_native.solvers.perspective import STATES, WorkingSetSolver

_FEWEST_COLUMNS, _SLACK, _MOST_WORK = 60, 0.02, 100 * MILLISECOND


def suits_proximal(region: Region, columns: Indices) -> bool:
    problem, split = region.problem, region.splits[0]
    is_plain = not (len(problem.forms) or problem.least.any() or (split is not None and split.diagonal.min() < 0))
    return is_plain and len(columns) >= _FEWEST_COLUMNS


def solve_proximal(
    region: Region, columns: Indices, start: Array, places: int, prices: Array, target: float
) -> Witness:
    """Far enough to tell whether the value, which leaves out the forced groups' prices, reaches the target."""
    problem, model = region.problem, model_of(region.problem.functions[0], region.splits[0], columns, start)
    is_free, (_, free, forced) = region.states[columns] == FREE, STATES
    groups, numbers = np.unique(problem.group[columns[is_free]], return_inverse=True)
    group_of, none, x = np.full(len(columns), -1), np.zeros(0), start[columns]
    group_of[is_free] = numbers
    limits = {"lower": region.low[columns], "upper": region.high[columns], "row_lower": none, "row_upper": none}
    parts = {"hessian": 2 * model.H, "ridge": 2 * model.diagonal, "rows": np.zeros((0, len(x))), "group_of": group_of}
    solver = WorkingSetSolver(
        SimpleNamespace(groups=groups, **limits, **parts), prices[groups] if prices.any() else None
    )
    state = np.array([forced] + [free] * len(groups), np.int8)
    value = solver.solve(state, places, model.constant, model.slope, 0 * x, 1.0, x, none, target, _SLACK, _MOST_WORK)[0]
    point = np.bincount(columns, x, len(start)) + 0.0
    shares = np.bincount(problem.group + 1, point != 0, len(prices) + 1)[1:] / 2
    return Witness(np.ones(1), point, none, shares, value)
