"""A search that stands still, so that a bound can be examined where it is made."""

from contextlib import contextmanager

import numpy as np
from scipy.special import expit

from reference import Case
from scot._algorithms.search import Search
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._primal.newton import Newton
from scot._solve.session import open_session


@contextmanager
def idle_search(problem, **settings):
    with open_session(problem, {"threads": 1, **settings}) as session:
        oracle = oracle_for(Cluster(session.site), session.settings.share)
        yield Search(oracle, Newton(oracle), problem.k, rel_gap=1e-9, deadline=np.inf, report=lambda _: False)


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
