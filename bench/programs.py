"""Families of models from operations research, written as their users would write them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import Bounds, LinearConstraint

import scot

inf = np.inf


@dataclass
class Model:
    """Minimise `slope @ x + curvature @ x**2 / 2`. The first variables have `groups`, and the rest are not counted."""

    slope: np.ndarray
    curvature: np.ndarray
    A: Any
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray
    k: int | None = None
    #: For each counted variable.
    l0: np.ndarray | float = 0.0
    min_abs: np.ndarray | float = 0.0

    @property
    def members(self) -> Any:
        """A row for each variable, and a column for each group."""
        places = np.arange(len(self.groups)), self.groups
        return sparse.csr_array((np.ones(len(self.groups)), places), (len(self.slope), self.groups.max() + 1))

    def padded(self, each: Any) -> np.ndarray:
        return np.pad(np.broadcast_to(each, len(self.groups)), (0, len(self.slope) - len(self.groups)))

    def problem(self) -> scot.Problem:
        return scot.Problem(
            scot.Quadratic(sparse.diags_array(self.curvature), self.slope),
            self.k,
            constraints=LinearConstraint(self.A, self.low, self.high),
            bounds=Bounds(self.lower, self.upper),
            groups=self.padded(self.groups),
            include=range(len(self.groups), len(self.slope)),
            l0=self.padded(self.l0),
            min_abs=self.padded(self.min_abs),
        )


def unit_commitment(units: int, periods: int, seed: int = 0) -> Model:
    """Meet a demand that rises and falls, with fixed costs, least outputs and limits on ramps."""
    rng = np.random.default_rng(seed)
    most = rng.uniform(80, 450, units)
    least, linear, squared = (
        most * rng.uniform(0.2, 0.4, units),
        rng.uniform(16, 28, units),
        rng.uniform(5e-4, 7e-3, units),
    )
    demand = most.sum() * (0.55 + 0.2 * np.sin(2 * np.pi * np.arange(periods) / max(periods, 8)))
    ramps, steps = np.tile(most / 2, periods - 1), np.diff(np.eye(periods), axis=0)
    A = sparse.csr_array(np.vstack([np.kron(np.eye(periods), np.ones(units)), np.kron(steps, np.eye(units))]))
    slope, curvature, upper, sizes = np.tile([linear, 2 * squared, most, least], periods)
    limits = np.append(demand, -ramps), np.append(demand, ramps), 0 * upper, upper
    return Model(slope, curvature, A, *limits, np.arange(len(upper)), l0=600.0, min_abs=sizes)


def _assignment(sites: int, customers: int, seed: int) -> tuple[np.ndarray, tuple[Any, ...]]:
    """The distances, and the fields from `A` to `groups`."""
    rng, ones = np.random.default_rng(seed), np.ones(sites * customers)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((1, customers, 2)), axis=2).ravel()
    A = sparse.hstack([sparse.eye_array(customers)] * sites, format="csr")
    return distances, (A, ones[:customers], ones[:customers], 0 * ones, ones, np.repeat(np.arange(sites), customers))


def relays(sites: int, sensors: int, k: int, seed: int = 0) -> Model:
    """Serve every sensor from one of k sites, at the least total distance."""
    distances, fields = _assignment(sites, sensors, seed)
    return Model(distances, 0 * distances, *fields, k=k)


def facilities(sites: int, customers: int, seed: int = 0) -> Model:
    """Each site has a fixed cost, and a shipment costs its square times the distance."""
    distances, fields = _assignment(sites, customers, seed)
    costs = np.random.default_rng([seed, 1]).uniform(1, 100, sites)
    return Model(0 * distances, 100 * distances, *fields, l0=np.repeat(costs / customers, customers))


def daily_returns(days: int, assets: int, seed: int) -> np.ndarray:
    """Three factors, and heavy tails."""
    rng = np.random.default_rng(seed)
    common = rng.standard_t(4, (days, 3)) @ rng.uniform(0, 0.008, (3, assets))
    return common + rng.standard_t(4, (days, assets)) * rng.uniform(0.006, 0.016, assets) + 4e-4


def tail_loss(days: int, assets: int, k: int, seed: int = 0) -> Model:
    """The mean loss on the worst 5% of days, with a threshold and a slack for each day."""
    blocks = [
        [daily_returns(days, assets, seed), np.ones((days, 1)), sparse.eye_array(days)],
        [np.ones((1, assets)), None, None],
    ]
    slope, lower, upper = np.repeat([[0, 1, 20 / days], [0, -inf, 0], [1, inf, inf]], [assets, 1, days], axis=1)
    low, high = np.repeat([[0, 1], [inf, 1]], [days, 1], axis=1)
    return Model(
        slope, 0 * slope, sparse.block_array(blocks, format="csr"), low, high, lower, upper, np.arange(assets), k
    )


def quantile(rows: int, features: int, k: int, seed: int = 0) -> Model:
    """Regression of the 90% quantile, with a slack for each row. The objective lacks a constant."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, features))
    y, slope = X[:, :k].sum(axis=1) + rng.standard_t(2, rows), np.append(0.1 * X.sum(axis=0), np.ones(rows))
    A, lower = sparse.hstack([X, sparse.eye_array(rows)], format="csr"), np.repeat([-inf, 0], [features, rows])
    return Model(slope, 0 * slope, A, y, np.full(rows, inf), lower, np.full(len(slope), inf), np.arange(features), k)


def springs(horizon: int, k: int, seed: int = 0) -> Model:
    """Bring three masses on springs to rest with k pushes, which may be too few. The states are variables."""
    rates = np.zeros((9, 9))
    rates[:3, 3:6] = rates[3:6, 6:] = np.eye(3)
    rates[3:6, :3] = np.eye(3, k=1) + np.eye(3, k=-1) - 2 * np.eye(3)
    plant, inputs = np.hsplit(expm(rates / 2)[:6], [6])
    start = np.random.default_rng(seed).uniform(-1, 1, 6) * np.repeat([1.5, 0], 3)
    A = np.hstack([-np.kron(np.eye(horizon), inputs), np.eye(6 * horizon) - np.kron(np.eye(horizon, k=-1), plant)])
    b, curvature = np.pad(plant @ start, (0, 6 * horizon - 6)), np.repeat([0.1, 2.0], [3 * horizon, 6 * horizon])
    most = np.concatenate([np.ones(3 * horizon), np.tile(np.repeat([inf, 0.8], 3), horizon - 1), np.zeros(6)])
    return Model(0 * curvature, curvature, sparse.csr_array(A), b, b, -most, most, np.arange(3 * horizon), k)
