"""Linear objectives, quantiles, fixed costs and presolve, through the public calls."""

import itertools
import json
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.linear_model import QuantileRegressor

import ranks
import scot
from bench import programs as families
from programs import checked
from scot._primal.linear.certificate import certify
from scot._primal.linear.rows import Rows
from scot._solve.presolve import session
from scot.estimators import BestSubsetQuantile, BestSubsetQuantileCV

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 6)) + 50
Y = X[:, 1] - 2 * X[:, 4] + rng.standard_t(2, 60)


def by_milp(model):
    """The optimum of a linear model's big-M form."""
    size, groups = len(model.slope), model.members.shape[1]
    links = sparse.hstack([sparse.eye_array(size), -model.members * model.upper[:, None]]).tocsr()[: len(model.groups)]
    rows = [
        LinearConstraint(sparse.hstack([model.A, sparse.csr_array((len(model.low), groups))]), model.low, model.high),
        LinearConstraint(links, ub=0),
        LinearConstraint(np.repeat([0, 1], [size, groups]), ub=model.k),
    ]
    bounds = Bounds(np.append(model.lower, np.zeros(groups)), np.append(model.upper, np.ones(groups)))
    cost, is_whole = np.pad(model.slope, (0, groups)), np.repeat([0, 1], [size, groups])
    return milp(cost, constraints=rows, bounds=bounds, integrality=is_whole, options={"mip_rel_gap": 1e-9}).fun


@pytest.mark.parametrize("first", [0, 28])
def test_random_programs_agree_with_enumeration(first):
    assert {checked(seed) for seed in range(first, first + 28)} >= {"optimal", "infeasible"}


@pytest.mark.parametrize("seed", [190, 309, 310])
def test_a_zero_objective_and_a_least_size_beyond_the_bounds_are_proved(seed):
    assert checked(seed) == "optimal"


def test_a_falling_ray_counts_only_on_a_support_that_is_small_enough():
    problem = scot.Problem(
        scot.Linear([-1.0, 0, 1]), 1, constraints=LinearConstraint([1, -1, 0], ub=3), bounds=Bounds(0)
    )
    one, two = scot.path(problem, [1, 2])
    assert (one.status, one.objective, two.status) == ("optimal", -3, "unbounded")


def test_quantile_regression_agrees_with_scikit_learn():
    weights, offset = rng.integers(0, 3, 60), rng.normal(size=60)

    def loss(pair):
        fitted = QuantileRegressor(quantile=0.8, alpha=0).fit(X[:, pair], Y - offset, weights)
        residuals = Y - offset - fitted.predict(X[:, pair])
        return weights @ (residuals * (0.8 - (residuals < 0)))

    best = min(map(list, itertools.combinations(range(6), 2)), key=loss)
    for rows in (X, sparse.csr_array(X)):
        terms = [
            scot.Quantile(rows[part], Y[part], 0.8, weights[part], offset[part]) for part in np.split(np.arange(60), 2)
        ]
        result = scot.solve(scot.Problem(terms, 2, intercept=True))
        residuals = Y - offset - X @ result.x - result.intercept
        assert result.status == "optimal" and list(result.support) == best and result.method["primal"] == "simplex"
        assert result.objective == pytest.approx(loss(best)) == weights @ (residuals * (0.8 - (residuals < 0)))


def test_many_rows_start_from_a_sample_and_an_exact_fit_is_proved():
    rows = np.random.default_rng(1).normal(size=(3000, 5))
    y = rows[:, 0] - rows[:, 3] + 7
    exact, noisy = (scot.solve(scot.Problem(scot.Quantile(rows, t), 2, intercept=True)) for t in (y, y + np.sin(9 * y)))
    assert exact.status == noisy.status == "optimal" and exact.x == pytest.approx([1, 0, 0, -1, 0])
    assert np.mean(y + np.sin(9 * y) < rows @ noisy.x + noisy.intercept) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("distance", [1e-4, 1e-8, 1e-10])
def test_nearly_dependent_columns_give_no_false_proof(distance):
    base, signal = np.random.default_rng(2).normal(size=(40, 4)), Y[:40] - Y[:40].mean()
    near, y = np.column_stack([base, base[:, 0] + distance * signal]), signal + 0.1 * base[:, 1]
    best = scot.solve(scot.Problem(scot.Quantile(np.column_stack([base[:, 0], signal]), y))).objective
    result = scot.solve(scot.Problem(scot.Quantile(near, y), 2))
    assert result.lower_bound <= best * (1 + 1e-4) and (result.status == "optimal" or distance < 1e-9)


