"""What the ranks of `solve/test_on_ranks.py` run."""

import itertools
import os
import pickle
import signal
import time
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import gurobipy
import numpy as np

import reference
import scot
from nodes import close_case
from scot._network import mpi
from scot._primal import vector_finish
from scot._primal.newton import Newton
from scot._solve import api

#: The nodes of each of four ranks.
NODES = [[], [0, 1], [2], [3, 4]]
TOPOLOGIES = [scot.topology.star(5), scot.topology.ring(5), scot.topology.clusters(5)]


def cases():
    return [
        reference.random_case(1, "squares", p=100, n=5, k=2),
        reference.random_case(2, "logistic", p=100, n=5, k=2),
        reference.random_case(3, "squares", p=100, n=5, k=2, constrained=True),
    ]


def wide_case():
    return reference.random_case(4, "logistic", p=300, n=12, k=11, ridge=5.0, intercept=True)


def bare_cases():
    """With no ridge, only the ranks' own curvature can spare each of 210 supports a fit."""
    return [close_case(0, loss, rows=600, n=10, k=4, intercept=True) for loss in ("logistic", "poisson", "squares")]


def few_rows_case():
    """No rank has as many rows as there are features."""
    return reference.random_case(5, "squares", p=15, n=8, k=8, ridge=0.0, intercept=False)


def my_terms(comm, case):
    return [case.terms(5)[node] for node in NODES[comm.rank]]


def solve(comm, case, **settings):
    return scot.solve(case.problem(terms=my_terms(comm, case)), comm=comm, threads=1, **settings)


def on_topologies(comm):
    return [solve(comm, case, topology=topology) for case, topology in zip(cases(), TOPOLOGIES, strict=True)]


@contextmanager
def recorded_traffic():
    """Yields the number of entries of every array that this rank sends, whether summed or inside a pickle."""
    sizes = []

    class Recording:
        HIGHEST_PROTOCOL, load, loads = pickle.HIGHEST_PROTOCOL, pickle.load, pickle.loads

        @staticmethod
        def dumps(message, protocol):
            buffers = []
            pickle.dumps(message, protocol, buffer_callback=buffers.append)
            sizes.extend(buffer.raw().nbytes // 8 for buffer in buffers)
            return pickle.dumps(message, protocol)

    all_sum, team_sums = mpi.MpiNetwork.all_sum, mpi.MpiNetwork.team_sums

    def recorded_sum(network, produce, length):
        sizes.append(length)
        return all_sum(network, produce, length)

    def recorded_team_sums(network, teams, vectors):
        sizes.extend(map(np.size, vectors))
        team_sums(network, teams, vectors)

    with (
        patch.object(mpi, "pickle", Recording),
        patch.multiple(mpi.MpiNetwork, all_sum=recorded_sum, team_sums=recorded_team_sums),
    ):
        yield sizes


def traffic(comm, case, **settings):
    """The result, the longest array sent during the search, and how many Hessians were assembled from products."""
    sizes_at_end, lead = [], api.lead

    def lead_and_cut(site, work):
        # The result holds a table of the search's history, which says nothing of the data.
        return lead(site, lambda cluster: (work(cluster), sizes_at_end.append(len(sizes)))[0])

    with (
        recorded_traffic() as sizes,
        patch.object(api, "lead", lead_and_cut),
        patch.object(vector_finish, "fit_from_products", wraps=vector_finish.fit_from_products) as assemble,
    ):
        result = solve(comm, case, **settings)
    return result, max(sizes[: sizes_at_end[0] if sizes_at_end else None]), assemble.call_count


def outcome(action):
    try:
        return action()
    except Exception as error:
        return isinstance(error, scot.InputError), str(error)


def bowl(comm, on_call):
    """One smooth term on each rank. `on_call` gets the number of each call of its gradient."""
    centre, calls = np.arange(1.0, 5) * (1 + comm.rank / 4), itertools.count()

    def gradient(x):
        on_call(next(calls))
        return np.sinh(x - centre)

    return scot.Smooth(4, lambda x: np.cosh(x - centre).sum(), gradient, strong_convexity=1)


def failing_function(comm, culprit, call, **settings):
    def on_call(number):
        if comm.rank == culprit and number >= call:
            raise OSError("disk on fire")

    return outcome(lambda: scot.solve(scot.Problem(bowl(comm, on_call), 2), comm=comm, **settings))


def failure_in_gurobi_callback(comm):
    """A rank's function fails while rank 0 is inside Gurobi's lazy-cut callback."""
    fit, optimize, inside = Newton.fit, gurobipy.Model.optimize, []

    def gradient(x):
        if comm.rank == 2 and _armed:
            raise OSError("disk on fire")
        return np.zeros(len(x))

    class Watched(gurobipy.Model):
        def optimize(self, callback=None, *rest):
            inside.append(callback is not None and self.Params.LazyConstraints)
            try:
                return optimize(self, callback, *rest)
            finally:
                inside.pop()

    def fit_after_arming(self, *arguments):
        if any(inside):
            self._oracle.cluster.run(_arm)
        return fit(self, *arguments)

    with patch.object(gurobipy, "Model", Watched), patch.object(Newton, "fit", fit_after_arming):
        rows = my_terms(comm, reference.random_case(0, "logistic", p=100, n=8))
        problem = scot.Problem([*rows, scot.Smooth(8, lambda x: 0.0, gradient)], 3, ridge=0.1)
        return outcome(lambda: scot.solve(problem, comm=comm, master="gurobi", switch_tolerance=np.inf).status)


_armed = []


def _arm(site):
    _armed.append(True)


def signal_on_one_rank(comm):
    def on_call(number):
        if comm.rank == 3 and number == 30:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(0.05)

    return scot.consensus(bowl(comm, on_call), comm=comm, topology=scot.topology.ring(4))


def mismatches(comm):
    case = cases()[0]
    odd = comm.rank == 2
    return {
        "k": outcome(lambda: solve(comm, replace(case, k=2 + odd))),
        "features": outcome(lambda: solve(comm, replace(case, X=case.X[:, odd:]))),
        "ridge": outcome(lambda: solve(comm, replace(case, ridge=[1, 2, 3, 4, 5 + odd]))),
        "in ridge": outcome(lambda: solve(comm, replace(case, ridge=[1, 1, 1, 1, 2] if odd else 1))),
        "rel_gap": outcome(lambda: solve(comm, case, rel_gap=0.1 if odd else 0.2)),
        "unknown setting": outcome(lambda: solve(comm, case, **{"colour": 1} if odd else {})),
        "NaN": outcome(lambda: solve(comm, replace(case, X=case.X * (np.nan if odd else 1)))),
        "topology": outcome(lambda: solve(comm, case, topology=7 if odd else None)),
    }
