"""The guesses alone, against stepwise selection by refitting."""

import numpy as np
import pytest
from scipy.special import expit

import scot
from nodes import engine_parts, idle_search
from scot._util.work import MILLISECOND
from stepwise import best_stepwise

PRICE = 2.0


def table(seed, rows=150):
    """Correlated numbers, and factors with all their levels, so that their columns are aliased."""
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(rows, 12)) @ (np.eye(12) + rng.normal(size=(12, 12)) / 2)
    X = np.hstack([numbers, *(np.eye(3)[rng.integers(3, size=rows)] for _ in range(3))])
    return X, np.append(np.arange(12), np.repeat([12, 13, 14], 3)), X @ rng.normal(size=21) / 5, rng


def least_squares(A, y):
    return np.sum((A @ np.linalg.lstsq(A, y, rcond=1e-9)[0] - y) ** 2)


def logistic(A, y):
    margins = np.zeros(len(y))
    for _ in range(8):
        roots = np.sqrt(expit(margins) * expit(-margins))
        margins += A @ np.linalg.lstsq(A * roots[:, None], (y - expit(margins)) / roots, rcond=1e-9)[0]
    return np.sum(np.logaddexp(0, margins) - y * margins)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("term", "loss"), [(scot.LeastSquares, least_squares), (scot.Logistic, logistic)])
def test_they_are_soon_no_worse_than_stepwise(seed, term, loss):
    X, groups, margins, rng = table(seed)
    y = 1.0 * (rng.random(len(X)) < expit(margins)) if loss is logistic else margins + rng.normal(size=len(X))

    def score(support):
        return loss(np.column_stack([np.ones(len(X)), X[:, np.isin(groups, support)]]), y) + PRICE * len(support)

    with idle_search(scot.Problem(term(X, y), groups=groups, l0=PRICE, intercept=True)) as search:
        guesses = engine_parts(search)[2]
        guesses.seed()
        guesses.after(100 * MILLISECOND)
        assert score(list(search.incumbent.support)) <= best_stepwise(score, 15) + 1e-6


def test_dependent_columns_that_are_always_included_do_not_stop_the_local_search():
    X, _, margins, _ = table(0)
    y = 3 * X[:, 0] - 3 * X[:, 1] + 0.01 * margins
    with idle_search(scot.Problem(scot.LeastSquares(X, y), 2, include=range(12, 21), intercept=True)) as search:
        engine_parts(search)[2].seed()
        assert search.incumbent.support == (0, 1)
