"""No step, whether the writer's or a random change of it, may put a feasible point below the bound that covers it."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from flint import fmpq
from scipy.optimize import Bounds, LinearConstraint

import scot
from cones import conic
from reference import random_case
from scot._model.problem import terms_of
from scot._solve.certificate import products, relaxed, search, tree
from scot._solve.certificate.statement import statement_of
from scot_check import rules
from scot_check.answer import appraise
from scot_check.functions import Refused


def portfolio(**fields):
    rng = np.random.default_rng(4)
    returns, mean = rng.normal(size=(30, 7)) + rng.normal(size=(30, 1)), rng.uniform(0, 1, 7)
    rows = [LinearConstraint(np.ones(7), 1, 1), LinearConstraint(mean, 0.6, np.inf)]
    if fields.pop("has_cones", False):
        cones = [scot.NormConstraint(returns, limit=6.0), scot.NormConstraint(returns, limit=5.0, slope=2 * mean)]
        return scot.Problem(scot.Linear(-mean), 3, constraints=[rows[0], *cones], bounds=Bounds(0, 1))
    return scot.Problem(scot.Quadratic(np.cov(returns.T)), 3, constraints=rows, bounds=Bounds(0, 1), **fields)


PROBLEMS = {
    "squares": lambda: random_case(1, n=7, k=3, intercept=True).problem(),
    "priced groups": lambda: replace(random_case(3, n=9, k=3, grouped=True).problem(), l0=2.0),
    "constrained": lambda: random_case(2, n=6, k=3, constrained=True).problem(),
    "least sizes": lambda: replace(random_case(5, n=5, k=3).problem(), min_abs=0.7, l0=0.5),
    "logistic": lambda: random_case(7, "logistic", n=6, k=2, ridge=2.0, intercept=True).problem(),
    "poisson": lambda: replace(random_case(8, "poisson", n=5, k=2, ridge=0.0).problem(), bounds=Bounds(-0.2, 0.3)),
    "products": lambda: portfolio(min_abs=0.2),
    "open cones": lambda: conic(113).problem(3),
    "cones": lambda: portfolio(has_cones=True),
}


def known_points(problem, statement):
    """Near the best point of each support: its chosen groups, its quantities and its checked score."""
    objective, points = statement.functions[0], []
    for result in scot.best_supports(problem, 100, threads=1):
        x = np.append(result.x, [result.intercept] * statement.intercept)
        score, chosen = appraise(statement, x)[0], np.isin(np.arange(len(statement.prices)), statement.group[x != 0])
        assert score <= result.objective + 1e-9 * abs(result.objective)
        if statement.intercept:
            x[-1] += objective.shift @ result.x - objective.lift
        quantities = np.append(x, statement.forms @ x)
        points.append((chosen, np.clip(quantities, rules.root(statement).low, rules.root(statement).high), score))
    return points


def is_in(region, chosen, quantities):
    is_decided = (region.state == np.where(chosen, -1, 1)).any()
    return not is_decided and ((region.low <= quantities) & (quantities <= region.high)).all()


def changed(argument, rng):
    if isinstance(argument, list):
        return [y * fmpq(int(rng.integers(-20, 200)), 100) for y in argument]
    if not isinstance(argument, np.ndarray) or rng.random() < 0.5:
        return argument
    if argument.dtype.kind == "f":
        return argument * (1 + rng.normal(size=len(argument)) * rng.choice([1e-6, 1e-2, 1]))
    return argument


def check_step(region, step, points):
    closed, children = rules.apply(region, *step)
    for chosen, quantities, score in points:
        if is_in(region, chosen, quantities):
            bounds = [child.scores[chosen.sum()] for child in children if is_in(child, chosen, quantities)]
            assert max(bounds, default=closed) <= score + 1e-7 * abs(score), step
    return closed, children


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_step_is_valid_at_every_known_point(name):
    problem, rng, taken = PROBLEMS[name](), np.random.default_rng(0), set()
    statement = statement_of(problem, terms_of(problem), None)
    points = known_points(problem, statement)

    def apply(region, rule, *arguments):
        taken.add("products" if rule == "split" and len(arguments[3]) else rule)
        for _ in range(3 * (rule in ("plane", "exact", "split"))):
            others = [changed(argument, rng) for argument in arguments]
            if rule == "plane":
                others[0][0], fixed = arguments[0][0], rng.permutation(region.free)
                others[-2:] = fixed[: rng.integers(3)], fixed[2 : rng.integers(2, 4)]
            try:
                [child] = check_step(region, (rule, *others), points)[1]
            except Refused:
                continue
            if rule == "split" and not (statement.functions[0].matrices and child.splits[0] is None):
                weights, x, none = np.ones(len(statement.functions)), points[0][1], np.arange(0)
                weights[1:] = np.isfinite(child.high[len(child.high) - len(statement.cones) :])
                y = np.zeros(statement.multiplier_count)
                check_step(child, ("plane", weights, child.live, x[child.live], y, none, none), points)
        return check_step(region, (rule, *arguments), points)

    # A goal past the optimum, which is never lowered, has the search visit the runners-up too.
    goal = points[min(5, len(points) - 1)][2]
    with (
        mock.patch.object(tree, "apply", apply),
        mock.patch.object(tree.Proof, "give_up", lambda proof, node, _: proof.take(node, "close")),
        mock.patch.object(products, "_FEWEST", 5),
        mock.patch.object(relaxed, "_FEW_GROUPS", 3),
    ):
        proof = search.prove(statement, goal, goal, lambda: False)
    assert proof.bound == pytest.approx(points[0][2], rel=1e-5)
    assert name not in ("products", "cones") or "products" in taken


def test_the_least_of_a_parabola_on_an_interval():
    cases = itertools.product([-1.0, 0.0, 1e-9, 0.3], [-2.0, -0.1, 0.0, 0.7], [0.0, 0.5], [0.5, 3.0, np.inf])
    d, s, a, b = np.array(list(cases)).T
    x = np.clip(np.r_[np.linspace(0, 4, 2401), 5e7, 1e9, 1e30][:, None], a, b)
    with np.errstate(all="ignore"):
        found, sampled = rules._least_above_zero(d, s, a, b), (d * x * x + s * x).min(axis=0)
    assert (found <= sampled).all()
    assert np.where(sampled < -1e20, found == -np.inf, np.isclose(found, sampled, atol=1e-5)).all()


X = 1.0 * np.random.default_rng(0).integers(-5, 6, size=(12, 4))
X[:, 3] = X[:, 0] + X[:, 1]
NONE, ALL = np.arange(0), np.arange(4)


def split(columns=(0, 1, 2), d=0.0, sides=(), at=(), N=(), rows=()):
    indices, numbers = (lambda items: np.array(items, np.intp)), (lambda items: np.array(items, float))
    U = np.zeros(len(rows) * (len(columns) + 1))
    return (
        "split",
        0,
        indices(columns),
        np.full(len(columns), d),
        indices(sides),
        numbers(at),
        numbers(N),
        indices(rows),
        U,
    )


def after(*steps, **fields):
    problem = scot.Problem(fields.pop("term", None) or scot.LeastSquares(X, np.arange(12.0)), 3, **fields)
    region = rules.root(statement_of(problem, terms_of(problem), None))
    for step in steps:
        region = region.deciding(*step) if isinstance(step[0], int) else rules.apply(region, *step)[1][0]
    return region


BOTH, WITHOUT = [(0, rules.FORCED), (1, rules.FORCED)], (3, rules.DROPPED)
ROW, BOX = {"constraints": LinearConstraint(np.ones(4), -1, 1)}, {"bounds": Bounds(-1, 1)}
BALL = {"constraints": scot.NormConstraint(X[:2], limit=1.0)}
SPAN = "span", 3, np.arange(2)
FALSE_STEPS = {
    "decided twice": ([("branch", 0), ("branch", 0)], {}),
    "too many sets": ([("scan", 8)], {"term": scot.Quadratic(np.eye(60))}),
    "span is not free": ([(0, rules.FORCED), SPAN], {}),
    "span is not fre": ([*BOTH, SPAN], BOX),
    "span is not fr": ([*BOTH, SPAN], ROW),
    "span is not f": ([*BOTH, SPAN], {"min_abs": 1.0}),
    "not in the span": ([*BOTH, SPAN], {"ridge": 1e-30}),
    "is not in the span": ([WITHOUT, ("fit", ALL[2:3])], {}),
    "column is not in the span": ([("fit", ALL[:2])], {}),
    "not independent": ([("basis", ALL)], {}),
    "leaves out a variable": ([split()], {}),
    "not convex": ([WITHOUT, split(d=100.0)], {}),
    "may be negative": ([WITHOUT, split(sides=[0, 2], at=[0, 0], N=[0, 1, 0])], BOX),
    "may be negativ": ([WITHOUT, split(sides=[0, 2], at=[-1, -1], N=[0, -1, 0])], BOX),
    "inequality for an equality": ([WITHOUT, split(rows=[4])], ROW),
    "needs a split": ([("plane", np.ones(1), NONE, NONE, NONE, NONE, NONE)], {"term": scot.Quadratic(np.eye(4))}),
    "weights of a plane": ([("plane", np.array([2.0]), NONE, NONE, NONE, NONE, NONE)], {}),
    "not quadratic": ([("fit", NONE)], {"term": scot.Logistic(X, X[:, 0] > 0), "ridge": 1.0}),
    "infinite limit": ([("exact", ALL[:1], [fmpq(1)], NONE)], {}),
    "vector is too long": ([("empty", NONE, [fmpq(1), fmpq(1), fmpq(-7, 5)])], BALL),
    "vector is too lon": ([("empty", NONE, [fmpq(0), fmpq(0), fmpq(1)])], BALL),
    "do not match": ([("empty", NONE, [fmpq(1)])], BALL),
    "weight of 0 or more": ([("exact", NONE, [], -np.ones(1))], BALL),
    "no contradiction": ([("empty", np.array([4]), [fmpq(1)])], ROW),
}


@pytest.mark.parametrize("message", FALSE_STEPS)
def test_a_step_whose_condition_fails_is_refused(message):
    steps, fields = FALSE_STEPS[message]
    after(*steps[:-1], **fields)
    with pytest.raises(Refused, match=message):
        after(*steps, **fields)


def test_those_steps_are_taken_where_their_conditions_hold():
    best = np.linalg.lstsq(X[:, :3], np.arange(12.0))[1][0]
    assert best * (1 - 1e-9) <= after(("fit", ALL[:1])).bound <= best
    assert after(*BOTH, SPAN).live.tolist() == [0, 1, 2]
    assert after(WITHOUT, split(sides=[0, 2], at=[-1, -1], N=[0, 1, 0]), **BOX).splits[0] is not None
