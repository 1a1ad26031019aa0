"""`l0`, `min_abs`, rules and `select`, against an enumeration of every size and sign."""

import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

import scot
from forcing import forced_wide, stopped_after
from generate import poor_guesses
from ranks import run_script
from reference import Case, random_case
from ruled import Ruled, criterion_score, solve_and_check_priced, solve_and_check_ruled
from scot.estimators import BestSubsetClassifier, BestSubsetRegressor, BestSubsetRegressorCV
from scot.rules import budget, count, requires

TABLE = random_case(7, p=80, n=5, ridge=0.0, intercept=True)
FRAME = pd.DataFrame(TABLE.X, columns=list("abcde"))


def on_frame(k=None, **fields):
    return scot.Problem(scot.LeastSquares(FRAME, TABLE.y), k, intercept=True, **fields)


@pytest.mark.parametrize("seed", range(24))
def test_random_problems(seed):
    with poor_guesses():
        solve_and_check_ruled(seed, wide=seed % 3 == 0)


@pytest.mark.parametrize("seed", range(24))
def test_one_wide_tree_finds_the_best_of_all_sizes(seed, monkeypatch):
    """Nothing is guessed but the empty support, so the tree has to find the optimum."""
    monkeypatch.setattr("scot._masters.native.guesses.guesser.Guesser._examine", lambda *_: None)
    monkeypatch.setattr("scot._masters.native.wide.rounds.WideRounds._rounded", lambda *_: ())
    solve_and_check_priced(seed)


def test_a_stopped_search_of_all_sizes_keeps_the_bound_that_it_has_shown(monkeypatch):
    monkeypatch.setattr("scot._algorithms.search._REPORT_EVERY", 0)
    ruled = Ruled(replace(random_case(3, "logistic", p=8, n=8, ridge=0.1), k=None), l0=0.3)
    (best,), statuses = ruled.best_scores(1), set()
    for looks in range(0, 400, 7):
        shown = [-np.inf]
        with forced_wide(), stopped_after(looks):
            result = scot.solve(ruled.problem(), callback=lambda so_far, to=shown: to.append(so_far.lower_bound))
        statuses.add(result.status)
        assert max(shown) - 1e-9 <= result.lower_bound <= best
    assert "interrupted" in statuses


@pytest.mark.parametrize(
    "settings",
    [{"master": "highs"}, {"master": "highs", "formulation": "big-m"}, {"share": "vectors"}, {"algorithm": "dipoa"}],
)
def test_other_masters_and_fits(settings):
    case = replace(random_case(3, n=4, ridge=1.0), k=None, lower=np.array([0, -2, -2, -2.0]), upper=np.full(4, 2.0))
    ruled = Ruled(case, l0=0.5, min_abs=0.3, rules=[("requires", 1, 2), ("count", [0, 2, 3], 1, 2)])
    ruled.check(scot.solve(ruled.problem(2), rel_gap=1e-6, **settings), ruled.best_scores(1)[0])


ON_RANKS = """
from dataclasses import replace
from ruled import np, random_case, scot, solve_and_check_priced, solve_and_check_ruled

for seed in range(30, 34):
    solve_and_check_ruled(seed, comm=comm, threads=1)
    solve_and_check_priced(seed, comm=comm, threads=1)
case = replace(random_case(1, p=90, ridge=0.0, intercept=True), k=None)
shared, whole = case.problem(terms=[case.terms(2)[comm.rank]]), case.problem()
chosen, limits = scot.select(shared, comm=comm), {"k": 3, "min_weight": 0.2}
result = [
    (chosen.x, scot.select(whole).x),
    (scot.summary(shared, chosen, comm=comm).standard_errors, scot.summary(whole, chosen).standard_errors),
    [scot.portfolio.optimize(np.cov(case.X.T), **limits, comm=given).objective for given in (comm, None)],
]
try:
    scot.solve(replace(shared, rules=[scot.rules.count(high=1 + comm.rank)]), comm=comm)
except scot.InputError as error:
    result.append(str(error))
"""


