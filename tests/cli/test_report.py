"""Survival, cross-validation, alternatives and the bootstrap on the command line, against `scot.fit`."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ranks
import scot
from patients import patients

FRAME = patients(120)[["age", "dose", "ward", "years", "days", "start", "status"]]
COX = "--target days --event status --event-value dead --strata ward --entry start --weights years"
KEYWORDS = {"event": "status", "event_value": "dead", "strata": "ward", "entry": "start", "weights": "years"}


@pytest.fixture(autouse=True)
def files(run):
    for name, rows in {"t": FRAME, "part0": FRAME[::2], "part1": FRAME[1::2]}.items():
        rows.to_csv(f"{name}.csv", index=False)


@pytest.mark.filterwarnings("ignore:the weights average")
def test_neither_files_nor_ranks_change_a_stratified_model_or_its_bootstrap(run):
    model = scot.fit("days ~ .", FRAME, **KEYWORDS)
    line = f"solve part{{rank}}.csv {COX} --share rows --bootstrap 3 --within 30 --json -o m.json"
    done = ranks.run_command(2, [sys.executable, "-m", "scot", *line.split()])
    assert done.returncode == 0 and "the weights average" in done.stderr, done.stderr
    found, samples = json.loads(done.stdout), model.bootstrap(3)
    assert found["objective"] == pytest.approx(model.result.objective)
    assert found["concordance"] == pytest.approx(model.summary.concordance)
    assert [row["low"] for row in found["bootstrap"]["table"]] == pytest.approx(samples.table.low.tolist(), rel=1e-4)
    assert [tuple(row["terms"]) for row in found["alternatives"]] == model.alternatives(30).terms.tolist()
    predicted = pd.read_csv(io.StringIO(run("predict m.json t.csv --times 100 400").out)).drop(columns="row")
    pd.testing.assert_frame_equal(predicted, model.predict(FRAME, [100, 400]), rtol=1e-4)
    assert json.loads(run(f"solve part0.csv part1.csv {COX} --json").out)["bic"] == pytest.approx(model.summary.bic)


def test_the_report_and_its_files(run):
    line = "solve t.csv --target status --columns age dose ward --within 9 --bootstrap 2 --table table.csv"
    printed = run(f"{line} --plot forest.svg --inclusion-plot shares.svg").out
    assert all(text in printed for text in ("odds ratio", "AUC", "AICc", "and no other", "2 bootstrap samples"))
    assert pd.read_csv("table.csv", index_col="name").inclusion["age"] == 1
    assert all("<svg" in Path(name).read_text() for name in ("forest.svg", "shares.svg"))


def test_cross_validation_chooses_as_in_python(run):
    found = json.loads(run("solve t.csv --target days --columns age dose -k 1 --cv 2 --seed 3 --json").out)
    model = scot.fit("days ~ age + dose", FRAME, k=1, cv=2, seed=3)
    assert [row["score"] for row in found["cv"]["scores"]] == pytest.approx(model.validation.score.tolist())
    assert found["cv"]["ridge"] == model.ridge and found["coefficients"] == pytest.approx({"age": model.result.x[0]})


def test_a_time_limit_that_cuts_the_folds_short_still_gives_a_model(run):
    printed = run("solve t.csv --target days --columns age dose --cv 2 --time-limit 0 --json", code=3)
    assert "cv" in json.loads(printed.out) and "not proved optimal" in printed.err


def test_a_path_gives_no_star_where_a_model_off_it_is_better(run):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "town": [f"t{each % 25}" for each in range(200)]})
    frame.assign(y=0.3 * frame.x + np.tile(rng.normal(0, 0.4, 25), 8) + rng.normal(size=200)).to_csv(
        "f.csv", index=False
    )
    best = json.loads(run("solve f.csv --target y --json").out)
    path = json.loads(run("path f.csv --target y --max-k 2 --json").out)
    assert best["terms"] == ["x"] and path["results"][0]["terms"] == ["town"] and path["best_k"]["bic"] is None
    assert path["off_path"]["bic"]["bic"] == pytest.approx(best["bic"])
    assert f"BIC is lower, at {best['bic']:.2f}, off the path: x" in run("path f.csv --target y --max-k 2").out


#: What `scot solve --output` saves in format version 4. Every later release must open it, so it never changes.
VERSION_4 = """{
  "format": "scot-result", "version": 1, "status": "optimal", "message": "", "objective": 1.0, "lower_bound": 1.0,
  "gap": 0.0, "k": 1, "support": [0], "intercept": 0.0, "x": [0.5], "feature_names": ["dose"], "seconds": 0.1,
  "timings": {}, "counts": {}, "method": {}, "history": [], "model": {
    "version": 4, "target": "days", "loss": "cox", "labels": null, "offset": null, "responses": [],
    "features": [{"column": "dose", "kind": "number", "levels": [], "reference": null, "unit": "", "fill": 2.0}],
    "strata": {"column": "ward", "kind": "category", "levels": ["a", "b"], "reference": null, "unit": null},
    "baselines": [{"times": [5.0, 9.0], "log_hazards": [-1.0, 0.0]}, {"times": [], "log_hazards": []}]
  }
}"""


def test_a_model_of_format_version_4_predicts(run):
    Path("m.json").write_text(VERSION_4)
    Path("new.csv").write_text("dose,ward\n0,a\n,a\n1,b\n")
    found = json.loads(run("predict m.json new.csv --times 5 --json").out)
    assert found["survival [5]"] == pytest.approx([np.exp(-np.exp(-1)), np.exp(-1), 1])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--strata ward", "is for the cox loss"),
        ("--cv 3 --criterion aic", "only one"),
        ("--ridges 1 2", "that --cv tries"),
        ("--cv 500", "only 120 rows"),
        ("--within -1", "--within"),
        ("--inclusion-plot p.png", "needs --bootstrap"),
        ("--table a.csv -o a.csv", "the same name"),
    ],
)
def test_bad_flags_name_their_cause(run, flags, cause):
    assert cause in run(f"solve t.csv --target days {flags}", code=2).err
