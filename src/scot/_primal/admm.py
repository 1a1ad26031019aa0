"""The iteration of relaxed hybrid ADMM, which every rank runs on its own nodes.

Node i keeps a copy x_i of the variables, hyperedge j a fused copy y_j, and each link between them a scaled dual u_ij:

    x_i   = argmin f_i(x) + ρ/2 Σ_j ||x − y_j + u_ij||²   under the linear constraints
    h_ij  = α x_i + (1 − α) y_j
    y_j   = the mean of h_ij + u_ij over the nodes of j, moved into the bounds
    u_ij += h_ij − y_j
"""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scot._network.hypergraph import Hypergraph
from scot._oracle.cluster import Site
from scot._primal.local.choice import open_local_solver
from scot._primal.local.solver import LocalProblem, LocalSolver
from scot._util.errors import Stopped
from scot._util.types import Array, Indices
from scot_native.solvers.admm import Updates

#: Residuals need a sum over all ranks, so they are not measured in every iteration.
_ITERATIONS_A_CHECK = 5
#: If iterations take longer than this, the ranks ask after each one whether to stop.
_SLOW_SECONDS = 0.1

#: ρ changes when the residuals ask for at least this factor. It must settle in the end for ADMM to converge.
_LEAST_RHO_FACTOR, _GREATEST_RHO_FACTOR = 2.0, 10.0
_MOST_RHO_CHANGES = 30
_RHO_RANGE = (1e-8, 1e8)


@dataclass(frozen=True)
class Plan:
    """What stays the same for every support."""

    graph: Hypergraph
    local_solver: str
    #: In all variables: a typical node's curvature, in which every distance is measured.
    metric: Array
    rho: float
    relaxation: float
    adaptive: bool


class Consensus(NamedTuple):
    #: The mean of the nodes' copies. It meets the constraints only approximately.
    x: Array
    iterations: int
    #: Whether a site asked to stop before the end.
    stopped: bool = False


def adopt_plan(site: Site, plan: Plan) -> None:
    """A task that readies a site for `reach_consensus`."""
    site.network.form_teams(plan.graph.teams(site.nodes_per_rank))
    site.memory[__name__] = _Links(site, plan)


def reach_consensus(site: Site, columns: Indices, start: Array, tolerance: float, most_iterations: int) -> Consensus:
    """A task that iterates until the relative residuals are below `tolerance`."""
    with ExitStack() as resources:
        run = _Run(site, site.memory[__name__], columns, start, resources)
        while run.iterations < most_iterations and not run.stopped and run.residual > tolerance:
            run.iterate_and_measure()
        if run.residual <= tolerance:
            run.keep_rho()
        mean = site.network.all_sum(lambda: run.local.sum(axis=0), len(columns)) / site.node_count
        return Consensus(mean if np.isfinite(mean).all() else start, run.iterations, run.stopped)


class _Links:
    """The part of the hypergraph that touches this rank, with its nodes and hyperedges numbered from zero."""

    def __init__(self, site: Site, plan: Plan) -> None:
        self.plan = plan
        #: The penalty with which the last fit converged. The next support is likely to suit it too.
        self.rho = plan.rho
        first, held = site.first_node, range(site.first_node, site.first_node + len(site.nodes))
        teams = plan.graph.teams(site.nodes_per_rank)
        mine = [(edge, team) for edge, team in zip(plan.graph.edges, teams, strict=True) if site.network.rank in team]
        links = [(node - first, number) for number, (edge, _) in enumerate(mine) for node in edge if node in held]
        self.nodes, self.edges = np.array(links, dtype=np.intp).reshape(-1, 2).T.copy()
        self.teams = [team for _, team in mine]
        self.edge_sizes = np.array([len(edge) for edge, _ in mine], dtype=np.float64)
        self.degrees = np.bincount(self.nodes, minlength=len(held))
        self.total = sum(map(len, plan.graph.edges))


