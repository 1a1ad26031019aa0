"""`certificate=` and `scot.verify`, against enumeration."""

import subprocess
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import scot
from certified import certify
from criteria import aliased_table
from forcing import stopped_after
from ranks import run_script
from reference import optimum, random_case
from scot._solve import api
from scot._solve.certificate import progress, write

SEEDS = {
    "small": range(14),
    "hard": (0, 3, 4, 17),
    "sized": (*range(10), 278),
    "priced": range(3),
    "norms": (*range(4), 113, 149, 185),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.gz"


@pytest.mark.parametrize("family", SEEDS)
def test_random_problems(family, path):
    outcomes = [certify(family, seed, path, enumerates=family != "hard")[0] for seed in SEEDS[family]]
    assert set(outcomes) <= {"verified", "out of scope", "not claimed"}
    assert 2 * outcomes.count("verified") >= len(outcomes)


@pytest.mark.parametrize(
    "loss, criterion", [("squares", "aic"), ("squares", "aicc"), ("squares", "ebic"), ("poisson", "bic")]
)
def test_a_criterion_counts_aliased_columns_by_their_rank(loss, criterion, path):
    table = aliased_table(1, loss, rows=60)
    k = None if loss == "squares" else 2
    problem = table.problem(k) if k is None else replace(table.problem(k), bounds=Bounds(-9, 9))
    with mock.patch("scot._solve.select.warn"):
        scot.select(problem, criterion, certificate=path)
    best = min(table.scores(criterion, k).values())
    assert best - 2e-5 <= scot.verify(problem, path, criterion=criterion) <= best + 1e-9
    with pytest.warns(UserWarning, match="not on the objective"):
        scot.verify(problem, path)
    with pytest.raises(scot.InputError, match="another problem"):
        scot.verify(problem, path, criterion="bic" if k is None else "aic")


@pytest.mark.parametrize("term", [scot.LeastSquares, scot.Logistic])
@pytest.mark.parametrize("form", [np.float32, sparse.csr_array])
def test_wide_data_with_weights_an_offset_and_an_intercept(term, form, path):
    rng = np.random.default_rng(0)
    X = 1.0 * rng.integers(3, size=(80, 800))
    y, weights, offset = X[:, 0] + X[:, 1] > 2, rng.integers(3, size=80) / 2, rng.normal(size=80) / 9
    problem = scot.Problem(term(form(X), 1.0 * y, weights, offset), 2, ridge=30.0, intercept=True)
    result = scot.solve(problem, certificate=path)
    assert result.objective * (1 - 1.1e-5) <= scot.verify(problem, path) <= result.objective


@pytest.mark.parametrize("seed", [0, 4])
def test_a_split_with_products_does_not_keep_a_proof_short(seed, path):
    rng = np.random.default_rng(seed)
    risk = scot.NormConstraint(rng.normal(size=(40, 32)) + rng.normal(size=(40, 1)) / 2, limit=3.0)
    rows = [LinearConstraint(np.ones(32), 1, 1), risk]
    problem = scot.Problem(scot.Linear(-rng.uniform(0.5, 1, 32)), 6, constraints=rows, bounds=Bounds(0, 1))
    result = scot.solve(problem, certificate=path, threads=1)
    assert result.objective * (1 + 1.1e-5) <= scot.verify(problem, path) <= result.objective


@pytest.mark.parametrize("seed", range(2))
def test_a_fit_converges_on_columns_with_outliers(seed, path):
    rng = np.random.default_rng(seed)
    X = rng.exponential(size=(200, 3))
    y = X[:, 0] + rng.normal(size=200) / 2 > 1
    X[y.argmax(), 0] = 1e3
    problem = scot.Problem(scot.Logistic(X, y), 1, ridge=0.1, intercept=True)
    result = scot.solve(problem, certificate=path)
    assert result.objective * (1 - 1.1e-5) <= scot.verify(problem, path) <= result.objective


@pytest.mark.parametrize("bounds", [None, Bounds(0, 0.4)])
def test_infeasibility_is_proved(bounds, path):
    rows = LinearConstraint(np.vander(np.arange(1.0, 6), 3).T, [11, 3.3, 1], [11, 3.3, 1])
    problem = scot.Problem(scot.Quadratic(np.eye(5)), 2, constraints=rows, bounds=bounds)
    assert scot.solve(problem, certificate=path).status == "infeasible"
    assert scot.verify(problem, path) == np.inf


@pytest.mark.filterwarnings("ignore:the certificate proves")
def test_a_stopped_proof_proves_a_weaker_bound(path):
    case, bounds = random_case(0, p=40, n=22, k=9), []
    best = case.value((solved := scot.solve(case.problem())).x, solved.intercept)
    for looks in (0, 20, 40, 80, 10**9):
        with stopped_after(looks), mock.patch.object(write, "_GRACE", 0.0):
            result = scot.solve(case.problem(), certificate=path, threads=1)
        bounds.append(scot.verify(case.problem(), path))
        assert bounds[-1] >= result.lower_bound * (1 - 1e-8) or "it was stopped" in result.message
    assert bounds == sorted(bounds) and len(set(bounds)) > 2 and bounds[-1] <= best


def test_a_long_proof_tells_how_it_goes_unless_its_end_is_known(path, caplog):
    problem = random_case(0, p=20, n=14, k=5).problem()
    with mock.patch.object(progress, "_FIRST_SECONDS", 0.0):
        scot.solve(problem, certificate=path, time_limit=600)
        assert not caplog.messages
        scot.solve(problem, certificate=path)
    first, *later = caplog.messages
    assert "Ctrl-C" in first and later and all("regions open" in each and "Ctrl-C" not in each for each in later)


def test_a_false_claim_of_the_solver_is_refuted(path):
    case, search = random_case(1, n=9, k=3, intercept=True), api._search

    def runner_up(problem, session):
        return search(problem, replace(session, request={"ks": [3], "count": 2}))[1:]

    with mock.patch.object(api, "_search", runner_up), pytest.warns(UserWarning, match="solver's bound is false"):
        result = scot.solve(case.problem(), certificate=path)
    best = optimum(case)
    assert result.status == "numerical_error" and f"{best:.7g}"[:-1] in result.message
    assert best * (1 - 1e-8) <= result.lower_bound == scot.verify(case.problem(), path) <= best


def test_columns_that_are_dependent_only_within_rounding_are_named(path):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 4))
    problem = scot.Problem(scot.LeastSquares(np.c_[x, x / 3], y), 2)
    with pytest.warns(UserWarning, match=r"lower bound of only .* x\[0], x\[1]"):
        result = scot.solve(problem, certificate=path)
    assert result.status == "optimal" and scot.verify(problem, path) < result.lower_bound


