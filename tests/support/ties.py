"""Problems in the scope of certificates, for each of the solver's engines, whose best supports nearly tie.

A bound that is 0.1% too high then prunes the best support, so long as the first guess is poor.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from unittest import mock

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import scot
from forcing import forced_wide
from generate import poor_guesses
from reference import random_case
from scot._masters.native import splitting
from scot._masters.native.guesses.schedule import Guesses


@dataclass
class Tied:
    problem: scot.Problem
    criterion: str | None = None
    context: Callable = nullcontext
    settings: dict = field(default_factory=dict)

    def solve(self, **settings):
        """The result, the score of its answer, and its bound on the score."""
        solve = partial(scot.select, criterion=self.criterion) if self.criterion else scot.solve
        with poor_guesses(), mock.patch.object(Guesses, "round", lambda *_: None), self.context():
            result = solve(self.problem, threads=1, **self.settings, **settings)
        scores = (result.score, result.score_bound) if self.criterion else (result.objective, result.lower_bound)
        return result, *scores


def noise(seed, loss="squares", near=None, criterion=None, context=nullcontext, settings=(), extras=(), **fields):
    """The target of many rows is noise. Column 1 may be `near` column 0."""
    case = random_case(seed, loss, **{"p": 2000, "intercept": True, "ridge": 0.0} | fields)
    case.y = np.random.default_rng(seed).permutation(case.y)
    if near is not None:
        case.X[:, 1] = case.X[:, 0] + near * case.X[:, 1]
    return Tied(replace(case.problem(2), **dict(extras)), criterion, context, dict(settings))


def lifted(seed, loss="squares", context=nullcontext, settings=(), extras=(), **fields):
    """A few rows, and a heavy one without features, which adds a constant."""
    case = random_case(seed, loss, intercept=False, **fields)
    case.X[0], case.y[0], case.weights = 0.0, 1.0, np.ones(len(case.y))
    case.weights[0] = len(case.y) * _lift(seed)
    return Tied(replace(case.problem(), **dict(extras)), None, context, dict(settings))


def _lift(seed):
    return (5, 20, 80)[seed % 3]


def early_splits():
    return mock.patch.multiple(splitting, _FIRST_WAIT=0.0, _CLEARLY_BETTER=0.0)


def portfolio(seed, goal, k=4, n=20, settings=(), **extras):
    rng = np.random.default_rng(seed)
    returns = (rng.normal(size=(40, n)) + rng.normal(size=(40, 2)) @ rng.uniform(0, 1, (2, n))) / 40**0.5
    mean, rows = rng.uniform(0.5, 1, n), [LinearConstraint(np.ones(n), 1, 1)]
    term = scot.Quadratic(2 * returns.T @ returns, constant=_lift(seed))
    if goal != "risk":
        cap, slope = 1.35 * np.linalg.norm(returns.mean(axis=1)), mean / 4 * (goal == "shortfall")
        term = scot.Linear(-mean, _lift(seed))
        rows.append(scot.NormConstraint(returns, limit=cap - slope.mean(), slope=slope))
    problem = scot.Problem(term, k, constraints=rows, bounds=Bounds(0, 1), **extras)
    return Tied(problem, None, early_splits, dict(settings))


def facilities(seed, curvature=0.0, k=None, sites=12, customers=14, **extras):
    rng, n = np.random.default_rng(seed), sites * customers
    costs, rows = rng.uniform(0, 1, n) + _lift(seed), LinearConstraint(np.tile(np.eye(customers), sites), 1, 1)
    term = scot.Quadratic(np.diag(curvature * rng.uniform(0.5, 1, n)), costs)
    groups = np.repeat(np.arange(sites), customers)
    return Tied(scot.Problem(term, k, constraints=rows, bounds=Bounds(0, 1), groups=groups, **extras))


def covering(seed, curvature=0.0, n=12, demands=3):
    """Units with least sizes and a price meet some demands."""
    rng = np.random.default_rng(seed)
    rows, most = rng.uniform(0, 1, (demands, n)) * (rng.random((demands, n)) < 0.7), rng.uniform(1, 2, n)
    term = scot.Quadratic(curvature * np.eye(n), rng.uniform(1, 2, n), 10.0 * _lift(seed))
    met = LinearConstraint(rows, 0.4 * rows @ most, np.inf)
    return Tied(scot.Problem(term, constraints=met, bounds=Bounds(0, most), l0=1.0, min_abs=most / 2))


def _box(n, low, high):
    return {"lower": np.full(n, low), "upper": np.full(n, high)}


MIP, ADMM = {"master": "highs"}, {"primal": "rhadmm"}
KINDS = {
    "subsets": partial(noise, n=11, k=5),
    "few places": partial(noise, n=10, k=3),
    "many features": partial(noise, n=26, k=8, ridge=500.0),
    "a near copy": partial(noise, n=9, k=4, near=1e-5),
    "a copy": partial(noise, n=10, k=5, near=0.0),
    "few rows": partial(lifted, p=9, n=12, k=4, ridge=0.0),
    "groups": partial(noise, n=14, k=3, grouped=True),
    "many groups": partial(noise, n=24, k=4, extras={"groups": np.arange(24) // 2}),
    "prices": partial(noise, n=8, k=None, extras={"l0": 0.5}),
    "priced groups": partial(noise, n=14, k=None, near=0.0, grouped=True, extras={"l0": np.linspace(0.2, 1, 14)}),
    "criterion": partial(noise, n=12, k=None, criterion="aic"),
    "criterion, aliased groups": partial(noise, n=14, k=None, near=0.0, grouped=True, criterion="aic"),
    "criterion in a box": partial(noise, n=8, k=None, criterion="aic", **_box(8, -0.03, 0.03)),
    "least sizes": partial(noise, n=6, k=3, extras={"min_abs": 0.04}),
    "priced least sizes": partial(lifted, n=7, k=None, extras={"min_abs": 0.5, "l0": 1.0}),
    "box": partial(noise, n=9, k=3, **_box(9, 0.0, 0.02)),
    "constraints": partial(lifted, n=9, k=4, constrained=True),
    "splits": partial(portfolio, goal="risk"),
    "splits of many assets": partial(portfolio, goal="risk", n=36, k=6),
    "buy-in": partial(portfolio, goal="risk", k=None, min_abs=0.22),
    "risk cap": partial(portfolio, goal="return"),
    "shortfall": partial(portfolio, goal="shortfall"),
    "linear": partial(facilities, k=3),
    "linear, priced": partial(facilities, l0=1.0),
    "separable": partial(facilities, curvature=1.0, l0=0.4),
    "covering": covering,
    "large covering": partial(covering, n=24, demands=8),
    "curved covering": partial(covering, curvature=0.3),
    "wide": partial(noise, n=9, k=3, ridge=900.0, context=forced_wide),
    "wide, priced": partial(lifted, p=9, n=10, k=None, ridge=9.0, extras={"l0": 0.1}, context=forced_wide),
    "wide logistic": partial(lifted, loss="logistic", p=9, n=10, k=3, ridge=3.0, context=forced_wide),
    "logistic": partial(noise, loss="logistic", n=8, k=3, ridge=0.1),
    "logistic, few rows": partial(lifted, loss="logistic", p=25, n=9, k=4, ridge=0.1),
    "logistic, priced": partial(
        lifted, loss="logistic", p=40, n=8, k=None, ridge=0.1, extras={"l0": np.linspace(0.2, 1, 8)}
    ),
    "logistic in a box": partial(lifted, loss="logistic", p=25, n=8, k=3, **_box(8, -1.0, 1.0)),
    "Poisson": partial(lifted, loss="poisson", p=300, n=8, k=3, ridge=0.1),
    "Poisson criterion": partial(noise, loss="poisson", p=600, n=6, k=None, criterion="aic", **_box(6, -2.0, 2.0)),
    "cuts": partial(noise, n=6, k=2, settings=MIP),
    "cuts, least sizes": partial(lifted, n=5, k=3, extras={"min_abs": 0.5, "l0": 1.0}, settings=MIP),
    "cuts, logistic": partial(noise, loss="logistic", p=1000, n=5, k=2, ridge=0.1, settings=MIP),
    "cuts, norms": partial(portfolio, goal="shortfall", k=2, n=6, settings=MIP),
    "ADMM": partial(lifted, loss="logistic", n=5, k=2, ridge=1.0, settings=ADMM),
}
