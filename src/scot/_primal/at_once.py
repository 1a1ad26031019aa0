"""A quadratic's fit under constraints, by one solve on its expansion at zero.

Newton's method first finds a feasible point, and then refines its steps with the data. Most fits need neither.
"""

import numpy as np

from scot._oracle.oracle import Oracle
from scot._primal.cones import ConeQp, cuts_of, minimise
from scot._primal.descent import ACCURACY
from scot._primal.newton_step import largest_magnitude, least_curvature_of, limits_on, may_slope, projected, tidied
from scot._primal.primal import Fit
from scot._primal.units import units
from scot._util.types import EPSILON, Array, Indices, Support
from scot_native.solvers.qp import solve_qp

#: With more variables a solve takes long enough that a stop should not wait for it, nor a failure repeat it.
LARGEST_AT_ONCE = 100


def fit_at_once(oracle: Oracle, support: Support, columns: Indices, start: Array | None) -> Fit | None:
    """None if rounding, or a solver's error, leaves it in doubt."""
    structure, zero = oracle.structure, np.zeros(len(columns))
    (constant, gradient, hessian), limits = oracle.at_zero_on(columns), limits_on(structure, columns)
    if not (np.isfinite(constant) and np.isfinite(hessian).all()):
        return None
    unit = units(structure, columns, constant, gradient, hessian.diagonal())
    magnitude = min(abs(constant) ** 0.5, largest_magnitude(oracle, columns))
    model = constant, gradient, hessian, zero, structure.ridge[columns], unit, magnitude
    flatness, duals = (least_curvature_of(oracle), may_slope(oracle)), tuple[Array, ...]()
    if structure.norms:
        x, multipliers, bound = projected(zero if start is None else start[columns], unit, limits)
    else:
        x, multipliers, bound = solve_qp(*model, *flatness, *limits)
    if x is None:
        return Fit.infeasible(support, structure.size, multipliers) if bound == np.inf and not structure.norms else None
    if structure.norms:
        qp = ConeQp(
            gradient + hessian @ x, hessian, x, unit, limits, [norm.short.on(columns) for norm in structure.norms]
        )
        found = minimise(qp)
        x, multipliers, duals = found.x, found.multipliers, tuple(found.duals)
        if found.is_infeasible:
            return Fit.infeasible(support, structure.size, multipliers, duals)
        if x is None or not found.has_converged:
            return None
        # The bound is that of the problem in which each cone is replaced by its cut.
        rows, upper = cuts_of(qp, found)
        given = x, np.append(multipliers, np.ones(len(duals)))
        bound = solve_qp(*model, *flatness, *limits.with_rows(rows, -np.inf, upper), given)[2]

    x = tidied(structure, columns, x, unit, np.abs(gradient / unit).max())
    value = constant + float(x @ (gradient + hessian @ x / 2))
    curved = float(np.sqrt(np.abs(hessian.diagonal())) @ np.abs(x)) ** 2
    linear = float(np.abs(gradient) @ np.abs(x))
    rounding = 4 * EPSILON * (curved + linear + abs(constant))
    # Where the terms of a linear objective cancel, more steps would get no nearer to the cones' cuts.
    tolerance = ACCURACY * max(abs(value), linear if duals and not curved else 0.0)
    if not (abs(value - bound) + rounding <= tolerance and structure.is_feasible_on(columns, x)):
        return None
    lower = min(bound, value) - rounding
    return Fit(support, structure.expand(columns, x), value, lower, rounding, multipliers, duals=duals)
