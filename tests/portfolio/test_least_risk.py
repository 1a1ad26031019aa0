"""Portfolios, against an enumeration of the assets and their signs."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize

import scot
from examples import index_tracking
from reference import Case
from ruled import Ruled
from scot.portfolio import frontier, optimize

RANDOM = np.random.default_rng(4)
RETURNS = (
    pd.DataFrame(
        RANDOM.normal(size=(60, 5)) * [1, 1, 2, 1, 3] + RANDOM.normal(size=(60, 1)) * [2, 5, 3, 7, 1] + [1, 2, 3, 4, 5],
        columns=list("ABCDE"),
    )
    / 100
)
C, MEAN = RETURNS.cov().to_numpy(), RETURNS.mean().to_numpy()
PREVIOUS = np.array([0, 0.5, 0.3, 0.2, 0])


def least_variance(k, min_assets=1, min_return=-1, min_weight=0, max_weight=1, short=False, **distances):
    """Each sum of absolute values is written out as a row for every pattern of signs."""
    patterns, best = np.array(list(itertools.product((-1, 1), repeat=5))), np.inf
    rows = np.vstack([-MEAN, patterns, patterns])
    gross, turnover = (distances.get(name, 99) for name in ("max_gross", "max_turnover"))
    limits = np.r_[-min_return, np.full(32, gross), turnover + patterns @ PREVIOUS]
    for signs in map(np.array, itertools.product((0, 1, -1) if short else (0, 1), repeat=5)):
        if min_assets <= np.count_nonzero(signs) <= k:
            box = np.sort(np.outer(signs, [min_weight, max_weight]), axis=1)
            constraints = [LinearConstraint(np.ones(5), 1, 1), LinearConstraint(rows, ub=limits)]
            objective = lambda x: (1e3 * x @ C @ x, 2e3 * C @ x)  # noqa: E731
            x = minimize(objective, box.mean(axis=1), jac=True, bounds=box, constraints=constraints, tol=1e-13).x
            if abs(x.sum() - 1) < 1e-8 and (rows @ x <= limits + 1e-8).all():
                best = min(best, x @ C @ x)
    return best


@pytest.mark.parametrize(
    "limits",
    [
        {"k": 4, "min_weight": 0.2, "max_weight": 0.5, "min_return": 0.03},
        {"k": 4, "min_assets": 4, "min_weight": 0.05},
        {"k": 3, "short": True, "max_weight": 2, "max_gross": 1.3, "min_weight": 0.1},
        {"k": 3, "previous": PREVIOUS, "max_turnover": 0.7},
        {"k": 3, "previous": PREVIOUS, "max_turnover": 1.6, "short": True, "max_gross": 1.1},
    ],
)
def test_optimize_matches_enumeration(limits):
    result = optimize(C, MEAN, **limits)
    assert result.status == "optimal" and result.x.shape == (5,) and result.x.sum() == pytest.approx(1)
    assert [result.x @ C @ result.x, least_variance(**limits)] == pytest.approx([result.objective] * 2, rel=2e-5)


def test_assets_keep_their_names_and_are_matched_by_label():
    seen, previous = [], pd.Series(PREVIOUS, RETURNS.columns)
    limits = {"k": 3, "min_return": 0.03, "max_turnover": 0.7}
    result = optimize(RETURNS.cov(), RETURNS.mean()[::-1], previous=previous[::-1], callback=seen.append, **limits)
    assert result.feature_names == seen[-1].feature_names == tuple("ABCDE") and len(seen[-1].x) == 5
    assert result.x == pytest.approx(optimize(C, MEAN, previous=PREVIOUS, **limits).x)


def test_the_frontier_runs_from_the_least_risk_to_the_greatest_return():
    limits = {"k": 3, "min_assets": 3, "min_weight": 0.1}
    results = frontier(C, MEAN, points=4, **limits)
    gains = [MEAN @ result.x for result in results]
    assert [result.status for result in results] == ["optimal"] * 4 and gains == sorted(gains)
    assert gains[-1] == pytest.approx(np.sort(MEAN)[-3:] @ [0.1, 0.1, 0.8], rel=1e-5)
    expected = [least_variance(**limits, min_return=least) for least in np.linspace(gains[0], gains[-1], 4) - 1e-12]
    assert [result.objective for result in results] == pytest.approx(expected, rel=1e-4)
    assert [result.status for result in frontier(C, MEAN, k=2, max_weight=0.4)] == ["infeasible"]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"min_return": 0.1}, "needs the assets' mean"),
        ({"min_assets": 2}, "needs a min_weight"),
        ({"min_assets": 4, "min_weight": 0.1}, "above k"),
        ({"max_turnover": 1}, "go together"),
        ({"max_gross": 0.5}, "max_gross must be"),
        ({"min_weight": [0.1, 0.2]}, "min_weight must have shape"),
    ],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(scot.InputError, match=message):
        optimize(C, k=3, **limits)


def test_the_command_reads_prices_and_saves_a_frontier(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = pd.concat([RETURNS[:1] * 0, RETURNS]).add(1).cumprod().mul(50)
    prices.assign(Date=pd.date_range("2020-01-06", periods=61, freq="W")).to_csv("p.csv", index=False)
    flags = "portfolio p.csv --prices -k 3 --min-weight 0.2"
    [answer] = json.loads(run(f"{flags} --previous B=0.5 C=0.3 D=0.2 --max-turnover 0.7 --json").out)["portfolios"]
    assert answer["risk"] ** 2 == pytest.approx(least_variance(3, min_weight=0.2, max_turnover=0.7), rel=2e-5)
    assert "weight" in run(flags).out and "E 100.0%" in run(f"{flags} --frontier 3 --plot f.png -o f.csv").out
    assert pd.read_csv("f.csv")[list("ABCDE")].sum(axis=1).tolist() == pytest.approx([1, 1, 1])
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "no portfolio meets" in run(f"{flags} --min-return 1", code=4).out
    prices.assign(A=0).to_csv("p.csv", index=False)
    assert "row 2, column 'A': a price must be positive" in run(flags, code=2).err


def test_the_index_tracking_example_matches_enumeration(capsys):
    returns, index, sectors = index_tracking.market(shares=7, weeks=50)
    case = Case("squares", 30 * returns, 30 * index, 3, lower=np.zeros(7), upper=np.ones(7))
    case.rows, case.row_lower, case.row_upper = np.ones((1, 7)), np.ones(1), np.ones(1)
    [best] = Ruled(case, 0, 0.25, [("count", [0, 5], 0, 1), ("count", [1, 6], 0, 1)]).best_scores(1)
    assert 900 * index_tracking.track(returns, index, sectors, 3, 0.25, 1).objective == pytest.approx(best, rel=2e-5)
    index_tracking.main()
    assert capsys.readouterr().out.startswith("optimal")


def test_a_loose_weight_limit_does_not_shorten_the_frontier():
    mean = np.array([0.3, -1.0, 2.0, 0.5, 1.9])
    last = frontier(np.eye(5), mean, points=2, k=3, short=True, max_weight=1e6, max_gross=1.5)[-1]
    assert mean @ last.x == pytest.approx(1.25 * 2.0 + 0.25, rel=1e-4)


@pytest.mark.parametrize("limits", [{"k": 4, "min_weight": 0.05}, {"k": 3, "short": True, "max_gross": 1.5}])
@pytest.mark.parametrize("cash_columns", [1, 2])
def test_a_constant_return_is_as_good_as_one_with_no_variance(limits, cash_columns):
    rng = np.random.default_rng(1)
    returns = rng.normal(0.004, 0.03, (200, 8)) + rng.normal(0, 0.02, (200, 1))
    returns[:, :cash_columns] = [0.001, 0.0007][:cash_columns]
    covariance, mean = np.cov(returns.T), returns.mean(axis=0)
    assert 0 < covariance[0, 0] < 1e-30
    result, exact = (
        optimize(matrix, mean, min_return=np.sort(mean)[-3], **limits)
        for matrix in (covariance, np.where(np.abs(covariance) < 1e-15, 0, covariance))
    )
    assert result.status == exact.status == "optimal" and result.objective == pytest.approx(exact.objective, rel=2e-5)
