"""Time the choice of a size, and portfolios with least weights, side by side with other ways to the same answer.

python -m bench.evidence.selection criteria
python -m bench.evidence.selection frontiers --tables FOLDER
python -m bench.evidence.selection prices
python -m bench.evidence.selection price-against-k
"""

import argparse
import importlib
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import numpy as np

import scot
from bench import datasets, instances, wide
from bench.adapters import Answer, Request
from bench.instances import Instance, Portfolio
from bench.machine import cores
from bench.process import SolverProcess
from bench.solvers import SOLVERS

GAP = 1e-5
#: Chang, Meade, Beasley and Sharaiha's sets and limits.
MARKETS, ASSETS, LEAST_WEIGHT = ("hangseng31", "dax85", "ftse89", "sp98", "nikkei225"), 10, 0.01
PRICED = ("boxed-1000", "boxed-4000", "boxed-logistic-1000", "unit-10k", "ridged-5k")
#: Between the lowest and the highest price that keep the answer.
PLACES = 0.15, 0.4, 0.7


def _timed[T](call: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The least of several times, if the call is quick."""
    least = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        value = call()
        if (least := min(least, time.perf_counter() - start)) > 1:
            break
    return value, least


def _rival(name: str) -> Callable[..., Answer] | None:
    try:
        solve: Callable[..., Answer] = importlib.import_module(f"bench.adapters.{name}").solve
    except ImportError as error:
        print(f"{name} is missing: {error}")
        return None
    return solve


def _answer_apart(name: str, instance: Instance, request: Request) -> Answer | None:
    """From the rivals' own environment, since they need an older NumPy than SCOT does."""
    with TemporaryDirectory() as folder, closing(SolverProcess(SOLVERS[name], Path(folder, "log"))) as process:
        instances.save(instance, Path(folder))
        reply = process.solve(Path(folder), request, repeats=1, nodes=1)
    if reply.get("x") is None:
        print(f"{name}, {reply['status']}: {reply.get('note')}")
        return None
    return Answer(reply["status"], np.array(reply["x"]), details=reply["details"], seconds=reply["seconds"])


def _print_mean(ratios: list[float]) -> None:
    if ratios:
        print(f"\nThe geometric mean of {len(ratios)} ratios is {geometric_mean(ratios):.3g}.")


def criteria(options: argparse.Namespace) -> None:
    """BIC by `select`, against scoring every size of a path."""
    print("| data | status | size | select, s | path, s | ratio |\n|---|---|---|---|---|---|")
    tables = {f"1000 x {n}": partial(datasets.correlated, 1000, n, 0.0, n / 2, n // 2) for n in (50, 100)}
    for name, table in (tables | {"diabetes64": datasets.diabetes64}).items():
        problem = scot.Problem(scot.LeastSquares(*table()), intercept=True)
        best, seconds = _timed(partial(scot.select, problem, time_limit=45), 5)
        cells = "not run | none"
        if name == "1000 x 50":
            path, path_seconds = _timed(partial(scot.path, problem, range(51)), 3)
            least = min(scot.summary(problem, result).bic for result in path)
            assert scot.summary(problem, best).bic <= least + GAP, "the path has a better model"
            cells = f"{path_seconds:.3g} | {path_seconds / seconds:.3g}"
        print(f"| {name} | {best.status} | {best.k} | {seconds:.3g} | {cells} |", flush=True)


def frontiers(options: argparse.Namespace) -> None:
    """Gurobi solves some of the points, at the same least return. A point that it leaves open counts its limit."""
    gurobi, ratios = _rival("gurobi"), []
    limits = {"k": ASSETS, "min_assets": ASSETS, "min_weight": LEAST_WEIGHT}
    print("| market | proved | frontier, s | points compared | SCOT, s | Gurobi, s | left open | ratio |")
    print("|---|---|---|---|---|---|---|---|")
    for name in options.cases or MARKETS:
        table = datasets.portfolio_table(options.tables / f"{name}.csv") if options.tables else None
        mean, covariance = table or datasets.factor_portfolio(int("".join(filter(str.isdigit, name))))
        results, seconds = _timed(partial(scot.portfolio.frontier, covariance, mean, points=50, **limits))
        floors, pairs, left_open = np.linspace(mean @ results[0].x, mean @ results[-1].x, 50), [], 0
        for floor in floors[options.every // 2 :: options.every].tolist() if gurobi else ():
            assert gurobi is not None
            instance, clock = Portfolio(mean, covariance, ASSETS, floor, LEAST_WEIGHT), _Clock()
            if (answer := gurobi(instance, Request(GAP, options.time_limit, cores()), clock)).status == "licence":
                break
            ours, own = _timed(partial(scot.portfolio.optimize, covariance, mean, min_return=floor, **limits))
            assert answer.x is None or ours.lower_bound <= instance.value(answer.x) * (1 + 1e-6), "a false bound"
            pairs.append((own, clock.seconds))
            left_open += answer.status != "optimal"
        ratios += (here := [theirs / own for own, theirs in pairs])
        sums = "{:.3g} | {:.3g}".format(*np.sum(pairs, axis=0)) if pairs else "none | none"
        proved, ratio = sum(result.status == "optimal" for result in results), geometric_mean(here or [np.nan])
        label = name if table else f"generated, as {name}"
        print(f"| {label} | {proved} | {seconds:.3g} | {len(pairs)} | {sums} | {left_open} | {ratio:.3g} |", flush=True)
    _print_mean(ratios)


def prices(options: argparse.Namespace) -> None:
    """`l0` with no k, at the price that suits the faster rival best. A rival that proves nothing counts its limit."""
    ratios = []
    print(
        "| problem | status | size | SCOT, s | rival | its status | its s | ratio |\n|---|---|---|---|---|---|---|---|"
    )
    for case in wide.cases(0):
        if case.name in (options.cases or PRICED):
            instance, request = case.build(), Request(GAP, options.time_limit, cores())
            names = ("el0ps",) if case.kind == "logistic" else ("el0ps", "l0bnb")
            answers = {name: answer for name in names if (answer := _answer_apart(name, instance, request))}
            if not answers:
                continue
            name, answer = min(answers.items(), key=lambda pair: pair[1].seconds or np.inf)
            problem = replace(instance.problem(), k=None, l0=answer.details["price"])
            ours, seconds = _timed(partial(scot.solve, problem, time_limit=options.time_limit), 3)
            assert answer.x is not None and answer.seconds is not None
            theirs = instance.value(answer.x) + problem.l0 * np.count_nonzero(answer.x)
            assert ours.lower_bound <= theirs, "a false bound"
            ratios.append(answer.seconds / seconds)
            cells = ours.status, len(ours.support), f"{seconds:.3g}", name, answer.status, f"{answer.seconds:.3g}"
            print("|", " | ".join(map(str, (case.name, *cells, f"{ratios[-1]:.3g}"))), "|", flush=True)
    _print_mean(ratios)


def price_against_k(options: argparse.Namespace) -> None:
    """`l0` over the same problem under k, at prices across the range in which both have the same answer."""
    print("| problem | under k, s |", " | ".join(f"at {place:.0%}" for place in PLACES), "|")
    print("|---" * (2 + len(PLACES)) + "|")
    for case in wide.cases(0):
        if case.name in (options.cases or PRICED):
            problem, solve = case.build().problem(), partial(scot.solve, time_limit=options.time_limit)
            best, seconds = _timed(partial(solve, problem), 3)
            fewer, more = (scot.solve(replace(problem, k=problem.k + step), time_limit=1) for step in (-1, 1))
            lowest, highest, cells = best.objective - more.objective, fewer.objective - best.objective, []
            for place in PLACES:
                priced = replace(problem, k=None, l0=lowest + place * (highest - lowest))
                result, taken = _timed(partial(solve, priced), 3)
                cells.append(f"{'' if result.status == 'optimal' else '> '}{taken / seconds:.2f}")
            print("|", " | ".join([case.name, f"{seconds:.3g}", *cells]), "|", flush=True)


class _Clock:
    seconds = 0.0

    def __enter__(self) -> None:
        self.seconds -= time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    suites = {suite.__name__.replace("_", "-"): suite for suite in (criteria, frontiers, prices, price_against_k)}
    parser.add_argument("suite", choices=suites)
    parser.add_argument(
        "--tables", type=Path, help="holds hangseng31.csv and the others; without it they are generated"
    )
    parser.add_argument("--cases", nargs="+", help="the markets, or the wide problems, to run")
    parser.add_argument("--every", type=int, default=5, help="Gurobi solves one in so many of the 50 points")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each of a rival's solves")
    options = parser.parse_args()
    suites[options.suite](options)


if __name__ == "__main__":
    main()