def test_ranks_agree_with_one_process():
    for *pairs, refusal in run_script(2, ON_RANKS, timeout=300):
        assert all(shared == pytest.approx(whole) for shared, whole in pairs)
        assert refusal == "rank 1 differs from rank 0 in rules"


def test_a_path_keeps_the_rules_at_each_k():
    ruled = Ruled(TABLE, l0=1.0, rules=[("requires", 0, 1, 2), ("count", None, 1, None)])
    for k, result in enumerate(scot.path(ruled.problem(), range(6), rel_gap=1e-6)):
        sized = replace(ruled, case=replace(TABLE, k=k))
        sized.check(result, sized.best_scores(1)[0])


def test_no_k_is_no_limit():
    assert len(scot.solve(on_frame()).support) == 5


def test_rules_take_names_and_labelled_costs_and_can_be_pickled():
    costs = pd.Series({"e": 0.1, "d": 0.2, "c": 5, "b": 5, "a": 5})
    problem = on_frame(min_abs=0.01, rules=[budget(costs, 0.3), count(iter("ade"), low=1), requires("e", "d")])
    assert scot.solve(pickle.loads(pickle.dumps(problem))).support.tolist() in ([3], [3, 4])
    assert scot.solve(replace(problem, rules=[budget(costs, 0.3), count(low=2)])).support.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (on_frame(2, rules=[count("a", 0, 1), count(low=3)]), r"rule 1 (count) cannot be met with k = 2"),
        (
            on_frame(rules=[count("a", low=1), count("e", high=0), requires("a", "b"), count("b", high=0)]),
            "rule 0 (count) and rule 2 (requires) and rule 3 (count) cannot all be met",
        ),
        (on_frame(min_abs=2, bounds=Bounds(-1, 1), rules=[count(low=1)]), "min_abs, which the bounds exclude"),
    ],
)
def test_a_contradiction_is_named(problem, cause):
    result = scot.solve(problem)
    assert result.status == "infeasible" and cause in result.message


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: on_frame(l0=-1), "l0 must be"),
        (lambda: on_frame(min_abs=[1, 2]), "min_abs must be a number, or one for each"),
        (lambda: on_frame(rules=[requires("a", "z")]), r"rule 0 \(requires\) names 'z'"),
        (lambda: on_frame(rules=[budget([1, 2], 1)]), "the costs of rule 0"),
        (lambda: on_frame(rules=["a"]), "rules must be a list of"),
        (lambda: count(low=-1), "low must be"),
        (lambda: scot.solve(scot.Problem(scot.LeastSquares(FRAME, FRAME), min_abs=1)), "one coefficient for each"),
        (lambda: scot.select(on_frame(), "cp"), "criterion must be"),
        (lambda: scot.select(on_frame(l0=1)), "each choose the size"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(scot.InputError, match=message):
        call()


@pytest.mark.parametrize("ridge", [0.0, 20.0])
def test_select_agrees_with_the_summaries_along_a_path(ridge):
    problem = replace(random_case(8, p=100, n=10, ridge=ridge), k=None).problem()
    scores = [scot.summary(problem, result).aic for result in scot.path(problem, range(11))]
    result = scot.select(problem, "aic")
    assert (result.status, result.k) == ("optimal", np.argmin(scores)) and "lower AIC" in result.message
    assert scot.summary(problem, result).aic == pytest.approx(min(scores))


@pytest.mark.parametrize(
    "term",
    [
        scot.Multinomial(FRAME, np.digitize(TABLE.y, [-0.5, 1])),
        scot.LeastSquares(FRAME, np.column_stack([TABLE.y, np.cos(np.arange(80))])),
        scot.Cox(FRAME, np.exp(TABLE.y), np.arange(80) % 4 > 0),
    ],
    ids=repr,
)
def test_select_on_other_outcomes(term):
    problem = scot.Problem(term, intercept=not isinstance(term, scot.Cox))
    scores = [scot.summary(problem, result).bic for result in scot.path(problem, range(6))]
    result = scot.select(problem)
    assert (result.status, result.k) == ("optimal", np.argmin(scores))
    assert scot.summary(problem, result).bic == pytest.approx(min(scores))


def test_select_takes_the_smallest_exact_fit():
    result = scot.select(scot.Problem(scot.LeastSquares(FRAME, FRAME.b - FRAME.d)))
    assert (result.status, result.support.tolist(), result.gap) == ("optimal", [1, 3], 0)


def test_separation_matters_only_where_it_wins():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 4))
    case = Case("logistic", X, 1.0 * (X @ [3, 0.5, 0.5, 0] > 0), None)
    assert scot.solve(Ruled(case, l0=0.1).problem()).status == "unbounded"
    dear = Ruled(case, l0=5.0)
    dear.check(scot.solve(dear.problem(), rel_gap=1e-6), dear.best_scores(1)[0])