class _Run:
    """One rank's state on one support."""

    def __init__(self, site: Site, links: _Links, columns: Indices, start: Array, resources: ExitStack) -> None:
        self._site, self._links, self._columns, self._resources = site, links, columns, resources
        plan, structure = links.plan, site.structure
        self._metric = plan.metric[columns]
        self._failure: BaseException | None = None
        self._rho_changes_left = _MOST_RHO_CHANGES if plan.adaptive else 0
        self._is_slow = plan.local_solver != "newton-cg"
        self.iterations, self.residual, self.stopped = 0, np.inf, False

        self.local = np.tile(start, (len(site.nodes), 1))
        self._pulls = np.zeros_like(self.local)
        self._sums = np.zeros((len(links.teams), len(columns)))
        self._ridge = structure.ridge[columns] / site.node_count
        duals, self._length = self._first_duals(start)
        self._updates = Updates(
            links.nodes, links.edges, links.edge_sizes,
            self._metric, structure.lower[columns], structure.upper[columns], links.rho, plan.relaxation,
            self.local, np.tile(start, (len(links.teams), 1)), duals,
        )  # fmt: skip
        self._weigh()

    def iterate_and_measure(self) -> None:
        """Do a few iterations, measure the relative residuals, and balance ρ."""
        network, began = self._site.network, time.perf_counter()
        for iteration in range(_ITERATIONS_A_CHECK):
            if iteration and self._is_slow and network.all_sum(lambda: np.array([float(self._wants_to_stop())]), 1)[0]:
                self.stopped = True
                return
            self._iterate()

        def report() -> Array:
            is_slow = time.perf_counter() - began > _ITERATIONS_A_CHECK * _SLOW_SECONDS
            return np.append(self._updates.squared_norms(), [is_slow, self._wants_to_stop()])

        primal, dual, size, force, slow, stopping = np.sqrt(network.all_sum(report, 6) / self._links.total).tolist()
        self._is_slow, self.stopped = slow > 0, stopping > 0
        # In the metric, points and gradients have the same units. The floor serves a solution at zero.
        scale = max(size, force, 1e-6 * self._length)
        self.residual = (primal + dual) / scale
        if np.isfinite(self.residual):
            self._balance(primal / max(size, 1e-6 * scale), dual / max(force, 1e-6 * scale))

    def keep_rho(self) -> None:
        self._links.rho = self._updates.rho

    def _iterate(self) -> None:
        self._updates.pulls(self._pulls)
        try:
            for node in range(len(self.local) if self._failure is None else 0):
                self._solvers[node].minimise(self.local[node], self._weights[node], self._pulls[node])
        except BaseException as error:  # The neighbours are waiting for our sums, so it is raised after them.
            self._failure = error
        self._updates.propose(self._sums)
        self._site.network.team_sums(self._links.teams, self._sums)
        self._updates.fuse(self._sums)
        self.iterations += 1

    def _wants_to_stop(self) -> bool:
        """Call inside a collective, which spreads any failure that this rank has been holding back."""
        if self._failure is not None and not isinstance(self._failure, Stopped):
            raise self._failure
        return self._failure is not None or self._site.should_stop()

    def _balance(self, primal: float, dual: float) -> None:
        factor = np.clip(np.sqrt((primal + 1e-300) / (dual + 1e-300)), 1 / _GREATEST_RHO_FACTOR, _GREATEST_RHO_FACTOR)
        if self._rho_changes_left and max(factor, 1 / factor) >= _LEAST_RHO_FACTOR:
            self._rho_changes_left -= 1
            self._updates.set_rho(np.clip(self._updates.rho * factor, *_RHO_RANGE))
            self._weigh()

    def _weigh(self) -> None:
        self._weights = self._ridge + self._updates.rho * np.outer(self._links.degrees, self._metric)

    def _first_duals(self, start: Array) -> tuple[Array, float]:
        """Duals that balance the nodes' gradients at `start` within each hyperedge, and the solution's rough length."""
        site, links = self._site, self._links
        gradients = np.zeros_like(self.local)

        def report() -> Array:
            began = time.perf_counter()
            for gradient, node in zip(gradients, site.nodes, strict=True):
                gradient[:] = node.expand(self._columns, start, 1).gradient + self._ridge * start
            is_slow = (time.perf_counter() - began) * len(start) > 10 * _SLOW_SECONDS  # A Hessian comes next.
            return np.array([np.sum(gradients**2 / self._metric), is_slow, site.should_stop()])

        steepness, slow, stopping = (site.network.all_sum(report, 3) / site.node_count).tolist()
        self._is_slow, self.stopped = self._is_slow or slow > 0, stopping > 0
        shares = gradients[links.nodes] / links.degrees[links.nodes, None]
        np.add.at(self._sums, links.edges, shares)
        site.network.team_sums(links.teams, self._sums)
        means = self._sums / links.edge_sizes[:, None]
        duals = (means[links.edges] - shares) / (links.rho * self._metric)
        return duals, float(np.sqrt(steepness + self._metric @ start**2)) or 1.0

    @cached_property
    def _solvers(self) -> list[LocalSolver]:
        site, name = self._site, self._links.plan.local_solver
        problems = [
            LocalProblem(node, site.structure, self._columns, self._metric, self._length, site.should_stop)
            for node in site.nodes
        ]
        return [self._resources.enter_context(closing(open_local_solver(name, problem))) for problem in problems]
