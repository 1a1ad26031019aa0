"""Stopping, failures inside a solver, and what each solver cannot take."""

import math
import os
import signal
import sys
import threading
import time

import highspy
import numpy as np
import pytest

import reference
import scot
from mip_support import MASTERS
from scot._masters import mip
from scot._masters.mip.gurobi import Gurobi
from scot._masters.mip.solver import Outcome
from scot._model.mip_solvers import MIP_SOLVERS


def hard_problem():
    """No MIP master proves this in minutes."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 70)) + 3 * rng.normal(size=(150, 1))
    X[:, 1:] += X[:, :-1]
    return scot.Problem(scot.LeastSquares(X, rng.normal(size=150)), 14)


def wide_problem(features):
    """Separable, so that the best features are those with the largest slopes."""
    slopes = np.linspace(1, 2, features)
    term = scot.Smooth(features, lambda x: x @ (x / 2 - slopes), lambda x: x - slopes, lambda x, v: v, 1.0)
    return scot.Problem(term, 2)


def correlated_case():
    """Small, but it needs a tree."""
    case = reference.random_case(2)
    case.X += case.X.sum(axis=1, keepdims=True)
    return case


@pytest.fixture
def free_licence(monkeypatch):
    """Hold any licence to the limits of the free one."""
    monkeypatch.setattr(Gurobi, "_is_size_limited", lambda self: True)
    if "cplex" in dict(MASTERS):
        monkeypatch.setattr("scot._masters.mip.cplex.Cplex._is_size_limited", lambda self: True)


@pytest.mark.parametrize(("master", "formulation"), [pair for pair in MASTERS if pair[1] in ("perspective", "big-m")])
def test_a_time_limit_returns_both_bounds(master, formulation):
    result = scot.solve(hard_problem(), master=master, formulation=formulation, time_limit=0.5, threads=1)
    assert result.status == "time_limit" and result.seconds < 1.5
    assert 0 < result.lower_bound < result.objective < math.inf


@pytest.mark.parametrize("master", MIP_SOLVERS)
def test_ctrl_c_stops_a_tree_silently(master, capfd):
    sent = []

    def interrupt():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Timer(0.5, interrupt)
    try:
        result = scot.solve(
            hard_problem(), master=master, time_limit=30, callback=lambda _: timer.ident is None and timer.start()
        )
    finally:
        timer.cancel()
    assert result.status == "interrupted" and time.monotonic() - sent[0] < 1
    assert result.lower_bound < result.objective < math.inf
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("master", MIP_SOLVERS)
def test_an_exception_inside_a_solvers_callback_comes_out(master):
    def fail_inside_a_tree(_):
        frame = sys._getframe()
        while frame := frame.f_back:
            if frame.f_code.co_filename.endswith("trees.py"):
                raise ZeroDivisionError("from the callback")

    with pytest.raises(ZeroDivisionError, match="from the callback"):
        scot.solve(hard_problem(), master=master, time_limit=30, callback=fail_inside_a_tree)


def test_an_exception_on_a_solvers_own_thread_comes_out(monkeypatch):
    def fail(_):
        raise failure("in the thread")

    monkeypatch.setattr(highspy.Highs, "run", fail)
    failure = OSError
    with pytest.raises(OSError, match="in the thread"):
        scot.solve(correlated_case().problem(), master="highs")
    failure = MemoryError
    assert "memory ran out" in scot.solve(correlated_case().problem(), master="highs").message


@pytest.mark.parametrize("master", ["highs", "cbc"])
def test_a_tree_that_was_left_running_ends(master):
    scot.solve(hard_problem(), master=master, callback=lambda result: "trees" in result.counts)
    for thread in threading.enumerate():
        if thread.name.startswith("scot-mip"):
            thread.join(20)
            assert not thread.is_alive()


@pytest.mark.parametrize("master", ["gurobi", "cplex"])
def test_the_users_parameter_file_is_ignored(master, tmp_path, monkeypatch):
    (tmp_path / "gurobi.env").write_text("Cutoff -1\nNodeLimit 0\nIterationLimit 0\n")
    limits = "CPXPARAM_MIP_Tolerances_UpperCutoff -1\nCPXPARAM_MIP_Limits_Nodes 0\n"
    (tmp_path / "own.prm").write_text(f"CPLEX Parameter File Version 22.1.0.0\n{limits}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ILOG_CPLEX_PARAMETER_FILE", "own.prm")
    monkeypatch.setattr("scot._solve.run.guess", lambda search: None)
    case = correlated_case()
    result = scot.solve(case.problem(), master=master)
    reference.check(case, result)
    assert result.counts["trees"] >= 1


@pytest.mark.parametrize("algorithm", ["dipoa", "dihoa"])
def test_a_solver_that_fails_proves_nothing(algorithm, monkeypatch):
    monkeypatch.setattr(Gurobi, "solve", lambda *_: Outcome(-math.inf, 0))
    result = scot.solve(hard_problem(), master="gurobi", formulation="hybrid", algorithm=algorithm)
    assert result.status == "numerical_error" and result.gap > 0.01


def test_a_lifted_master_that_fails_goes_on_in_the_binaries(monkeypatch):
    solve, had_sos1 = Gurobi.solve, []

    def fail_on_sos1(self, program, *arguments):
        had_sos1.append(len(program.sos1) > 0)
        return Outcome(-math.inf, 0) if len(program.sos1) else solve(self, program, *arguments)

    monkeypatch.setattr(Gurobi, "solve", fail_on_sos1)
    case = correlated_case()
    result = scot.solve(case.problem(), master="gurobi", formulation="sos1")
    reference.check(case, result)
    assert had_sos1[:2] == [True, False]


def test_highs_shares_a_process_with_another_user_of_it():
    case = correlated_case()
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 3)
    other.addVariable(1, 2, obj=1)
    try:
        assert other.run() == highspy.HighsStatus.kOk
        result = scot.solve(case.problem(), master="highs")
        other.clearSolver()
        assert other.run() == highspy.HighsStatus.kOk
    finally:
        highspy.Highs.resetGlobalScheduler(True)
    reference.check(case, result)
    assert result.counts["trees"] >= 1


@pytest.mark.parametrize("master", ["highs", "cbc"])
@pytest.mark.parametrize("formulation", ["sos1", "hybrid"])
def test_a_solver_without_sos1_refuses_it(formulation, master):
    with pytest.raises(scot.InputError, match=r"no SOS-1.*choose formulation='big-m'.*master='gurobi'"):
        scot.solve(wide_problem(5), master=master, formulation=formulation)


@pytest.mark.usefixtures("free_licence")
@pytest.mark.parametrize(
    ("master", "features", "formulation", "advice"),
    [
        ("gurobi", 700, "hybrid", "2,000 of each; choose formulation='perspective', master='highs'"),
        ("gurobi", 2000, "auto", "2,000 of each; choose master='highs'"),
        ("cplex", 1000, "auto", "1,000 of each; choose master='highs'"),
    ],
)
def test_a_model_too_large_for_the_licence_is_refused(master, features, formulation, advice):
    with pytest.raises(scot.InputError, match=advice):
        scot.solve(wide_problem(features), master=master, formulation=formulation, share="vectors")


@pytest.mark.usefixtures("free_licence")
@pytest.mark.parametrize(
    ("features", "master", "formulation"),
    [
        (63, "gurobi", "hybrid"),
        (120, "gurobi", "big-m"),
        (1999, "gurobi", "auto"),
        (999, "cplex", "auto"),
        (2100, "auto", "auto"),
    ],
)
def test_what_is_not_refused_fits_the_licence(features, master, formulation):
    result = scot.solve(wide_problem(features), master=master, formulation=formulation, share="vectors")
    assert result.status == "optimal" and result.support.tolist() == [features - 2, features - 1]


def test_more_cuts_than_the_licence_has_room_for(monkeypatch):
    solve, sizes = Gurobi.solve, []

    def measure(self, program, *arguments):
        sizes.append(program.constraint_count)
        return solve(self, program, *arguments)

    monkeypatch.setattr(Gurobi, "solve", measure)
    monkeypatch.setattr(Gurobi, "_is_size_limited", lambda self: True)
    monkeypatch.setattr("scot._masters.mip.gurobi._FREE_SIZE", 110)
    case = reference.random_case(0, "logistic", p=60, n=10, k=4, ridge=0.0)
    case.X[:, 0] = case.X[:, 1]
    result = scot.solve(case.problem(), master="gurobi", algorithm="dipoa")
    reference.check(case, result)
    assert result.counts["fits"] > 110 == max(sizes)


def test_a_missing_solver_is_reported_and_refused(monkeypatch):
    assert all(text[0].isdigit() and "limit" in text for text in mip.report().values())
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "scot._masters.mip.gurobi")
    assert "pip install 'gurobipy'" in mip.report()["gurobi"]
    with pytest.raises(scot.InputError, match=r"pip install.*choose another master"):
        scot.solve(wide_problem(5), master="gurobi")
