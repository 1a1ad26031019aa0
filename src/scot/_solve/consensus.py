"""RH-ADMM on its own, for convex problems with no limit on non-zeros."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from scot._algorithms.search import Goal, Search
from scot._model.problem import Problem
from scot._model.result import Result
from scot._model.selection import Selection
from scot._objectives.term import Term
from scot._oracle.cluster import Cluster, lead
from scot._oracle.oracle import oracle_for
from scot._solve.intercept import AsReturned
from scot._solve.outcome import Recorder
from scot._solve.session import Session, open_session
from scot._util.errors import InputError, Stopped

_SETTINGS = (
    *("topology", "comm", "share", "local_solver", "admm_rho", "admm_relaxation", "admm_adaptive"),
    *("rel_gap", "time_limit", "threads"),
)


def consensus(
    objective: Term | Sequence[Term],
    *,
    ridge: float = 0.0,
    intercept: bool = False,
    constraints: Any = (),
    bounds: Any = None,
    **settings: Any,
) -> Result:
    """Minimise a sum of convex terms by RH-ADMM, with no limit on non-zeros, and prove the answer.

    With `comm`, every rank calls this with its own terms and gets the same result.

    Parameters
    ----------
    objective, ridge, intercept, constraints, bounds
        As for `Problem`.
    topology : list of lists of node numbers, optional
        The hyperedges. By default one holds every node.
    comm : mpi4py communicator, optional
    share : {"vectors", "matrices"}
        The largest things that nodes may send to each other.
    local_solver : {"auto", "newton-cg", "osqp", "gurobi", "ipopt"}
    admm_rho, admm_relaxation, admm_adaptive, rel_gap, time_limit, threads
        As for `solve`.

    Returns
    -------
    Result
        Its `counts["admm_iterations"]` says how many iterations ran.
    """

    def check_names() -> Mapping[str, Any]:
        if unknown := [name for name in settings if name not in _SETTINGS]:
            raise InputError(f"consensus has no setting {unknown[0]!r}; its settings are {', '.join(_SETTINGS)}")
        return {}

    problem = Problem(objective, 0, ridge=ridge, intercept=intercept, constraints=constraints, bounds=bounds)
    known = {name: value for name, value in settings.items() if name in _SETTINGS}
    with open_session(problem, {"share": "vectors", **known}, check_names) as session:
        return lead(session.site, lambda cluster: _fit_everything(session, cluster))


def _fit_everything(session: Session, cluster: Cluster) -> Result:
    """A search with only one support to examine."""
    from scot._primal.rhadmm import RhAdmm

    settings, features = session.settings, session.features
    oracle = oracle_for(cluster, settings.share)
    if oracle.has_kinks:
        raise InputError("RH-ADMM needs smooth terms, and a Quantile term has kinks; use scot.solve with no k")
    primal = RhAdmm(oracle, settings, answers_when_stopped=True)
    method = {"primal": "rhadmm", "local_solver": primal.local_solver}
    recorder = Recorder(session, features, method, session.stop.started)
    fitter = AsReturned(primal, oracle, session.agreement)
    goal = Goal(Selection.of(oracle.structure, features), settings.rel_gap)
    search = Search(oracle, fitter, goal, deadline=session.stop.deadline, report=lambda _: False)
    with suppress(Stopped):
        search.raise_bound(search.examine(tuple(range(features))).lower)
    search.counts["admm_iterations"] = primal.iterations
    return recorder.results(search)[0]
