"""Each goal and limit of a portfolio call, against Gurobi's mixed-integer model of it.

    python -m bench.evidence.portfolios [--assets 30 60 90] [--prices FILE.npz ...] [--only WORD ...]

A file has an array `prices`, with a row for each period, and the index in its first column. SCOT's time is that of the
whole call, and Gurobi's that of `optimize` alone. Its free licence takes up to 90 assets.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import gurobipy as gp
import numpy as np

import scot
from bench import datasets
from bench.instances import Array

GAP, K = 1e-5, 8


def requests(returns: Array) -> Iterator[tuple[str, dict[str, Any]]]:
    """The limits are set from the market, so that they bind."""
    assets, mean, covariance = returns.shape[1], returns.mean(axis=0), np.cov(returns, rowvar=False)
    equal, previous = np.full(assets, 1 / assets), np.where(np.arange(assets) < K, 1 / K, 0.0)
    risk, floor = float(equal @ covariance @ equal) ** 0.5, float(np.quantile(mean, 0.6))
    sectors = {"sectors": np.arange(assets) % 5, "sector_limits": dict.fromkeys(range(5), (0.15, 0.25))}
    yield "return", {"goal": "return", "max_risk": 0.95 * risk}
    yield "return-benchmark", {"goal": "return", "max_risk": 0.4 * risk, "benchmark": equal}
    yield "sharpe", {"goal": "sharpe"}
    yield "sharpe-max-weight", {"goal": "sharpe", "max_weight": 0.2}
    yield "sharpe-min-weight", {"goal": "sharpe", "min_weight": 0.1}
    yield "benchmark", {"benchmark": equal}
    yield "costs", {"min_return": floor, "previous": previous, "costs": float(np.std(mean)) / 2}
    yield "sectors", {"min_return": floor, **sectors}
    yield "track", {"goal": "track"}


def by_scot(returns: Array, index: Array, request: dict[str, Any], settings: dict[str, Any]) -> tuple[float, bool]:
    if request.get("goal") == "track":
        result = scot.portfolio.track(returns, index, k=K, **settings)
    else:
        result = scot.portfolio.optimize(
            np.cov(returns, rowvar=False), returns.mean(axis=0), k=K, **request, **settings
        )
    return result.objective, result.status in ("optimal", "infeasible")


def by_gurobi(
    returns: Array, index: Array, request: dict[str, Any], settings: dict[str, Any]
) -> tuple[float, bool, float]:
    """Its tolerances are absolute, so returns are scaled up. For the Sharpe ratio the weights are y / total."""
    goal, assets, scale = request.get("goal", "risk"), returns.shape[1], 30 / returns.std()
    mean, covariance = scale * returns.mean(axis=0), scale**2 * np.cov(returns, rowvar=False)
    limits = {"MIPGap": GAP, "MIPGapAbs": 0, "TimeLimit": settings["time_limit"], "Threads": settings["threads"]}
    with gp.Env(params={"OutputFlag": 0, **limits}) as environment, gp.Model(env=environment) as model:
        y, z = model.addMVar(assets), model.addMVar(assets, vtype="B")
        # A portfolio with a ratio above the best asset's has at least that ratio times the least risk as its return.
        least_risk = np.linalg.pinv(covariance).sum() ** -0.5
        most = mean.max() / (least_risk * np.max(mean / covariance.diagonal() ** 0.5)) if goal == "sharpe" else 1.0
        total = model.addVar(lb=1, ub=max(most, 1.0))
        model.addConstr(y.sum() == total)
        model.addConstr(y <= most * request.get("max_weight", 1) * z)
        model.addConstr(z.sum() <= K)
        if "max_weight" in request:
            model.addConstr(y <= request["max_weight"] * total)
        if "min_weight" in request:
            model.addConstr(y >= request["min_weight"] * (total - most * (1 - z)))
        for sector, (low, high) in request.get("sector_limits", {}).items():
            model.addRange(y[request["sectors"] == sector].sum().item(), low, high)
        gain, benchmark = mean @ y, request.get("benchmark", np.zeros(assets))
        if "costs" in request:
            sold = model.addMVar(K)
            model.addConstr(sold >= request["previous"][:K] - y[:K])
            gain -= 2 * scale * request["costs"] * sold.sum()
        if "min_return" in request:
            model.addConstr(gain >= scale * request["min_return"])
        variance = y @ covariance @ y - 2 * (benchmark @ covariance) @ y + benchmark @ covariance @ benchmark
        if goal == "return":
            model.addConstr(variance <= (scale * request["max_risk"]) ** 2)
        elif goal == "sharpe":
            model.addConstr(gain == mean.max())
        differences = scale * (returns - index[:, None])
        model.setObjective({"return": -gain, "track": y @ (differences.T @ differences) @ y}.get(goal, variance))
        started = time.perf_counter()
        model.optimize()
        seconds, is_proved = time.perf_counter() - started, model.Status in (gp.GRB.OPTIMAL, gp.GRB.INFEASIBLE)
        if not model.SolCount:
            return np.inf, is_proved, seconds
        value = (
            -mean.max() / model.ObjVal**0.5 if goal == "sharpe" else model.ObjVal / scale ** (2 - (goal == "return"))
        )
        return value, is_proved, seconds


def markets(options: argparse.Namespace) -> Iterator[tuple[str, Array, Array]]:
    for path in options.prices:
        returns = np.diff(np.log(np.load(path)["prices"][:, :91]), axis=0)
        yield path.stem, returns[:, 1:], returns[:, 0]
    for assets in () if options.prices else options.assets:
        yield f"generated{assets}", *datasets.index_members(assets, options.seed, weeks=290)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--assets", type=int, nargs="+", default=[30, 60, 90])
    parser.add_argument("--prices", type=Path, nargs="+", default=[])
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=30.0)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    settings, ratios = {"time_limit": options.time_limit, "threads": options.threads}, dict[str, list[float]]()
    scot.portfolio.optimize(np.eye(3), np.ones(3), k=2, goal="return", max_risk=0.8)  # Imports all that is needed.
    print("| market | problem | SCOT | Gurobi | ratio | objectives differ by |\n|---|---|---|---|---|---|")
    for market, returns, index in markets(options):
        for name, request in requests(returns):
            if any(word in name for word in options.only):
                started = time.perf_counter()
                ours, is_proved = by_scot(returns, index, request, settings)
                seconds = time.perf_counter() - started
                theirs, is_theirs_proved, their_seconds = by_gurobi(returns, index, request, settings)
                ratios.setdefault(name, []).append(their_seconds / seconds)
                times = f"{'>' * (not is_proved)}{seconds:.3g} | {'>' * (not is_theirs_proved)}{their_seconds:.3g}"
                difference = 0.0 if ours == theirs else (ours - theirs) / abs(ours)
                print(f"| {market} | {name} | {times} | {ratios[name][-1]:.3g} | {difference:.0e} |", flush=True)
    print(*(f"\n{name}: {geometric_mean(each):.3g}" for name, each in ratios.items()), sep=",")
    print(f"Geometric mean of all ratios: {geometric_mean(np.concatenate([*ratios.values()])):.3g}")


if __name__ == "__main__":
    main()
