"""HiGHS's dual simplex method, on the rows that have lately mattered."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus

from scot._oracle.cluster import Cluster
from scot._primal.linear.certificate import Certificate, certify, proves_infeasible
from scot._primal.linear.rows import Rows
from scot._util.errors import Stopped
from scot._util.types import Array, Indices

#: In a program's units, a row that is violated by less than this holds.
TOLERANCE = 1e-9

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    # The primal method where freeing variables has left the basis feasible, and otherwise the dual one.
    "simplex_strategy": 0,
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    # Steepest edge would work out its weights anew whenever rows come or go.
    "simplex_dual_edge_weight_strategy": 1,
}
#: Work is counted in multiplications. An iteration costs this much for each entry, row and column, and a call as
#: much as some iterations and a constant.
_PER_ENTRY, _PER_LINE, _ITERATIONS_PER_CALL, _PER_CALL = 4, 40, 8, 1e6
_BETWEEN_STOP_CHECKS = 1e9
#: A program that takes more iterations than this for each row and column is going round in circles.
_MOST_ITERATIONS = 100
#: A row that has had no multiplier in this many solves is unloaded, once such rows are a good share of all.
_OLDEST, _SHARE_UNLOADED = 12, 0.3
_LEAST_BATCH = 50
#: HiGHS refuses a cost, or a limit that excludes zero, that is far beyond this.
_HUGE = 1e15


class Solution(NamedTuple):
    certificate: Certificate
    #: None unless the solver ended at a minimum.
    point: Array | None = None
    #: A direction in which the solver saw the objective fall for ever.
    ray: Array | None = None

    @property
    def bound(self) -> float:
        return self.certificate.bound


class Solver:
    """Minimises `cost @ v` under any bounds, each time from the last basis.

    Rows of the pool are loaded when they are violated, and unloaded when they have long been slack. Leaving rows out
    only relaxes the program, so every certificate holds for all of it.
    """

    def __init__(self, cost: Array, pool: Rows, cluster: Cluster, start: Array | None = None) -> None:
        """With no `start`, all rows are loaded. Otherwise those are that are tight there, and the nearest others."""
        self.cost, self.pool, self._cluster = cost, pool, cluster
        self.iterations = 0
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._lower, self._upper = np.zeros(len(cost)), np.zeros(len(cost))
        self._highs.addVars(len(cost), self._lower, self._upper)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost.clip(-_HUGE, _HUGE))
        self.loaded = pool.take(np.arange(0))
        #: For each loaded row: its place in the pool, or -1 for a cut, and the solves since it had a multiplier.
        self.places, self._ages = np.arange(0), np.arange(0)
        self._is_waiting = np.ones(len(pool), dtype=bool)
        #: Of the pool's rows, at the last point that met them all.
        self._slacks = np.zeros(len(pool)) if start is None else -pool.violations(start)
        near = np.count_nonzero(self._slacks <= TOLERANCE) + _LEAST_BATCH + 2 * len(pool) ** 0.5
        self._load_from_pool(np.sort(np.argsort(self._slacks, kind="stable")[: int(near)]))

    def add_cuts(self, cuts: Rows) -> None:
        """They are forgotten when they are unloaded."""
        self._load(cuts, np.full(len(cuts), -1))

    def add_to_pool(self, rows: Rows, *, is_loaded: bool = False) -> None:
        self.pool = Rows.stacked([self.pool, rows])
        self._is_waiting = np.append(self._is_waiting, np.ones(len(rows), dtype=bool))
        self._slacks = np.append(self._slacks, np.zeros(len(rows)))
        if is_loaded:
            self._load_from_pool(np.arange(len(self.pool) - len(rows), len(self.pool)))

    def solve(self, lower: Array, upper: Array, cutoff: float = np.inf, *, loads: bool = True) -> Solution:
        """It may end as soon as its bound reaches `cutoff`. Unless it `loads`, the point may violate the pool."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, *_readable(lower[changed], upper[changed]))
        self._lower, self._upper = lower.copy(), upper.copy()
        while True:
            solution = self._solve_loaded(cutoff)
            if solution.bound >= cutoff or not loads or not len(wanted := self._wanted(solution)):
                return solution
            if self._cluster.site.should_stop():
                return solution._replace(point=None, ray=None)
            self._load_from_pool(wanted)

    def without_slack_rows(self, last: Solution) -> Solution:
        """Unload those that have long been so. They are basic, so the basis survives, and so does the last solution."""
        is_old = self._ages >= _OLDEST
        if last.point is None or np.count_nonzero(is_old) < max(_SHARE_UNLOADED * len(is_old), _LEAST_BATCH / 2):
            return last
        self._ages[is_old] = 0
        is_old &= self.loaded.violations(last.point) < -1e3 * TOLERANCE
        self._highs.deleteRows(int(is_old.sum()), np.flatnonzero(is_old).astype(np.int32))
        self._is_waiting[self.places[is_old & (self.places >= 0)]] = True
        kept = np.flatnonzero(~is_old)
        self.loaded, self.places, self._ages = self.loaded.take(kept), self.places[kept], self._ages[kept]
        return last._replace(certificate=last.certificate._replace(multipliers=last.certificate.multipliers[kept]))

    def _wanted(self, solution: Solution) -> Indices:
        """The rows of the pool that are crossed first on the way from the last solution to this one."""
        if not self._is_waiting.any():
            return np.arange(0)
        self._cluster.work += 2 * len(self.pool.values)
        wanted, order = np.flatnonzero(self._is_waiting), self._slacks
        if solution.point is not None:
            violations = self.pool.violations(solution.point)
            wanted = np.flatnonzero(self._is_waiting & (violations > TOLERANCE))
            order = (np.maximum(self._slacks, 0.0) + TOLERANCE) / np.maximum(violations, TOLERANCE)
            self._slacks = self._slacks if len(wanted) else -violations
        return wanted[np.argsort(order[wanted], kind="stable")[: max(_LEAST_BATCH, len(self.loaded))]]

    def _load_from_pool(self, places: Indices) -> None:
        self._is_waiting[places] = False
        self._load(self.pool.take(places), places)

    def _load(self, rows: Rows, places: Indices) -> None:
        starts, columns = rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32)
        # HiGHS refuses all rows if one has a huge entry. Such a row goes in empty and free, which only relaxes.
        is_huge = np.bincount(rows.row_of_entry, np.abs(rows.values) >= _HUGE, len(rows)) > 0
        limits = _readable(np.where(is_huge, -np.inf, rows.lower), np.where(is_huge, np.inf, rows.upper))
        values = np.where(is_huge[rows.row_of_entry], 0.0, rows.values)
        self._highs.addRows(len(rows), *limits, len(values), starts, columns, values)
        self.loaded = Rows.stacked([self.loaded, rows])
        self.places, self._ages = np.append(self.places, places), np.append(self._ages, 0 * places)

    def _solve_loaded(self, cutoff: float) -> Solution:
        """Each attempt that proves less than the solver claims is followed by a more careful one."""
        solution = self._read(self._run(cutoff))
        if solution.bound < cutoff < np.inf and solution.point is None and solution.ray is None:
            solution = self._read(self._run(np.inf))
        if solution.bound == -np.inf and solution.ray is None:
            self._highs.clearSolver()
            solution = self._read(self._run(np.inf))
        return solution

    def _run(self, cutoff: float) -> HighsModelStatus:
        highs, lines = self._highs, len(self.loaded) + len(self.cost)
        each = _PER_ENTRY * len(self.loaded.values) + _PER_LINE * lines
        stretch = min(max(int(_BETWEEN_STOP_CHECKS / each), 20), _MOST_ITERATIONS * lines)
        highs.setOptionValue("simplex_iteration_limit", stretch)
        highs.setOptionValue("objective_bound", cutoff + TOLERANCE * (1 + abs(cutoff)) if cutoff > -np.inf else np.inf)
        for _ in range(_MOST_ITERATIONS * lines // stretch):
            highs.run()
            iterations = max(int(highs.getInfoValue("simplex_iteration_count")[1]), 0)
            self.iterations += iterations
            self._cluster.work += _PER_CALL + each * (iterations + _ITERATIONS_PER_CALL)
            status: HighsModelStatus = highs.getModelStatus()
            if status != HighsModelStatus.kIterationLimit:
                break
            if self._cluster.site.should_stop():
                raise Stopped
        return status

    def _read(self, status: HighsModelStatus) -> Solution:
        highs, rows, lower, upper = self._highs, self.loaded, self._lower, self._upper
        if status in (HighsModelStatus.kOptimal, HighsModelStatus.kObjectiveBound):
            found = highs.getSolution()
            point = np.array(found.col_value).clip(lower, upper)
            certificate = certify(self.cost, rows, lower, upper, np.array(found.row_dual), point)
            if certificate.bound == -np.inf and len(rows):
                certificate = certify(self.cost, rows, lower, upper, self._refined(certificate.multipliers), point)
            self._ages = np.where(certificate.multipliers == 0, self._ages + 1, 0)
            return Solution(certificate, point if status == HighsModelStatus.kOptimal else None)
        nothing = Certificate(-np.inf, np.zeros(len(self.cost)), np.zeros(len(rows)))
        if status == HighsModelStatus.kInfeasible:
            ray = self._infeasibility()
            return Solution(nothing if ray is None else nothing._replace(bound=np.inf, multipliers=ray))
        if status == HighsModelStatus.kUnbounded:
            return Solution(nothing, ray=np.array(highs.getPrimalRay()[2]))
        if status == HighsModelStatus.kMemoryLimit:
            raise MemoryError("HiGHS ran out of memory")
        return Solution(nothing)

    def _refined(self, multipliers: Array) -> Array:
        """A step of iterative refinement towards reduced costs of zero on the basis. Rows are its negative numbers."""
        basis = self._highs.getBasicVariables()[1]
        reduced = self.cost - self.loaded.combination(multipliers, len(self.cost))
        step = np.where(basis >= 0, reduced[np.maximum(basis, 0)], 0.0)
        size = np.abs(step).max() or 1.0  # HiGHS drops tiny entries.
        return np.asarray(multipliers + size * self._highs.getBasisTransposeSolve(step / size)[1])

    def _infeasibility(self) -> Array | None:
        """Multipliers that prove it. HiGHS gives none for a row without entries."""
        rows = self.loaded
        of_empty = (rows.lengths == 0) * (1.0 * (rows.lower > 0) - (rows.upper < 0))
        ray = of_empty if of_empty.any() else np.array(self._highs.getDualRay()[2])
        return ray if proves_infeasible(rows, self._lower, self._upper, ray) else None


def _readable(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.minimum(lower, _HUGE), np.maximum(upper, -_HUGE)
