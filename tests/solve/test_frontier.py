"""A frontier is one call: its stops, its time limit and its checkpoint."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import scot
from ranks import run_script
from scot.portfolio import _mandate, frontier, optimize


def market(assets):
    rng = np.random.default_rng(0)
    common = rng.normal(0, 0.01, (2 * assets, 3)) @ rng.normal(0.5, 0.5, (3, assets))
    returns = rng.normal(0.001, 0.02, (2 * assets, assets)) + common
    return np.cov(returns.T), returns.mean(axis=0)


C, MEAN = market(10)


@pytest.fixture(scope="module")
def whole():
    return [result.objective for result in frontier(C, MEAN, k=3, points=6)]


def around_solves(monkeypatch, act):
    """Call `act(number, settings)` before each solve, and the callback as it ends. Returns the list of results."""
    results = []

    def solve(problem, **settings):
        act(len(results), settings)
        results.append(scot.solve(problem, **settings))
        if settings["callback"] is not None:
            settings["callback"](results[-1])
        return results[-1]

    monkeypatch.setattr(_mandate, "solve", solve)
    return results


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moment", ["between two solves", "as a solve ends", "from the callback"])
def test_a_stop_is_never_lost_and_loses_no_point(moment, number, whole, monkeypatch):
    def act(count, _):
        if count == 4 and moment == "between two solves":
            os.kill(os.getpid(), number)

    def callback(snapshot):
        is_due = len(solved) == 4 and snapshot.status == "optimal"
        if is_due and moment == "as a solve ends":
            os.kill(os.getpid(), number)
        return is_due and moment == "from the callback"

    solved, handler = around_solves(monkeypatch, act), signal.getsignal(number)
    results = frontier(C, MEAN, k=3, points=6, callback=callback)
    assert [result.status for result in results] == ["optimal"] * 3 + ["interrupted"]
    assert [result.objective for result in results[:3]] == pytest.approx(whole[:3])
    assert results[3].lower_bound <= whole[3] <= results[3].objective * (1 + 1e-9) < np.inf
    assert signal.getsignal(number) is handler


def test_under_a_time_limit_every_point_has_an_answer_and_a_valid_bound(whole, monkeypatch):
    """Only the ends, and the second point after them, get any time."""

    def act(count, settings):
        if count not in (0, 1, 3):
            settings["time_limit"] = 0

    around_solves(monkeypatch, act)
    results = frontier(C, MEAN, k=3, points=6, time_limit=600)
    assert [result.status == "optimal" for result in results] == [True, False, True, False, False, False]
    gains = np.array([MEAN @ result.x for result in results])
    assert (gains >= np.linspace(gains[0], gains[-1], 6) - 1e-9).all()
    for result, best in zip(results, whole, strict=True):
        assert result.lower_bound <= best <= result.objective * (1 + 1e-9)
        assert [result.x.sum(), result.x @ C @ result.x] == pytest.approx([1, result.objective])
    assert results[3].lower_bound >= results[2].lower_bound and results[1].objective <= results[2].objective * 1.000001


def test_the_time_that_answers_leave_goes_to_proofs(whole, monkeypatch):
    def act(count, settings):
        if 2 <= count < 7:
            settings["time_limit"] = 0

    around_solves(monkeypatch, act)
    results = frontier(C, MEAN, k=3, points=6, time_limit=600)
    assert {result.status for result in results} == {"optimal"}
    assert [result.objective for result in results] == pytest.approx(whole)


@pytest.mark.parametrize("min_weight", [0, 0.02])
def test_a_checkpoint_goes_on_from_the_points_that_it_has(min_weight, tmp_path, monkeypatch):
    arguments = {"k": 3, "points": 6, "min_weight": min_weight}
    expected = [result.objective for result in frontier(C, MEAN, **arguments)]
    arguments["checkpoint"] = file = tmp_path / "frontier.gz"
    solved = around_solves(monkeypatch, lambda *_: None)
    assert len(frontier(C, MEAN, callback=lambda _: len(solved) >= 4, **arguments)) < 6
    for _ in range(2):
        assert [result.objective for result in frontier(C, MEAN, **arguments)] == pytest.approx(expected)
        assert len(solved) <= 8 and list(tmp_path.iterdir()) == [file]


def test_another_checkpoint_is_refused_and_left(tmp_path):
    file, single = tmp_path / "frontier.gz", tmp_path / "single.gz"
    frontier(C, MEAN, k=3, points=2, checkpoint=file)
    optimize(C, k=3, checkpoint=single)
    (tmp_path / "cut.gz").write_bytes((content := file.read_bytes())[:-20])
    for changes, cause in [
        ({"k": 4}, "another problem"),
        ({"max_weight": 0.9}, "another problem"),
        ({"rel_gap": 1e-7}, "rel_gap=1e-05"),
        ({"checkpoint": single}, "no checkpoint of a frontier"),
        ({"checkpoint": tmp_path / "cut.gz"}, "damaged"),
    ]:
        with pytest.raises(scot.InputError, match=cause):
            frontier(C, MEAN, **{"k": 3, "points": 2, "checkpoint": file} | changes)
    assert file.read_bytes() == content


def test_a_checkpoint_of_version_1_opens(tmp_path, monkeypatch):
    file = shutil.copy(Path(__file__).with_name("frontier_version_1.gz"), tmp_path)
    solved = around_solves(monkeypatch, lambda *_: None)
    results = frontier(np.diag([1.0, 2, 4]), [1, 2, 3], k=2, points=2, checkpoint=file)
    assert [result.objective for result in results] == pytest.approx([2 / 3, 4], rel=1e-5) and len(solved) <= 1


def test_ranks_agree_on_the_time_and_on_a_signal_to_one_of_them(tmp_path):
    script = """
        import os, signal, numpy as np, scot.portfolio
        arguments = dict(covariance=np.diag(np.arange(1.0, 7)), mean=np.arange(6), k=3, points=5, comm=comm)
        timed = scot.portfolio.frontier(**arguments, time_limit=100, checkpoint="frontier.gz")
        solve, calls = scot.portfolio._mandate.solve, []
        def signalling(*given, **settings):
            calls.append(solve(*given, **settings))
            if rank == 1 and len(calls) == 3:
                os.kill(os.getpid(), signal.SIGTERM)
            return calls[-1]
        scot.portfolio._mandate.solve = signalling
        result = [[str(point.status) for point in points] for points in (timed, scot.portfolio.frontier(**arguments))]
    """
    assert run_script(2, script, cwd=tmp_path) == [[["optimal"] * 5, ["optimal", "optimal", "interrupted"]]] * 2
