"""The assets and the limits on a portfolio of them, stated as a problem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scot._model.limits import Limits
from scot._model.norms import Norm, NormConstraint
from scot._model.problem import Problem, feature_indices
from scot._model.result import Result, Status
from scot._model.rule_rows import Row
from scot._model.rules import Count, Features, Rule
from scot._objectives.term import Term
from scot._solve.api import solve
from scot._solve.warm_start import is_point
from scot._util.checks import finite_vector
from scot._util.definite import factor_below
from scot._util.errors import InputError
from scot._util.labels import by_label, places_of
from scot._util.threads import one_blas_thread
from scot._util.types import EPSILON, Array, Indices

NO_PORTFOLIO = "no portfolio meets the limits"


class Distance(NamedTuple):
    """`sum(abs(x - point)) <= most`"""

    point: Array
    most: float


class Gross(Distance):
    """The distance from holding nothing."""


class Turnover(Distance):
    """The distance from the previous weights. Costs need it even if it has no limit."""


class Band(NamedTuple):
    """`lb <= A @ x <= ub`, under the names that a problem reads."""

    A: Array
    lb: Any
    ub: Any
    name: str = ""


class _Bounds(NamedTuple):
    lb: Array
    ub: Array


@dataclass(frozen=True, eq=False)
class StatedRule(Rule):
    """A rule whose names have been looked up, since the problem's variables have none."""

    rows: tuple[Row, ...]
    name: str

    def _rows(self, features: Features, name: str) -> Iterator[Row]:
        return iter(self.rows)


