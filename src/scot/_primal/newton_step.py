"""One step of Newton's method: the minimum of a quadratic expansion under the constraints, with a lower bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scot._model.limits import Limits
from scot._model.structure import Structure
from scot._objectives.node import Expansion
from scot._oracle.oracle import Oracle
from scot._primal.active_set import walk
from scot._primal.cones import ConeQp, Solution, column_lengths, cuts_of, falling_ray, minimise
from scot._primal.face import CANCELLED, RANK_TOLERANCE, StepProblem, certified_bound
from scot._primal.units import units
from scot._util.definite import factor_below
from scot._util.stoppable import cholesky, solve_factored, stoppable
from scot._util.types import EPSILON, Array, Indices
from scot_native.bounds.precise import precise_product
from scot_native.solvers.qp import solve_qp

#: On a unit diagonal, the least curvature at which the Hessian itself is accurate enough.
WELL_CONDITIONED = 1e-9
#: The stable method would take seconds at each step on more variables than this, under constraints.
_LARGEST_WALKED = 500
_MOST_REFINEMENTS = 4


class Step(NamedTuple):
    #: None if no feasible point was found.
    target: Array | None
    #: The expansion is nowhere below this on the feasible set. Infinity proves that set empty.
    bound: float
    multipliers: Array | None = None
    #: A feasible direction along which the expansion seems to fall for ever.
    ray: Array | None = None
    #: As in a fit.
    duals: tuple[Array, ...] = ()


def least_curvature_of(oracle: Oracle) -> float:
    """Curvature below this, on a unit diagonal, counts as none. Rows resolve it twice as finely as a matrix does."""
    return RANK_TOLERANCE**2 if oracle.rows else 4 * EPSILON


def may_slope(oracle: Oracle) -> bool:
    """Whether the objective may fall along a direction in which it has no curvature. A sum over rows cannot."""
    return oracle.least_value == -np.inf


def largest_magnitude(oracle: Oracle, columns: Indices) -> float:
    """A cap on the magnitude against which a slope is judged, so that a constant term cannot make one look level."""
    if oracle.rows or not (oracle.is_quadratic and may_slope(oracle)):
        return np.inf
    return 10 * float(np.abs(oracle.at_zero.gradient[columns] / oracle.scale[columns]).max(initial=0.0))


def newton_step(
    oracle: Oracle, columns: Indices, x: Array, expansion: Expansion, magnitude: float, root: Callable[[], Array]
) -> Step:
    """`magnitude` is the root of the size of the objective's terms. `root` gives the Hessian's root, at a price."""
    structure, (value, gradient, hessian) = oracle.structure, expansion
    if not structure.norms:
        return _under_rows(oracle, structure, columns, x, expansion, magnitude, root)
    qp = _cone_qp(
        structure, columns, gradient, hessian, x, units(structure, columns, value, gradient, np.diag(hessian))
    )
    found = minimise(qp)
    # The bound is that of the problem in which each cone is replaced by its cut.
    cut = _with_cuts(structure, columns, *cuts_of(qp, found))
    step = _certified_where_found(oracle, cut, columns, qp, value, found)
    step = step or _under_rows(oracle, cut, columns, x, expansion, magnitude, root)
    if step.bound == -np.inf and may_slope(oracle) and (ray := falling_ray(qp, root())) is not None:
        return Step(x, -np.inf, ray=ray)
    outcome = Step(step.target, step.bound, found.multipliers, duals=tuple(found.duals))
    # Any other objective's bound goes with the remainder of its own step.
    if not oracle.is_quadratic and step.target is not None and structure.is_feasible_on(columns, step.target):
        return outcome
    target = None if found.x is None else tidied(structure, columns, found.x, qp.unit, np.abs(gradient / qp.unit).max())
    if target is not None and not structure.is_feasible_on(columns, target):
        target = nearest_feasible(structure, columns, target, qp.unit).target
    bound = step.bound if oracle.is_quadratic and step.bound < np.inf else -np.inf
    return outcome._replace(target=x if target is None else target, bound=bound)


def _certified_where_found(
    oracle: Oracle, structure: Structure, columns: Indices, qp: ConeQp, value: float, found: Solution
) -> Step | None:
    """A quadratic's step, if the bound at that very point is tight. Under the cuts alone a whole face may be best,
    which takes long to solve for."""
    if found.x is None or not (found.has_converged and oracle.is_quadratic):
        return None
    model = value, qp.gradient, qp.hessian, qp.centre, structure.ridge[columns], qp.unit, abs(value) ** 0.5
    given, change = (found.x, np.append(found.multipliers, np.ones(len(qp.norms)))), found.x - qp.centre
    bound = solve_qp(*model, least_curvature_of(oracle), may_slope(oracle), *limits_on(structure, columns), given)[2]
    reached = value + float(change @ (qp.gradient + qp.hessian @ change / 2))
    linear = 0.0 if qp.hessian.any() else float(np.abs(qp.gradient) @ np.abs(found.x))
    return Step(found.x, bound) if abs(reached - bound) <= 1e-11 * max(abs(reached), linear) else None


def is_well_conditioned(hessian: Array) -> bool:
    return factor_below(hessian, WELL_CONDITIONED) is not None


def level_step(x: Array, expansion: Expansion, magnitude: float) -> Step | None:
    """For columns of a clear rank, whose Hessian is nearly singular because some rows are all but fitted.

    It leaves alone the directions whose curvature is lost in rounding. None unless their slopes are lost too.
    """
    value, gradient, hessian = expansion
    roots = np.sqrt(np.diag(hessian))
    unit = np.where(roots > 0, roots, np.inf)
    curvatures, directions = stoppable(len(x), np.linalg.eigh, hessian / unit / unit[:, None])
    directions, curvatures = directions[:, curvatures > CANCELLED], curvatures[curvatures > CANCELLED]
    change = -(directions @ (gradient / unit @ directions / curvatures)) / unit
    curved, length = hessian @ change, float(roots @ np.abs(change))
    if not (np.abs(gradient + curved) <= roots * (RANK_TOLERANCE * magnitude - 4 * EPSILON * length)).all():
        return None
    rounding = float(np.abs(gradient + curved) @ (np.abs(x) + np.abs(change))) + 4 * EPSILON * length**2
    return Step(x + change, value + float(change @ (gradient + curved / 2)) - rounding)


def _cone_qp(structure: Structure, columns: Indices, gradient: Array, hessian: Array, x: Array, unit: Array) -> ConeQp:
    norms = [norm.short.on(columns) for norm in structure.norms]
    return ConeQp(gradient, hessian, x, unit, limits_on(structure, columns), norms)


def _with_cuts(structure: Structure, columns: Indices, rows: Array, limits: Array) -> Structure:
    """In place of the norms, for points on `columns`."""
    return replace(
        structure,
        matrix=np.vstack([structure.rows, *(structure.expand(columns, row) for row in rows)]),
        row_lower=np.append(structure.row_lower, np.full(len(rows), -np.inf)),
        row_upper=np.append(structure.row_upper, limits),
        norms=(),
    )


def _under_rows(
    oracle: Oracle,
    structure: Structure,
    columns: Indices,
    x: Array,
    expansion: Expansion,
    magnitude: float,
    root: Callable[[], Array],
) -> Step:
    """The quick way if its bound is tight, and else the stable one."""
    value, gradient, hessian = expansion
    unit = units(structure, columns, value, gradient, np.diag(hessian))
    stable = partial(_stable, oracle, structure, columns, x, expansion, unit, magnitude)
    if not structure.is_constrained:
        if not is_well_conditioned(hessian) or (factor := cholesky(hessian)) is None:
            return stable(root(), x)
        change = -solve_factored(factor, gradient)
        return Step(x + change, value + 0.50005 * float(gradient @ change))

    model = value, gradient, hessian, x, structure.ridge[columns], unit, abs(value) ** 0.5
    flatness = least_curvature_of(oracle), may_slope(oracle)
    target, multipliers, bound = stoppable(len(x), solve_qp, *model, *flatness, *limits_on(structure, columns))
    step = Step(target, bound, multipliers)
    reached = np.inf if target is None else value + float((target - x) @ (gradient + hessian @ (target - x) / 2))
    if not abs(reached - bound) <= 1e-11 * abs(value) and len(x) <= _LARGEST_WALKED:
        # The Hessian's own rounding can make a wild target look good, so its root judges where to start.
        factor, change = root(), np.zeros(len(x)) if target is None else target - x
        step = stable(
            factor, x if target is None or gradient @ change + np.sum((factor @ change) ** 2) / 2 > 0 else target
        )
    if step.target is None:
        return step
    target = tidied(structure, columns, step.target, unit, max(magnitude, np.abs(gradient / unit).max()))
    if structure.is_feasible_on(columns, target):
        return step._replace(target=target)
    # Any other objective's bound goes with the remainder of its own step, so it survives only a move within rounding.
    nearest = nearest_feasible(structure, columns, target, unit).target
    is_near = nearest is not None and np.abs(nearest - target) @ unit <= CANCELLED * magnitude
    bound = step.bound if oracle.is_quadratic or is_near else -np.inf
    return step._replace(target=x if nearest is None else nearest, bound=bound)


def nearest_feasible(structure: Structure, columns: Indices, x: Array, scale: Array) -> Step:
    """A feasible point near `x`, or a proof that there is none. The objective, however ill-conditioned, has no say."""
    if structure.norms:
        return _nearest_in_cones(structure, columns, x, scale)
    lower, upper, rows, row_lower, row_upper = limits = limits_on(structure, columns)
    heights = np.abs(rows).max(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows / np.where(heights > 0, heights, 1.0), axis=0)
    for unit in (scale, np.where(lengths > 0, lengths, 1.0)):
        target, ray, bound = projected(x, unit, limits)
        if bound == np.inf:
            return Step(None, bound, ray)
        for _ in range(_MOST_REFINEMENTS):
            if target is None:
                break
            target = tidied(structure, columns, target, unit, float(unit @ np.abs(x)))
            if structure.is_feasible_on(columns, target):
                return Step(target, -np.inf)
            # The solver overlooks a violation that is tiny beside the point, but not once the point is its origin.
            activity = precise_product(rows, target)[0]
            around = Limits(lower - target, upper - target, rows, row_lower - activity, row_upper - activity)
            change = projected(np.zeros(len(x)), unit, around)[0]
            target = None if change is None else np.clip(target + change, lower, upper)
    return Step(None, -np.inf)


def _nearest_in_cones(structure: Structure, columns: Indices, x: Array, scale: Array) -> Step:
    lengths = column_lengths([norm.short.on(columns) for norm in structure.norms], scale)
    for unit in (np.where(lengths > 0, lengths, lengths.max() or 1.0), scale):
        found = minimise(_cone_qp(structure, columns, np.zeros(len(x)), np.diag(unit**2), x, unit))
        if found.is_infeasible:
            return Step(None, np.inf, found.multipliers, duals=tuple(found.duals))
        x = x if found.x is None else tidied(structure, columns, found.x, unit, float(unit @ np.abs(x)))
        if structure.is_feasible_on(columns, x):
            return Step(x, -np.inf)
    return Step(None, -np.inf)


def projected(x: Array, unit: Array, limits: Limits) -> tuple[Array | None, Array, float]:
    distance = 0.0, np.zeros(len(x)), np.diag(unit**2), x, unit**2, unit, 0.0, 1.0, False
    return stoppable(len(x), solve_qp, *distance, *limits)


def limits_on(structure: Structure, columns: Indices) -> Limits:
    rows = structure.rows.take(columns, axis=1)
    return Limits(structure.lower[columns], structure.upper[columns], rows, structure.row_lower, structure.row_upper)


def _stable(
    oracle: Oracle,
    structure: Structure,
    columns: Indices,
    x: Array,
    expansion: Expansion,
    unit: Array,
    magnitude: float,
    root: Array,
    start: Array,
) -> Step:
    lower, upper, rows, row_lower, row_upper = limits_on(structure, columns)
    heights = np.abs(rows / unit).max(axis=1)
    heights[heights == 0] = 1.0
    activity, rest = precise_product(rows, x)
    is_by_rows = oracle.rows > 0 and not oracle.is_quadratic and not may_slope(oracle)
    problem = StepProblem(
        value=expansion.value,
        gradient=expansion.gradient / unit,
        root=root / unit,
        rows=rows / unit / heights[:, None],
        lower=np.append((lower - x) * unit, (row_lower - activity - rest) / heights),
        upper=np.append((upper - x) * unit, (row_upper - activity - rest) / heights),
        origin=x * unit,
        magnitude=magnitude,
        dependent_slope=4 * RANK_TOLERANCE if oracle.rows and not may_slope(oracle) else 0.0,
        may_slope=may_slope(oracle),
        is_by_rows=is_by_rows,
    )
    step, face, ray = walk(problem, (start - x) * unit)
    sides, multipliers = np.zeros((2, len(problem.lower)))
    sides[face.held], multipliers[face.held] = face.sides, face.balance(step).multipliers
    multipliers[(sides * multipliers < 0) & (problem.lower != problem.upper)] = 0.0
    # A loss that is flat here may curve further on, which a line search will find. It must, before its least value.
    fall = 0.0 if ray is None or not is_by_rows else -float(problem.gradient_at(step) @ ray)
    reach = (expansion.value - oracle.least_value) / fall if fall > 0 else 1e6
    target = np.clip(x + (step if ray is None else step + reach * ray) / unit, lower, upper)
    target = np.where(sides[: len(x)] > 0, upper, np.where(sides[: len(x)] < 0, lower, target))
    bound = certified_bound(problem, face, step) if ray is None else -np.inf
    return Step(target, bound, multipliers[len(x) :] / heights, None if ray is None else ray / unit)


def tidied(structure: Structure, columns: Indices, x: Array, unit: Array, magnitude: float) -> Array:
    """Zero what a constraint holds at zero, but rounding has left a trace of."""
    sizes = np.abs(x) * unit
    is_trace = (sizes <= 1e-14 * max(sizes.max(), magnitude)) & (x != 0)
    if is_trace.any():
        lower, upper, rows, _, _ = limits_on(structure, columns)
        is_trace &= rows.any(axis=0) | (lower == 0) | (upper == 0) | bool(structure.norms)
        tidy = np.where(is_trace, 0.0, x)
        if structure.is_feasible_on(columns, tidy):
            return tidy
    return x
