"""RH-ADMM as the solver for a fixed support: the nodes reach a consensus, which is then finished and certified."""

from collections.abc import Callable
from functools import partial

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
#: A fit that may end early is first tried at this share of the root of the gap, since values err by the square.
_ROUGH_SHARE = 0.02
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
        self._by_vectors = VectorFinish(oracle, settings.rel_gap)
        self.finish = Newton(oracle) if isinstance(oracle, Oracle) else self._by_vectors
        #: Each variable's value in the latest fit that allowed it.
        self._latest = np.zeros(oracle.structure.size)
        #: ADMM iterations in all fits so far.
        self.iterations = 0

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        # Far from the minimum a bound needs a loss over rows, or a quadratic.
        may_end_early = cutoff < np.inf and self._oracle.has_minorants
        return self._fit(support, start, partial(self._by_vectors.certify, cutoff=cutoff) if may_end_early else None)

    def relax(self, everything: Support, start: Array | None = None) -> Fit:
        return self._fit(everything, start, self._by_vectors.certify if self._oracle.has_minorants else None)

    def _fit(self, support: Support, start: Array | None, early: Callable[[Support, Array], Fit | None] | None) -> Fit:
        """`early` is offered a rough consensus, and may make a fit of it."""
        structure = self._structure
        if not set(structure.required) <= set(support):
            return Fit.infeasible(support, structure.size)
        columns = structure.columns(support)
        if not len(columns):
            return self.finish.fit(support)
        # Every node knows the constraints, so an infeasible support is found without asking them.
        given = np.zeros(len(columns)) if start is None else start[columns]
        nearest, distance, ray, _, duals = self._nearest_feasible(columns, given)
        if distance == np.inf:
            return Fit.infeasible(support, structure.size, ray, duals)
        if nearest is None or (x := self._best_start(columns, given, nearest)) is None:
            return self.finish.fit(support, start)

        self._plan()
        fine = _TOLERANCE_WITH_MATRICES if isinstance(self._oracle, Oracle) else _TOLERANCE_WITH_VECTORS
        rough = max(_ROUGH_SHARE * self._settings.rel_gap**0.5, fine)
        left = _MOST_ITERATIONS
        for tolerance, finish in [(rough, early), (fine, self.finish.fit)]:
            if finish is None:
                continue
            consensus = self._oracle.cluster.run(reach_consensus, columns, x, tolerance, left)
            self.iterations, left = self.iterations + consensus.iterations, left - consensus.iterations
            if consensus.stopped:
                return self._unfinished(support, columns, consensus.x)
            x = self._on_constraints(columns, consensus.x)
            if fit := finish(support, structure.expand(columns, x)):
                break
        assert fit is not None
        if np.isfinite(fit.value) and not fit.unbounded:
            self._latest[columns] = fit.x[columns]
        return fit

    def _on_constraints(self, columns: Indices, x: Array) -> Array:
        """A point a hair outside them is lower than the minimum, so the finish could take no step from it."""
        if not (len(self._structure.rows) or self._structure.norms):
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

    def _best_start(self, columns: Indices, given: Array, nearest: Array) -> Array | None:
        """The lowest of a few feasible points, unless the loss all but overflows at each of them.

        They are those nearest to the `given` start, to that start with its zeros filled from earlier fits, and to zero.
        """
        oracle, filled = self._oracle, np.where(given == 0, self._latest[columns], given)
        others = [x for x in (filled, np.zeros(len(given))) if (x != given).any()]
        points = [nearest, *(x for x in (self._nearest_feasible(columns, x).target for x in others) if x is not None)]
        if oracle.is_quadratic and len(points) == 1:
            return nearest
        values = np.nan_to_num(oracle.values(columns, points), nan=np.inf, posinf=np.inf)
        return points[values.argmin()] if oracle.is_quadratic or values.min() < _HIGHEST_START else None

    def _unfinished(self, support: Support, columns: Indices, consensus: Array) -> Fit:
        if self._answers_when_stopped and (nearest := self._nearest_feasible(columns, consensus).target) is not None:
            x = self._structure.expand(columns, nearest)
            if self._structure.is_feasible(x):
                return Fit(support, x, self._oracle.value(x), self._oracle.least_value)
        raise Stopped
