"""The paper's benchmark: 7 scenarios of 20 generated data sets, each solved at two sparsities.

for run in runs([1], seed=0):
    result = scot.solve(run.problem(), rel_gap=1e-3, time_limit=50)
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sklearn.datasets import make_classification, make_regression

import scot
from bench.instances import Regression, Table


class Scenario(NamedTuple):
    features: tuple[int, int]
    rows_per_node: tuple[int, int]
    nodes: int


SCENARIOS = {
    1: Scenario((20, 30), (1000, 2500), 2),
    2: Scenario((20, 30), (1000, 5000), 2),
    3: Scenario((25, 50), (1000, 5000), 2),
    4: Scenario((25, 100), (1000, 10_000), 4),
    5: Scenario((25, 100), (1000, 20_000), 4),
    6: Scenario((25, 100), (1000, 50_000), 4),
    7: Scenario((25, 200), (1000, 50_000), 6),
}
KINDS = ["logistic"] * 15 + ["least_squares"] * 5
PERCENTAGES = (10, 20)
RIDGE = 0.01


@dataclass(frozen=True)
class Run:
    """One solve. It holds no data until asked for its instance or its problem."""

    scenario: int
    number: int
    percent: int
    kind: str
    nodes: int
    rows_per_node: int
    features: int
    data_seed: int

    @property
    def k(self) -> int:
        return self.features * self.percent // 100 + 1

    @property
    def name(self) -> str:
        return f"s{self.scenario}-{self.number:02}-{self.kind}-{self.percent}pc"

    def instance(self) -> Regression:
        data = shards(self.kind, self.nodes, self.rows_per_node, self.features, self.data_seed)
        return Regression(self.kind, data, self.k, RIDGE)

    def problem(self) -> scot.Problem:
        return self.instance().problem()


def runs(scenarios: Iterable[int] = SCENARIOS, seed: int = 0) -> list[Run]:
    """The 40 runs of each scenario. Runs that share their data are adjacent, so it is generated once."""
    listed = []
    for scenario in scenarios:
        feature_range, row_range, nodes = SCENARIOS[scenario]
        for number, kind in enumerate(KINDS):
            random = np.random.default_rng([seed, scenario, number])
            features = int(random.integers(*feature_range, endpoint=True))
            rows = int(random.integers(*row_range, endpoint=True))
            data_seed = int(random.integers(2**31))
            listed += [Run(scenario, number, share, kind, nodes, rows, features, data_seed) for share in PERCENTAGES]
    return listed


@lru_cache(maxsize=1)
def shards(kind: str, nodes: int, rows_per_node: int, features: int, seed: int) -> list[Table]:
    return [shard(kind, rows_per_node, features, seed + node) for node in range(nodes)]


def shard(kind: str, rows: int, features: int, seed: int) -> Table:
    """One node's data, with centred columns of unit length."""
    if kind == "logistic":
        X, y = make_classification(rows, features, n_redundant=0, random_state=seed)
    else:
        X, y = make_regression(rows, features, noise=10, random_state=seed)
        y -= y.mean()
    X -= X.mean(axis=0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X))
    return np.ascontiguousarray(X), y.astype(float)
