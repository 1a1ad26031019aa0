"""The commands, run in this process and checked against enumeration and other libraries."""

import errno
import io
import json
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import scot
from command_line import best_subset, hard_table, people, variables
from scot._cli.arguments import parse, setting_fields
from scot._util.files import write_atomically

PEOPLE = people()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PEOPLE.to_csv("t.csv", index=False)


@pytest.fixture
def solve(run):
    return lambda line, *words, code=0: json.loads(run(f"solve {line} --json", *words, code=code).out)


@pytest.mark.parametrize(
    ("flags", "same"),
    [
        ("", {}),
        ("--standardize", {}),
        ("--ridge 30", {"ridge": 30}),
        ("--ridge 30 --standardize", {"ridge": 30, "standardize": True}),
        ("--include A", {"include": ["a"]}),
    ],
)
def test_solve_gives_the_best_subset_in_the_files_units(solve, flags, same):
    objective, coefficients, intercept = best_subset(PEOPLE, 2, **same)
    answer = solve(f"t.csv --target Y -k 2 {flags}")
    assert (answer["status"], answer["rows_used"], "x" in answer) == ("optimal", 90, False)
    assert answer["objective"] == pytest.approx(objective, rel=1e-9)
    assert answer["coefficients"] == pytest.approx(coefficients, rel=1e-6)
    assert answer["intercept"] == pytest.approx(intercept, rel=1e-6)


def test_files_of_different_formats_are_nodes_of_one_problem(solve):
    PEOPLE[:20].to_csv("1.csv", sep=";", decimal=",", encoding="utf-16")
    PEOPLE[20:50].iloc[:, ::-1].to_excel("2.xlsx")
    PEOPLE[50:].to_parquet("3.parquet")
    answer = solve("1.csv 2.xlsx 3.parquet --target y -k 2 --ridge 30 --standardize")
    assert answer["coefficients"] == pytest.approx(best_subset(PEOPLE, 2, ridge=30, standardize=True)[1], rel=1e-6)


def test_weights_repeat_rows(solve):
    weights = np.arange(90) % 3
    PEOPLE.assign(w=weights).to_csv("w.csv")
    expected = best_subset(PEOPLE.loc[PEOPLE.index.repeat(weights)], 2)[0]
    assert solve("w.csv --target y -k 2 --weights w")["objective"] == pytest.approx(expected)


def test_no_intercept_with_standardize_centres_nothing(solve):
    answer = solve("t.csv --target y -k 2 --columns b c --no-intercept --standardize")
    assert list(answer["coefficients"].values()) == pytest.approx(np.linalg.lstsq(PEOPLE[["b", "c"]], PEOPLE.y)[0])
    assert answer["intercept"] == 0


def test_the_answer_reads_well_and_notices_go_to_standard_error(run):
    printed = run("solve t.csv --target y -k 2")
    assert all(part in printed.out for part in ("optimal", "city=Oslo", "objective", "90 rows"))
    assert printed.err.count("'city'") == 1
    assert run("solve t.csv --target y -k 2 --quiet").err == ""


def test_demo_finds_the_truth(run):
    printed = run("demo --json")
    assert list(json.loads(printed.out)["coefficients"]) == ["x3", "x12", "x13", "x31", "x42", "x58"]
    assert "3 x3 -2 x12" in printed.err


def test_info_and_help(run):
    info, solvers = run("info").out, ("gurobi", "highs", "cplex", "cbc", "ipopt")
    assert all(word in info for word in (scot.__version__, "MPI", *solvers, "vector instructions"))
    assert "exit codes" in run("--help").out
    assert scot.__version__ in run("--version").out


@pytest.mark.parametrize("setting", setting_fields(), ids=lambda setting: setting.name)
def test_every_setting_is_a_flag(setting):
    kind = setting.metadata["type"]
    value = setting.metadata.get("choices", [{float: 0.5, int: 2, list: [[0, 1]], bool: True, str: "a"}.get(kind)])[-1]
    flag = ["--" + setting.name.replace("_", "-"), *([] if kind is bool else [str(value)])]
    assert getattr(parse(["demo", *flag]), setting.name) == value


def test_the_manual_names_every_flag_of_its_own(run):
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    own = " ".join(run(f"{command} --help").out.split("the solver:")[0] for command in ("solve", "path", "predict"))
    flags = {word.strip(",`") for word in own.split() if word.startswith("--")}
    assert {flag for flag in flags if flag not in manual} <= {"--help", "--k"}


