"""The general tree with splits and under norm constraints: at random nodes, and in whole solves."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import scot
from cones import Conic, assert_agrees, conic
from nodes import close_case, engine_parts, idle_search
from random_nodes import Nodes, pruned_share
from scot._masters.native import splitting
from scot._masters.native.engines.general import General

SIMPLEX = {"constraints": LinearConstraint(np.ones(9), 1, 1), "bounds": Bounds(0, 1)}


@pytest.fixture
def splits_at_once(monkeypatch):
    """Returns the splits that are made."""
    made = []
    monkeypatch.setattr(splitting, "step_work", lambda _: 0.0)
    monkeypatch.setattr(splitting, "_CLEARLY_BETTER", -np.inf)
    monkeypatch.setattr(splitting, "_DOMINANT", np.inf)
    monkeypatch.setattr(splitting, "Split", lambda *parts, kind=splitting.Split: made.append(kind(*parts)) or made[-1])
    monkeypatch.setattr(splitting.Guesses, "round", lambda *_: None)
    monkeypatch.setattr(splitting.Splitter, "_closes", lambda self, *_: self.splits is None)
    return made


@pytest.mark.parametrize("kind", ["tall", "singular", "cash"])
def test_the_split_at_random_nodes(kind, splits_at_once):
    case = close_case(7, n=11, k=4, shared=2, rows=8 if kind == "singular" else 60)
    case.X[:, 0] *= kind != "cash"
    case.X, case.y = np.vstack([case.X, np.zeros(11)]), np.append(case.X.mean(axis=1), 10)
    case.lower, case.upper, case.rows = np.zeros(11), np.ones(11), np.ones((1, 11))
    case.row_lower = case.row_upper = np.ones(1)
    assert pruned_share(case, [General], 8) > 0.5 and splits_at_once


def capped(kind):
    """The best return of 3 among 8 assets, under a cap on risk that may rise with the return."""
    rng = np.random.default_rng(3)
    F = (rng.normal(size=(6 if "singular" in kind else 30, 8)) + rng.normal(size=(1, 8)) / 3) / 5
    F[:, 0] *= "cash" not in kind
    mean, level = rng.uniform(0.01, 0.03, 8) * np.minimum(np.linalg.norm(F, axis=0), 1), np.linalg.norm(F.mean(axis=1))
    norms = [(F, np.zeros(len(F)), 1.6 * level, 0 * mean)]
    if "sloped" in kind or kind == "two":
        norms = [(F, np.zeros(len(F)), 1.6 * level - 0.3, 15 * mean), *norms[: kind == "two"]]
    return Conic(F[::-1, ::-1] / 8 * (kind == "two"), -mean, "simplex", norms, np.ones(8), 1.0)


@pytest.mark.parametrize("kind", ["plain", "singular", "cash", "sloped", "sloped, singular", "sloped, cash", "two"])
@pytest.mark.parametrize("is_split", [False, True])
def test_the_cone_at_random_nodes(kind, is_split, request):
    case, supports = capped(kind), np.array(list(itertools.combinations(range(8), 3)))
    made = request.getfixturevalue("splits_at_once") if is_split else [None]
    values = np.array([case.least_on(support) for support in supports])
    with idle_search(case.problem(3)) as search:
        nodes = Nodes(case, search, (supports, values + 1e-7))
        assert np.mean([nodes.check_search([General], node) for node in nodes.at_random(6)]) > 0.6 and made
        search.cutoff = np.inf
        # A split is weak far from the best supports, so it need not show the others to be infeasible.
        assert nodes.check_search([General], nodes.root) >= 0.7 * np.isinf(values).mean() * (not is_split)


@pytest.mark.parametrize("seed", range(4))
def test_splits_inherit_ranges_that_hold_the_best_ratio(seed, splits_at_once):
    """With more assets than periods, and cash. The limits leave only equal weights, and the cap binds."""
    rng = np.random.default_rng(seed)
    history = rng.normal(0.01, 0.03, (9, 12)) + rng.normal(0, 0.02, (9, 1))
    history[:, 0] = 0.001
    gains = history[:, list(itertools.combinations(range(12), 4))].mean(axis=2)
    risks, ratios = gains.std(axis=0, ddof=1), gains.mean(axis=0) / gains.std(axis=0, ddof=1)
    cap = 0.999 * risks[np.argmax(ratios)]
    limits = {"k": 4, "max_weight": 0.25, "max_risk": cap, "goal": "sharpe", "threads": 1}
    result = scot.portfolio.optimize(np.cov(history.T), history.mean(axis=0), **limits)
    assert result.status == ("optimal" if (risks <= cap).any() else "infeasible") and splits_at_once
    assert -result.objective == pytest.approx(ratios[risks <= cap].max(initial=-np.inf), rel=2e-5)


@pytest.mark.parametrize("seed", range(8, 20))
def test_random_cones_match_clarabel(seed, request):
    if seed % 2:
        request.getfixturevalue("splits_at_once")
    case = conic(seed, 8 if seed == 14 else 6)
    assert_agrees(scot.solve(case.problem(2 + seed % 3), threads=1), case.least(2 + seed % 3), case.weight)


def test_the_fewest_non_zeros_within_a_residual():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(20, 25))
    b = A[:, :4] @ [1, -2, 1.5, 1] + 0.05 * rng.normal(size=20)
    within = scot.NormConstraint(A, b, limit=0.3)
    result = scot.solve(scot.Problem(scot.Linear(np.zeros(25)), constraints=within, l0=1.0), threads=1)
    assert result.status == "optimal" and result.support.tolist() == [0, 1, 2, 3] and result.counts["fits"] < 100
    assert scot.solve(scot.Problem(scot.LeastSquares(A, b), 3)).lower_bound > 0.3**2


@pytest.mark.parametrize(("k", "seed"), [(9, 0), (9, 1), (4, 2)])
def test_buy_in_thresholds_match_enumeration(k, seed):
    """The least weights leave room for four or five assets, and the relaxation takes a fractional number."""
    rng = np.random.default_rng(seed)
    risks, least = rng.uniform(1, 2, 9), rng.uniform(0.18, 0.25, 9)

    def variance(held):
        """Each weight is its least, or in inverse proportion to its risk."""
        low, high = 0, 9
        for _ in range(60):
            x = np.maximum((level := (low + high) / 2) / risks[held], least[held])
            low, high = (level, high) if x.sum() < 1 else (low, level)
        return risks[held] @ x**2 if least[held].sum() <= 1 else np.inf

    problem = scot.Problem(scot.Quadratic(np.diag(2 * risks)), k, min_abs=least, **SIMPLEX)
    best = sorted(
        variance(list(held)) for size in (3, 4, 5)[: k - 2] for held in itertools.combinations(range(9), size)
    )
    assert [result.objective for result in scot.best_supports(problem, 4)] == pytest.approx(best[:4], rel=2e-5)
    with idle_search(problem) as search:
        assert search.selection.most == min(k, np.count_nonzero(np.cumsum(np.sort(least)) <= 1))


def test_least_weights_that_fill_the_budget_exactly_are_allowed():
    result = scot.solve(scot.Problem(scot.Quadratic(np.eye(9)), min_abs=0.2, **SIMPLEX))
    assert result.status == "optimal" and len(result.support) == 5


def test_swaps_under_constraints_reach_the_best_portfolio_from_a_poor_one():
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(40, 30)) + 2 * rng.normal(size=(40, 1))
    limits = {"constraints": LinearConstraint(np.ones(30), 1, 1), "bounds": Bounds(0, 0.3)}
    problem = scot.Problem(scot.Quadratic(np.cov(returns.T)), 5, **limits)
    with idle_search(problem) as search:
        guesses = engine_parts(search)[2]
        guesses.round(np.arange(30.0))
        guesses.after(1e9)
        assert search.incumbent.value == pytest.approx(scot.solve(problem).objective, rel=1e-5)
        assert search.counts["fits"] < 20


def test_a_split_of_a_part_that_the_equality_leaves_flat_does_no_harm(splits_at_once):
    case = conic(329, 6)
    assert_agrees(scot.solve(case.problem(4, l0=1e-9 * case.weight), threads=1), case.least(4), case.weight)


def test_a_split_of_a_norm_that_the_objective_outweighs(splits_at_once):
    """The slope then makes most of the relaxation's diagonal negative, and its penalty must not follow."""
    F = np.array([[-10, 4, -6, -3, 2, 1, 0], [-5, -12, -3, 0, 15, 5, 0], [-4, 8, 3, 9, -2, 1, 0]]) / 10
    mean, prices = np.array([6, 2, -2, -1, 1, 8, -2]) / 10, np.array([6, 3, 11, 9, 1, 2, 7]) / 1000
    constraints = [
        LinearConstraint([np.ones(7), mean], [1, 0.1], [1, np.inf]),
        scot.NormConstraint(F, [-0.18, 0.08, 0.17], limit=0.55),
        scot.NormConstraint(np.eye(3, 7), [0.14, 0.24, 0.06], limit=0.29),
    ]
    problem = scot.Problem(scot.Linear(-mean), 3, bounds=Bounds(0, 1), constraints=constraints, l0=prices)
    result = scot.solve(problem, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(-0.8 + 0.002) and splits_at_once
