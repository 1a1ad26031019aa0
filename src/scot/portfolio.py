"""Portfolios of at most k assets with the least variance, proved."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scot._model.problem import Problem, feature_indices, feature_names
from scot._model.result import Result, Status
from scot._model.rules import Count
from scot._objectives.quadratic import Quadratic
from scot._solve.api import solve
from scot._solve.frontier import Frontier
from scot._solve.series import open_series
from scot._util.checks import finite_array, finite_vector, real_number, whole_number
from scot._util.errors import InputError
from scot._util.labels import by_label, places_of
from scot._util.types import Array

__all__ = ["frontier", "optimize"]


def optimize(
    covariance: Any,
    mean: Any = None,
    *,
    k: int | None,
    min_assets: int = 0,
    min_return: float | None = None,
    min_weight: Any = 0.0,
    max_weight: Any = 1.0,
    short: bool = False,
    max_gross: float | None = None,
    previous: Any = None,
    max_turnover: float | None = None,
    **settings: Any,
) -> Result:
    """The weights, which sum to 1, with the least variance `x @ covariance @ x`.

    Parameters
    ----------
    covariance : array or data frame of shape (n, n)
        Its labels name the assets. Any series below is matched to them by label.
    mean : array or series of shape (n,), optional
        The expected returns.
    k, min_assets : int
        The most and the fewest assets that are held. `min_assets` needs a `min_weight`.
    min_return : float, optional
        The least `mean @ x`.
    min_weight, max_weight : float, or one for each asset
        The least and the greatest size of a position that is held, long or short.
    short : bool
        Whether weights may be negative.
    max_gross : float, optional
        The greatest `sum(abs(x))`.
    previous : array or series of shape (n,), optional
    max_turnover : float, optional
        The greatest `sum(abs(x - previous))`.
    **settings
        As for `scot.solve`. With `comm`, every rank passes the same arguments.
    """
    market = _market(covariance, mean, k, min_assets, min_weight, max_weight, short, max_gross, previous, max_turnover)
    return market.least_risk(min_return, settings)


def frontier(
    covariance: Any,
    mean: Any,
    *,
    points: int = 20,
    k: int | None,
    min_assets: int = 0,
    min_return: float | None = None,
    min_weight: Any = 0.0,
    max_weight: Any = 1.0,
    short: bool = False,
    max_gross: float | None = None,
    previous: Any = None,
    max_turnover: float | None = None,
    **settings: Any,
) -> list[Result]:
    """The least risk at `points` evenly spaced least returns, from that of the safest portfolio to the greatest that
    the limits allow. The other arguments are those of `optimize`.

    Where the frontier has a gap, neighbours are the same portfolio. `time_limit` covers all the points: each gets an
    answer first, and the rest of the time goes to proofs. After Ctrl-C the list has the points reached so far. It also
    ends early at a point that has no portfolio. `checkpoint` saves the whole frontier.
    """
    market = _market(covariance, mean, k, min_assets, min_weight, max_weight, short, max_gross, previous, max_turnover)
    if (means := market.mean) is None:
        raise InputError("a frontier needs the assets' mean returns")
    count, identity = whole_number(points, "points", 1), [market, min_return]
    with open_series(settings, identity) as series:
        return Frontier(series, market, means, min_return, count).trace()


class _Constraint(NamedTuple):
    A: Array
    lb: Any
    ub: Any


class _Bounds(NamedTuple):
    lb: Array
    ub: Array


@dataclass(frozen=True)
class _Market:
    """The variables are the weights, and then the shortfalls that limit a sum of absolute values."""

    covariance: Array
    mean: Array | None
    names: tuple[str, ...] | None
    k: int | None
    min_assets: int
    min_weight: Array
    lower: Array
    upper: Array
    #: Each is a point, and the most that the weights may differ from it in sum.
    distances: list[tuple[Array, float]]

    @property
    def can_be_saved(self) -> bool:
        """Whether a checkpoint can hold the search for one portfolio."""
        return not self.min_weight.any()

    def risk(self, x: Array) -> float:
        return float(x @ self.covariance @ x)

    def least_risk(self, min_return: float | None, settings: dict[str, Any]) -> Result:
        if min_return is not None and self.mean is None:
            raise InputError("min_return needs the assets' mean returns")
        least = None if min_return is None else real_number(min_return, "min_return")
        return self._solve(2 * self.covariance, np.zeros(len(self.lower)), 0.0, least, settings)

    def most_return(self, settings: dict[str, Any]) -> Result:
        """The constant keeps the objective away from zero, where a relative gap would mean nothing."""
        assert self.mean is not None
        sold = min([-self.lower.sum(), *(most + np.abs(point).sum() for point, most in self.distances)])
        constant = self.mean.max() + np.ptp(self.mean) * (1 + sold)
        return self._solve(0 * self.covariance, -self.mean, constant, None, settings)

    def _solve(self, P: Array, q: Array, constant: float, least: float | None, settings: dict[str, Any]) -> Result:
        assets, (constraints, bounds) = len(q), self._limits(least)
        extra, comm = len(bounds.lb) - assets, settings.get("comm")
        problem = Problem(
            [Quadratic(np.pad(P, (0, extra)), np.pad(q, (0, extra)), constant)] if not getattr(comm, "rank", 0) else [],
            self.k,
            constraints=constraints,
            bounds=bounds,
            include=range(assets, assets + extra),
            min_abs=np.pad(self.min_weight, (0, extra)),
            rules=[Count(None, self.min_assets, None)] if self.min_assets > 1 else [],
        )

        def named(result: Result) -> Result:
            message = "no portfolio meets the limits" if result.status == Status.INFEASIBLE else result.message
            return replace(result, x=result.x[:assets], feature_names=self.names, message=message)

        own = {"warm_start": self._held_in(settings.get("warm_start"))}
        if callable(callback := settings.get("callback")):
            own["callback"] = lambda snapshot: callback(named(snapshot))
        return named(solve(problem, **settings | own))

    def _limits(self, min_return: float | None) -> tuple[list[_Constraint], _Bounds]:
        """As the weights sum to 1, `sum(|x - p|)` is `1 - sum(p)` plus twice the sum of the shortfalls `max(p - x, 0)`.
        Only a weight that can fall short needs a variable for that."""
        assets = len(self.lower)
        falling = [np.flatnonzero(point > self.lower) for point, _ in self.distances]
        size = assets + sum(map(len, falling))
        constraints, uppers = [_Constraint(np.pad(np.ones(assets), (0, size - assets))[None], 1.0, 1.0)], [self.upper]
        if min_return is not None and self.mean is not None:
            constraints.append(_Constraint(np.pad(self.mean, (0, size - assets))[None], min_return, np.inf))
        for (point, most), which in zip(self.distances, falling, strict=True):
            first, room = sum(map(len, uppers)), (most - 1 + point.sum()) / 2
            room = 0.0 if abs(room) < 1e-14 else room
            rows = np.zeros((len(which) + 1, size))
            rows[np.arange(len(which)), which] = rows[np.arange(len(which)), first + np.arange(len(which))] = 1.0
            rows[-1, first : first + len(which)] = -1.0
            constraints.append(_Constraint(rows, np.append(point[which], -room), np.inf))
            uppers.append(np.full(len(which), max(room, 0.0)))
        return constraints, _Bounds(np.pad(self.lower, (0, size - assets)), np.concatenate(uppers))

    def _held_in(self, start: Any) -> Any:
        if not isinstance(start, Result):
            return start if start is None else feature_indices(start, len(self.lower), self.names, "warm_start")
        if len(start.x) != len(self.lower):
            raise InputError(f"warm_start has {len(start.x)} assets, but there are {len(self.lower)}")
        order = places_of(self.names or (), start.feature_names or (), "warm_start")
        return np.flatnonzero(start.x if order is None else start.x[order])


def _market(
    covariance: Any,
    mean: Any,
    k: int | None,
    min_assets: int,
    min_weight: Any,
    max_weight: Any,
    short: bool,
    max_gross: float | None,
    previous: Any,
    max_turnover: float | None,
) -> _Market:
    try:
        risk = Quadratic(covariance, mean)
        matrix, labels = risk._matrix(), risk._column_labels() or risk._vector_labels()
    except InputError as error:
        raise InputError(f"in the covariance P or the mean q: {error}") from None

    def each(given: Any, name: str) -> Array:
        if isinstance(given, Iterable):
            return finite_vector(by_label(given, labels, name), name, len(matrix))
        return np.full(len(matrix), finite_array(given, name))

    least, most = each(min_weight, "min_weight"), each(max_weight, "max_weight")
    if (least < 0).any() or (most < 0).any() or (least > most).all():
        raise InputError("min_weight and max_weight are sizes: neither may be negative, nor the first the greater")
    if whole_number(min_assets, "min_assets") > 1 and not least.all():
        raise InputError("min_assets needs a min_weight, or a weight as near zero as you like would count as held")
    if k is not None and min_assets > whole_number(k, "k"):
        raise InputError(f"min_assets ({min_assets}) is above k ({k})")
    if (previous is None) != (max_turnover is None):
        raise InputError("previous and max_turnover go together: give both or neither")
    distances = []
    if max_gross is not None:
        gross = real_number(max_gross, "max_gross", 1)
        distances += [(np.zeros(len(matrix)), gross)] * bool(short)
    if max_turnover is not None:
        distances.append((each(previous, "previous"), real_number(max_turnover, "max_turnover", 0)))
    means, lower = None if mean is None else each(mean, "mean"), -most if short else np.zeros(len(most))
    return _Market(matrix, means, feature_names(labels), k, min_assets, least, lower, most, distances)
