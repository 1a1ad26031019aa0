"""The problems that are benchmarked, as plain arrays that any solver's environment can load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import scot

Array: TypeAlias = "np.typing.NDArray[np.float64]"
Table: TypeAlias = "tuple[Array, Array]"

#: How far a portfolio may miss its constraints, which is the usual tolerance of MIP solvers.
FEASIBILITY = 1e-6


@dataclass(frozen=True, eq=False)
class Regression:
    """Squared error or logistic loss (labels 0 and 1), summed over each node's `(X, y)`, plus `ridge / 2 * ||x||^2`."""

    kind: str
    shards: list[Table]
    k: int
    ridge: float = 0.0
    intercept: bool = False

    @property
    def features(self) -> int:
        return int(self.shards[0][0].shape[1])

    def stacked(self) -> Table:
        if len(self.shards) == 1:
            return self.shards[0]
        return np.vstack([X for X, _ in self.shards]), np.concatenate([y for _, y in self.shards])

    def problem(self) -> scot.Problem:
        import scot

        term = scot.Logistic if self.kind == "logistic" else scot.LeastSquares
        return scot.Problem([term(X, y) for X, y in self.shards], self.k, ridge=self.ridge, intercept=self.intercept)

    def value(self, x: Array, intercept: float = 0.0) -> float:
        """The objective, from NumPy alone."""
        total = self.ridge / 2 * x @ x
        for X, y in self.shards:
            fit = X @ x + (intercept if self.intercept else 0.0)
            total += np.sum(np.logaddexp(0, (1 - 2 * y) * fit) if self.kind == "logistic" else (fit - y) ** 2)
        return float(total)


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The least variance of at most k long positions that sum to one and return at least `floor`."""

    mean: Array
    covariance: Array
    k: int
    floor: float
    kind = "portfolio"

    @property
    def features(self) -> int:
        return len(self.mean)

    def problem(self) -> scot.Problem:
        from scipy.optimize import Bounds, LinearConstraint

        import scot

        rows = LinearConstraint(np.vstack([np.ones(self.features), self.mean]), [1, self.floor], [1, np.inf])
        return scot.Problem(scot.Quadratic(2 * self.covariance), self.k, constraints=rows, bounds=Bounds(0, 1))

    def value(self, x: Array, intercept: float = 0.0) -> float:
        """The variance, or infinity if `x` breaks a constraint."""
        misses = [abs(x.sum() - 1), -x.min(), (self.floor - self.mean @ x) / np.abs(self.mean).max()]
        return float(x @ self.covariance @ x) if max(misses) <= FEASIBILITY else np.inf


Instance: TypeAlias = Regression | Portfolio