def test_wide_data_is_told_of_the_extended_bic():
    case = replace(random_case(9, p=12, n=14, ridge=0.0, intercept=False), k=2)
    with pytest.raises(scot.InputError, match="fits the noise exactly"):
        scot.select(replace(case, k=None).problem())
    with pytest.warns(UserWarning, match="BIC is a poor choice"):
        scot.select(case.problem())
    result, score = scot.select(case.problem(), "ebic"), criterion_score(case, "ebic")
    assert math.isclose(score(result.objective, result.support[:, None]), Ruled(case).best_scores(1, score)[0])


def test_a_stopped_search_has_a_valid_bound():
    ruled = Ruled(replace(random_case(10, n=8), k=None), l0=0.3)
    snapshots = []
    with poor_guesses():
        scot.solve(ruled.problem(), callback=snapshots.append)
        stopped = scot.solve(ruled.problem(), callback=lambda _: True)
    assert stopped.status == "interrupted" and stopped.objective < np.inf
    assert max(result.lower_bound for result in [stopped, *snapshots]) <= ruled.best_scores(1)[0]


def test_the_estimators_take_them():
    fields = {"l0": 0.5, "min_abs": 0.2, "rules": [requires("a", "b")]}
    expected = scot.solve(on_frame(3, **fields)).x
    assert BestSubsetRegressor(3, **fields).fit(FRAME, TABLE.y).coef_ == pytest.approx(expected)
    assert BestSubsetRegressorCV([3], **fields).fit(FRAME, TABLE.y).coef_ == pytest.approx(expected)
    chosen = BestSubsetClassifier(None, ridge=0, criterion="bic").fit(FRAME, TABLE.y > 0).coef_[0]
    assert chosen == pytest.approx(scot.select(scot.Problem(scot.Logistic(FRAME, TABLE.y > 0), intercept=True)).x)


@pytest.mark.parametrize(("count", "is_in_doubt"), [(1e3, False), (1e6, False), (1e9, True)])
def test_select_resolves_a_criterion_under_large_counts_or_says_how_far(count, is_in_doubt):
    rng = np.random.default_rng(6)
    X = rng.normal(size=(40, 7)) + 2 * rng.normal(size=(40, 1))
    problem = scot.Problem(
        scot.Binomial(X, rng.binomial(int(count), 1 / (1 + np.exp(-X[:, 0] / 4))), count), None, 0, True
    )
    result = scot.select(problem, "aic")
    least = min(scot.summary(problem, each).aic for each in scot.path(problem, range(8), rel_gap=1e-10))
    doubt = float(found[1]) if (found := re.search(r"by more than (\S+),", result.message)) else 0.01
    assert scot.summary(problem, result).aic <= least + doubt and (doubt > 0.1) == is_in_doubt


@pytest.mark.parametrize(("costs", "limit"), [([6e11, 4e11, 1, 1, 1], 1e12), ([1e10, -1e10, 1, 1, 1], 0)])
def test_a_budget_of_large_costs_is_kept_to_the_unit(costs, limit):
    X = np.random.default_rng(0).normal(size=(60, 5))
    result = scot.solve(
        scot.Problem(scot.LeastSquares(X, X @ [9, 9, 1, 1, 1]), rules=[scot.rules.budget(costs, limit)])
    )
    assert result.support.tolist() == [0, 1]
