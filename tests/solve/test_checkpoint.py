"""A search that is stopped again and again, and goes on from its file, against enumeration."""

import gzip
import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import scot
from forcing import CASES, short_turns, stopped_after
from reference import all_values, check

SAMPLE = Path(__file__).parent / "checkpoint_version_1.gz"


def sample_problem(k=5, ridge=0.0, change=lambda X, y: (X, y), term=scot.LeastSquares, nodes=1):
    """Made by arithmetic alone, so that no release of NumPy changes it."""
    numbers = (np.arange(1, 60 * 25 + 1) ** 3 % 1009).reshape(60, 25) / 100
    X, y = change(numbers[:, :-1] + np.arange(24) * 3, numbers[:, -1].copy())
    parts = np.array_split(np.arange(60), nodes)
    return scot.Problem([term(X[rows], y[rows]) for rows in parts], k, ridge=ridge, intercept=True)


@pytest.mark.parametrize("name", CASES)
def test_stops_anywhere_lose_no_support(name, tmp_path):
    make, forcing = CASES[name]
    case, file, resumed = make(), tmp_path / "search", 0
    case.X = case.X + 30 * (name == "dense")  # The nodes' shift then depends on the split.
    best = np.sort(all_values(case))[:6]
    for run in range(200):
        with forcing(), short_turns(), stopped_after(3 + 2 * run):
            results = scot.best_supports(case.problem(1 + run % 3), 6, checkpoint=file, threads=1 + run % 2)
        assert results[0].lower_bound <= best[0] + 1e-9 * abs(best[0])
        if all(result.status == "optimal" for result in results):
            break
        resumed += bool(content_of(file)["searches"][str(case.k)]["nodes"])
    assert resumed
    assert [result.objective for result in results] == pytest.approx(best, rel=1e-5)
    check(case, results[0], best[0])


def test_a_path_keeps_each_size_and_a_finished_file_needs_no_search(tmp_path):
    file, whole = tmp_path / "search", scot.path(sample_problem(), [3, 4, 5])
    for run in range(1, 100):
        with short_turns(), stopped_after(5 * run):
            results = scot.path(sample_problem(), [5, 3, 4], checkpoint=file)
        if all(result.status == "optimal" for result in results):
            break
    again = scot.path(sample_problem(nodes=2), [3, 4, 5], checkpoint=str(file), rel_gap=0.01)
    assert run > 2 and [result.counts["nodes"] for result in again] == [0, 0, 0]
    assert [result.status for result in again] == ["optimal"] * 3
    for first, second in zip(whole, again, strict=True):
        assert np.allclose([*first.x, first.intercept], [*second.x, second.intercept])


def content_of(file):
    return json.loads(gzip.decompress(file.read_bytes()))


@pytest.fixture
def sample(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path))


def test_the_kept_sample_goes_on(sample):
    nodes = content_of(sample)["searches"]["5"]["nodes"]
    at_once = scot.solve(sample_problem(nodes=3), checkpoint=sample, time_limit=0)
    assert at_once.lower_bound == min(node["bound"] for node in nodes) and len(at_once.support) == 5
    result, afresh = scot.solve(sample_problem(), checkpoint=sample), scot.solve(sample_problem())
    assert result.status == "optimal" and result.objective == pytest.approx(afresh.objective, rel=1e-12)


def one_cell(X, y):
    X[17, 9] += 1e-3
    return X, y


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda **settings: scot.solve(sample_problem(k=6), **settings), "differs in k"),
        (lambda **settings: scot.solve(sample_problem(ridge=1e-9), **settings), "differs in ridge"),
        (lambda **settings: scot.solve(replace(sample_problem(), intercept=False), **settings), "another problem"),
        (lambda **settings: scot.solve(replace(sample_problem(), include=[0]), **settings), "include"),
        (lambda **settings: scot.solve(sample_problem(change=one_cell), **settings), "its data"),
        (lambda **settings: scot.solve(sample_problem(change=lambda X, y: (X[:, ::-1], y)), **settings), "its data"),
        (lambda **settings: scot.solve(sample_problem(change=lambda X, y: (X[:, 1:], y)), **settings), "features"),
        (lambda **settings: scot.solve(sample_problem(term=scot.Poisson), **settings), "its loss"),
        (lambda **settings: scot.best_supports(sample_problem(), 2, **settings), "number of supports"),
        (lambda **settings: scot.solve(sample_problem(), rel_gap=1e-7, **settings), "rel_gap=1e-05"),
    ],
)
def test_another_problem_is_refused_by_name(sample, solve, cause):
    with pytest.raises(scot.InputError, match=f"{sample.name}: .*{cause}"):
        solve(checkpoint=sample)
    assert sample.read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize("is_old", [False, True])
