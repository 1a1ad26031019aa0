"""Time linear programs beside Gurobi's big-M model, and CVXPY's method beside the direct call.

python -m bench.evidence.programs gurobi [WORD...] [--seeds 3]
python -m bench.evidence.programs cvxpy
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import numpy as np

import scot
from bench import datasets, programs
from bench.machine import cores

GAP = 1e-5
#: Gurobi's model of a regression needs a limit on the coefficients, which are near 1. SCOT is given none.
BIG_M = 10.0
#: The sizes are within Gurobi's free licence: 2000 variables and rows, or 200 variables with squares.
FAMILIES: dict[str, Callable[[int], programs.Model]] = {
    "unit commitment, 10 x 8": partial(programs.unit_commitment, 10, 8),
    "facilities, 10 x 18": partial(programs.facilities, 10, 18),
    "relays, 40 x 45, k = 5": partial(programs.relays, 40, 45, 5),
    "tail loss, 1800 x 64, k = 10": partial(programs.tail_loss, 1800, 64, 10),
    "quantile, 300 x 30, k = 4": partial(programs.quantile, 300, 30, 4),
    "springs, 15 steps, k = 8": partial(programs.springs, 15, 8),
    "springs, 15 steps, k = 12": partial(programs.springs, 15, 12),
}


def _big_m(model: programs.Model, options: argparse.Namespace) -> tuple[str, float, float]:
    """The status, the objective and the seconds of `optimize` alone."""
    import gurobipy as gp

    parameters = {"OutputFlag": 0, "MIPGap": GAP, "TimeLimit": options.time_limit, "Threads": options.threads}
    with gp.Env(params=parameters) as environment, gp.Model(env=environment) as mip:
        members, counted = model.members, len(model.groups)
        x, z = mip.addMVar(len(model.slope), lb=model.lower, ub=model.upper), mip.addMVar(members.shape[1], vtype="B")
        low, high = (np.where(np.isinf(end), np.sign(end) * BIG_M, end)[:counted] for end in (model.lower, model.upper))
        mip.addConstr(x[:counted] <= high * z[model.groups])
        if (low := np.where(low < 0, low, model.min_abs)).any():
            mip.addConstr(x[:counted] >= low * z[model.groups])
        if model.k is not None:
            mip.addConstr(z.sum() <= model.k)
        is_equal = model.low == model.high
        for sense, limits, rows in (
            ("=", model.low, is_equal),
            (">", model.low, ~is_equal),
            ("<", model.high, ~is_equal),
        ):
            if (rows := rows & np.isfinite(limits)).any():
                mip.addMConstr(model.A[rows], x, sense, limits[rows])
        squares = model.curvature / 2 @ (x * x) if model.curvature.any() else 0
        mip.setObjective(model.slope @ x + squares + model.padded(model.l0) @ members @ z)
        mip.update()
        seconds = _timed(mip.optimize, options.clock)[1]
        status = (
            "optimal"
            if mip.Status == gp.GRB.OPTIMAL
            else "stopped"
            if mip.Status == gp.GRB.TIME_LIMIT
            else "infeasible"
        )
        return status, mip.ObjVal if mip.SolCount else np.inf, seconds


def _timed[T](call: Callable[[], T], clock: Callable[[], float]) -> tuple[T, float]:
    started = clock()
    return call(), clock() - started


def gurobi(options: argparse.Namespace) -> None:
    """A row for each family, with a time for each seed. SCOT's time includes stating the problem."""
    scot.solve(programs.unit_commitment(4, 2).problem())  # Loads the modules.
    scot.solve(programs.quantile(20, 3, 1).problem())
    print("| family | SCOT, s | Gurobi, s | SCOT / Gurobi |\n|---|---|---|---|")
    ratios, settings = [], {"rel_gap": GAP, "time_limit": options.time_limit, "threads": options.threads}
    for name, build in FAMILIES.items():
        cells = []
        for model in map(build, range(options.seeds) if any(word in name for word in options.words or [""]) else ()):
            result, ours = _timed(lambda model=model: scot.solve(model.problem(), **settings), options.clock)  # type: ignore[misc]
            status, objective, theirs = _big_m(model, options)
            near = 3 * GAP * abs(objective) if objective < np.inf else 0.0
            if result.lower_bound > objective + near or (status != "stopped" and result.objective < objective - near):
                raise SystemExit(
                    f"{name}: SCOT has {result.objective} over {result.lower_bound}, and Gurobi {objective}"
                )
            marks = ["" if each in ("optimal", "infeasible") else ">" for each in (result.status, status)]
            cells.append((f"{marks[0]}{ours:.2g}", f"{marks[1]}{theirs:.2g}", f"{ours / theirs:.2g}"))
            ratios.append(ours / theirs)
        if cells:
            print(f"| {name} | {' | '.join(map(', '.join, zip(*cells, strict=True)))} |", flush=True)
    print(
        f"\nOf {len(ratios)} ratios, the geometric mean is {geometric_mean(ratios):.2g}, the largest {max(ratios):.2g}"
    )


def cvxpy(options: argparse.Namespace) -> None:
    """Medians of five. CVXPY keeps the compiled problem, so its compilation is left out."""
    import cvxpy as cp

    import scot.cvxpy

    def regression(rows: int, features: int, k: int) -> tuple[Any, Any, int, Callable[[], object]]:
        (X, y), x = datasets.correlated(rows, features, 0.8, 1, k, 0), cp.Variable(features)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ x - y)))
        return problem, x, k, lambda: scot.solve(scot.Problem(scot.LeastSquares(X, y), k), threads=options.threads)

    def portfolio(assets: int, k: int) -> tuple[Any, Any, int, Callable[[], object]]:
        (mean, covariance), x = datasets.factor_portfolio(assets, 0), cp.Variable(assets)
        problem = cp.Problem(
            cp.Minimize(cp.quad_form(x, covariance)), [cp.sum(x) == 1, x >= 0, x <= 1, mean @ x >= 0.004]
        )
        return (
            problem,
            x,
            k,
            partial(scot.portfolio.optimize, covariance, mean, k=k, min_return=0.004, threads=options.threads),
        )

    models = {
        f"least squares, {m} x {n}, k = {k}": regression(m, n, k)
        for m, n, k in ((200, 30, 5), (1000, 60, 12), (1000, 100, 15))
    }
    models |= {f"portfolio, {n} assets, k = {k}": portfolio(n, k) for n, k in ((30, 5), (100, 10))}
    print("| model | direct, ms | through CVXPY, ms | ratio |\n|---|---|---|---|")
    for name, (problem, x, k, direct) in models.items():
        through = partial(problem.solve, method="scot", sparse=x, k=k, threads=options.threads)
        times = [[1e3 * _timed(call, options.clock)[1] for call in (direct, through)] for _ in range(6)][1:]
        first, second = map(median, zip(*times, strict=True))
        print(f"| {name} | {first:.3g} | {second:.3g} | {second / first:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=("gurobi", "cvxpy"))
    parser.add_argument("words", nargs="*", help="only the families whose names hold one of these")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=cores())
    parser.add_argument("--time-limit", type=float, default=30.0)
    about = "count CPU seconds, for a busy machine and one thread"
    parser.add_argument(
        "--cpu", dest="clock", action="store_const", const=time.process_time, default=time.perf_counter, help=about
    )
    arguments = parser.parse_args()
    {"gurobi": gurobi, "cvxpy": cvxpy}[arguments.table](arguments)
