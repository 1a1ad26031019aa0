"""Where categories lack a class, some coefficients have no finite best value. The answer must still be what it says."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import scot


def table(seed, rows=120, classes=4):
    """Two factors, a coarser one that the first aliases, and a quantity."""
    rng = np.random.default_rng(seed)
    factors, quantity = rng.integers(4, size=(2, rows)), rng.normal(size=(rows, 1))
    scores = rng.gumbel(size=(rows, classes)) + quantity * rng.normal(size=classes) * rng.choice([1, 4])
    for factor in factors:
        scores -= 50 * (rng.random((4, classes)) < 0.35)[factor]
    blocks = [*(np.eye(4)[factor][:, 1:] for factor in factors), np.eye(2)[factors[0] // 2], quantity]
    groups = np.repeat(np.arange(4), [block.shape[1] for block in blocks])
    return np.hstack(blocks), np.unique(scores.argmax(axis=1), return_inverse=True)[1], groups


def loss_and_slope(coefficients, design, y):
    scores, is_own = design @ coefficients.reshape(design.shape[1], -1), np.eye(y.max() + 1)[y]
    return np.sum(logsumexp(scores, axis=1) - scores[is_own > 0]), (design.T @ (softmax(scores, 1) - is_own)).ravel()


def test_each_objective_is_the_loss_at_its_coefficients_and_no_bound_is_above_a_fit():
    """The later seeds once gave a long last step, or coefficients of 1e15."""
    are_proved = []
    for seed in [*range(12), 18, 107, 165, 182, 233, 250, 276, 343]:
        X, y, groups = table(seed)
        problem = scot.Problem(scot.Multinomial(X, y), 3, groups=groups, intercept=True)
        for result in scot.best_supports(problem, 4, threads=1):
            design = np.c_[X[:, result.support], np.ones(len(y))]
            own = np.append(result.x[result.support], result.intercept)
            assert result.objective == pytest.approx(loss_and_slope(own, design, y)[0], rel=1e-9)
            other = minimize(loss_and_slope, 0 * own, (design, y), "L-BFGS-B", jac=True, tol=1e-14)
            assert result.lower_bound <= other.fun * (1 + 1e-12)
            are_proved.append(result.status == "optimal")
    assert np.mean(are_proved) > 0.9
