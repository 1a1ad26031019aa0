"""What `select` and `best_supports` claim under a criterion, finished and stopped, against every model's score."""

import logging

import numpy as np
import pytest

import scot
from criteria import aliased_table
from forcing import forced_wide, short_turns, stopped_after
from scot._solve import advice

CRITERIA = ["aic", "aicc", "bic", "ebic"]

pytestmark = pytest.mark.filterwarnings("ignore:the model is as large")


@pytest.mark.parametrize("seed", range(8))
def test_no_model_scores_better_with_parameters_counted_by_rank(seed):
    table, criterion = aliased_table(seed, ["squares", "logistic", "poisson"][seed % 3]), CRITERIA[seed % 4]
    best = min(table.scores(criterion).values())
    for is_boxed in (False, True):
        result = scot.select(table.problem(is_boxed=is_boxed), criterion)
        assert result.status == "optimal" and result.message.startswith("no model has a lower")
        assert result.score == pytest.approx(best, abs=1e-4) and best - 1e-4 < result.score_bound <= best + 1e-7


def test_a_group_that_adds_nothing_is_left_out():
    table = aliased_table(1)
    table.y += table.X[:, -1] + table.X[:, 5] - table.X[:, 7]
    for start in ([], range(table.X.shape[1])):
        chosen = set(table.groups[scot.select(table.problem(), warm_start=list(start)).support].tolist())
        assert {3, 5} <= chosen or {3, 6} <= chosen
        assert 4 not in chosen and not {5, 6} <= chosen


@pytest.mark.parametrize("settings", [{"master": "highs"}, {"share": "vectors"}, {"algorithm": "dipoa"}])
def test_other_methods_count_by_rank_too(settings):
    table = aliased_table(1)
    result = scot.select(table.problem(3), "aic", **settings)
    assert result.status == "optimal" and result.score == pytest.approx(min(table.scores("aic", 3).values()), abs=1e-4)


@pytest.mark.parametrize(("loss", "ridge"), [("squares", 0), ("logistic", 0), ("squares", 5)])
def test_a_stop_at_any_moment_leaves_a_true_score_and_bound(loss, ridge):
    table, statuses = aliased_table(2, loss), set()
    scores = table.scores("bic")
    for looks in [*range(8), *range(8, 200, 17)]:
        with short_turns(), stopped_after(looks):
            result = scot.select(table.problem(ridge=ridge), threads=1)
        statuses.add(result.status)
        own = scores[tuple(np.unique(table.groups[result.support]).tolist())]
        assert result.score_bound <= min(scores.values()) + 1e-7 and result.score >= own - 1e-7
        assert ridge or not len(result.support) or result.score == pytest.approx(own, abs=1e-4)
    assert "interrupted" in statuses


@pytest.mark.parametrize("criterion", CRITERIA)
def test_every_model_within_some_points_is_listed(criterion):
    table = aliased_table(3)
    scores = np.sort(list(table.scores(criterion).values()))
    results = scot.best_supports(table.problem(), None, criterion, within=12)
    assert {result.status for result in results} == {"optimal"} and len(results) > 3
    assert [result.score for result in results] == pytest.approx(scores[scores <= scores[0] + 12], abs=1e-4)
    assert len(scot.best_supports(table.problem(), 2, criterion, within=12)) == 2


def test_within_also_limits_a_ranking_by_the_objective():
    every = scot.best_supports(problem := aliased_table(0).problem(2), 21)
    near = scot.best_supports(problem, None, within=(every[4].objective + every[5].objective) / 2 - every[0].objective)
    assert [result.objective for result in near] == pytest.approx([result.objective for result in every[:5]])
    with pytest.raises(scot.InputError, match="unless within"):
        scot.best_supports(problem, None)
    with pytest.raises(scot.InputError, match="leaves the ridge out"):
        scot.best_supports(aliased_table(0).problem(ridge=1), 3, "bic")


def test_the_message_says_what_k_or_a_ridge_left_out():
    table = aliased_table(0)
    with pytest.warns(UserWarning, match="as large as k = 1"):
        assert scot.select(table.problem(1)).message == "no model of at most 1 group has a lower BIC"
    assert scot.select(table.problem(ridge=1)).message.startswith("among the best models under the ridge")


def test_a_score_is_shown_and_saved():
    result = scot.select(problem := aliased_table(0).problem())
    again = scot.Result.from_json(result.to_json())
    assert (again.score, again.score_bound) == (result.score, result.score_bound)
    assert result.score == pytest.approx(scot.summary(problem, result).bic) and "points from the best" in repr(result)
    assert scot.Result.from_json(scot.solve(problem).to_json()).score is None


def test_a_separating_support_takes_its_place_by_its_price():
    X = np.random.default_rng(0).normal(size=(40, 6))
    problem = scot.Problem(scot.Logistic(X, X @ [3, 1, 0.7, 0, 0, 0] > 0), k=3, l0=8.0, intercept=True)
    ranked = scot.best_supports(problem, 4)
    assert ranked[0].status == "optimal" and ranked[0].objective == pytest.approx(scot.solve(problem).objective)
    limits = [result for result in ranked if result.status == "unbounded"]
    assert limits and all(len(each.support) == 3 and each.lower_bound == pytest.approx(24, rel=1e-4) for each in limits)


def test_a_group_that_separates_wide_data_is_unbounded():
    X, groups = np.random.default_rng(0).normal(size=(40, 60)), np.maximum(np.arange(60), 2)
    with forced_wide():
        problem = scot.Problem(scot.Logistic(X, X[:, :3].sum(axis=1) > 0), k=1, groups=groups, intercept=True)
        assert scot.select(problem, "ebic").status == "unbounded"


def test_a_search_with_no_end_in_sight_says_so_once(monkeypatch, caplog):
    monkeypatch.setattr(advice, "_SECONDS", 0)
    rng, reports = np.random.default_rng(0), []
    problem = scot.Problem(scot.LeastSquares(rng.normal(size=(200, 150)), rng.normal(size=200)), 25)
    with caplog.at_level(logging.WARNING, "scot"):
        scot.solve(problem, time_limit=0.05)
        assert not caplog.records
        scot.solve(problem, callback=lambda so_far: reports.append(so_far) or len(reports) > 2)
    (record,) = caplog.records
    assert all(word in record.message for word in ("Ctrl-C", "a ridge", "a smaller k", "checkpoint", "ranks"))


def test_a_claim_says_when_private_rows_blur_nearly_equal_columns():
    first, difference, other, noise = np.random.default_rng(0).normal(size=(4, 40))
    X, y = np.column_stack([first, first + 1e-7 * difference, other]), first + difference + noise / 3
    problem = scot.Problem(scot.LeastSquares(X, y))
    exact, private = scot.select(problem, threads=1), scot.select(problem, share="vectors", threads=1)
    assert {0, 1} <= set(exact.support) and "count as dependent" not in exact.message
    assert private.score_bound <= exact.score + 1e-4 or "within 3e-7 of dependent" in private.message
