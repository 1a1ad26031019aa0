"""RH-ADMM in one process, against the reference fits."""

import sys
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, brentq
from sklearn.datasets import load_breast_cancer

import reference
import scot
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._primal.admm import reach_consensus
from scot._primal.rhadmm import RhAdmm
from scot._primal.vector_finish import _bound_from_own_terms
from scot._solve.session import open_session
from scot._util.errors import Stopped

SHARES = ["matrices", "vectors"]
TOPOLOGIES = {
    "one": None,
    "star": scot.topology.star(4),
    "ring": scot.topology.ring(4),
    "clusters": scot.topology.clusters(4),
}


@contextmanager
def solver(problem, **settings):
    """The primal solver, and the site that it works on."""
    with open_session(problem, settings) as session:
        oracle = oracle_for(Cluster(session.site), session.settings.share)
        yield RhAdmm(oracle, session.settings), session.site


def check_fit(case, fit, site):
    best = reference.fit(case, list(fit.support))
    if fit.is_infeasible:
        assert best == np.inf
        return
    assert site.structure.is_feasible(fit.x)
    assert not np.delete(fit.x[: site.structure.features], fit.support).any()
    assert fit.lower <= best + 1e-10 * abs(best)
    assert 0 <= fit.value - fit.lower <= 1e-8 * abs(fit.value)


def check_admm_did_the_work(primal):
    assert 0 < primal.iterations < 2000
    if hasattr(primal.finish, "steps"):
        assert primal.finish.steps <= 2
    else:
        assert primal.finish.assemblies == 0


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("loss", reference.TERMS)
def test_fits_on_every_topology(loss, topology, share):
    case = reference.random_case(1, loss, p=120)
    with solver(case.problem(4), topology=TOPOLOGIES[topology], share=share) as (primal, site):
        check_fit(case, primal.fit((0, 2, 5, 6)), site)
        check_admm_did_the_work(primal)


@pytest.mark.parametrize("local_solver", ["newton-cg", "osqp", "gurobi", "ipopt"])
@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_the_iteration_alone_finds_the_minimiser(loss, local_solver):
    case = reference.random_case(2, loss, p=120, n=4, ridge=0.5, intercept=False)
    case.lower, case.upper = np.full(4, -0.1), np.array([0.05, 1, 1, np.inf])
    if local_solver != "newton-cg":
        case.rows, case.row_lower, case.row_upper = np.ones((1, 4)), np.array([0.7]), np.array([0.7])
    with solver(case.problem(3), topology=scot.topology.ring(3), local_solver=local_solver) as (primal, site):
        primal._plan()
        consensus = reach_consensus(site, np.arange(4), np.zeros(4), 1e-8, 1000)
    assert consensus.iterations < 1000
    assert case.value(consensus.x) == pytest.approx(reference.fit(case, [0, 1, 2, 3]), rel=1e-7)


@pytest.mark.parametrize("local_solver", ["gurobi", "ipopt"])
@pytest.mark.parametrize(("seed", "loss"), [(1, "logistic"), (32, "poisson"), (18, "squares")])
def test_active_bounds_do_not_stall_the_iteration(seed, loss, local_solver, tmp_path, monkeypatch, capfd):
    """Nor do the user's parameter files."""
    (tmp_path / "gurobi.env").write_text("IterationLimit 0\n")
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    monkeypatch.chdir(tmp_path)
    case = reference.random_case(seed, loss, p=90, constrained=True)
    with solver(case.problem(3), share="vectors", local_solver=local_solver) as (primal, site):
        check_fit(case, primal.fit(tuple(range(seed % 4, seed % 4 + seed % 5))), site)
    assert 0 < primal.iterations < 100 and capfd.readouterr().out == ""


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("loss", reference.TERMS)
def test_random_constraints(loss, share):
    infeasible = 0
    for seed in range(16):
        case = reference.random_case(seed, loss, p=90, constrained=True)
        with solver(case.problem(3), share=share) as (primal, site):
            fit = primal.fit(tuple(range(seed % 4, seed % 4 + seed % 5)))
            check_fit(case, fit, site)
            infeasible += fit.is_infeasible
    assert 0 < infeasible < 12