def test_flags_override_the_settings_file(solve):
    Path("s.json").write_text('{"algorithm": "dipoa", "primal": "rhadmm", "rel-gap": 1e-4}', encoding="utf-8-sig")
    method = solve("t.csv --target y -k 1 --standardize --settings s.json --primal newton")["method"]
    assert (method["algorithm"], method["primal"]) == ("dipoa", "newton")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "name a command"),
        ("solve t.csv -k 1", "--target"),
        ("solve t.csv --target y -k -1", "whole number"),
        ("solve t.csv --target z -k 1", "no column 'z'"),
        ("solve absent.csv --target y -k 1", "absent.csv: No such file"),
        ("solve t.csv --target y -k 1 --time-limt 3", "did you mean --time-limit"),
        ("solve t.csv --target y -k 1 --rel-gap 2", "rel_gap must be below 1"),
        ("solve t.csv --target y -k 1 --ridge nan", "--ridge must be a finite number"),
        ("solve t.csv --target y -k 1 --master simplex", "invalid choice"),
        ("solve t.csv --target y -k 1 --topology [[0", "must be a JSON list"),
        ("solve t.csv --target y -k 1 --encoding klingon", "not a known text encoding"),
        ("solve t.csv --target y -k 1 --ranks 0", "whole number"),
        ("solve t.csv --target y -k 1 --settings unknown.json", "no setting 'time_limt'; did you mean 'time_limit'"),
        ("solve t.csv --target y -k 1 --settings wrong.json", "wrong.json: threads must be"),
        ("solve t.csv --target y -k 1 --settings deep.json", "nested more than"),
        ("solve t.csv --target y -k 1 --warm-start wrong.json", "not a saved result"),
        ("solve absent.csv --target y -k 1 --output no/folder/r.json", "cannot write no/folder/r.json"),
        ("solve absent.csv --target y -k 1 --output .", "it is a folder"),
        ("solve t.csv --target y -k 1 --output ./t.csv", "also an input"),
        ("path absent.csv --target y --max-k 2 --plot no/p.png", "cannot write no/p.png"),
        ("path absent.csv --target y --max-k 2 --plot p.doc", "ends in .png"),
        ("path t.csv --target y --max-k 2 --min-k 3", "above --max-k"),
        ("predict t.csv t.csv", "not valid JSON"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(run, line, message):
    files = {"unknown": '{"time_limt": 1}', "wrong": '{"threads": "two"}', "deep": '{"topology": ' + "[" * 10**5}
    for name, text in files.items():
        Path(f"{name}.json").write_text(text)
    printed = run(line, code=2)
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err


def test_separated_classes_exit_with_4(solve):
    PEOPLE.assign(y=PEOPLE.a > 0).to_csv("s.csv")
    answer = solve("s.csv --target y -k 1", code=4)
    assert answer["status"] == "unbounded"
    assert "ridge" in answer["message"]


def test_a_limit_exits_with_3_and_a_warm_start_goes_on_by_name(solve):
    hard_table().to_csv("h.csv")
    first = solve("h.csv --target y -k 25 --time-limit 0.3 --output r.json", code=3)
    assert first["status"] == "time_limit"
    assert first["lower_bound"] < first["objective"] == scot.Result.from_json(Path("r.json").read_text()).objective
    hard_table().iloc[:, ::-1].to_csv("h.csv")
    second = solve("h.csv --target y -k 25 --time-limit 0.1 --standardize --warm-start r.json -o r.json", code=3)
    assert second["objective"] <= first["objective"] * (1 + 1e-9)
    assert sorted(path.name for path in Path().iterdir()) == ["h.csv", "r.json", "t.csv"]


def fail_as_a_full_disk(_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_output_keeps_links_and_permissions_and_survives_a_failed_write(monkeypatch):
    Path("real").write_bytes(b"old")
    Path("real").chmod(0o600)
    Path("link").symlink_to("real")
    write_atomically("link", b"new")
    assert (Path("link").is_symlink(), stat.S_IMODE(Path("real").stat().st_mode)) == (True, 0o600)
    monkeypatch.setattr(os, "fsync", fail_as_a_full_disk)
    with pytest.raises(OSError, match="cannot write link"):
        write_atomically("link", b"newer")
    assert (Path("real").read_bytes(), sorted(path.name for path in Path().iterdir())) == (
        b"new",
        ["link", "real", "t.csv"],
    )


def test_a_full_disk_does_not_lose_the_answer(run, monkeypatch):
    monkeypatch.setattr(os, "fsync", fail_as_a_full_disk)
    printed = run("solve t.csv --target y -k 1 --output r.json", code=1)
    assert "optimal" in printed.out
    assert "error: cannot write r.json: No space left" in printed.err


def test_predict_applies_the_saved_model_to_another_layout(run, solve):
    _, coefficients, intercept = best_subset(PEOPLE, 2)
    expected = variables(PEOPLE)[list(coefficients)] @ list(coefficients.values()) + intercept
    solve("t.csv --target y -k 2 --standardize --output r.json")
    new = PEOPLE[["city", "b"]][60:].rename(columns=str.upper)
    new.loc[61, "B"] = expected[61] = np.nan
    new.to_csv("new.csv", sep=";", decimal=",", index=False)
    printed = run("predict r.json new.csv")
    table = pd.read_csv(io.StringIO(printed.out))
    assert table.row.tolist() == list(range(2, 32))
    np.testing.assert_allclose(table.prediction, expected[60:], rtol=1e-6)
    assert "1 of 30 rows" in printed.err
    assert "row 3, column 'b': the value is missing" in run("predict r.json new.csv --missing error", code=2).err
    new.assign(CITY="Lima").to_csv("new.csv")
    assert "row 2, column 'city': 'Lima' is not a fitted category" in run("predict r.json new.csv", code=2).err
    new[["CITY"]].to_csv("new.csv")
    assert "has no column 'b'" in run("predict r.json new.csv", code=2).err


def test_logistic_predictions_and_criteria_match_scikit_learn(run, solve):
    labels = np.where(PEOPLE.y > PEOPLE.y.median(), "sick", "healthy")
    PEOPLE.assign(y=labels).to_csv("l.csv")
    model = LogisticRegression(alpha=0, tol=1e-12, solver="newton-cholesky").fit(PEOPLE[["b", "c"]], labels)
    chances = model.predict_proba(PEOPLE[["b", "c"]])[:, 1]
    solve("l.csv --target y -k 2 --columns b c --output r.json")
    predicted = json.loads(run("predict r.json l.csv --json").out)
    assert predicted["prediction"] == model.predict(PEOPLE[["b", "c"]]).tolist()
    assert predicted["probability"] == pytest.approx(chances, abs=1e-5)
    last = json.loads(run("path l.csv --target y --max-k 2 --columns b c --json").out)["results"][-1]
    assert last["aic"] == pytest.approx(-2 * stats.bernoulli.logpmf(labels == "sick", chances).sum() + 2 * 3)


def test_poisson_predictions_and_criteria_match_scikit_learn(run, solve):
    counts = np.random.default_rng(0).poisson(np.exp(1 + PEOPLE.a / 2))
    PEOPLE.assign(y=counts).to_csv("p.csv")
    means = PoissonRegressor(alpha=0, tol=1e-12).fit(PEOPLE[["a"]], counts).predict(PEOPLE[["a"]])
    solve("p.csv --target y -k 1 --loss poisson --output r.json")
    run("predict r.json p.csv --output out.csv")
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction, means, rtol=1e-5)
    first = json.loads(run("path p.csv --target y --max-k 1 --loss poisson --json").out)["results"][0]
    assert first["bic"] == pytest.approx(-2 * stats.poisson.logpmf(counts, means).sum() + np.log(90) * 2)


@pytest.mark.parametrize("ridge", [0, 30])
def test_path_gives_each_size_with_its_criteria(run, ridge):
    path = json.loads(run(f"path t.csv --target y --max-k 9 --ridge {ridge} --standardize --json").out)
    assert [result["k"] for result in path["results"]] == [1, 2, 3, 4, 5]
    for result in path["results"]:
        objective, coefficients, intercept = best_subset(PEOPLE, result["k"], ridge=ridge, standardize=True)
        residuals = PEOPLE.y - variables(PEOPLE)[list(coefficients)] @ list(coefficients.values()) - intercept
        deviance = -2 * stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()
        parameters = len(coefficients) + 2
        assert result["objective"] == pytest.approx(objective)
        assert [result["aic"], result["bic"]] == pytest.approx(deviance + np.array([2, np.log(90)]) * parameters)
    assert path["best_k"]["bic"] == min(path["results"], key=lambda result: result["bic"])["k"]


def test_names_stay_plain_text(run):
    names = {"a": "=1+1", "b": "[bold]b[/]", "c": "$\\frac{c$", "d": "\x1b[2Jd"}
    PEOPLE.rename(columns=names).to_csv("n.csv")
    printed = run("path n.csv --target y --max-k 5 --output table.csv --plot p.svg")
    assert all(text in printed.out for text in ("AIC", "BIC", "[bold]b[/]", "\\x1b[2Jd"))
    assert "\x1b" not in printed.out + printed.err + run("solve n.csv --target y -k 5").out
    assert "'=1+1" in pd.read_csv("table.csv").columns
    assert "<svg" in Path("p.svg").read_text()
    PEOPLE.assign(y=np.where(PEOPLE.y > 9, "@high", "=low()")).to_csv("n.csv")
    run("solve n.csv --target y -k 1 --ridge 1 --output r.json")
    assert set(pd.read_csv(io.StringIO(run("predict r.json n.csv").out)).prediction) == {"'@high", "'=low()"}


def test_a_plot_without_matplotlib_is_refused_before_the_solve(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run("path absent.csv --target y --max-k 2 --plot p.png", code=2).err


#: What `scot solve --output` saves in format version 1. Every later release must open it, so it never changes.
SAVED_MODEL_1 = """{
  "format": "scot-result", "version": 1, "status": "optimal", "message": "", "objective": 1.0, "lower_bound": 1.0,
  "gap": 0.0, "k": 3, "support": [0, 1, 2], "intercept": -1.0, "x": [4.0, 2.0, -3.0], "seconds": 0.1, "timings": {},
  "feature_names": ["rate", "region=NA", "smokes"], "counts": {}, "method": {}, "history": [],
  "model": {
    "version": 1, "target": "y", "loss": "logistic", "labels": ["ill", "well"],
    "missing_values": ["-9"], "not_missing": ["NA"],
    "features": [
      {"column": "rate", "kind": "number", "levels": [], "reference": null, "unit": "%"},
      {"column": "region", "kind": "category", "levels": ["NA"], "reference": "EU", "unit": null},
      {"column": "smokes", "kind": "yes/no", "levels": [], "reference": null, "unit": null}
    ]
  }
}"""


def test_a_model_of_format_version_1_predicts(run):
    Path("model.json").write_text(SAVED_MODEL_1)
    Path("new.csv").write_text("rate,region,smokes\n50%,NA,no\n25%,EU,yes\n-9,EU,no\n")
    run("predict model.json new.csv -o out.json")
    predicted = json.loads(Path("out.json").read_text())
    assert predicted["prediction"] == ["well", "ill", None]
    assert predicted["probability"][:2] == pytest.approx(stats.logistic.cdf([3, -3]))


def test_files_named_by_rank_are_neither_overwritten_nor_silently_skipped(run):
    for rank in range(2):
        PEOPLE.to_csv(f"part{rank}.csv", index=False)
    assert "also an input" in run("solve part{rank}.csv --target y -k 1 -o part0.csv", code=2).err
    assert "part1.csv is not read" in run("solve part{rank}.csv --target y -k 1 --quiet").err


def test_text_is_not_saved_under_the_name_of_another_format(run):
    assert "not .png" in run("path t.csv --target y --max-k 1 -o x.png --plot x.png", code=2).err


@pytest.mark.parametrize("command", ["solve t.csv -k 2", "path t.csv --max-k 2"])
def test_advice_names_the_files_columns(run, command):
    assert (
        "exclude zero for 4 features (a, b, c, d)"
        in run(command, *["--target", "y", "--exclude", "city", "--bounds", "1", "2"], code=4).out
    )
    high = (PEOPLE.a > 0) ^ (PEOPLE.index % 4 == 0)
    PEOPLE[["a", "d"]].assign(rare=high & (PEOPLE.index < 40), y=high).to_csv("t.csv", index=False)
    assert "coefficient of rare; add a ridge" in run(command, "--target", "y").out


def test_what_a_library_prints_during_a_solve_stays_out_of_the_answer(run, monkeypatch):
    solve = scot.solve
    monkeypatch.setattr(
        "scot._fit.fitting.solve", lambda *words, **flags: print("Solver interrupted") or solve(*words, **flags)
    )
    printed = run("solve t.csv --target y -k 1 --json")
    assert (json.loads(printed.out)["status"], "Solver interrupted" in printed.err) == ("optimal", True)
