"""`--certificate` and `scot verify`."""

import json

import numpy as np
import pandas as pd
import pytest

from command_line import best_subset, people
from forgery import steps_in, write_steps


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people().to_csv("t.csv", index=False)
    returns = np.random.default_rng(0).normal(0.002, 0.02, size=(40, 6))
    pd.DataFrame(returns, columns=list("ABCDEF")).to_csv("r.csv", index=False)


def test_the_words_of_the_solve_verify_its_bound_and_its_answer(run):
    words = "t.csv --target y -k 2 --ridge 3 --standardize --certificate proof -o saved.json"
    run(f"solve {words}")
    checked, best = (
        json.loads(run(f"verify proof {words} --json").out),
        best_subset(people(), 2, ridge=3, standardize=True)[0],
    )
    assert checked["status"] == "optimal" and checked["lower_bound"] <= best <= checked["answer"] <= best * (1 + 1e-9)
    assert "verified: the answer is feasible" in run(f"verify proof solve {words}").out
    assert "another problem" in run("verify proof t.csv --target y -k 3", code=2).err


def test_a_criterion_and_further_solves(run):
    solved = json.loads(run("solve t.csv --target y --certificate proof --within 2 --bootstrap 2 --json").out)
    checked = json.loads(run("verify proof t.csv --target y --json").out)
    assert [checked["lower_bound"], checked["answer"]] == pytest.approx([solved["bic"]] * 2, abs=2e-5)


@pytest.mark.parametrize(
    "flags", ["--min-weight 0.3", "--goal return --max-risk 0.015", "--track A", "--previous A=1 --max-turnover 1"]
)
def test_portfolios(run, flags):
    solved = json.loads(run(f"portfolio r.csv -k 3 {flags} --certificate proof --json").out)["portfolios"][0]
    checked = json.loads(run(f"verify proof portfolio r.csv -k 3 {flags} --json").out)
    assert checked["lower_bound"] <= checked["answer"] == pytest.approx(solved["objective"], rel=1e-9)


def test_a_false_answer_or_a_weak_bound_does_not_pass(run):
    words = "portfolio r.csv -k 3 --min-weight 0.1"
    run(f"{words} --certificate proof")
    header, *steps = steps_in("proof")
    answers = {
        "4 non-zeros": [0.25] * 4,
        "misses a constraint": [0.3] * 3,
        "a bound": [2.0],
        "least size": [0.95, 0.05],
    }
    for message, x in answers.items():
        write_steps("forged", [header | {"used": list(range(len(x))), "answer": x}, *steps])
        assert message in run(f"verify forged {words}", code=2).err
    for forged in ([header | {"used": [0], "answer": [1.0]}, *steps], [header, ["close"]]):
        write_steps("forged", forged)
        assert "proves no answer optimal" in run(f"verify forged {words}", code=3).out


def test_infeasibility(run):
    run("portfolio r.csv -k 2 --max-weight 0.4 --certificate proof", code=4)
    assert "no feasible point" in run("verify proof portfolio r.csv -k 2 --max-weight 0.4", code=4).out


def test_the_certificate_cannot_replace_the_data(run):
    assert "also an input" in run("solve t.csv --target y -k 2 --certificate t.csv", code=2).err
    assert len(pd.read_csv("t.csv")) == len(people())
