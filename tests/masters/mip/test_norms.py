"""Norm constraints on the MIP masters, against Clarabel on every support."""

import functools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import scot
from cones import assert_agrees, conic
from mip_audit import audited, witnesses
from mip_support import MASTERS


@functools.cache
def known(seed):
    case = conic(seed, n=6)
    return case, case.least(3)


@pytest.mark.parametrize("seed", range(1, 13))
def test_random_cones(seed):
    (case, best), (master, formulation) = known(seed), MASTERS[seed % len(MASTERS)]
    settings = {"master": master, "formulation": formulation, "share": ["matrices", "vectors"][seed % 3 == 0]}
    with audited(witnesses(case.problem(3))):
        assert_agrees(scot.solve(case.problem(3), threads=1, **settings), best, case.weight)


def capped_portfolio(seed, assets, k):
    """The best return under a cap on risk."""
    rng = np.random.default_rng(seed)
    F = np.vstack([rng.normal(0.3, 0.5, size=(2, assets)), np.diag(rng.uniform(0.5, 1.5, assets))])
    constraints = [LinearConstraint(np.ones(assets), 1, 1), scot.NormConstraint(F, limit=1.1 / k**0.5)]
    return scot.Problem(scot.Linear(-rng.uniform(1, 2, assets)), k, constraints=constraints, bounds=Bounds(0, 1))


@pytest.mark.parametrize(("master", "formulation"), [("highs", "perspective"), ("gurobi", "hybrid")])
def test_a_cap_on_risk_needs_few_fits(master, formulation):
    problem = capped_portfolio(0, 11, 3)
    fits = witnesses(problem)
    with audited(fits):
        result = scot.solve(problem, master=master, formulation=formulation, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(fits[0].value, rel=1e-5)
    assert result.counts["fits"] < math.comb(11, 3) / 10


def test_a_cap_that_no_support_meets_needs_few_fits():
    rng = np.random.default_rng(0)
    F = rng.normal(size=(60, 20))
    cap = scot.NormConstraint(F, F[:, :8].sum(axis=1), limit=5)
    result = scot.solve(scot.Problem(scot.Quadratic(np.eye(20)), 5, constraints=cap), master="highs")
    assert result.status == "infeasible" and result.counts["fits"] < 20
