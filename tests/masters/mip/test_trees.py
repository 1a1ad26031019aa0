"""Whatever goes to a solver, and whatever is taken back from it, spares every support below the cutoff."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import reference
import scot
from mip_audit import audited, witnesses
from mip_support import MASTERS, search_of
from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut
from scot._masters.mip.formulation import Formulation
from scot._masters.mip.program import Program
from scot._masters.mip.relaxation import Relaxation
from scot._masters.mip.trees import SingleTree, Tree


@functools.cache
def known(loss):
    """Many supports are nearly as good as the best. The ridge differs among features, and two have none."""
    ridge = np.array([0, 0, 1e-3, 0.1, 1, 5, 0.3, 2])
    case = reference.random_case(5, loss, p=60, n=8, k=3, ridge=ridge, intercept=True)
    case.X = 0.3 * case.X + case.X[:, :1]
    return case, witnesses(case.problem(2))


def audit(loss, **settings):
    case, fits = known(loss)
    with audited(fits) as counts:
        results = scot.best_supports(case.problem(2), 3, threads=1, **settings)
    for result, fit in zip(results, fits[:3], strict=True):
        reference.check(case, result, fit.value)
    return counts


@pytest.mark.parametrize(("master", "formulation"), MASTERS)
def test_programs_cuts_and_bounds_spare_the_better_supports(master, formulation):
    loss = "logistic" if formulation in ("sos1", "hybrid") or master == "highs" else "squares"
    counts = audit(loss, master=master, formulation=formulation)
    assert counts["program"] and counts["bound"] and (counts["lazy"] or master in ("highs", "cbc"))


@pytest.mark.parametrize("formulation", ["perspective", "big-m"])
def test_the_audit_notices_cuts_that_are_a_little_too_high(formulation, monkeypatch):
    def inflated(cut, point, around=Cut.around):
        return around(replace(cut, value=1.001 * cut.value), point)

    def raised(self, constants, gains, rows=Formulation.optimality_rows):
        return rows(self, 1.001 * constants, gains)

    monkeypatch.setattr(
        *((Cut, "around", inflated) if formulation == "big-m" else (Formulation, "optimality_rows", raised))
    )
    with pytest.raises(AssertionError, match=r"program|lazy"):
        audit("squares", master="gurobi", formulation=formulation)


def test_rounding_in_the_fit_of_all_features_does_not_reach_a_sparse_point():
    """Risks that cancel leave rounding, which the one asset without risk does not have."""
    for seed in range(8):
        returns = np.random.default_rng(seed).normal(size=(2, 8))
        returns[:, -1] = 0
        budget = LinearConstraint(np.ones(8), 1, 1)
        problem = scot.Problem(scot.Quadratic(returns.T @ returns), 1, constraints=budget, bounds=Bounds(0, 1))
        with search_of(problem) as search:
            relaxation = Relaxation(search, lifted=False)
            relaxation.learn(search.relax(), quadratic=False)
            assert search.lower_bound <= 0 and relaxation.bound <= 0


@pytest.mark.parametrize("size", [1e-170, 1, 1e170])
def test_a_constraint_of_any_size_gives_the_same_box(size):
    with search_of(scot.Problem(scot.Quadratic(np.eye(2)), 1, bounds=Bounds(0, 9))) as search:
        domain = Domain(search.oracle.structure, 1)
    domain.tighten(Cut(np.zeros(2), size, size * np.array([-1.0, 0]), np.zeros(2)), 0.0)
    domain.tighten(Cut(np.zeros(2), -3 * size, size * np.array([1.0, 0]), np.zeros(2)), 0.0)
    np.testing.assert_allclose([domain.lower, domain.upper], [[1, 0], [3, 9]])


@pytest.mark.parametrize("mishap", ["none", "a solution", "a stop", "no time", "no support"])
def test_a_claim_that_nothing_is_left_needs_a_clean_run(mishap):
    case, fits = known("squares")
    with search_of(case.problem(2)) as search:
        search.examine(fits[-1].support)
        relaxation = Relaxation(search, lifted=False)
        formulation = Formulation(relaxation)
        tree = SingleTree(formulation, quadratic=False) if mishap == "no support" else Tree(formulation)
        values = np.zeros(formulation.program.size)
        if mishap == "a solution":
            values[formulation.binaries[:3]], values[Program.objective] = 1, 0.5
        if mishap in ("a solution", "no support"):
            tree.on_solution(values)
        if mishap == "a stop":
            search.was_stopped = True
            assert tree.should_stop(-math.inf)
        if mishap == "no time":
            search.deadline = 0
        tree.conclude(math.inf)
    assert tree.error is None and relaxation.is_exhausted == (mishap == "none")
