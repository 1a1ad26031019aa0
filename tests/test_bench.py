"""The benchmarks run, and their harness tells a proof from a claim. Nothing here looks at speed."""

import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bench import cases, paper, report
from bench.__main__ import main
from bench.machine import CHECKOUT
from bench.records import Record, Referee, Store
from bench.runner import checked

PROVED = Record(
    case="a",
    group="",
    seed=0,
    solver="scot",
    gap=1e-5,
    time_limit=10,
    threads=1,
    status="optimal",
    seconds=2,
    value=1,
    bound=1,
)


def test_a_suite_runs_resumes_and_reports(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SCOT_BENCH_RIVALS", str(tmp_path))
    # Hides OKRidge if it is installed.
    (tmp_path / "okridge.py").write_text("raise ImportError('not installed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    results = ["--results", str(tmp_path)]
    command = ["paper", "--only", "s1-15*10pc", "--gap", "1e-5", *results, "--solver", "scot", "gurobi-big-m"]
    assert main([*command, "okridge"]) == 0
    store = Store(tmp_path)
    ours, gurobi, _ = records = store.records("paper")
    assert [store.referee().verdict(record) for record in records] == ["proved", "proved", "missing"]

    instance = next(run for run in paper.runs([1]) if run.name == ours.case).instance()
    X, y = instance.stacked()
    gram, moment = X.T @ X + instance.ridge / 2 * np.eye(instance.features), X.T @ y
    supports = map(list, itertools.combinations(range(instance.features), instance.k))
    optimum = y @ y - max(moment[s] @ np.linalg.solve(gram[np.ix_(s, s)], moment[s]) for s in supports)
    assert [ours.value, gurobi.value] == pytest.approx([optimum, optimum], rel=1e-5)

    assert main(command) == 0
    assert store.records("paper") == records
    capsys.readouterr()
    assert main(["report", *results]) == 0
    assert "1 of 1 proved" in capsys.readouterr().out
    assert (tmp_path / "paper.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_system_runs_on_ranks_and_agrees_with_the_default(tmp_path, capsys):
    solvers = ["scot", "ranks-dihoa-gurobi", "ranks-dipoa-highs"]
    options = ["--only", "s1-12*10pc", "--gap", "1e-5", "--results", str(tmp_path), "--solver", *solvers]
    assert main(["distributed", *options]) == 0
    alone, *on_ranks = Store(tmp_path).records("distributed")
    assert [record.value for record in on_ranks] == pytest.approx([alone.value] * 2, rel=1e-5)
    assert f"| {on_ranks[0].details['counts']['rounds']:,} (" in capsys.readouterr().out
    assert all(record.details["counts"]["bytes"] > 0 for record in on_ranks)


def test_the_regression_suite_runs():
    arguments = ["bench/regression", "--shrink", "50", "--benchmark-disable", "-q", "-p", "no:cacheprovider"]
    run = subprocess.run([sys.executable, "-m", "pytest", *arguments], cwd=CHECKOUT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_claims_are_checked():
    instance = cases.correlated(20, 4, 0.5, 1, 2, seed=0).build()
    assert "non-zeros" in checked(instance, {"x": [1, 1, 1, 0]})["fault"]
    assert "reports" in checked(instance, {"x": [1, 1, 0, 0], "objective": 0.0})["fault"]
    assert "feasible" in checked(cases.generated_portfolio(3, 2, 0).build(), {"x": [0.5, 0.4, 0]})["fault"]

    assert Referee([PROVED]).verdict(PROVED) == "proved"
    assert Referee([PROVED, replace(PROVED, solver="abess", value=0.999)]).verdict(PROVED) == "wrong"
    assert Referee([PROVED]).verdict(replace(PROVED, bound=0.999)) == "unproved"
    assert Referee([PROVED]).verdict(replace(PROVED, seconds=11)) == "timeout"


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        ({}, {"seconds": 8}, "4"),
        ({}, {"status": "killed"}, "≥ 5"),
        ({}, {"seconds": 1}, "0.5 **loss**"),
        ({"status": "time_limit"}, {}, "≤ 0.2 **loss**"),
        ({"status": "time_limit"}, {"status": "time_limit"}, "None"),
        ({}, {"status": "missing"}, "None"),
    ],
)
def test_ratios_say_when_they_are_bounds(ours, theirs, expected):
    runs = [replace(PROVED, **ours), replace(PROVED, solver="leaps", **theirs)]
    assert str(report.ratio(runs, Referee(runs))) == expected
