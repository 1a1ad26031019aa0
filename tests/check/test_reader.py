"""Damaged and forged files are refused, or prove only what is true."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import scot
import scot_check
from forgery import SAMPLES, fuzz, steps_in, write_steps
from scot_check import reader

SAMPLE, PROBLEM, OPTIMUM = SAMPLES[1]
BOX = Bounds(-0.3, 0.3)


def test_the_checker_imports_nothing_of_the_solver():
    for file in Path(scot_check.__file__).parent.glob("*.py"):
        text = file.read_text("utf-8")
        imported = set(re.findall(r"^ *(?:from|import) (\w+)", text, re.MULTILINE))
        standard = {"collections", "dataclasses", "functools", "gzip", "json", "math", "os", "re", "typing", "zlib"}
        assert imported <= standard | {"scot_check", "numpy", "scipy", "flint"}
        assert not re.search(r"__import__|\beval\(|\bexec\(", text)


def test_the_kept_files_of_version_1_use_every_rule_and_still_prove_their_bounds():
    assert {step[0] for path, *_ in SAMPLES for step in steps_in(path)[1:]} == {"close", *reader.RULES}
    for path, problem, optimum in SAMPLES:
        assert optimum * (1 - 2e-5) <= scot.verify(problem, path) <= optimum


def test_random_damage(tmp_path):
    outcomes = fuzz(60, tmp_path / "proof")
    assert outcomes["refused"] > 30 and len(outcomes) > 1


def test_a_branch_that_is_left_out(tmp_path):
    steps, path = steps_in(SAMPLE), tmp_path / "proof"
    first = next(place for place, step in enumerate(steps[1:], 1) if step[0] == "branch")
    end, depth = first + 1, 1
    while depth:
        end, depth = end + 1, depth + {"branch": 1, "cut": 1, "close": -1}.get(steps[end][0], 0)
    for kept in (steps[:end], steps[: first + 1] + steps[end:]):
        write_steps(path, kept)
        with pytest.raises(scot.InputError, match=r"regions still open|step \d+ fails"):
            scot.verify(PROBLEM, path)
    write_steps(path, [*steps[:first], *[["close"]] * (1 + sum(step[0] == "cut" for step in steps[1:first]))])
    assert scot.verify(PROBLEM, path) < OPTIMUM * 0.999


@pytest.mark.parametrize(
    "line, message",
    [
        (b"[" * 100_000, "not whole JSON"),
        (b'["cut",0,NaN]', "not finite"),
        (b'["cut",0,1e999]', "not finite"),
        (b'["cut",0,' + b"1" * 5000 + b"]", "not whole JSON"),
        (b'["branch",-1]', "out of range"),
        (b'["branch",true]', "wrong type"),
        (b'["basis",[0,0]]', "repeated"),
        (b'["empty",[0],["1/0"]]', "malformed"),
        (b'[["branch"],0]', "names no rule"),
        (b'["full",1]', "wrong number"),
        (b'["close"]\n["close"]', "already closed"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_bad_lines(tmp_path, line, message):
    (tmp_path / "proof").write_bytes(gzip.compress(json.dumps(steps_in(SAMPLE)[0]).encode() + b"\n" + line + b"\n"))
    with pytest.raises(scot.InputError, match=message):
        scot.verify(PROBLEM, tmp_path / "proof")


@pytest.mark.parametrize(
    "limit, message", [("MOST_LINE", "or is too long"), ("MOST_BYTES", "file is too long"), ("MOST_HELD", "too many")]
)
def test_limits_on_size(monkeypatch, limit, message):
    monkeypatch.setattr(reader, limit, 400)
    with pytest.raises(scot.InputError, match=message):
        scot.verify(PROBLEM, SAMPLE)


def test_files_that_are_no_certificates(tmp_path):
    path, header = tmp_path / "proof", steps_in(SAMPLE)[0]
    with pytest.raises(scot.InputError, match="cannot read"):
        scot.verify(PROBLEM, path)
    newer = json.dumps(header | {"version": 2}).encode() + b"\n"
    contents = {b"": "does not start", b"a,b\n": "in gzip", SAMPLE.read_bytes()[:-3]: "in gzip"}
    for content, message in (contents | {gzip.compress(newer): "its version is 2"}).items():
        path.write_bytes(content)
        with pytest.raises(scot.InputError, match=message):
            scot.verify(PROBLEM, path)


def test_a_file_for_another_problem(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "proof"
    X, y = rng.normal(size=(30, 8)), rng.normal(size=30)
    scot.solve(scot.Problem(scot.LeastSquares(X, y), 3, bounds=BOX), certificate=path)
    with pytest.raises(scot.InputError, match="another problem, which has k = 3, not 4"):
        scot.verify(scot.Problem(scot.LeastSquares(X, y), 4, bounds=BOX), path)
    for column in range(8):
        other = scot.Problem(scot.LeastSquares(X, y + 0.1 * X[:, column]), 3, bounds=BOX)
        assert scot.verify(other, path) <= scot.solve(other).objective


def test_a_sum_that_overflows_proves_nothing(tmp_path):
    rows, path = LinearConstraint([[1, 0]] * 3, 100, 100), tmp_path / "proof"
    problem = scot.Problem(scot.Linear([1.0, 1.0]), 1, bounds=Bounds(0, 200), constraints=rows)
    scot.solve(problem, certificate=path)
    header = steps_in(path)[0]
    for y in 2.0**1017 * (1 - 3 * np.eye(3)):
        write_steps(path, [header, ["plane", [0.0], [], [], y.tolist(), [], []], ["close"]])
        assert scot.verify(problem, path) <= 100