def test_other_counts_are_refused_although_one_row_swamps_the_far_points(is_old, tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "search"
    X = np.c_[rng.normal(size=(200_000, 2)), np.eye(200_000, 4)]
    old, new = (scot.Problem(scot.Poisson(X, rng.poisson(np.exp(X[:, j] / 2))), 1, intercept=True) for j in (0, 1))
    scot.solve(old, checkpoint=file)
    if is_old:
        added = ("rows_digest", "near_values")
        file.write_bytes(packed({key: value for key, value in content_of(file).items() if key not in added}))
    with pytest.raises(scot.InputError, match="its data"):
        scot.solve(new, checkpoint=file)
    assert scot.solve(old, checkpoint=file).support.tolist() == [0]


def test_the_rows_may_be_stored_in_any_way_but_no_digit_may_change(tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "search"
    X, y = rng.normal(size=(50, 6)).astype(np.float32) * (rng.random((50, 6)) < 0.6), rng.choice(["no", "yes"], 50)
    first = scot.solve(scot.Problem(scot.Logistic(X, y), 2), checkpoint=file)
    parts = [scot.Logistic(csr_array(X[:20:-1]), y[:20:-1]), scot.Logistic(X.astype(float), y, np.arange(50) <= 20)]
    assert scot.solve(scot.Problem(parts, 2), checkpoint=file).objective == first.objective
    with pytest.raises(scot.InputError, match="its data"):
        scot.solve(scot.Problem(scot.Logistic(X + np.eye(50, 6, 5) * 1e-14, y), 2), checkpoint=file)


def packed(content):
    return gzip.compress(json.dumps(content, separators=(",", ":")).encode())


def test_a_damaged_file_is_refused_and_left(sample):
    whole, content, rng = SAMPLE.read_bytes(), content_of(SAMPLE), np.random.default_rng(0)
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in rng.integers(10, len(whole), 30)]
    cut = [whole[:length] for length in (0, 1, 9, 40, len(whole) // 2, len(whole) - 1)]
    foreign = [b"x,y\n1,2\n", gzip.compress(b"x,y\n1,2\n"), whole + b"tail", packed(content | {"version": 3})]
    edited = [packed(content | {key: value}) for key in list(content)[2:] for value in (None, "x", [[99], [1]])]
    for damaged in flipped + cut + foreign + edited:
        sample.write_bytes(damaged)
        with pytest.raises(scot.InputError, match=sample.name):
            scot.solve(sample_problem(), checkpoint=sample)
        assert sample.read_bytes() == damaged


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"checkpoint": 3}, "name of a file"),
        ({"checkpoint": "."}, "folder"),
        ({"checkpoint": "no/such/folder"}, "cannot write no/such/folder"),
        ({"checkpoint": "search", "master": "highs"}, "native master"),
        ({"checkpoint": "search", "algorithm": "dipoa"}, "single tree"),
    ],
)
def test_a_checkpoint_that_cannot_be_kept_is_refused(settings, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(scot.InputError, match=cause):
        scot.solve(sample_problem(), **settings)
    assert not list(tmp_path.iterdir())


def test_a_failed_save_costs_no_answer(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    with pytest.warns(UserWarning, match="checkpoint is out of date"):
        result = scot.solve(
            sample_problem(), checkpoint=folder / "search", callback=lambda _: shutil.rmtree(folder, True)
        )
    assert result.status == "optimal"


def test_a_killed_command_goes_on_from_its_last_save(run, tmp_path):
    np.savetxt("noise.csv", np.random.default_rng(0).normal(size=(200, 121)), delimiter=",", comments="",
               header=",".join([*(f"x{j}" for j in range(120)), "y"]))  # fmt: skip
    line, file = "solve noise.csv --target y -k 25 --json --checkpoint search", tmp_path / "search"
    with subprocess.Popen([sys.executable, "-m", "scot", *line.split(), "--time-limit", "60"]) as job:
        while job.poll() is None and not (file.exists() and content_of(file)["searches"]["25"]["nodes"]):
            time.sleep(0.05)
        job.kill()
    assert job.returncode == -signal.SIGKILL
    bound = min(node["bound"] for node in content_of(file)["searches"]["25"]["nodes"])
    assert json.loads(run(f"{line} --time-limit 0", code=3).out)["lower_bound"] == bound > 0
