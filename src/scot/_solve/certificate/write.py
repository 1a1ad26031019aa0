"""`certificate=PATH`: refuse what cannot be proved, solve, write the proof, and say if it falls short of the result."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scot._model.problem import Problem, terms_of
from scot._model.result import Result, Status
from scot._model.structure import FEASIBILITY_TOLERANCE
from scot._solve.certificate.progress import Notices
from scot._solve.certificate.search import prove
from scot._solve.certificate.statement import check_terms, out_of_scope, statement_of
from scot._solve.certificate.tree import Proof
from scot._solve.series import with_bounds
from scot._solve.session import Session
from scot._solve.stop import Stop
from scot._util.errors import InputError, warn
from scot._util.files import check_writable, write_atomically
from scot_check.answer import appraise
from scot_check.functions import Refused
from scot_check.reader import FORMAT, VERSION
from scot_check.statement import Statement

#: The share of a time limit that the solve may use. The proof gets what is left.
_SHARE_OF_SOLVE = 0.5
#: Seconds for which a proof still grows after a request to stop.
_GRACE = 0.4
_MOST_NAMED = 12


def solve_and_prove(problem: Problem, session: Session, solve: Callable[[], Result]) -> Result:
    """Call on every rank. Rank 0 writes."""
    network, settings, stop = session.site.network, session.settings, session.stop
    path = os.fspath(settings.certificate or "")
    network.all_do(lambda: check_terms(terms_of(problem)))
    if settings.big_m is not None:
        raise out_of_scope("big_m; state it as bounds")
    if network.size > 1 and settings.share != "rows":
        raise out_of_scope("rows that stay on their ranks; with share='rows', rank 0 gets them all and writes it")
    terms = [term for rank in network.all_gather(lambda: terms_of(problem)) for term in rank]

    def prepare() -> Statement:
        check_writable(path)
        if settings.checkpoint is not None and os.path.realpath(settings.checkpoint) == os.path.realpath(path):
            raise InputError(f"{path} cannot be both the checkpoint and the certificate")
        return statement_of(problem, terms, session.request.get("criterion"))

    statement = network.all_do(lambda: None if network.rank else prepare())
    stop.limit_to(None if settings.time_limit is None else _SHARE_OF_SOLVE * settings.time_limit)
    result = solve()
    stop.limit_to(settings.time_limit)
    result, news = network.all_gather(lambda: _prove(statement, result, session, path) if statement else (result, ""))[
        0
    ]
    if news:
        warn(news)
    return result


def _patient(stop: Stop) -> Callable[[], bool]:
    last_in_time = time.monotonic()

    def should_stop() -> bool:
        nonlocal last_in_time
        if stop():
            return time.monotonic() > last_in_time + _GRACE
        last_in_time = time.monotonic()
        return False

    return should_stop


def _prove(statement: Statement, result: Result, session: Session, path: str) -> tuple[Result, str]:
    """Also gives what the user must be warned of, if anything."""
    started, rel_gap = time.monotonic(), session.settings.rel_gap
    score, claimed, gap = result.objective, result.lower_bound, rel_gap * abs(result.objective)
    if result.score is not None and result.score_bound is not None:
        score, claimed, gap = result.score, result.score_bound, rel_gap
    # A solver's bound may equal its answer's score, which no rounded arithmetic can reach.
    goal, enough = (min(claimed, score - share * gap) if math.isfinite(score) else claimed for share in (1e-3, 1.001))
    notices = Notices(session.settings.verbose or session.settings.time_limit is None)
    proof = prove(statement, goal, result.objective, _patient(session.stop), notices)
    bound, news = proof.bound, ""
    if bound < enough:
        cause = _cause(proof, result, enough)
        news = f"the certificate proves a lower bound of only {bound:.10g}, not {claimed:.10g}, {cause}"
    if bound < enough and (better := _better_score(proof)) < enough:
        news = f"the solver's bound is false: {_features(proof, result)} the {statement.criterion or 'objective'} "
        news += f"can be {better:.10g}, and the certificate proves a lower bound of {bound:.10g}"
        result = _refuted(result, bound)
    x = np.append(result.x, [result.intercept] * statement.intercept)
    header = {"format": FORMAT, "version": VERSION, "problem": statement.outline, "used": np.flatnonzero(x)}
    try:
        write_atomically(
            path, proof.packed(header | {"answer": x[x != 0] if math.isfinite(result.objective) else None})
        )
    except OSError as error:
        news = _joined(news, f"there is no certificate: {error.strerror}")
    seconds = time.monotonic() - started
    result = replace(result, seconds=result.seconds + seconds, timings=result.timings | {"certificate": seconds})
    return replace(result, message=_joined(result.message, news), counts=result.counts | {"steps": proof.steps}), news


def _joined(*parts: str) -> str:
    return "; ".join(filter(None, parts))


def _features(proof: Proof, result: Result) -> str:
    used = [] if proof.obstacle is None else np.flatnonzero(proof.obstacle[: len(result.x)]).tolist()
    names = [result.feature_names[j] if result.feature_names else f"x[{j}]" for j in used[:_MOST_NAMED]]
    return "with " + (", ".join(names + ["..."] * (len(used) > len(names))) or "no features")


def _cause(proof: Proof, result: Result, enough: float) -> str:
    if proof.goal >= enough:
        return "because it was stopped"
    doubt = "columns may be dependent only within rounding, or a variable may have neither curvature nor limits"
    return f"because rounding stops it {_features(proof, result)}: {doubt}"


def _better_score(proof: Proof) -> float:
    """The checked score of the point that held the proof up, if that is feasible."""
    if proof.obstacle is None:
        return math.inf
    problem, objective = proof.problem, proof.problem.functions[0]
    x = np.clip(proof.obstacle, problem.low[: objective.size], problem.high[: objective.size])
    if problem.intercept:
        x[-1] += objective.lift - objective.shift @ x[:-1]
    try:
        score, miss = appraise(problem, x)
    except Refused:
        return math.inf
    return score if miss <= FEASIBILITY_TOLERANCE else math.inf


def _refuted(result: Result, bound: float) -> Result:
    """Nothing that the solver claimed is kept but its answer."""
    result = replace(result, status=Status.NUMERICAL_ERROR, message="", lower_bound=-math.inf, gap=math.inf)
    if result.score is not None:
        return replace(result, score_bound=bound)
    return with_bounds(result, result.x, result.objective, bound)
