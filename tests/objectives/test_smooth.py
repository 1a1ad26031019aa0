"""A user's function whose minimum is far from zero, against Newton's method on every support."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds

import scot

QUARTIC = lambda r: r**4, lambda r: 4 * r**3, lambda r: 12 * r**2
COSH = np.cosh, np.sinh, np.cosh


def regression(seed, level, loss, slope, curvature, noise=0.5, **keywords):
    """On a y near `level`, with a column of ones. Returns the problem, and the pairs' values in order."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 6))
    X[:, 0], X[:, 5] = 1, X[:, 4] + 0.1 * rng.normal(size=40)
    y = 7 * (X[:, 5] - X[:, 4]) + noise * (0.8 * X[:, 1] + 0.8 * X[:, 2] + rng.normal(size=40))
    values = []
    for pair in itertools.combinations(range(1, 6), 2):
        Z = X[:, [0, *pair]]
        x = np.linalg.lstsq(Z, y)[0]
        for _ in range(40 * bool(noise)):
            x -= np.linalg.solve(Z.T * curvature(Z @ x - y) @ Z, Z.T @ slope(Z @ x - y))
        values.append(loss(Z @ x - y).sum())
    y = y + level
    term = scot.Smooth(
        6,
        lambda x: loss(X @ x - y).sum(),
        lambda x: X.T @ slope(X @ x - y),
        lambda x, v: X.T @ (curvature(X @ x - y) * (X @ v)),
    )
    return scot.Problem(term, k=2, include=[0], **keywords), sorted(values)


@pytest.mark.parametrize("bounds", [None, Bounds(-1e9, 1e9)])
@pytest.mark.parametrize(("functions", "level"), [(QUARTIC, 1e4), (QUARTIC, 1e7), (COSH, 33), (COSH, 80)])
@pytest.mark.parametrize("seed", range(2))
def test_the_size_at_zero_is_not_taken_for_that_of_rounding(seed, functions, level, bounds):
    problem, values = regression(seed, level, *functions, bounds=bounds)
    for result, value in zip(scot.best_supports(problem, 3, threads=1), values[:3], strict=True):
        assert result.lower_bound <= value * (1 + 1e-7)
        assert result.status == "optimal" and result.objective == pytest.approx(value, rel=2e-5)


@pytest.mark.parametrize("loss", [np.square, lambda r: (r + 1) ** 2 - 2 * r - 1])
def test_an_exact_fit_is_still_proved(loss):
    problem, _ = regression(0, 10, loss, lambda r: 2 * r, lambda r: 2 + 0 * r, noise=0)
    result = scot.solve(problem, threads=1)
    assert result.status == "optimal" and result.support.tolist() == [0, 4, 5]
