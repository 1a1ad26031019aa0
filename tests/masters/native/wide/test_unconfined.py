"""Variables that no ridge holds, on wide data: nearly dependent ones, and those with no best value."""

import numpy as np
import pytest

import scot

FEATURES, PLANTED = 720, [5, 6, 7]


def solved(term, X, unconfined, k, ridge, kept, seconds=30, **keywords):
    """The wide problem, and the same on a few `kept` columns, which the other trees solve."""
    ridges = np.where(np.arange(FEATURES) < unconfined, 0.0, ridge)
    problems = (
        scot.Problem(term(X[:, columns]), k, ridge=ridges[columns], **keywords)
        for columns in (np.arange(FEATURES), np.array(kept))
    )
    return [scot.solve(problem, threads=1, time_limit=seconds) for problem in problems]


@pytest.mark.parametrize(("origin", "seconds"), [(0, 0.5), (2000, 30)])
def test_huber_keeps_nearly_dependent_columns_when_every_row_is_far_at_zero(origin, seconds):
    """Raw powers of a year are too nearly dependent for a proof, but must not get a false one."""
    rng = np.random.default_rng(0)
    X, year = rng.normal(size=(100, FEATURES)), rng.uniform(2010, 2020, 100)
    X[:, :3] = (year[:, None] - origin) ** [1, 2, 3]
    y = 50 + 4 * np.cos(3 * np.arccos((year - 2015) / 5)) + 2 * X[:, 5] + 2 * X[:, 6] + rng.normal(size=100)
    wide, narrow = solved(
        lambda X: scot.Huber(X, y), X, 3, 2, 20.0, range(8), seconds, intercept=True, include=[0, 1, 2]
    )
    assert wide.lower_bound <= narrow.objective * (1 + 1e-9)
    assert not origin or (wide.status == "optimal" and wide.objective == pytest.approx(narrow.objective, rel=2e-5))


@pytest.mark.parametrize("level", ["its own", "the reference", "two", "to be chosen"])
@pytest.mark.parametrize("loss", ["logistic", "poisson", "multinomial", "cox"])
def test_a_level_with_one_outcome_does_not_stop_the_proof(loss, level):
    rng, rows = np.random.default_rng(0), np.arange(200)
    X = rng.normal(size=(200, FEATURES))
    is_level = rows < (12 if level == "two" else 6)
    X[:, 0], X[:, 1] = (rows >= 6) if level == "the reference" else (rows < 6), (rows >= 6) & (rows < 12)
    margins = X[:, PLANTED] @ [1.5, -1.5, 1.5]
    counts = rng.poisson(np.exp(margins / 3)) * ~is_level
    classes = np.argmax(np.outer(margins, [-1, 0, 1]) + rng.gumbel(size=(200, 3)), axis=1)
    is_positive, times = (margins > rng.logistic(size=200)) & ~is_level, rng.exponential(np.exp(-margins / 2))
    term = {
        "logistic": lambda X: scot.Logistic(X, is_positive),
        "poisson": lambda X: scot.Poisson(X, counts),
        "multinomial": lambda X: scot.Multinomial(X, np.where(is_level, classes % 2, classes)),
        "cox": lambda X: scot.Cox(X, times, ~is_level),
    }[loss]
    include = [1] if level == "to be chosen" else [0, 1]
    wide, narrow = solved(term, X, 2, 3, 20.0, range(9), intercept=loss != "cox", include=include)
    assert wide.lower_bound <= narrow.objective + 1e-9 * abs(narrow.objective)
    assert wide.status == "optimal" and wide.objective == pytest.approx(narrow.objective, rel=2e-5)
