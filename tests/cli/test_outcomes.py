"""Each loss from a file to its predictions, against the same problem in Python."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import ranks
import scot
from command_line import people, variables

rng = np.random.default_rng(0)
TABLE = people().assign(shift=rng.normal(size=90), tries=rng.integers(1, 9, size=90))
T = (TABLE.y - TABLE.y.mean()) / 4
TABLE = TABLE.assign(
    wins=rng.binomial(TABLE.tries, expit(T + TABLE["shift"])),
    days=np.round(rng.exponential(np.exp(-T)), 1),
    died=rng.choice(["yes", "yes", "no"], size=90),
    grade=np.array(["low", "fair", "high"])[np.digitize(T + rng.logistic(size=90), [-1, 1])],
)
X = variables(TABLE[["b", "c", "city"]])
MODEL = "--columns b c city -k 3"

#: The flags, the term, and the predictions from the scores.
LOSSES = {
    "poisson": (
        "--target wins --loss poisson --offset shift",
        scot.Poisson(X, TABLE.wins, offset=TABLE["shift"]),
        lambda t: {"prediction": np.exp(t + TABLE["shift"])},
    ),
    "binomial": (
        "--target wins --trials tries --offset shift",
        scot.Binomial(X, TABLE.wins, TABLE.tries, offset=TABLE["shift"]),
        lambda t: {"prediction": expit(t + TABLE["shift"])},
    ),
    "huber": ("--target y --delta 0.8", scot.Huber(X, TABLE.y, 0.8), lambda t: {"prediction": t}),
    "cox": (
        "--target days --event died --ties breslow",
        scot.Cox(X, TABLE.days, TABLE.died == "yes", "breslow"),
        lambda t: {"prediction": t},
    ),
    "multinomial": (
        "--target grade",
        scot.Multinomial(X, TABLE.grade),
        lambda t: {"probability [high]": softmax(t, axis=1)[:, 1]},
    ),
    "least-squares": (
        "--target y --responses days --offset shift",
        scot.LeastSquares(X, TABLE[["y", "days"]], offset=TABLE["shift"]),
        lambda t: {"prediction [days]": t[:, 1] + TABLE["shift"]},
    ),
}


@pytest.fixture(autouse=True)
def files(run):
    TABLE.to_csv("t.csv", index=False)
    TABLE[::2].to_csv("even.csv", index=False)
    TABLE[1::2].to_csv("odd.csv", index=False)


@pytest.mark.parametrize("loss", LOSSES)
def test_solve_path_and_predict_agree_with_python(run, loss):
    flags, term, predictions = LOSSES[loss]
    wanted = scot.solve(problem := scot.Problem(term, 4, intercept=loss != "cox"))
    summary, line = scot.summary(problem, wanted), f"t.csv {flags} --standardize --columns b c city"
    found = json.loads(run(f"solve {line} -k 3 --json -o m.json").out)
    assert found["loss"] == loss
    np.testing.assert_allclose([found["coefficients"][name] for name in X], wanted.x, rtol=1e-5)
    np.testing.assert_allclose([found["standard_errors"][name] for name in X], summary.standard_errors, rtol=1e-5)
    predicted = pd.read_csv(io.StringIO(run("predict m.json t.csv").out))
    for name, values in predictions(X.to_numpy() @ wanted.x + wanted.intercept).items():
        np.testing.assert_allclose(predicted[name], values, rtol=1e-4, atol=1e-6)
    assert f"{loss} loss" in run(f"solve {line} -k 2 --warm-start m.json").out
    assert ("AIC" in run(f"path {line} --min-k 2 --max-k 3 -o p.csv").out) == (loss != "huber")
    np.testing.assert_allclose(pd.read_csv("p.csv").bic[1], summary.bic)


def test_several_files_are_announced_as_strata(run):
    printed = run(f"solve even.csv odd.csv {LOSSES['cox'][0]} {MODEL}")
    assert "each of the 2 files is a stratum" in printed.err and "90 rows in 2 strata" in printed.out


def test_ranks_never_split_a_risk_set(run):
    line = f"solve t.csv {LOSSES['cox'][0]} {MODEL} --json"
    done = ranks.run_command(2, [sys.executable, "-m", "scot", *line.split()])
    assert done.returncode == 0 and "strat" not in done.stderr, done.stderr
    assert json.loads(done.stdout)["objective"] == pytest.approx(json.loads(run(line).out)["objective"], rel=1e-10)


def test_numbers_are_classes_only_if_asked_and_files_agree_on_them(run):
    TABLE[TABLE.tries < 3].to_csv("few.csv", index=False)
    assert json.loads(run(f"solve t.csv --target tries {MODEL} --json").out)["loss"] == "least-squares"
    found = json.loads(run(f"solve few.csv t.csv --target tries --loss multinomial {MODEL} --ridge 1 --json").out)
    assert found["column_names"] == found["labels"] == list("12345678")


#: What `scot solve --output` saves in format version 3. Every later release must open it, so it never changes.
VERSION_3 = """{
  "format": "scot-result", "version": 3, "status": "optimal", "message": "", "objective": 1.0, "lower_bound": 1.0,
  "gap": 0.0, "k": 1, "support": [0], "intercept": [1.0, 0.0, -1.0], "column_names": ["a", "b", "c"],
  "x": [[-1.0, 0.0, 1.0]], "feature_names": ["dose"], "seconds": 0.1, "timings": {}, "counts": {}, "method": {},
  "history": [], "model": {
    "version": 3, "target": "y", "loss": "multinomial", "labels": ["a", "b", "c"], "offset": null, "responses": [],
    "features": [{"column": "dose", "kind": "number", "levels": [], "reference": null, "unit": ""}]
  }
}"""


def test_a_model_of_format_version_3_predicts(run):
    Path("m.json").write_text(VERSION_3)
    Path("new.csv").write_text("dose,other\n0,1\n,1\n2,1\n")
    found = json.loads(run("predict m.json new.csv --json").out)
    assert found["prediction"] == ["a", None, "c"]
    assert found["probability [a]"][0] == pytest.approx(softmax([1, 0, -1])[0])
    Path("m.json").write_text(VERSION_3.replace('"labels": ["a", "b", "c"]', '"labels": ["a", "b"]'))
    assert "damaged" in run("predict m.json new.csv", code=2).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--target days --loss cox", "the cox loss needs --event"),
        ("--target days --event died --offset shift", "--offset does not go with the cox loss"),
        ("--target grade --offset shift", "--offset does not go with the multinomial loss"),
        ("--target days --event tries", "say which is the event with --event-value"),
        ("--target days --event grade", "'fair' ("),
        ("--target tries --trials wins", "successes, but 'wins' is"),
        ("--target days --event days", "named for two parts"),
        ("--target y --loss multinomial", "too many for classes"),
    ],
)
def test_bad_flags_and_columns_name_their_cause(run, flags, cause):
    assert cause in run(f"solve t.csv {flags} {MODEL}", code=2).err
