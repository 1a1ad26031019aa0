"""A search that stands still, so that a bound can be examined where it is made."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.special import expit

from reference import Case
from scot._algorithms.search import Goal, Search
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region, Start
from scot._masters.native.wide.certify import Certifier
from scot._masters.native.wide.relaxation import Relaxations
from scot._masters.native.wide.rounds import WideRounds
from scot._model.selection import Selection
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._primal.newton import Newton
from scot._solve.session import open_session


@contextmanager
def idle_search(problem, **settings):
    with open_session(problem, {"threads": 1, **settings}) as session:
        oracle = oracle_for(Cluster(session.site), session.settings.share)
        goal = Goal(Selection.of(oracle.structure, oracle.structure.k), 1e-9)
        yield Search(oracle, Newton(oracle), goal, deadline=np.inf, report=lambda _: False)


def engine_parts(search):
    """What an engine is made from."""
    return search, (models := Models(search)), Guesses(search, models)


def root_of(search):
    return Region.root(search.oracle.structure, search.selection.fewest, search.selection.most)


def wide_bound(search, region, disturb):
    """The certificate's, at the relaxation's minimiser after `disturb` has changed it in place."""
    start = Start(np.arange(0), np.zeros(0), np.zeros(len(search.oracle.structure.rows)))
    relaxations = Relaxations(search)
    (point,) = relaxations.solve([(replace(region, start=start), region.decided)])
    disturb(point.x)
    (certifier := Certifier(search.oracle, relaxations.prices)).take_planes([point], needs_pass=True)
    return certifier.bound(point, 0, 0)[0].bound


def wide_rounds(search, region):
    """After each round of the wide engine, its open regions and the supports that it has asked to have examined."""
    examined = search.fits = {}
    search.examine = lambda support, start: examined.update({support: None})
    rounds, waiting = WideRounds(search, lambda _: None), [region]
    while waiting:
        waiting = [each for each in waiting[:-4] + rounds.advance(waiting[-4:]) if each.is_live(search.cutoff)]
        yield waiting, examined


def close_case(seed, loss="squares", rows=200, n=14, k=5, shared=0.0, **fields):
    """So weak a signal that many supports are within 0.1% of each other, and any error in a bound loses one."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, n)) + shared * rng.normal(size=(rows, 1))
    margins = X @ rng.normal(size=n) / np.sqrt(rows)
    if loss == "squares":
        return Case(loss, X, margins + rng.normal(size=rows), k, **fields)
    y = rng.random(rows) < expit(margins) if loss == "logistic" else rng.poisson(np.exp(margins))
    return Case(loss, X, 1.0 * y, k, **fields)


def ceilings(case, values):
    """The highest bounds that pass for valid: each value, with the enumeration's own rounding."""
    floor = 1e-14 * (case.y @ case.y or np.sum(case.X**2, axis=0).min()) if case.form == "matrix" else 0.0
    return values + 1e-10 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)) + floor
