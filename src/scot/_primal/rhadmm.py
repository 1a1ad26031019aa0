"""RH-ADMM as the solver for a fixed support: the nodes reach a consensus, which is then finished and certified."""

import numpy as np

from scot._model.settings import Settings
from scot._network.hypergraph import Hypergraph
from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.admm import Plan, adopt_plan, reach_consensus
from scot._primal.local.choice import choose_local_solver
from scot._primal.newton import Newton
from scot._primal.newton_step import Step, nearest_feasible
from scot._primal.primal import Fit, Primal
from scot._primal.vector_finish import VectorFinish
from scot._util.errors import Stopped
from scot._util.types import Array, Indices, Support

#: The relative residual at which ADMM hands over. One Newton step doubles the digits; without it, ADMM needs more.
_TOLERANCE_WITH_MATRICES, _TOLERANCE_WITH_VECTORS = 1e-6, 1e-8
#: ADMM is slow on nearly dependent columns, and never ends on an unbounded support. The finish copes with both.
_MOST_ITERATIONS = 2000
#: ADMM squares gradients, so it cannot start where the objective is higher than this.
_HIGHEST_START = 1e60


class RhAdmm(Primal):
    """A stop normally discards the fit under way. With `answers_when_stopped` it is returned, without a proof."""

    def __init__(self, oracle: VectorOracle, settings: Settings, *, answers_when_stopped: bool = False) -> None:
        self._oracle, self._structure, self._settings = oracle, oracle.structure, settings
        self._answers_when_stopped = answers_when_stopped
        self._graph = Hypergraph.of(settings.topology, oracle.node_count)
        self.local_solver = choose_local_solver(settings.local_solver, oracle.structure)
        self._is_planned = False
        self.finish = Newton(oracle) if isinstance(oracle, Oracle) else VectorFinish(oracle, settings.rel_gap)
        #: ADMM iterations in all fits so far.
        self.iterations = 0

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        structure = self._structure
        if not set(structure.required) <= set(support):
            return Fit.infeasible(support, structure.size)
        columns = structure.columns(support)
        if not len(columns):
            return self.finish.fit(support)
        # Every node knows the constraints, so an infeasible support is found without asking them.
        x = np.zeros(len(columns)) if start is None else start[columns]
        nearest, distance, ray, _, duals = self._nearest_feasible(columns, x)
        if distance == np.inf:
            return Fit.infeasible(support, structure.size, ray, duals)
        if nearest is None or (sound := self._sound_start(columns, nearest)) is None:
            return self.finish.fit(support, start)

        self._plan()
        tolerance = _TOLERANCE_WITH_MATRICES if isinstance(self._oracle, Oracle) else _TOLERANCE_WITH_VECTORS
        consensus = self._oracle.cluster.run(reach_consensus, columns, sound, tolerance, _MOST_ITERATIONS)
        self.iterations += consensus.iterations
        if consensus.stopped:
            return self._unfinished(support, columns, consensus.x)
        return self.finish.fit(support, structure.expand(columns, self._on_constraints(columns, consensus.x)))

    def _on_constraints(self, columns: Indices, x: Array) -> Array:
        """A point a hair outside them is lower than the minimum, so the finish could take no step from it."""
        if not len(self._structure.rows):
            return x
        nearest = nearest_feasible(self._structure, columns, x, self._oracle.scale[columns]).target
        return x if nearest is None else nearest

    def _plan(self) -> None:
        """Not done on construction, because it takes a pass over the data, which may meet the time limit."""
        if not self._is_planned:
            oracle, settings = self._oracle, self._settings
            metric = oracle.scale**2 / oracle.node_count
            penalty = float(settings.admm_rho), float(settings.admm_relaxation), settings.admm_adaptive
            oracle.cluster.run(adopt_plan, Plan(self._graph, self.local_solver, metric, *penalty))
            self._is_planned = True

    def _nearest_feasible(self, columns: Indices, x: Array) -> Step:
        structure, unit = self._structure, self._oracle.scale[columns]
        x = np.clip(x, structure.lower[columns], structure.upper[columns])
        if structure.is_feasible(structure.expand(columns, x)):
            return Step(x, 0.0)
        return nearest_feasible(structure, columns, x, unit)

    def _sound_start(self, columns: Indices, x: Array) -> Array | None:
        """The lower of `x` and the feasible point nearest to zero, unless the loss all but overflows at both."""
        if self._oracle.is_quadratic:
            return x
        best, least = None, _HIGHEST_START
        for point in (x, self._nearest_feasible(columns, np.zeros(len(x))).target):
            if point is not None and (value := self._oracle.expand(columns, point, 0).value) < least:
                best, least = point, value
        return best

    def _unfinished(self, support: Support, columns: Indices, consensus: Array) -> Fit:
        if self._answers_when_stopped and (nearest := self._nearest_feasible(columns, consensus).target) is not None:
            x = self._structure.expand(columns, nearest)
            if self._structure.is_feasible(x):
                return Fit(support, x, self._oracle.value(x), self._oracle.least_value)
        raise Stopped
