"""The three ways to solve a problem."""

import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from scot._model.problem import Problem
from scot._model.result import Result
from scot._objectives.likelihood import Likelihood
from scot._oracle.cluster import lead
from scot._solve.certificate import certified
from scot._solve.criterion import check_criterion, criterion_name
from scot._solve.presolve.session import presolved
from scot._solve.run import Run
from scot._solve.session import Session, open_session
from scot._solve.summary import whole_likelihood
from scot._util.checks import real_number, whole_number
from scot._util.errors import InputError


def solve(problem: Problem, **settings: Any) -> Result:
    """Find the best solution with at most `problem.k` non-zeros, and prove it.

    With `comm`, every rank calls this with its own terms and gets the same result. Ctrl-C and SIGTERM return the best
    answer so far.

    Parameters
    ----------
    problem : Problem
    rel_gap : float, default 1e-5
        The answer is `optimal` once no solution can be better by more than this share of its objective.
    time_limit : float, optional
        Seconds until the best answer so far is returned, with a valid bound.
    threads : int, optional
        For each process. By default, its share of the cores.
    verbose : bool
        Show the bounds and the gap on standard error.
    comm : mpi4py communicator, optional
    checkpoint : str or path-like, optional
        A file in which the search is saved as it goes. If it exists, the search goes on from it.
    warm_start : Result, array of floats, or list of features, optional
        An answer to try first.
    callback : callable, optional
        Gets the result so far at each improvement and a few times a second. A true value stops the solve.
    certificate : str or path-like, optional
        A file for a proof of the bound, which `verify` checks without trusting the solver.
    **settings
        The rest choose other methods: `algorithm`, `master`, `formulation`, `primal`, `topology` and more. See
        :doc:`/settings` in the manual.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        On every rank, if the problem or a setting cannot be used.
    """
    return _run(problem, settings, lambda: {"ks": [problem.k], "count": 1}, is_one=True)[0]


def path(problem: Problem, ks: Iterable[int], **settings: Any) -> list[Result]:
    """One result for each of `ks`, in that order, in place of `problem.k`.

    The solves share their passes over the data and their fits. `time_limit` covers them all, and `callback` also
    gets each size's final result.

    Parameters
    ----------
    problem : Problem
    ks : iterable of int
    **settings
        As for `solve`.

    Returns
    -------
    list of Result
    """

    def request() -> dict[str, Any]:
        if not isinstance(ks, Iterable):
            raise InputError(f"ks must be a list of whole numbers, not {ks!r}")
        return {"ks": [whole_number(k, "each of ks") for k in ks], "count": 1}

    return _run(problem, settings, request)


def best_supports(
    problem: Problem, count: int | None, criterion: str | None = None, within: float | None = None, **settings: Any
) -> list[Result]:
    """The `count` best choices of exactly k features (or groups), the best first.

    With `l0`, `min_abs`, `rules` or a criterion, choices of fewer than k are ranked too.

    Parameters
    ----------
    problem : Problem
    count : int or None
        The most results. It may be None if `within` is given.
    criterion : {"bic", "aic", "aicc", "ebic"}, optional
        Rank by this, as `select` does, in place of the objective.
    within : float, optional
        List only the choices whose criterion, or objective, is at most this much above the best.
    **settings
        As for `solve`.

    Returns
    -------
    list of Result
        Each one's bound holds for every choice but those before it. If the last is `optimal`, none is missing. The
        list is shorter if fewer are feasible, and has one result, which says so, if none is.
    """

    def request() -> dict[str, Any]:
        if count is None and within is None:
            raise InputError("count must be a whole number, unless within is given")
        asked: dict[str, Any] = {"ks": [problem.k]}
        asked["count"] = sys.maxsize if count is None else whole_number(count, "count", 1)
        asked |= {} if criterion is None else {"criterion": criterion_name(criterion)}
        return asked | ({} if within is None else {"within": real_number(within, "within", 0)})

    return _run(problem, settings, request)


def _run(
    problem: Problem, settings: Mapping[str, Any], request: Callable[[], Mapping[str, Any]], is_one: bool = False
) -> list[Result]:
    with open_session(problem, settings, request) as session:
        if is_one:
            results = [certified(problem, session, lambda: _search(problem, session)[0])]
        elif session.settings.certificate is None:
            results = _search(problem, session)
        else:
            raise InputError("a certificate cannot cover a path or a list of supports; ask solve or select for one")
    warn_of_big_m(session, results)
    return results


def _search(problem: Problem, given: Session) -> list[Result]:
    session, restore = presolved(given)
    ks = [session.site.structure.k if k is None else int(k) for k in session.request["ks"]]
    count = session.request["count"]
    likelihood = likelihood_for(problem, session) if "criterion" in session.request else None
    if likelihood is not None and session.site.structure.ridge.any():
        raise InputError("a criterion leaves the ridge out, so it cannot rank all models under one; set ridge=0")
    by_k = lead(session.site, lambda cluster: Run(session, cluster, likelihood).solve_each(ks, count))
    return [restore(result) for k in ks for result in by_k[k]]


def likelihood_for(problem: Problem, session: Session) -> Likelihood:
    """For a request with a criterion. Call on every rank."""
    likelihood = whole_likelihood(problem, session.site.network)
    check_criterion(session, likelihood)
    return likelihood


def warn_of_big_m(session: Session, results: list[Result]) -> None:
    big_m = session.settings.big_m
    if big_m is not None and any(np.abs(result.x).max() >= big_m * (1 - 1e-9) for result in results):
        warnings.warn(f"the answer touches big_m = {big_m:g}, so a larger one may give a better answer", stacklevel=4)
