"""Named problems. A name and a seed identify a problem in every suite, and its data is made only when it is run."""

import itertools
import math
import random
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bench import datasets, paper
from bench.instances import Instance, Portfolio, Regression
from bench.solvers import LEAST_SQUARES, LOGISTIC, PORTFOLIO

#: Objectives of known solutions, which no lower bound may pass.
KNOWN = {
    "diabetes64-k9": 1190352.557671128,
    "diabetes64-k12": 1155274.9783815767,
    "ozone44-k10": 4728.821584424923,
    "meats-k5": 1194.8383440291934,
    "hitters-k6": 26194903.927595213,
    "hitters-k8": 25136929.93896012,
    "wdbc-k3": 65.32331754545731,
    "wdbc-k5": 54.46216690579953,
    "wdbc-k8": 47.047374648098454,
    "spam-k3": 1828.9340379568907,
    "spam-k5": 1574.9209949334306,
}
RETURN_FLOOR = 0.004
#: No asset of this index returns the usual floor.
LOWER_FLOORS = {"nikkei225": 0.002}


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    build: Callable[[], Instance]
    group: str = ""
    #: Cases of one group that a sample should keep in balance.
    stratum: int = 0

    @property
    def known(self) -> float:
        return KNOWN.get(self.name, math.inf)


def real_regression(data: str, k: int) -> Case:
    def build() -> Regression:
        return Regression(LEAST_SQUARES, [getattr(datasets, data)()], k, intercept=True)

    return Case(f"{data}-k{k}", LEAST_SQUARES, build, data)


def real_classification(data: str, k: int, intercept: bool = True) -> Case:
    def build() -> Regression:
        X, y = getattr(datasets, data)()
        return Regression(LOGISTIC, [(datasets.standardized(X), y)], k, 1.0, intercept)

    return Case(f"{data}-k{k}" + ("" if intercept else "-no-intercept"), LOGISTIC, build, data)


def correlated(rows: int, features: int, correlation: float, snr: float, k: int, seed: int) -> Case:
    def build() -> Regression:
        table = datasets.correlated(rows, features, correlation, snr, k, seed)
        return Regression(LEAST_SQUARES, [table], k, paper.RIDGE)

    return Case(f"correlated-{rows}x{features}-rho{correlation}-snr{snr}-k{k}", LEAST_SQUARES, build, "correlated")


def paper_like(kind: str, nodes: int, rows_per_node: int, features: int, k: int, seed: int) -> Case:
    def build() -> Regression:
        return Regression(kind, paper.shards(kind, nodes, rows_per_node, features, seed * nodes), k, paper.RIDGE)

    return Case(f"{kind}-{nodes * rows_per_node}x{features}-k{k}", kind, build, f"generated {kind}")


def paper_cases(scenarios: Iterable[int], seed: int) -> list[Case]:
    runs = paper.runs(scenarios, seed)
    return [Case(run.name, run.kind, run.instance, f"scenario {run.scenario}", run.percent) for run in runs]


def generated_portfolio(assets: int, k: int, seed: int) -> Case:
    def build() -> Portfolio:
        return Portfolio(*datasets.factor_portfolio(assets, seed), k, RETURN_FLOOR)

    return Case(f"factor{assets}-k{k}", PORTFOLIO, build, f"factor{assets}")


def least_variance(assets: int, k: int, seed: int) -> Case:
    def build() -> Portfolio:
        return Portfolio(np.ones(assets), datasets.positive_factors(assets, seed), k, 0.0)

    return Case(f"variance{assets}-k{k}", PORTFOLIO, build, "least variance")


def tracking(assets: int, k: int, seed: int) -> Case:
    """As the weights sum to one, the squared tracking error is a quadratic form in the differences from the index."""

    def build() -> Portfolio:
        returns, index = datasets.index_members(assets, seed)
        differences = returns - index[:, None]
        return Portfolio(np.ones(assets), differences.T @ differences / len(index), k, 0.0)

    return Case(f"tracking{assets}-k{k}", PORTFOLIO, build, "tracking")


def buy_in(assets: int, least: float, seed: int) -> Case:
    """Any number of positions, each between `least` and four times that."""

    def build() -> Portfolio:
        return Portfolio(*datasets.factor_portfolio(assets, seed), assets, RETURN_FLOOR, least, 4 * least, True)

    return Case(f"buy-in{assets}-least{least}", PORTFOLIO, build, "buy-in")


def stored_portfolios(folder: Path, ks: Sequence[int]) -> list[Case]:
    """The problems of each CSV file in the folder whose first column is named `mean`."""

    found = []
    for path in sorted(folder.glob("*.csv")):
        if table := datasets.portfolio_table(path):
            floor = LOWER_FLOORS.get(path.stem, RETURN_FLOOR)
            if table[0].max() < floor:
                raise ValueError(f"{path}: no asset returns the floor of {floor}")
            found += [Case(f"{path.stem}-k{k}", PORTFOLIO, partial(Portfolio, *table, k, floor), path.stem) for k in ks]
        else:
            print(f"Left out {path.name}: its header does not begin with 'mean,'", file=sys.stderr)
    if not found:
        raise ValueError(f"{folder} holds no CSV file whose first column is named mean")
    return found


def sample(cases: list[Case], count: int) -> list[Case]:
    """Draw from each group and stratum in turn. A larger sample holds every smaller one, so it can resume from it."""
    groups: dict[tuple[int, str], list[Case]] = {}
    for case in sorted(cases, key=lambda case: random.Random(case.name).random()):
        groups.setdefault((case.stratum, case.group), []).append(case)
    rounds = itertools.zip_longest(*(groups[name] for name in sorted(groups)))
    drawn = [case.name for turn in rounds for case in turn if case][:count]
    return [case for case in cases if case.name in drawn]
