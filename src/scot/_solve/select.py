"""Choose the size of a model by an information criterion."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scot._masters.master import is_quick_to_relax
from scot._masters.native.sizes import drop_bounds
from scot._model.problem import Problem
from scot._model.result import Result, Status
from scot._model.structure import UNCOUNTED
from scot._oracle.cluster import lead
from scot._oracle.oracle import Oracle, WideOracle
from scot._oracle.vectors import VectorOracle
from scot._primal.newton import Newton
from scot._solve.api import likelihood_for, warn_of_big_m
from scot._solve.certificate import certified
from scot._solve.criterion import Criterion, criterion_name
from scot._solve.run import Run
from scot._solve.session import Session, open_session
from scot._util.errors import Stopped, warn
from scot._util.types import Array


def select(problem: Problem, criterion: str = "bic", **settings: Any) -> Result:
    """Find the model with the least AIC, BIC or another criterion among all sizes up to `problem.k`, and prove it.

    Parameters
    ----------
    problem : Problem
        Its terms must have a likelihood, and `k` may be None. With a ridge, only each size's best model is scored.
    criterion : {"bic", "aic", "aicc", "ebic"}
        The first three are those of `summary`, and count parameters by the rank of the chosen columns. The extended
        BIC adds twice the log of the number of models of that size.
    **settings
        As for `solve`. Here `rel_gap` is the difference in the criterion that counts as a tie.

    Returns
    -------
    Result
        Its `k` is the chosen size, its `score` the criterion, and its `objective` has no price for that size in it.
        Its `message` says which models `optimal` covers.
    """
    with open_session(problem, settings, lambda: {"criterion": criterion_name(criterion)}) as session:
        likelihood, structure = likelihood_for(problem, session), session.site.structure
        search = partial(lead, session.site, lambda cluster: _select(session, Run(session, cluster, likelihood)))
        result = certified(problem, session, search)
    warn_of_big_m(session, [result])
    if result.k == structure.k < structure.group_count and result.objective < math.inf:
        warn(f"the model is as large as k = {structure.k} allows, so a larger k may score better")
    return result


def _select(session: Session, run: Run) -> Result:
    structure = session.site.structure
    assert run.criterion is not None
    if structure.ridge.any():
        return _best_of_path(session, run, run.criterion)
    return run.solve_each([structure.k], 1)[structure.k][0]


def _best_of_path(session: Session, run: Run, criterion: Criterion) -> Result:
    """A criterion leaves the ridge out, so a tree's bounds do not bound it. Each size's best model is scored instead.
    A size is skipped if it would lose even without the ridge."""
    structure, selection = session.site.structure, criterion.goal.selection
    sizes = np.arange(min(structure.k, structure.group_count) + 1)
    losses = _least_losses(criterion.oracle)[sizes]
    bounds = selection.score(losses, selection.least_prices((), np.arange(structure.group_count), sizes))
    ridge, width = structure.ridge[: structure.features : session.agreement.width], session.agreement.width
    best: tuple[float, int, Result] | None = None
    unfinished = math.inf
    for k in sizes.tolist():
        if best is not None and bounds[k] >= best[0]:
            continue
        [result] = run.solve_each([k], 1)[k]
        groups = tuple(sorted(set(structure.group_of[result.support * width].tolist()) - {UNCOUNTED}))
        price = selection.price(groups, int(structure.group_sizes[list(groups)].sum()))
        with suppress(Stopped):
            price = criterion.goal.price(groups)
        score = float(selection.score(result.objective - float(np.sum(ridge @ result.x**2)) / 2, price))
        if best is None or score < best[0] or best[0] == math.inf:
            best = score, len(groups), result
        if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            best = *best[:2], replace(best[2], status=result.status, message=result.message)
            unfinished = float(bounds[k:].min())
            break
    assert best is not None
    score, size, own = best
    result = criterion.describe(own, size, score, unfinished)
    # Only the bounds without the ridge hold for the models that were not scored.
    score_bound = criterion.points(min(float(bounds.min()), score))
    lower_bound = min(result.lower_bound, own.lower_bound)
    gap, seconds = max(result.gap, own.gap), time.monotonic() - session.stop.started
    return replace(result, score_bound=score_bound, lower_bound=lower_bound, gap=gap, seconds=seconds)


def _least_losses(oracle: VectorOracle) -> Array:
    """Entry s is below the value of every support of at most s groups."""
    structure, least = oracle.structure, oracle.least_value
    with suppress(Stopped):
        if (by_drops := drop_bounds(oracle)) is not None:
            return np.maximum(by_drops, least)
        if isinstance(oracle, Oracle) and not isinstance(oracle, WideOracle) and is_quick_to_relax(structure):
            least = max(least, Newton(oracle).fit(tuple(range(structure.group_count))).lower)
    return np.full(structure.group_count + 1, least)
