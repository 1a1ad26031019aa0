"""With one search, prices, rules, checkpoints and limits combine, and a run can be repeated."""

import gzip
import itertools
import json
import shutil
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

import scot
from criteria import aliased_table
from forcing import CASES, forced_wide, short_turns, stopped_after
from generate import poor_guesses
from reference import random_case
from ruled import Ruled
from scot._masters.native import pool
from scot._masters.native.queue import RegionQueue
from scot._masters.native.region import Region

SAMPLE = Path(__file__).parent / "checkpoint_version_2.gz"

FIELDS = {
    "l0": {"l0": 0.7},
    "min_abs": {"min_abs": 0.3},
    "rules": {"rules": [("requires", 0, 1), ("count", [2, 3, 4], 1, 2)]},
    "all": {"l0": 0.4, "min_abs": 0.2, "rules": [("requires", 2, 5)]},
}


def in_pieces(solve, file):
    """Stopped ever later. Returns the last results, and how many runs left a part of the search in the file."""
    resumed = 0
    for run in range(200):
        with short_turns(), stopped_after(3 + 2 * run):
            results = solve(checkpoint=file, threads=1 + run % 2)
        if all(result.status == "optimal" for result in results):
            return results, resumed
        resumed += file.exists() and any(each["nodes"] for each in content_of(file)["searches"].values())
    raise AssertionError("it never ended")


def content_of(file):
    return json.loads(gzip.decompress(file.read_bytes()))


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("name", FIELDS)
def test_a_checkpoint_holds_a_search_over_sizes(name, is_wide, tmp_path):
    ruled = Ruled(random_case(1, p=7 if is_wide else 40, n=7, k=4, ridge=2.0, intercept=False), **FIELDS[name])
    with forced_wide() if is_wide else nullcontext():
        results, resumed = in_pieces(lambda **more: scot.best_supports(ruled.problem(), 4, **more), tmp_path / "search")
    assert resumed and [result.objective for result in results] == pytest.approx(ruled.best_scores(4), rel=1e-5)


@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_a_checkpoint_holds_a_search_under_a_criterion(loss, tmp_path):
    table, file = aliased_table(1, loss), tmp_path / "search"
    (result,), resumed = in_pieces(lambda **more: [scot.select(table.problem(), "aic", **more)], file)
    assert resumed and result.score == pytest.approx(min(table.scores("aic").values()), abs=1e-4)
    with pytest.raises(scot.InputError, match="differs in criterion"):
        scot.select(table.problem(), "bic", checkpoint=file)


@pytest.mark.parametrize(
    "change", [{"l0": 0.5}, {"l0": [0.4] * 6 + [0.5]}, {"min_abs": 0.1}, {"rules": [scot.rules.requires(2, 4)]}]
)
def test_a_checkpoint_knows_its_prices_and_rules(change, tmp_path):
    problem = Ruled(random_case(1, n=7, k=4), **FIELDS["all"]).problem()
    scot.solve(problem, checkpoint=tmp_path / "search")
    with pytest.raises(scot.InputError, match=f"differs in {next(iter(change))}"):
        scot.solve(replace(problem, **change), checkpoint=tmp_path / "search")


def sample_problem():
    """Made by arithmetic alone, so that no release of NumPy changes it."""
    numbers = (np.arange(1, 60 * 21 + 1) ** 3 % 1009).reshape(60, 21) / 100
    term, rules = scot.LeastSquares(numbers[:, :-1], numbers[:, -1]), [scot.rules.requires(0, 1)]
    return scot.Problem(term, intercept=True, l0=4 + np.arange(20) / 10, rules=rules, bounds=Bounds(0, 1))


def test_the_kept_sample_with_ranges_of_sizes_goes_on(tmp_path):
    file = Path(shutil.copy(SAMPLE, tmp_path))
    assert any(
        fewest < most for fewest, most in (each["sizes"] for each in content_of(file)["searches"]["20"]["nodes"])
    )
    result = scot.solve(sample_problem(), checkpoint=file)
    assert result.status == "optimal" and result.objective == pytest.approx(scot.solve(sample_problem()).objective)


@pytest.mark.parametrize("seed", range(12))
def test_each_feature_may_have_its_own_price(seed):
    rng, loss, is_wide = np.random.default_rng(seed), ["squares", "logistic", "poisson"][seed % 3], seed % 4 == 0
    fields = {"grouped": seed % 5 == 1, "constrained": seed % 4 == 3, "ridge": 1.0, "intercept": False}
    ruled = Ruled(replace(random_case(seed, loss, p=6 if is_wide else 50, n=6, **fields), k=None))
    prices = rng.choice([0, 0.1, 0.5, 3], 6)
    best = ruled.best_scores(3, lambda value, choice: value + prices[list(itertools.chain(*choice))].sum())
    with forced_wide() if is_wide else nullcontext(), poor_guesses():
        results = scot.best_supports(replace(ruled.problem(), l0=prices), 3, rel_gap=1e-7)
    assert [result.objective for result in results] == pytest.approx([s for s in best if s < np.inf], rel=1e-6)


