"""The fit of a support by linear programming, for an objective without a Hessian that Newton's method could use."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scot._oracle.vectors import VectorOracle
from scot._primal.linear.certificate import LEVEL
from scot._primal.linear.minimise import minimise
from scot._primal.linear.program import Program
from scot._primal.linear.solver import Solution, Solver
from scot._primal.primal import Fit, Primal
from scot._util.types import Array, Indices, Support

#: In the program's units: an entry below this may be a solver's noise.
_NOISE = 1e-11
#: No certificate tells a value from zero that is below this share of the costs, in the program's units.
_ZERO = 1e-13
_UNMET = "the linear program's solution misses a constraint; rescale the constraints"
_UNPROVED = "the linear program's multipliers prove no bound; bound x, or drop nearly dependent columns"


class LinearFits(Primal):
    """Each fit has a program of its own, so that its outcome does not depend on earlier ones."""

    def __init__(self, oracle: VectorOracle) -> None:
        self._oracle, self._structure = oracle, oracle.structure

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        structure, oracle = self._structure, self._oracle
        if not set(structure.required) <= set(support):
            return Fit.infeasible(support, structure.size)
        columns = structure.columns(support)
        if not len(columns):
            return Fit.at_zero(support, structure, oracle.value_at_zero)
        program, solver, solution = minimise(oracle.pieces, structure, columns, start, oracle.cluster)
        multipliers = self._multipliers(program, solver, solution)
        if solution.bound == np.inf:
            return Fit.infeasible(support, structure.size, multipliers)
        if solution.ray is not None:
            return self._without_minimum(support, columns, program)
        fit = self._at(support, columns, program, solution.point)
        may_be_zero = abs(fit.value) <= 1e3 * _ZERO * program.unit * np.abs(program.cost).sum()
        if may_be_zero and abs(fit.value) <= self._resolution:
            fit = replace(fit, rounding=max(fit.rounding, self._resolution))
        lower = min(max(program.unscaled(solution.bound), oracle.least_value), fit.value)
        return replace(fit, lower=lower, multipliers=multipliers * program.unit)

    @cached_property
    def _resolution(self) -> float:
        """The same for all supports, so that those that tie at zero prove each other."""
        whole = Program.of(self._oracle.pieces, self._structure, self._oracle.everything)
        return _resolution_of(whole, len(self._structure.row_lower))

    def _multipliers(self, program: Program, solver: Solver, solution: Solution) -> Array:
        count, multipliers = len(self._structure.row_lower), solution.certificate.multipliers
        is_own = (solver.places >= 0) & (solver.places < count)
        return np.bincount(solver.places[is_own], -multipliers[is_own], count) / program.row_units[:count]

    def _at(self, support: Support, columns: Indices, program: Program, point: Array | None) -> Fit:
        """With no bound. The point is checked and valued on the problem's own data."""
        structure = self._structure
        for values in () if point is None else (point * (np.abs(point) > _NOISE), point):
            x = (values[: len(columns)] * program.units).clip(structure.lower[columns], structure.upper[columns])
            if structure.is_feasible_on(columns, x):
                value, rounding = self._oracle.expand(columns, x, 0).value, self._oracle.rounding(columns, x)
                return Fit(support, structure.expand(columns, x), value, -np.inf, rounding, cause=_UNPROVED)
        return Fit(support, np.zeros(structure.size), np.inf, -np.inf, cause=_UNPROVED if point is None else _UNMET)

    def _without_minimum(self, support: Support, columns: Indices, program: Program) -> Fit:
        """It takes a feasible point and a falling ray, and both are checked."""
        cluster = self._oracle.cluster
        solution = Solver(0 * program.cost, program.rows, cluster).solve(program.lower, program.upper)
        if solution.bound == np.inf:
            return Fit.infeasible(support, self._structure.size)
        fit = self._at(support, columns, program, solution.point)
        rows = replace(program.rows, lower=_cone(program.rows.lower), upper=_cone(program.rows.upper))
        lower, upper = _cone(program.lower).clip(-1), _cone(program.upper).clip(None, 1)
        lower[program.curved] = upper[program.curved] = 0.0
        ray = Solver(program.cost, rows, cluster).solve(lower, upper).point
        if ray is None or fit.value == np.inf:
            return fit
        ray = ray * (np.abs(ray) > _NOISE)
        is_feasible = (rows.violations(ray) <= LEVEL * rows.sizes(ray)).all()
        return replace(
            fit, unbounded=bool(is_feasible and program.cost @ ray < -LEVEL * np.abs(program.cost) @ abs(ray))
        )


def _resolution_of(program: Program, constraints: int) -> float:
    """It goes by the least cost and limit, since one vast cost or bound would make every value count as zero."""
    costs, own = np.abs(program.cost[: len(program.cost) - len(program.squares)]), slice(constraints)
    limits = np.abs(np.concatenate([program.lower, program.upper, program.rows.lower[own], program.rows.upper[own]]))
    least_cost = float(costs[costs > 0].min()) if costs.any() else 0.0
    return _ZERO * program.unit * len(costs) * least_cost * float(limits.min(initial=1.0, where=limits > 0))


def _cone(limits: Array) -> Array:
    return np.where(np.isfinite(limits), 0.0, limits)