def test_the_flag_the_frame_and_the_estimators_fit_the_same_quantile(run):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(y=Y)
    expected = scot.solve(scot.Problem(scot.Quantile(X, Y, 0.3), 2, intercept=True))
    frame.to_csv("table.csv", index=False)
    run("solve table.csv --target y --tau 0.3 -k 2 --output model.json")
    assert json.loads(Path("model.json").read_text())["objective"] == pytest.approx(expected.objective)
    assert scot.fit("y ~ .", frame, tau=0.3, k=2).predict(frame).to_numpy().ravel() == pytest.approx(
        X @ expected.x + expected.intercept
    )
    assert BestSubsetQuantile(2, tau=0.3).fit(X, Y).coef_ == pytest.approx(expected.x)
    assert BestSubsetQuantileCV([1, 2], tau=0.3, cv=2).fit(X, Y).k_ == 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda term: scot.Quantile(X, Y, 1), "tau must lie strictly"),
        (lambda term: scot.solve(scot.Problem([term, scot.LeastSquares(X, Y)], 2)), "added only to"),
        (lambda term: scot.solve(scot.Problem(term, 2, constraints=scot.NormConstraint(X, limit=1))), "NormConstraint"),
        (lambda term: scot.solve(scot.Problem(term, 2), master="highs"), "native master"),
        (lambda term: scot.select(scot.Problem(term)), "no likelihood"),
        (lambda term: scot.consensus(term), "kinks"),
    ],
)
def test_what_a_linear_program_cannot_serve_is_refused(call, cause):
    with pytest.raises(scot.InputError, match=cause):
        call(scot.Quantile(X, Y))


def test_the_least_cvar_is_that_of_the_model_with_slacks(run):
    model, returns = families.tail_loss(200, 12, 3), families.daily_returns(200, 12, 0)
    result, slacks = scot.portfolio.least_cvar(returns, k=3), scot.solve(model.problem())
    assert result.status == slacks.status == "optimal" and slacks.counts["eliminated"] == 200
    assert result.objective == pytest.approx(np.sort(-returns @ result.x)[-10:].mean())
    assert [result.objective, slacks.objective] == pytest.approx([by_milp(model)] * 2, rel=1e-5)
    pd.DataFrame(returns).add_prefix("asset").to_csv("returns.csv", index=False)
    assert f"{result.objective:.6g}" in run("portfolio returns.csv -k 3 --cvar 0.95").out
    assert "max_weight" in scot.portfolio.least_cvar(returns, k=3, max_weight=0.2).message


def test_fixed_costs_and_least_outputs_agree_with_the_general_tree(monkeypatch):
    problem = families.unit_commitment(5, 3).problem()
    result = scot.solve(problem)
    monkeypatch.setattr("scot._masters.native.models.suits_linear_programs", lambda *_: False)
    general = scot.solve(problem)
    assert result.status == general.status == "optimal" and result.counts["nodes"] < general.counts["nodes"]
    assert result.objective == pytest.approx(general.objective, rel=1e-5)


def test_too_few_pushes_are_proved_infeasible_in_few_linear_programs():
    result = scot.solve(families.springs(15, 8).problem(), threads=1)
    assert result.status == "infeasible" and result.counts["nodes"] < 10_000


@pytest.mark.parametrize(("growth", "fewest_kept"), [(0.9, 0), (3.0, 2)])
def test_states_are_eliminated_as_far_as_that_is_stable(growth, fewest_kept, monkeypatch):
    steps, start = 24, np.eye(24)[0] * growth
    motion = LinearConstraint(np.hstack([-np.eye(steps), np.eye(steps) - growth * np.eye(steps, k=-1)]), start, start)
    problem = scot.Problem(scot.Quadratic(np.eye(2 * steps)), 2, constraints=motion, include=range(steps, 2 * steps))
    shown = []
    result = scot.solve(problem, callback=shown.append, warm_start=np.linspace(1, 0, 2 * steps))
    assert fewest_kept <= steps - result.counts["eliminated"] <= 2 * fewest_kept
    assert result.status == "optimal" and motion.A @ result.x == pytest.approx(start, abs=1e-9)
    assert result.objective == pytest.approx(result.x @ result.x / 2) and len(shown[0].x) == 2 * steps
    monkeypatch.setattr(session, "_may_gain", lambda _: False)
    assert scot.solve(problem).objective == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("was_presolved", [True, False])
def test_a_checkpoint_goes_on_whether_or_not_it_was_presolved(was_presolved, tmp_path, monkeypatch):
    problem, settings = families.tail_loss(200, 20, 3).problem(), {"checkpoint": tmp_path / "saved", "threads": 1}
    with monkeypatch.context() as patch:
        if not was_presolved:
            patch.setattr(session, "_may_gain", lambda _: False)
        assert scot.solve(problem, callback=lambda _: True, **settings).status == "interrupted"
    result = scot.solve(problem, **settings)
    assert result.status == "optimal" and ("eliminated" in result.counts) == was_presolved
    assert result.objective == pytest.approx(scot.solve(problem).objective, rel=1e-5)


def test_a_large_linear_program_stops_with_a_valid_bound():
    model, started = families.relays(150, 150, 8), time.process_time()
    result = scot.solve(model.problem(), time_limit=0.2, threads=1)
    assert result.status == "time_limit" and time.process_time() - started < 1.5
    assert result.lower_bound <= model.slope.reshape(150, 150)[:8].min(axis=0).sum()