@pytest.mark.parametrize("share", SHARES)
def test_units_do_not_matter(share):
    iterations = []
    for scales in (np.ones(8), 10.0 ** np.linspace(-8, 8, 8)):
        case = reference.random_case(3, "logistic", p=150, ridge=0.0, intercept=False)
        case.X = case.X * scales
        with solver(case.problem(3), share=share) as (primal, site):
            check_fit(case, primal.fit((0, 3, 4, 7)), site)
            iterations.append(primal.iterations)
    assert iterations[1] == pytest.approx(iterations[0], abs=5)


@pytest.mark.parametrize("share", SHARES)
def test_raw_breast_cancer_data(share):
    X, y = load_breast_cancer(return_X_y=True)
    case = reference.Case("logistic", X, y.astype(float), 3, intercept=True)
    with solver(case.problem(3), share=share) as (primal, site):
        fit = primal.fit((21, 23, 27))
        check_fit(case, fit, site)
        check_admm_did_the_work(primal)
        assert primal.fit(tuple(range(30))).unbounded


@pytest.mark.parametrize("share", SHARES)
def test_nodes_with_one_class_one_row_or_none(share):
    case = reference.random_case(4, "logistic", p=80, ridge=0.0)
    ones, zeros = np.flatnonzero(case.y), np.flatnonzero(1 - case.y)
    with solver(case.problem([ones, zeros[1:], zeros[:1], zeros[:0]]), share=share) as (primal, site):
        check_fit(case, primal.fit((1, 2, 3)), site)


@pytest.mark.parametrize("share", SHARES)
def test_zero_and_duplicate_columns(share):
    case = reference.random_case(5, ridge=0.0)
    case.X[:, 1], case.X[:, 2] = case.X[:, 0], 0
    with solver(case.problem(2), share=share) as (primal, site):
        check_fit(case, primal.fit((0, 1, 2, 3)), site)


def test_adapting_recovers_from_a_bad_penalty():
    case, iterations = reference.random_case(6, p=120), {}
    for adaptive in (True, False):
        with solver(case.problem(3), admm_rho=1e3, admm_adaptive=adaptive) as (primal, site):
            check_fit(case, primal.fit((0, 1, 2)), site)
            iterations[adaptive] = primal.iterations
    assert 10 * iterations[True] < iterations[False]


def test_relaxation_saves_iterations():
    case, iterations = reference.random_case(6, p=120), {}
    for relaxation in (0.5, 1.6):
        with solver(case.problem(4), topology=TOPOLOGIES["ring"], admm_relaxation=relaxation) as (primal, _):
            primal.fit((0, 1, 2))
            iterations[relaxation] = primal.iterations
    assert 2 * iterations[1.6] < iterations[0.5]


def test_a_warm_start_saves_iterations():
    with solver(reference.random_case(7, "logistic", p=120).problem(3)) as (primal, _):
        fit = primal.fit((0, 1, 2))
        cold = primal.iterations
        primal.fit((0, 1, 2), fit.x)
        assert primal.iterations - cold == 5 < cold


def test_an_earlier_fit_starts_the_variables_that_the_start_leaves_at_zero():
    with solver(reference.random_case(7, "logistic", p=120).problem(3)) as (primal, _):
        primal.fit((0, 1, 2))
        cold = primal.iterations
        primal.fit((0, 1, 2))
        assert primal.iterations - cold == 5 < cold


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("loss", reference.TERMS)
def test_a_fit_ends_early_only_once_its_bound_passes_the_cutoff(loss, share):
    case, iterations = reference.random_case(7, loss, p=120), []
    best = reference.fit(case, [0, 1, 2])
    for cutoff in best + abs(best) * np.array([-1e-3, 1e-3]):
        with solver(case.problem(3), share=share, rel_gap=1e-3) as (primal, _):
            fit = primal.fit((0, 1, 2), cutoff=cutoff)
            assert min(cutoff, best - 1e-6 * abs(best)) <= fit.lower <= best + 1e-10 * abs(best)
            iterations.append(primal.iterations)
    assert iterations[0] < iterations[1]
    assert fit.value == pytest.approx(best, rel=1e-12)


def test_the_relaxation_is_only_as_exact_as_the_gap_asks():
    case, everything, iterations = reference.random_case(7, "logistic", p=120), tuple(range(8)), []
    best = reference.fit(case, list(everything))
    for gap in (1e-2, 1e-8):
        with solver(case.problem(3), share="vectors", rel_gap=gap) as (primal, _):
            assert (1 - gap / 100) * best <= primal.relax(everything).lower <= (1 + 1e-12) * best
            iterations.append(primal.iterations)
    assert iterations[0] < iterations[1]


