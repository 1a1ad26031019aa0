"""The goals and the limits of a portfolio call, against SLSQP on every choice of assets."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize

import scot
from scot.portfolio import frontier, optimize, track

RANDOM = np.random.default_rng(4)
NAMES = list("ABCDE")
NOISE = RANDOM.normal(size=(60, 5)) * [1, 1, 2, 1, 3] + RANDOM.normal(size=(60, 1)) * [2, 5, 3, 7, 1]
RETURNS = pd.DataFrame((NOISE + np.arange(1, 6)) / 100, columns=NAMES)
C, MEAN = RETURNS.cov().to_numpy(), RETURNS.mean().to_numpy()
INDEX = RETURNS.to_numpy() @ [0.3, 0.1, 0.2, 0.25, 0.15]
PREVIOUS, EQUAL = np.array([0, 0.5, 0.3, 0.2, 0]), np.full(5, 0.2)
SECTORS = {"sectors": list("xyxyz"), "sector_limits": {"y": (0.25, None), "z": (None, 0.3)}}
TRADING = {"previous": PREVIOUS, "costs": np.array([1, 2, 1, 1, 3]) / 200}


def enumerated(k, goal="risk", min_weight=0, max_weight=1, short=False, costs=0 * EQUAL, **given):
    """The variables are the weights, and the sizes of the trades."""
    benchmark, best = given.get("benchmark", 0), np.inf

    def risk(v):
        return np.sqrt((v[:5] - benchmark) @ C @ (v[:5] - benchmark) + 1e-30)

    def gain(v):
        return MEAN @ v[:5] - costs @ v[5:]

    def slacks(v):
        x, trades = v[:5], v[5:]
        found = [*(trades - x + PREVIOUS), *(trades + x - PREVIOUS), given.get("max_turnover", 99) - trades.sum()]
        found += [30 * (given.get("max_risk", 9) - risk(v)), 30 * (gain(v) - given.get("min_return", -9))]
        found += [x[1] + x[3] - 0.25, 0.3 - x[4]] * ("sectors" in given)
        return np.array(found + [0.7 - np.linalg.norm(x), 0.1 - x[4] + x[2]] * ("constraints" in given))

    objective = {
        "risk": lambda v: 1e3 * risk(v) ** 2,
        "return": lambda v: -30 * gain(v),
        "sharpe": lambda v: (given.get("risk_free", 0) - gain(v)) / risk(v),
        "track": lambda v: 30 * np.sum((RETURNS.to_numpy() @ v[:5] - INDEX) ** 2),
    }[goal]
    constraints = [{"type": "eq", "fun": lambda v: v[:5].sum() - 1}, {"type": "ineq", "fun": slacks}]
    for held in (
        held for size in range(1 if min_weight else k, k + 1) for held in itertools.combinations(range(5), size)
    ):
        if "rules" not in given or not {0, 4} <= {*held}:
            box = np.outer(np.isin(range(5), held), [-max_weight if short else min_weight, max_weight])
            start = np.append(np.isin(range(5), held) / len(held), np.ones(5))
            v = minimize(objective, start, bounds=[*box, *[(0, 9)] * 5], constraints=constraints, tol=1e-11).x
            if abs(v[:5].sum() - 1) < 1e-7 and slacks(v).min() > -1e-7:
                best = min(best, objective(v))
    return best / {"risk": 1e3, "sharpe": 1}.get(goal, 30)


OWN = {
    "constraints": [scot.NormConstraint(np.eye(5), limit=0.7), LinearConstraint([0, 0, -1, 0, 1], ub=0.1)],
    "rules": [scot.rules.count(["A", "E"], high=1)],
}


@pytest.mark.parametrize(
    "given",
    [
        {"k": 2, "benchmark": EQUAL},
        {"k": 3, "min_return": 0.025, **TRADING, **SECTORS},
        {"k": 3, "max_risk": 0.06, **OWN},
        {"k": 2, "goal": "return", "max_risk": 0.03},
        {"k": 3, "goal": "return", "max_risk": 0.012, "benchmark": EQUAL, "max_turnover": 1.2, **TRADING},
        {"k": 2, "goal": "return", "max_weight": 0.6, **TRADING, **SECTORS},
        {"k": 2, "goal": "sharpe", "risk_free": 0.01},
        {"k": 3, "goal": "sharpe", "short": True, "max_weight": 0.8, "max_risk": 0.05},
        {"k": 3, "goal": "sharpe", "benchmark": EQUAL, "risk_free": 0.02, **TRADING, **SECTORS},
        {"k": 3, "goal": "sharpe", **OWN},
        {"k": 3, "goal": "sharpe", "min_weight": 0.3, **SECTORS},
        {"k": 3, "goal": "track", "min_weight": 0.3, "max_turnover": 1, "previous": PREVIOUS},
    ],
)
def test_each_goal_matches_enumeration(given):
    seen, limits = [], {name: value for name, value in given.items() if name != "goal"}
    if given.get("goal") == "track":
        result = track(RETURNS, INDEX, callback=seen.append, **limits)
    else:
        result = optimize(RETURNS.cov(), RETURNS.mean(), callback=seen.append, **given)
    best = enumerated(**given)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-5)
    assert result.lower_bound <= best + 1e-7 * abs(best) and result.gap <= 1e-5
    for shown in (result, *(snapshot for snapshot in seen if snapshot.x.any())):
        assert shown.feature_names == tuple(NAMES) and shown.x.shape == (5,) and shown.x.sum() == pytest.approx(1)


def test_a_frontier_counts_costs_and_measures_risk_from_the_benchmark():
    limits = {"k": 3, "benchmark": EQUAL, **TRADING}
    results = frontier(C, MEAN, points=3, **limits)
    gains = [MEAN @ result.x - TRADING["costs"] @ np.abs(result.x - PREVIOUS) for result in results]
    assert gains[-1] == pytest.approx(-enumerated(3, "return", **TRADING), rel=1e-4)
    assert results[1].objective == pytest.approx(enumerated(**limits, min_return=np.mean(gains[::2])), rel=1e-4)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"k": 2, "max_weight": 0.4, **SECTORS}, ": k = 2 and max_weight = 0.4 conflict, since the weights can sum"),
        ({"k": 4, "min_assets": 4, "min_weight": 0.3}, ": min_weight = 0.3 and min_assets = 4 conflict"),
        ({"k": 2, "min_return": 0.5, "min_weight": 0.1}, ": min_return = 0.5 cannot be met"),
        ({"k": 1, "max_risk": 0.005, "goal": "return"}, ": max_risk = 0.005 cannot be met"),
        ({"k": 2, "previous": PREVIOUS, "max_turnover": 0.3}, ": k = 2 and max_turnover = 0.3 conflict"),
        ({"k": 5, **SECTORS, "rules": scot.rules.count([1, 3], high=0)}, "sector 'y' and rule 0 (count) conflict"),
        ({"k": 2, "goal": "sharpe", "risk_free": 1}, " with a return above risk_free = 1"),
    ],
)
def test_the_limits_that_conflict_are_named(given, cause):
    result = optimize(C, MEAN, **given)
    assert result.status == "infeasible" and result.message.startswith("no portfolio meets the limits")
    assert cause in result.message


@pytest.mark.parametrize("min_weight", [0, 0.3])
def test_cash_leaves_the_best_ratio_alone_or_makes_it_infinite(min_weight):
    market, limits = (np.pad(C, (0, 1)), np.append(MEAN, 0.01)), {"k": 2, "goal": "sharpe", "min_weight": min_weight}
    result = optimize(*market, risk_free=0.01, **limits)
    assert result.status == "optimal" and result.objective == pytest.approx(enumerated(risk_free=0.01, **limits), 2e-5)
    result = optimize(*market, risk_free=0.005, **limits)
    assert result.status == "unbounded" and result.support.tolist() == [5]


def test_mappings_name_the_assets():
    named = {"previous": {"C": 0.3, "B": 0.5, "D": 0.2}, "sectors": {"B": "y", "D": "y", "E": "z"}}
    limits = {"k": 3, "max_turnover": 0.9, "previous": PREVIOUS, **SECTORS}
    assert optimize(RETURNS.cov(), **limits | named).x == pytest.approx(optimize(C, **limits).x)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"goal": "profit"}, "goal must be one of"),
        ({"goal": "sharpe", "mean": None}, "needs the assets' mean"),
        ({"costs": 0.01}, "previous and costs go together"),
        ({"costs": -1, "previous": PREVIOUS}, "must not be negative"),
        ({"max_risk": -1}, "max_risk must be"),
        ({"benchmark": {7: 1.0}}, "not among the assets"),
        ({"sector_limits": {"x": (0, 1)}}, "needs sectors"),
        ({**SECTORS, "sector_limits": {"w": (0, 1)}}, "no asset is in that sector"),
        ({**SECTORS, "sector_limits": {"x": 0.3}}, "must be a pair"),
        ({**SECTORS, "sectors": "xyxyz"}, "a label for each of the 5"),
        ({"constraints": scot.NormConstraint(np.eye(4), limit=1)}, "there are 5 assets"),
        ({"rules": [3]}, "rules must be"),
    ],
)
def test_bad_arguments_are_refused(given, message):
    with pytest.raises(scot.InputError, match=message):
        optimize(C, **{"mean": MEAN, "k": 3} | given)


def test_each_argument_has_a_flag(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.assign(Index=INDEX).to_csv("r.csv", index=False)

    def answer(flags):
        return json.loads(run(f"portfolio r.csv -k 3 --json {flags}").out)["portfolios"][0]

    flags = "--previous B=0.5 C=0.3 D=0.2 --costs 0.005 B=0.01 E=0.015 --sectors B=y D=y E=z --benchmark equal"
    found = answer(f"{flags} --sector-limits y=0.25: z=:0.3 --goal sharpe --risk-free 0.02")
    best = optimize(C, MEAN, k=3, goal="sharpe", risk_free=0.02, benchmark=EQUAL, **TRADING, **SECTORS).objective
    assert [found["objective"], (0.02 - found["mean_return"]) / found["risk"]] == pytest.approx([best, best])
    assert answer("--goal return --max-risk 0.03")["risk"] == pytest.approx(0.03)
    assert answer("--track index")["objective"] == pytest.approx(track(RETURNS, INDEX, k=3).objective)
    held = answer("--track Index --count 0 0 A --constraint 0.5: B=1 --requires B E --min-weight 0.1")["weights"]
    assert "A" not in held and held["B"] >= 0.5 - 1e-9 and "E" in held
    assert "does not go with" in run("portfolio r.csv -k 3 --track Index --frontier 3", code=2).err
    assert "needs a number" in run("portfolio r.csv -k 3 --constraint 0:x A=1", code=2).err


@pytest.mark.parametrize("goal", ["risk", "return", "sharpe"])
def test_cash_whose_variance_is_rounding_is_cash(goal):
    history = np.column_stack([RETURNS, 0.001 + 1e-19 * np.sin(np.arange(len(RETURNS)))])
    limits = {"k": 3, "goal": goal, "short": True, "max_risk": 0.02, "min_return": 0.005, "risk_free": 0.002}
    result = optimize(np.cov(history.T), history.mean(axis=0), **limits)
    exact = optimize(np.pad(C, (0, 1)), history.mean(axis=0), **limits)
    assert result.status == "optimal" and result.objective == pytest.approx(exact.objective, rel=2e-5)


def test_a_cap_that_binds_on_the_best_ratio_is_proved_without_fitting_every_support():
    rng = np.random.default_rng(0)
    history = rng.normal(0.002, 0.03, (80, 25)) + rng.normal(0, 0.02, (80, 1))
    market, seen = (np.cov(history.T), history.mean(axis=0)), []
    safest, free = optimize(*market, k=4), optimize(*market, k=4, goal="sharpe")
    cap = (safest.objective**0.5 + (free.x @ market[0] @ free.x) ** 0.5) / 2
    result = optimize(*market, k=4, goal="sharpe", max_risk=cap, callback=seen.append)
    assert result.status == "optimal" and result.objective > free.objective and result.counts["fits"] < 30
    assert seen and all(shown.x @ market[0] @ shown.x <= cap**2 * (1 + 1e-8) for shown in seen)


@pytest.mark.parametrize("risk", [1e-6, 1e-7, 1e-11])
def test_a_faint_risk_of_its_own_gives_a_finite_ratio(risk):
    result = scot.portfolio.optimize(np.diag([risk**2, 1, 1]), [0.3, 0.5, 0.4], k=2, goal="sharpe", risk_free=0.1)
    assert result.status == "optimal" and result.objective == pytest.approx(-np.hypot(0.2 / risk, 0.4))