def test_sparse_constraints_too_large_to_be_dense_are_solved():
    size = 60_000
    chain = LinearConstraint(sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1), ub=1)
    problem = scot.Problem(scot.Linear(np.arange(size) - 1.5), 1, constraints=chain, bounds=Bounds(0, 5))
    result = scot.solve(problem)
    assert result.status == "optimal" and result.objective == -1.5


def test_a_vector_is_a_warm_start():
    problem, point = scot.Problem(scot.LeastSquares(X, Y), 2, intercept=True), [0.0, 0, 3, 0, 0.1, 2]
    for start in (point, np.array(point), pd.Series(point), [2, 5]):
        first = scot.solve(problem, warm_start=start, callback=lambda _: True)
        assert list(first.support) == [2, 5]
    with pytest.raises(scot.InputError, match="2 entries for 6 features"):
        scot.solve(replace(problem, intercept=False), warm_start=[2.0, 5.0])


def test_ranks_share_linear_programs():
    script = """
        import numpy as np, scot
        from bench import programs
        from dataclasses import replace
        rng = np.random.default_rng(0)
        X = rng.normal(size=(80, 8))
        y = X[:, 2] + rng.normal(size=80)
        own = scot.Problem(scot.Quantile(X[rank::2], y[rank::2]), 2, intercept=True)
        try:
            scot.solve(own, comm=comm)
        except scot.InputError as error:
            result = [str(error)]
        tail = programs.tail_loss(300, 25, 4).problem()
        pairs = (own, replace(own, objective=scot.Quantile(X, y)), "rows"), (tail, tail, "matrices")
        for part, whole, share in pairs:
            part = replace(part, objective=[]) if rank and part is whole else part
            shared = scot.solve(part, comm=comm, share=share, threads=1)
            result.append((shared.status, shared.objective / scot.solve(whole, threads=1).objective))
    """
    for refusal, *outcomes in ranks.run_script(2, script, env={"PYTHONPATH": os.pathsep.join(sys.path)}):
        assert "share='rows'" in refusal and outcomes == [("optimal", pytest.approx(1, abs=1e-5))] * 2


def test_a_fit_that_runs_out_of_rounds_of_tangents_keeps_its_bound(monkeypatch):
    X, y = np.hsplit(np.random.default_rng(1).normal(size=(12, 4)), [3])
    problem = scot.Problem(scot.Quantile(X, y[:, 0]), 2, ridge=1.0)
    best = scot.solve(problem, threads=1)
    monkeypatch.setattr("scot._primal.linear.minimise._MOST_ROUNDS", 2)
    rough = scot.solve(problem, threads=1)
    assert rough.lower_bound <= best.objective and best.lower_bound <= rough.objective < np.inf


@pytest.mark.parametrize(("cost", "upper"), [(1, 1e15), (1, 1e20), (1e14, 1e6)])
def test_vast_costs_and_bounds_do_not_make_a_value_count_as_zero(cost, upper):
    limits = {"bounds": Bounds(0, [upper, 1, 1, 1, upper]), "constraints": LinearConstraint([0, 1, 1, 2, 0], ub=2)}
    result = scot.solve(scot.Problem(scot.Linear([cost, -1, -2, -3, cost]), 4, **limits), threads=1)
    assert result.status == "optimal" and [result.lower_bound, result.objective] == pytest.approx([-3.5] * 2, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e-8, 1e-11])
def test_a_ridge_holds_a_tiny_column_of_a_quantile_fit_near_zero(scale):
    X, y = np.hsplit(np.random.default_rng(2).normal(size=(12, 6)), [5])
    tiny, empty = (
        scot.best_supports(scot.Problem(scot.Quantile(X * [1, 1, size, 1, size], y[:, 0]), 3, ridge=0.01), 4, threads=1)
        for size in (scale, 0)
    )
    assert [result.status for result in tiny] == ["optimal"] * 4
    assert [result.objective for result in tiny] == pytest.approx([result.objective for result in empty], rel=1e-5)


def test_least_sizes_beside_a_vast_bound():
    """They imply a rule with an entry that HiGHS refuses."""
    limits = {
        "bounds": Bounds(0, [1, 1, 1, 1e20]),
        "constraints": LinearConstraint([[1, 1, 1, -1], [1, 2, 3, 1]], ub=[1, 4]),
    }
    result = scot.solve(scot.Problem(scot.Linear([-1, -2, -4, 1]), 3, min_abs=0.6, **limits), threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(-4)


def test_a_vast_multiplier_does_not_hide_a_small_cost():
    rows, lower, upper = Rows.of(np.array([[1.0, 0.0]]), 1.0, np.inf), np.zeros(2), np.array([2.0, np.inf])
    falling = certify(np.array([1e6, -1e-12]), rows, lower, upper, np.array([1e6]), np.array([1.0, 0.0]))
    assert falling.bound == -np.inf
