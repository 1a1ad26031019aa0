"""Fits under norm constraints agree with other solvers."""

import numpy as np
import pytest
from scipy.optimize import minimize

import scot
from cones import Conic, assert_agrees, conic
from scot._model.norms import Norm


@pytest.mark.parametrize("seed", range(150))
def test_one_fit(seed):
    case = conic(seed)
    assert_agrees(scot.solve(case.problem()), case.least(len(case.q)), case.weight)


@pytest.mark.parametrize("settings", [{}, {"primal": "rhadmm"}, {"share": "vectors"}])
def test_a_loss_that_is_not_quadratic(settings):
    rng = np.random.default_rng(0)
    X, F = rng.normal(size=(80, 4)), rng.normal(size=(3, 4))
    y = np.sign(X @ [2, -1, 0, 1] + rng.normal(size=80))
    cone = scot.NormConstraint(F, [0.1, 0, 0], limit=0.5, slope=[0.1, 0, 0, 0])
    result = scot.solve(scot.Problem(scot.Logistic(X, y), constraints=cone), **settings)
    room = {"type": "ineq", "fun": lambda x: 0.5 + 0.1 * x[0] - np.linalg.norm(F @ x - [0.1, 0, 0])}
    found = minimize(lambda x: np.logaddexp(0, -y * (X @ x)).sum(), np.zeros(4), constraints=room, tol=1e-11)
    assert result.status == "optimal" and abs(room["fun"](result.x)) < 1e-6
    assert result.objective == pytest.approx(found.fun, rel=1e-5)


def test_a_cut_holds_whatever_its_dual():
    rng = np.random.default_rng(0)
    for _ in range(200):
        F, centre, slope, x = rng.normal(size=(4, 3)), rng.normal(size=4), rng.normal(size=3), rng.normal(size=3)
        norm = Norm(F, centre, np.linalg.norm(F @ x - centre) - slope @ x, slope)
        row, limit = norm.cut(rng.normal(size=5))
        assert row @ x <= limit
        row, limit = norm.cut(np.append(F @ x - centre, 0))
        assert row @ x == pytest.approx(limit, abs=1e-11)


def test_a_column_that_is_only_rounding_sets_no_scale():
    rng = np.random.default_rng(0)
    F, mean = rng.normal(size=(6, 5)), np.append(rng.uniform(1, 2, 4), 0.1)
    F[:, 4] *= 1e-17
    case = Conic(np.zeros((0, 5)), -mean, "simplex", [(F, np.zeros(6), 0.5, np.zeros(5))], np.ones(5), 1.0)
    assert_agrees(scot.solve(case.problem(3)), case.least(3), 1.0)