X, Y = np.random.default_rng(0).normal(size=(20, 4)), np.arange(20.0) % 2
PLAIN = scot.Problem(scot.LeastSquares(X, Y), 2)


@pytest.mark.parametrize(
    "name, call",
    [
        ("Huber term", lambda **given: scot.solve(scot.Problem(scot.Huber(X, Y, delta=1.0), 2), **given)),
        ("several responses", lambda **given: scot.solve(scot.Problem(scot.LeastSquares(X, X[:, :2]), 2), **given)),
        ("ridge or finite bounds", lambda **given: scot.solve(scot.Problem(scot.Logistic(X, Y), 2), **given)),
        ("rules", lambda **given: scot.solve(replace(PLAIN, rules=scot.rules.requires(0, 1)), **given)),
        ("big_m", lambda **given: scot.solve(PLAIN, big_m=5, **given)),
        ("criterion with a ridge", lambda **given: scot.select(replace(PLAIN, ridge=1.0), **given)),
        ("a path", lambda **given: scot.path(PLAIN, [1, 2], **given)),
        ("list of supports", lambda **given: scot.best_supports(PLAIN, 2, **given)),
        ("frontier", lambda **given: scot.portfolio.frontier(np.eye(3), np.arange(3.0), k=2, **given)),
    ],
)
def test_what_is_out_of_scope_is_refused_by_name_before_the_solve(name, call, path):
    with pytest.raises(scot.InputError, match=f"a certificate cannot cover .*{name}"):
        call(certificate=path, callback=pytest.fail)
    assert not path.exists()


def test_a_path_that_cannot_be_used_is_refused_before_the_solve(path):
    for settings in ({"certificate": path / "in"}, {"certificate": 3}, {"certificate": path, "checkpoint": path}):
        with pytest.raises(scot.InputError, match=r"cannot write|name of a file|both"):
            scot.solve(PLAIN, callback=pytest.fail, **settings)


def test_a_solve_without_one_loads_none_of_it():
    script = "import sys, scot; scot.solve(scot.Problem(scot.Quadratic([[1.0]]), 1)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "scot" in loaded and not {"scot_check", "flint", "clarabel"} & set(loaded)


def test_on_ranks(path):
    script = f"""
        import scot
        from reference import random_case
        case = random_case(1, n=9, k=3, intercept=True)
        problem, settings = case.problem(terms=[case.terms(2)[rank]]), dict(comm=comm, certificate={str(path)!r})
        try:
            scot.solve(problem, **settings)
        except scot.InputError as error:
            result = str(error), scot.solve(problem, share="rows", **settings).counts["steps"]
    """
    first, second = run_script(2, script)
    case = random_case(1, n=9, k=3, intercept=True)
    assert first == second and "share='rows'" in first[0]
    assert optimum(case) * (1 - 1.1e-5) <= scot.verify(case.problem(), path) <= optimum(case)
