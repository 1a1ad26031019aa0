"""The least risk, the least difference from an index, and the greatest return."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scot._model.problem import Problem
from scot._model.result import Result
from scot._objectives.least_squares import LeastSquares
from scot._objectives.linear import Linear
from scot._objectives.quadratic import Quadratic
from scot._util.types import Array
from scot.portfolio._mandate import Mandate


def least_risk(mandate: Mandate) -> Problem:
    covariance, benchmark = mandate.covariance, mandate.benchmark
    assert covariance is not None
    P = mandate.widened(mandate.widened(2 * covariance).T).T
    if benchmark is None:
        return mandate.problem(Quadratic(P))
    slope = mandate.widened(-(covariance + covariance.T) @ benchmark)
    return mandate.problem(Quadratic(P, slope, float(benchmark @ covariance @ benchmark)))


def least_difference(mandate: Mandate, returns: Array, index: Array) -> Problem:
    return mandate.problem(LeastSquares(mandate.widened(returns), index))


def most_return(mandate: Mandate, shift: float = 0.0) -> Problem:
    slope, constant = mandate.return_terms()
    return mandate.problem(Linear(-slope, shift - constant))


@dataclass(frozen=True)
class FrontierMarket:
    """A mandate as a frontier asks for it."""

    mandate: Mandate

    @property
    def can_be_saved(self) -> bool:
        """Whether a checkpoint can hold the search for one portfolio."""
        return not (self.mandate.min_weight.any() or self.mandate.rules)

    def risk(self, x: Array) -> float:
        return self.mandate.variance(x)

    def net_return(self, x: Array) -> float:
        return self.mandate.net_return(x)

    def least_risk(self, min_return: float | None, settings: dict[str, Any]) -> Result:
        return self.mandate.solve(least_risk(replace(self.mandate, min_return=min_return)), settings)

    def most_return(self, settings: dict[str, Any]) -> Result:
        """The shift keeps the objective away from zero, where a relative gap would mean nothing."""
        mandate, mean = self.mandate, self.mandate.mean
        assert mean is not None
        sold = min([-mandate.lower.sum(), *(most + np.abs(point).sum() for point, most in mandate.distances)])
        return mandate.solve(most_return(mandate, mean.max() + np.ptp(mean) * (1 + sold)), settings)