@dataclass(frozen=True)
class Mandate:
    """The variables are the weights, and then helpers: the shortfalls `max(point - x, 0)` of each distance.

    A frontier's checkpoint holds a digest of the fields that are not empty, so they keep their names and their order.
    """

    covariance: Array | None
    mean: Array | None
    names: tuple[str, ...] | None
    k: int | None
    min_assets: int
    min_weight: Array
    lower: Array
    upper: Array
    distances: list[Distance]
    min_return: float | None = None
    max_risk: float | None = None
    benchmark: Array | None = None
    costs: Array | None = None
    bands: tuple[Band, ...] = ()
    #: Each with what to call it.
    norms: tuple[tuple[Norm, str], ...] = ()
    rules: tuple[StatedRule, ...] = ()

    @property
    def assets(self) -> int:
        return len(self.lower)

    @cached_property
    def size(self) -> int:
        """With the helpers."""
        return self.assets + sum(map(len, self._falling))

    def widened(self, array: Array) -> Array:
        """With zeros for the helpers, along the last axis."""
        return np.concatenate([array, np.zeros((*array.shape[:-1], self.size - self.assets))], axis=-1)

    def variance(self, x: Array) -> float:
        active = x if self.benchmark is None else x - self.benchmark
        assert self.covariance is not None
        return float(active @ self.covariance @ active)

    def net_return(self, x: Array) -> float:
        assert self.mean is not None
        return float(self.mean @ x - (0 if self.costs is None else self.costs @ np.abs(x - self.distances[-1].point)))

    def return_terms(self) -> tuple[Array, float]:
        """The net return as a slope and a constant. `abs(x - p)` is `x - p` plus twice the shortfall."""
        assert self.mean is not None
        if self.costs is None:
            return self.widened(self.mean), 0.0
        slope, sold = self.widened(self.mean - self.costs), self._falling[-1]
        slope[self.size - len(sold) :] = -2 * self.costs[sold]
        return slope, float(self.costs @ self.distances[-1].point)

    @cached_property
    def risk_factor(self) -> tuple[Array, Array]:
        """F and c, such that the risk is `norm(F @ x - c)`."""
        assert self.covariance is not None
        roots = np.sqrt(np.abs(self.covariance.diagonal()))
        scales = np.where(roots > 0, roots, 1.0)
        with one_blas_thread:
            factor = _root((self.covariance + self.covariance.T) / 2 / scales / scales[:, None]) * roots
        return self.widened(factor), np.zeros(len(factor)) if self.benchmark is None else factor @ self.benchmark

    def limits(self) -> Limits:
        """As the weights sum to 1, `sum(abs(x - p))` is `1 - sum(p)` plus twice the sum of the shortfalls."""
        bands, uppers = [Band(self.widened(np.ones((1, self.assets))), 1.0, 1.0)], [self.upper]
        if self.min_return is not None:
            slope, constant = self.return_terms()
            bands.append(Band(slope[None], self.min_return - constant, np.inf))
        for (point, most), which in zip(self.distances, self._falling, strict=True):
            first, count, room = sum(map(len, uppers)), len(which), float(most - 1 + point.sum()) / 2
            room = 0.0 if abs(room) < 1e-14 else room
            rows = np.zeros((count + 1, self.size))
            rows[np.arange(count), which] = rows[np.arange(count), first + np.arange(count)] = 1.0
            rows[-1, first : first + count] = -1.0
            kept = count + (most < np.inf)
            bands.append(Band(rows[:kept], np.append(point[which], -room)[:kept], np.inf))
            uppers.append(np.full(count, max(room, 0.0)) if most < np.inf else (point - self.lower)[which])
        if self.costs is not None and self.k is not None:
            # The assets that are not held are sold altogether, which no relaxation would know.
            fees, (point, _), sold = self.costs, self.distances[-1], self._falling[-1]
            if least := np.sort((fees * point.clip(0))[sold])[::-1][self.k :].sum():
                bands.append(Band(np.pad(fees[sold], (self.size - len(sold), 0))[None], least * (1 - 1e-12), np.inf))
        bands += [band._replace(A=self.widened(band.A)) for band in self.bands]
        low, high = (np.concatenate([np.broadcast_to(band[end], len(band.A)) for band in bands]) for end in (1, 2))
        return Limits(
            self.widened(self.lower), np.concatenate(uppers), np.vstack([band.A for band in bands]), low, high
        )

    def cones(self) -> list[Norm]:
        cones = [norm.padded(self.size) for norm, _ in self.norms]
        return cones if self.max_risk is None else [*cones, Norm(*self.risk_factor, self.max_risk, np.zeros(self.size))]

    def problem(self, term: Term, limits: Limits | None = None, cones: Sequence[Norm] | None = None) -> Problem:
        """`limits` and `cones` take the place of its own, and may have further helpers."""
        limits = self.limits() if limits is None else limits
        size = len(limits.lower)
        cones = [cone.padded(size) for cone in (self.cones() if cones is None else cones)]
        return Problem(
            [term],
            self.k,
            constraints=[
                Band(*limits[2:]),
                *(NormConstraint(cone.factor, cone.centre, limit=cone.limit, slope=cone.slope) for cone in cones),
            ],
            bounds=_Bounds(limits.lower, limits.upper),
            include=range(self.assets, size),
            min_abs=np.append(self.min_weight, np.zeros(size - self.assets)),
            rules=[Count(None, self.min_assets, None)] * (self.min_assets > 1) + list(self.rules),
        )

    def solve(
        self, problem: Problem, settings: dict[str, Any], restate: Callable[[Result], Result] = lambda result: result
    ) -> Result:
        """`restate` turns the problem's result, and each on the way, into the portfolio's. Helpers never show."""

        def shown(result: Result) -> Result:
            message = NO_PORTFOLIO if result.status == Status.INFEASIBLE else result.message
            return restate(replace(result, x=result.x[: self.assets], feature_names=self.names, message=message))

        own = {"warm_start": self._held_in(settings.get("warm_start"))}
        if callable(callback := settings.get("callback")):
            own["callback"] = lambda snapshot: callback(shown(snapshot))
        if getattr(settings.get("comm"), "rank", 0):
            problem = replace(problem, objective=[])
        return shown(solve(problem, **settings | own))

    @cached_property
    def _falling(self) -> list[Indices]:
        """For each distance, the weights that can fall short of its point. Only they need a helper."""
        return [np.flatnonzero(point > self.lower) for point, _ in self.distances]

    def _held_in(self, start: Any) -> Any:
        if is_point(start):
            return np.flatnonzero(
                finite_vector(by_label(start, self.names or (), "warm_start"), "warm_start", self.assets)
            )
        if not isinstance(start, Result):
            return start if start is None else feature_indices(start, self.assets, self.names, "warm_start")
        if len(start.x) != self.assets:
            raise InputError(f"warm_start has {len(start.x)} assets, but there are {self.assets}")
        order = places_of(self.names or (), start.feature_names or (), "warm_start")
        return np.flatnonzero(start.x if order is None else start.x[order])


def _root(correlation: Array) -> Array:
    """An F with `F.T @ F` equal to it, and with a row for each direction that has more risk than rounding."""
    if factor_below(correlation) is not None:
        return np.asarray(np.linalg.cholesky(correlation, upper=True))
    values, vectors = np.linalg.eigh(correlation)
    kept = values >= min(EPSILON * len(values), values[-1])
    return np.asarray((vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0))).T)