def test_most_iterations_make_no_pass_over_the_rows():
    case = reference.random_case(7, "logistic", p=600)
    with solver(case.problem(2), share="vectors", topology=[[0, 1]], admm_relaxation=0.8) as (primal, site):
        with patch.object(site.nodes[0], "expand", wraps=site.nodes[0].expand) as expand:
            check_fit(case, primal.fit((0, 1, 2, 3)), site)
        assert expand.call_count < 0.6 * primal.iterations


def test_a_stop_discards_the_fit():
    with solver(reference.random_case(8).problem(3)) as (primal, site):
        site.should_stop = lambda: True
        with pytest.raises(Stopped):
            primal.fit((0, 1))
        assert primal.iterations == 0


@pytest.mark.parametrize("seed", range(6))
def test_whole_solves(seed):
    case = reference.random_case(seed, list(reference.TERMS)[seed % 3], p=60, n=6, k=2, constrained=seed >= 3)
    result = scot.solve(case.problem(4), primal="rhadmm", topology=list(TOPOLOGIES.values())[seed % 4])
    reference.check(case, result)


def test_newton_cg_refuses_linear_constraints():
    with pytest.raises(scot.InputError, match="choose 'osqp', 'gurobi' or 'ipopt'"):
        scot.consensus(scot.Quadratic(np.eye(2)), constraints=LinearConstraint([1, 1], 1), local_solver="newton-cg")


@pytest.mark.parametrize(("name", "package"), [("gurobi", "gurobipy"), ("ipopt", "ipyopt")])
def test_a_missing_local_solver_is_explained(name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"scot._primal.local.{name}", raising=False)
    with pytest.raises(scot.InputError, match=f"local_solver='{name}' needs `pip install {package}`"):
        scot.consensus(scot.Quadratic([[1]]), local_solver=name)


def distances(points):
    return [scot.Quadratic(np.eye(len(point)), -point, point @ point / 2) for point in points]


@pytest.mark.parametrize("share", SHARES)
def test_consensus_averages_within_bounds(share, capfd):
    points = np.random.default_rng(0).normal(size=(5, 6))
    result = scot.consensus(distances(points), bounds=Bounds(0, 0.2), topology=scot.topology.ring(5), share=share)
    expected = np.clip(points.mean(axis=0), 0, 0.2)
    assert result.status == "optimal" and result.counts["admm_iterations"] > 0
    assert result.x == pytest.approx(expected, abs=1e-7)
    assert list(result.support) == list(np.flatnonzero(expected))
    assert capfd.readouterr() == ("", "")


def test_consensus_on_rows():
    case = reference.random_case(9, "logistic", p=200, k=8, ridge=0.1, intercept=True)
    reference.check(case, scot.consensus(case.terms(3), ridge=0.1, intercept=True, rel_gap=1e-9), rel_gap=1e-9)


@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 1], 1, 1)])
def test_consensus_on_callables(constraints):
    terms = [
        scot.Smooth(2, lambda x, c=c: np.cosh(x - c).sum(), lambda x, c=c: np.sinh(x - c), strong_convexity=1)
        for c in (-1.0, 0.5, 3.0)
    ]
    free = brentq(lambda t: sum(np.sinh(t - c) for c in (-1.0, 0.5, 3.0)), -1, 3)
    result = scot.consensus(terms, constraints=constraints)
    assert result.status == "optimal"
    assert result.x == pytest.approx([0.5 if constraints else free] * 2, abs=1e-6)


@pytest.mark.parametrize("share", SHARES)
def test_consensus_without_a_minimiser(share):
    terms = [scot.Quadratic(np.diag([1.0, 0]), [0, slope]) for slope in (1.0, -2.0)]
    assert scot.consensus(terms, share=share).status == "unbounded"
    impossible = {"constraints": LinearConstraint([1, 1], 3), "bounds": Bounds(0, 1)}
    assert scot.consensus(terms, share=share, **impossible).status == "infeasible"


def test_consensus_at_zero_and_with_an_exact_fit():
    assert scot.consensus([scot.Quadratic(np.eye(3))] * 2).status == "optimal"
    X = np.random.default_rng(0).normal(size=(30, 3))
    result = scot.consensus([scot.LeastSquares(part, part @ [1, -2, 3]) for part in np.split(X, 3)])
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, -2, 3], abs=1e-10)


