"""Prices, least sizes and rules in one MIP, against enumeration of every size and sign."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, brentq

import scot
from mip_audit import audited, witnesses
from mip_support import MASTERS
from reference import random_case
from ruled import Ruled, ruled_case
from scot._solve import run


@pytest.mark.parametrize("seed", [seed for seed in range(16) if not ruled_case(seed)[1]])
def test_random_problems(seed):
    ruled, (master, formulation) = ruled_case(seed)[0], MASTERS[seed % len(MASTERS)]
    settings = {"master": master, "formulation": formulation, "share": ["matrices", "vectors"][seed % 5 == 0]}
    with audited(witnesses(ruled.problem())):
        ranked = scot.best_supports(ruled.problem(2), 2, rel_gap=1e-6, threads=1, **settings)
    for result, best in zip(ranked, ruled.best_scores(2), strict=False):
        ruled.check(result, best)


@pytest.mark.parametrize(("master", "formulation"), [*MASTERS[::3], ("highs", "auto")])
def test_unit_commitment(master, formulation):
    """Each unit has its own fixed cost. On any set of them, the best outputs have equal marginal costs."""
    rng = np.random.default_rng(0)
    most, square, linear, fixed = rng.uniform([80, 0.001, 16, 200], [450, 0.007, 28, 900], size=(9, 4)).T
    least, demand = 0.35 * most, 0.5 * most.sum()

    def cost(on):
        def outputs(marginal):
            return np.clip((marginal - linear) / (2 * square), least, most) * on

        x = outputs(brentq(lambda marginal: outputs(marginal).sum() - demand, 0, 100))
        return square @ x**2 + linear @ x + fixed @ on

    best = min(cost(on) for on in map(np.array, itertools.product([0, 1], repeat=9)) if least @ on < demand < most @ on)
    term, total = scot.Quadratic(np.diag(2 * square), linear), LinearConstraint(np.ones(9), demand, demand)
    problem = scot.Problem(term, constraints=total, bounds=Bounds(0, most), min_abs=least, l0=fixed)
    with audited([]), patch.object(run, "create_master", wraps=run.create_master) as create:
        result = scot.solve(problem, master=master, formulation=formulation, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-5)
    assert result.method["formulation"] == formulation.replace("auto", "big-m")
    assert create.call_count == 1 and result.counts["fits"] < 2**9 / 10


def test_a_path_with_a_price():
    ruled = Ruled(replace(random_case(4, n=6, ridge=0.5), k=None), l0=2.0)
    for k, result in enumerate(scot.path(ruled.problem(), range(5), master="highs", rel_gap=1e-6)):
        limited = replace(ruled, case=replace(ruled.case, k=k))
        limited.check(result, limited.best_scores(1)[0])


@pytest.mark.parametrize(("l0", "status", "support"), [(10.0, "optimal", [0]), (1.0, "unbounded", [0, 1])])
def test_a_price_on_separable_classes(l0, status, support):
    """Two features separate the classes, but the second may cost more than the loss that it would save."""
    X = np.random.default_rng(0).normal(size=(40, 4))
    problem = scot.Problem(scot.Logistic(X, X[:, 0] + 0.2 * X[:, 1] > 0), l0=l0)
    for result in (scot.solve(problem), scot.solve(problem, master="highs")):
        assert (result.status, list(result.support)) == (status, support)