def test_prices_are_matched_by_label_and_checked():
    frame = pd.DataFrame(np.eye(3), columns=list("abc"))
    problem = scot.Problem(scot.LeastSquares(frame, [2, 2, 2]), l0=pd.Series({"c": 5, "a": 1, "b": 3}))
    assert scot.solve(problem).objective == pytest.approx(8)
    with pytest.raises(scot.InputError, match="l0 must not be negative, but feature 'b'"):
        replace(problem, l0=[1, -1, 1])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("l0", [0, 0.3])
def test_a_run_on_one_thread_can_be_repeated_whatever_the_clock_does(name, l0):
    make, forcing = CASES[name]
    problem, ticks = replace(make().problem(), l0=l0), itertools.count()
    with forcing():
        first = scot.solve(problem, threads=1)
        with mock.patch.object(time, "perf_counter", lambda: next(ticks)), mock.patch.object(pool, "_STRETCH", 0):
            second = scot.solve(problem, threads=1)
    assert (first.x == second.x).all() and first.counts["nodes"] == second.counts["nodes"]
    assert first.counts["fits"] == second.counts["fits"]


def test_a_stopped_search_is_no_lower_than_the_fit_of_all_features(monkeypatch):
    monkeypatch.setattr("scot._masters.native.master._BEFORE_RELAXING", 0)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 120)), rng.normal(size=200)
    X[:, :10] = X[:, 10:20]
    whole = np.sum((X @ np.linalg.lstsq(X, y)[0] - y) ** 2)
    problem = scot.Problem(scot.LeastSquares(X, y), 15, groups=np.arange(120) // 2)
    result = scot.solve(problem, threads=1, callback=lambda so_far: so_far.lower_bound > 0 or so_far.seconds > 20)
    assert whole * (1 - 1e-6) <= result.lower_bound


def test_the_queue_goes_depth_first_once_its_memory_is_full():
    queue, most = RegionQueue(50_000), 0
    queue.push(Region((), np.arange(100), 9, 9, 0.0))
    for _ in range(3000):
        if (region := queue.pop()).most and len(region.free) > region.most:
            for child in region.branched(region.free[0], region.bound + 1):
                queue.push(child)
        most = max(most, len(queue))
        assert queue.bound == min(each.bound for each in queue)
    assert 20 < most < 50


def test_rules_on_wide_data_are_not_listed_in_every_region(monkeypatch):
    rng, longest, push = np.random.default_rng(0), [0], RegionQueue.push
    monkeypatch.setattr(RegionQueue, "push", lambda *given: longest.append(len(given[1].decided)) or push(*given))
    X, rules = (
        rng.normal(size=(60, 6000)),
        [scot.rules.count(range(at, at + 600), high=1) for at in range(0, 6000, 600)],
    )
    problem = scot.Problem(scot.LeastSquares(X, rng.normal(size=60)), 6, ridge=10.0, rules=rules)
    scot.solve(problem, threads=1, callback=lambda _: len(longest) > 300)
    assert len(longest) > 300 and max(longest) < 200


def test_running_out_of_memory_keeps_the_answer_and_a_valid_bound():
    problem = random_case(1, n=14, k=5).problem()
    with mock.patch.object(pool.Pool, "_after_turn", side_effect=MemoryError):
        result = scot.solve(problem)
    assert result.status == "time_limit" and "memory ran out" in result.message
    assert result.lower_bound <= scot.solve(problem).objective <= result.objective < np.inf


def test_a_checkpoint_that_cannot_be_saved_is_an_error_that_asks_for_no_requeue(run):
    rng = np.random.default_rng(0)
    pd.DataFrame(rng.normal(size=(200, 151))).add_prefix("f").to_csv("hard.csv", index=False)
    full = OSError(28, "cannot write search.gz: No space left on device")
    with mock.patch("scot._solve.checkpoint.file.write_atomically", side_effect=full):
        printed = run("solve hard.csv --target f0 -k 25 --time-limit 0.2 --checkpoint search.gz --quiet", code=1)
    assert "error: cannot write search.gz" in printed.err and printed.out.startswith("time_limit")


def test_many_results_take_one_look_at_the_bounds():
    problem, bounds = random_case(0, p=60, n=12, k=5).problem(), scot._algorithms.search.Search.bounds
    with mock.patch.object(scot._algorithms.search.Search, "bounds", autospec=True, side_effect=bounds) as looks:
        assert len(scot.best_supports(problem, 500)) == 500
    assert looks.call_count < 100
