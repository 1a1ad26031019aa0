"""The problems that are benchmarked, as plain arrays that any solver's environment can load."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import scot

type Array = NDArray[np.float64]
type Table = tuple[Array, Array]

#: How far a portfolio may miss its constraints.
FEASIBILITY = 1e-7


@dataclass(frozen=True, eq=False)
class Regression:
    """Squared error or logistic loss (labels 0 and 1), summed over each node's `(X, y)`, plus `ridge / 2 * ||x||^2`."""

    kind: str
    shards: list[Table]
    k: int
    ridge: float = 0.0
    intercept: bool = False
    #: No coefficient may be larger in size.
    limit: float = np.inf

    @property
    def features(self) -> int:
        return int(self.shards[0][0].shape[1])

    def stacked(self) -> Table:
        if len(self.shards) == 1:
            return self.shards[0]
        return np.vstack([X for X, _ in self.shards]), np.concatenate([y for _, y in self.shards])

    def problem(self) -> scot.Problem:
        from scipy.optimize import Bounds

        import scot

        terms = [(scot.Logistic if self.kind == "logistic" else scot.LeastSquares)(X, y) for X, y in self.shards]
        bounds = Bounds(-self.limit, self.limit) if self.limit < np.inf else None
        return scot.Problem(terms, self.k, ridge=self.ridge, intercept=self.intercept, bounds=bounds)

    def value(self, x: Array, intercept: float = 0.0) -> float:
        """The objective, from NumPy alone."""
        total = self.ridge / 2 * x @ x if np.abs(x).max(initial=0) <= self.limit else np.inf
        used = np.flatnonzero(x)
        for X, y in self.shards:
            fit = X[:, used] @ x[used] + (intercept if self.intercept else 0.0)
            total += np.sum(np.logaddexp(0, (1 - 2 * y) * fit) if self.kind == "logistic" else (fit - y) ** 2)
        return float(total)


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The least variance of at most k long positions that sum to one and return at least `floor`."""

    mean: Array
    covariance: Array
    k: int
    floor: float
    #: If given, exactly k positions are held, each at least this large.
    least: float = 0.0
    most: float = 1.0
    #: Whether `least` lets fewer than k be held, as with buy-in thresholds.
    may_hold_fewer: bool = False
    kind = "portfolio"

    @property
    def features(self) -> int:
        return len(self.mean)

    @property
    def fewest(self) -> int:
        return self.k if self.least and not self.may_hold_fewer else 0

    def problem(self) -> scot.Problem:
        from scipy.optimize import Bounds, LinearConstraint

        import scot

        rows = LinearConstraint(np.vstack([np.ones(self.features), self.mean]), [1, self.floor], [1, np.inf])
        limits = {"constraints": rows, "bounds": Bounds(0, self.most), "min_abs": self.least}
        problem = scot.Problem(scot.Quadratic(2 * self.covariance), self.k, **limits)
        return replace(problem, rules=[scot.rules.count(low=self.k)]) if self.fewest else problem

    def value(self, x: Array, intercept: float = 0.0) -> float:
        """The variance, or infinity if `x` breaks a constraint."""
        misses = [abs(x.sum() - 1), -x.min(), (self.floor - self.mean @ x) / np.abs(self.mean).max()]
        held = np.sort(x)[::-1][: max(self.fewest, np.count_nonzero(x))]
        misses += [self.least - held.min(initial=1.0), x.max() - self.most]
        return float(x @ self.covariance @ x) if max(misses) <= FEASIBILITY else np.inf


type Instance = Regression | Portfolio


def save(instance: Instance, folder: Path) -> None:
    """Write an instance for another process, which may have another version of NumPy."""
    scalars = {name: value for name, value in vars(instance).items() if isinstance(value, str | int | float)}
    tables = instance.shards if isinstance(instance, Regression) else [(instance.mean, instance.covariance)]
    for node, (first, second) in enumerate(tables):
        with (folder / f"arrays{node}").open("wb") as file:
            np.save(file, first)
            np.save(file, second)
    (folder / "instance.json").write_text(json.dumps([len(tables), scalars]))


def load(folder: Path, node: int | None = None) -> Instance:
    """With the rows of every node, or only those of `node`."""
    count, scalars = json.loads((folder / "instance.json").read_text())
    tables = []
    for number in range(count) if node is None else [node]:
        with (folder / f"arrays{number}").open("rb") as file:
            tables.append((np.load(file), np.load(file)))
    return Portfolio(*tables[0], **scalars) if "floor" in scalars else Regression(shards=tables, **scalars)