def test_a_stopped_consensus_returns_its_latest_point():
    result = scot.consensus(distances(np.array([[1.0, 2], [3, 4]])), time_limit=1e-9)
    assert result.status == "time_limit"
    assert result.lower_bound <= 2 <= result.objective <= 15


def test_consensus_refuses_the_settings_of_a_search():
    with pytest.raises(scot.InputError, match="consensus has no setting 'master'"):
        scot.consensus(scot.Quadratic(np.eye(2)), master="highs")


@pytest.mark.parametrize("closeness", [1e-7, 1e-8, 1e-9])
@pytest.mark.parametrize("rows_held", [30, 2])
def test_vectors_resolve_nearly_equal_columns(closeness, rows_held):
    """Most of the target lies along the difference of two columns, which their Hessian rounds away."""
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(30, 3)), rng.normal(size=30)
    y = X[:, 0] + X[:, 2] + 1e-5 * (X[:, 1] + 0.2 * noise)
    best = np.linalg.lstsq(X, y)[1][0]
    X[:, 1] = X[:, 0] + closeness * X[:, 1]
    terms = [scot.LeastSquares(X[i : i + rows_held], y[i : i + rows_held]) for i in range(0, 30, rows_held)]
    result = scot.consensus(terms)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-5, abs=0)


def test_a_rank_with_too_few_rows_does_not_take_a_small_slope_for_none():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2))
    y = X[:, 0] + 1e-6 * X[:, 1]
    X[:, 1] = X[:, 0] + 1e-10 * X[:, 1]
    x = np.array([X[:, 0] @ y / (X[:, 0] @ X[:, 0]), 0.0])
    residuals = X @ x - y
    with solver(scot.Problem(scot.LeastSquares(X[:1], y[:1]), 2)) as (_, site):
        one_of_two = replace(site, nodes_per_rank=[1, 1])
        step = _bound_from_own_terms(one_of_two, np.arange(2), x, residuals @ residuals, 2 * residuals @ X)
    assert step.bound <= 1e-6 * (residuals @ residuals)  # The two columns fit exactly.


@pytest.mark.parametrize("local_solver", ["osqp", "gurobi", "ipopt"])
def test_a_start_at_which_the_loss_overflows(local_solver):
    case = reference.random_case(0, "poisson", n=4, k=4)
    case.rows, case.row_lower, case.row_upper = np.ones((1, 4)), np.array([-1.0]), np.array([np.inf])
    with solver(case.problem(2), local_solver=local_solver) as (primal, site):
        check_fit(case, primal.fit((0, 1, 2, 3), np.full(site.structure.size, 1e4)), site)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_consensus_just_outside_an_equality_is_still_proved(seed):
    Z = np.random.default_rng(seed).normal(size=(2, 5))
    term = scot.Smooth(
        5, lambda x: np.logaddexp(0, Z @ x).sum() + x @ x / 2, lambda x: Z.T @ (0.5 + 0.5 * np.tanh(Z @ x / 2)) + x
    )
    terms = [term, term, scot.Quadratic(Z.T @ Z, Z[0])]
    problem = scot.Problem(terms, 2, constraints=LinearConstraint(np.ones(5), 1, 1))
    results = scot.best_supports(problem, 10, primal="rhadmm")
    assert all(result.status == "optimal" for result in results)
    expected = [result.objective for result in scot.best_supports(problem, 10)]
    assert [result.objective for result in results] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("loss", [scot.LeastSquares, scot.Logistic])
def test_a_stop_is_worded_without_a_matrix(loss):
    rng = np.random.default_rng(0)
    problem = scot.Problem(loss(rng.normal(size=(120, 40)), rng.random(120) < 0.5), k=8, ridge=0.1)
    assert scot.solve(problem, share="vectors", time_limit=0.4, threads=1).status == "time_limit"


def test_an_oracle_of_vectors_refuses_a_hessian():
    with open_session(scot.Problem(scot.LeastSquares(np.eye(3), np.ones(3)), k=1), {}) as session:
        oracle = oracle_for(Cluster(session.site), "vectors")
        with pytest.raises(TypeError, match="no Hessian"):
            oracle.expand(oracle.everything, np.zeros(3), 2)
