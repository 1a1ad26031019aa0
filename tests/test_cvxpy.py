"""The CVXPY method, against CVXPY's own solver on every support."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import Bounds

import scot
import scot.cvxpy

rng = np.random.default_rng(0)
X = rng.normal(size=(12, 5))
Y, C, MEAN = X @ [1, 0, -2, 0, 0.3] + rng.normal(size=12), np.cov(X.T), rng.uniform(0, 1, 5)

MODELS = {
    "squares": lambda x: (cp.Minimize(cp.sum_squares(X @ x - Y) + 0.3 * cp.sum_squares(x) + 2), []),
    "norm": lambda x: (cp.Minimize(3 * cp.norm(X @ x - Y) + 1), [cp.abs(x) <= 1.5]),
    "absolute errors": lambda x: (cp.Minimize(cp.norm1(X @ x - Y) + cp.sum_squares(x)), []),
    "ripple": lambda x: (cp.Minimize(cp.norm_inf(X @ x - Y)), [cp.norm1(x) <= 2]),
    "huber": lambda x: (cp.Minimize(cp.sum(cp.huber(X @ x - Y))), []),
    "active risk": lambda x: (cp.Minimize(cp.quad_form(x - 0.2, C)), [cp.sum(x) == 1, x >= 0]),
    "utility": lambda x: (cp.Maximize(MEAN @ x - cp.quad_form(x, C) - 0.1 * cp.norm1(x - 0.2)), [cp.sum(x) == 1]),
    "capped risk": lambda x: (cp.Maximize(MEAN @ x), [cp.sum(x) == 1, x >= 0, cp.quad_form(x, C) <= 0.6]),
    "cone": lambda x: (
        cp.Maximize(MEAN @ x - 0.1 * cp.norm(X @ x)),
        [cp.sum_squares(x) <= 2, cp.norm(x - 0.1) <= 1 + x[0]],
    ),
    "tail": lambda x: (cp.Minimize(cp.cvar(X @ x, 0.75)), [cp.sum(x) == 1, x >= 0]),
}


def by_enumeration(objective, constraints, x, supports, price=0.0):
    allowed, sign = cp.Parameter(x.shape), -1 if isinstance(objective, cp.Maximize) else 1
    problem, values = cp.Problem(objective, [*constraints, cp.multiply(1 - allowed, x) == 0]), []
    for support in supports:
        allowed.value = np.isin(np.arange(x.size), support).reshape(x.shape) * 1.0
        values.append(sign * problem.solve(cp.CLARABEL) + price * len(support))
    return sign * min(values)


@pytest.mark.parametrize("name", MODELS)
def test_models_agree_with_enumeration(name):
    objective, constraints = MODELS[name](x := cp.Variable(5))
    best = by_enumeration(objective, constraints, x, itertools.combinations(range(5), 2))
    problem = cp.Problem(objective, constraints)
    assert problem.solve(method="scot", sparse=x, k=2) == pytest.approx(best, rel=2e-5) == problem.value
    assert problem.status == "optimal" and np.count_nonzero(x.value) <= 2
    assert all(np.max(constraint.violation()) < 1e-8 for constraint in constraints)
    result = problem.solver_stats.extra_stats
    assert (result.x == x.value).all() and abs(result.objective) == pytest.approx(abs(best), rel=2e-5)


def test_the_rows_of_a_matrix_are_groups_with_a_price():
    x = cp.Variable((3, 2), bounds=[-2, 2])
    objective = cp.Maximize(-cp.sum_squares(X[:, :3] @ x - np.column_stack([Y, X[:, 0]])))
    supports = [(), (0, 1), (2, 3), (4, 5), (0, 1, 2, 3), (0, 1, 4, 5), (2, 3, 4, 5)]
    best, problem = by_enumeration(objective, [], x, supports, 0.7), cp.Problem(objective)
    assert problem.solve(method="scot", sparse=x, k=2, l0=0.7, groups=np.arange(3)[:, None]) == pytest.approx(best)
    assert objective.value - 0.7 * np.count_nonzero(x.value) == pytest.approx(best)


def test_several_variables_rules_least_sizes_and_parameters():
    first, second, target = cp.Variable(2, nonneg=True), cp.Variable(3), cp.Parameter(12)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X[:, 3:] @ first + X[:, :3] @ second - target)))
    rules = [scot.rules.requires(4, 3), scot.rules.budget([1, 1, 1, 1, 2], 4)]
    for target.value in (Y, -Y):
        problem.solve(method="scot", sparse=[first, second], min_abs=[0.1, 0.5], rules=rules, warm_start=True)
        direct = scot.Problem(
            scot.LeastSquares(X[:, [3, 4, 0, 1, 2]], target.value),
            bounds=Bounds([0, 0, -np.inf, -np.inf, -np.inf], np.inf),
            min_abs=[0.1, 0.1, 0.5, 0.5, 0.5],
            rules=rules,
        )
        assert np.append(first.value, second.value) == pytest.approx(scot.solve(direct).x)


def test_statuses():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] + x[1] == 1, x[0] == x[1]])
    assert problem.solve(method="scot", sparse=x, k=1) == -np.inf and problem.status == "infeasible"
    assert problem.solve(method="scot", sparse=x, k=2) == pytest.approx(1) and x.value == pytest.approx([0.5, 0.5, 0])
    assert problem.solve(method="scot", sparse=x, k=3) == np.inf and problem.status == "unbounded" and x.value is None
    problem = cp.Problem(*MODELS["squares"](x := cp.Variable(5)))
    with pytest.warns(UserWarning, match="not proved"):
        problem.solve(method="scot", sparse=x, k=2, warm_start=[1, 3], callback=lambda so_far: len(so_far.x) == 5)
    assert problem.status == "user_limit" and list(np.flatnonzero(x.value)) == [1, 3]


@pytest.mark.parametrize(
    ("extra", "keywords", "cause"),
    [
        (lambda x: cp.log_sum_exp(x), {}, "exponential cone"),
        (lambda x: cp.lambda_max(cp.diag(x)), {}, "semidefinite cone"),
        (lambda x: cp.Variable(name="on", boolean=True), {}, "on is boolean"),
        (lambda x: cp.Variable(name="lots", integer=True), {}, "lots is integer"),
        (cp.norm1, {"sparse": None}, "sparse=x"),
        (cp.norm1, {"sparse": cp.Variable(2)[0]}, "constrain a new variable"),
        (cp.norm1, {"sparse": cp.Variable(2, name="other")}, "other is not in the problem"),
        (cp.norm1, {"min_abs": [1, 2]}, "each of the 3 entries"),
        (cp.norm1, {"rules": [scot.rules.requires(0, 3)]}, "from 0 to 2"),
        (cp.norm1, {"solver": "ECOS"}, "unknown setting"),
    ],
)
def test_refusals_name_the_cause(extra, keywords, cause):
    x = cp.Variable(3)
    with pytest.raises(scot.InputError, match=cause):
        cp.Problem(cp.Minimize(cp.sum_squares(x) + extra(x))).solve(method="scot", **{"sparse": x, "k": 1} | keywords)
