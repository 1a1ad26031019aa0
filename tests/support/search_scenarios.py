"""What the ranks of `algorithms/test_ranks.py` run."""

import os
import signal
from contextlib import nullcontext
from dataclasses import replace
from unittest import mock

import numpy as np

import scot
from forcing import CASES, short_turns, stopped_after
from scot._algorithms.ranks.deputy import MemberMaster
from scot._masters.native.pool import Pool

COUNT = 12


def case_for(name):
    if name == "dependent":  # Some of its nodes need the rows' triangular factor.
        case = CASES["dense"][0]()
        case.X[:, 5:8] = case.X[:, :3] + case.X[:, 1:4]
        return replace(case, ridge=0.0), nullcontext
    return CASES[name][0](), CASES[name][1]


def mine(comm, case):
    return case.problem(terms=[case.terms(comm.size)[comm.rank]])


def best(comm, name, **settings):
    """The results, and the highest bound that was shown on the way."""
    (case, forcing), bounds = case_for(name), [-np.inf]
    with forcing(), short_turns(), mock.patch("scot._algorithms.search._REPORT_EVERY", 0):
        results = scot.best_supports(
            mine(comm, case), COUNT, comm=comm, callback=lambda so_far: bounds.append(so_far.lower_bound), **settings
        )
    return results, max(bounds)


def path(comm, share):
    with short_turns():
        return scot.path(mine(comm, case_for("dense")[0]), [3, 4, 5], comm=comm, share=share)


def over_sizes(comm, share):
    """With a price, a least size and a rule: on all ranks, and in this process alone."""
    case, pairs = case_for("dense")[0], []
    for fields in (
        {"l0": 0.5},
        {"min_abs": 0.4},
        {"rules": [scot.rules.requires(0, 1), scot.rules.count([2, 3, 4], 2)]},
    ):
        with short_turns():
            shared = scot.best_supports(replace(mine(comm, case), **fields), COUNT, comm=comm, share=share)
        pairs += zip(shared, scot.best_supports(replace(case.problem(), **fields), COUNT, threads=1), strict=True)
    return pairs


def in_pieces(comm, name, file, share):
    """Stopped ever later, by each rank in turn, and on one rank fewer in every other run."""
    fewer = comm.Split(comm.rank < comm.size - 1)
    for run in range(100):
        ranks, results = fewer if run % 2 else comm, None
        if ranks.size > 1:
            with stopped_after(8 + 4 * run) if comm.rank == 0 else nullcontext():
                results = best(ranks, name, checkpoint=file, share=share)[0]
        if comm.bcast(results and all(result.status == "optimal" for result in results)):
            return comm.bcast(results), run
    return None


def with_event_on_a_member(comm, event, **settings):
    """`event` happens as a member steps into its first loan."""
    step = Pool._step

    def stepping(pool, *arguments):
        if comm.rank == 1 and not pool.is_empty:
            event()
        return step(pool, *arguments)

    with mock.patch.object(Pool, "_step", stepping):
        try:
            return best(comm, "dense", **settings)[0]
        except RuntimeError as error:
            return str(error)


def failure(comm, file):
    def fail():
        raise OSError("disk on fire")

    return with_event_on_a_member(comm, fail, checkpoint=file), best(comm, "dense", checkpoint=file)[0]


def signal_to_a_member(comm):
    """The search would take years."""
    rng, init = np.random.default_rng(comm.rank), MemberMaster.__init__

    def signalling(master, deputy):
        init(master, deputy)
        if comm.rank == 2:
            os.kill(os.getpid(), signal.SIGTERM)

    problem = scot.Problem(scot.LeastSquares(rng.normal(size=(70, 150)), rng.normal(size=70)), 30)
    with mock.patch.object(MemberMaster, "__init__", signalling):
        return scot.solve(problem, comm=comm, threads=1, time_limit=100)


def refusal(comm):
    term = scot.Smooth(3, lambda x: x @ x, lambda x: 2 * x) if comm.rank == 1 else scot.Quadratic(np.eye(3))
    try:
        return scot.solve(scot.Problem(term, 1), comm=comm, share="rows")
    except scot.InputError as error:
        return str(error)
