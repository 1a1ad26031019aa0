"""The greatest ratio of excess return to risk.

The ratio is the same for every multiple y of the weights. So the excess return of y is fixed, its variance is
minimised, and each limit is stated for y / sum(y). Least weights cannot be stated so, and a cap on risk would have
no end to its range. If those are not met anyway, Dinkelbach's method follows: no ratio is above s if
`s * risk - excess return` is nowhere negative.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from scot._model.limits import Limits
from scot._model.norms import Norm
from scot._model.problem import Problem
from scot._model.result import Result, Status
from scot._objectives.linear import Linear
from scot._objectives.quadratic import Quadratic
from scot._solve.series import Series, open_series, with_bounds
from scot._util.threads import one_blas_thread
from scot._util.types import Array
from scot.portfolio._arguments import LEAST_RISK
from scot.portfolio._least_weights import with_least_weights
from scot.portfolio._mandate import Mandate

#: In Dinkelbach's method, an excess return below this share of the assets' largest counts as none.
_LEAST_EXCESS = 1e-6
#: A risk below this share of its positions' own risks together is rounding.
_NO_RISK = 1e-7
#: Only the sign of a step of Dinkelbach's method has to be proved.
_GAP_OF_A_STEP = 1e-2
_FINEST_GAP = 1e-8


def best_ratio(mandate: Mandate, risk_free: float, settings: dict[str, Any]) -> Result:
    ratio = _Ratio(mandate, risk_free)
    if not mandate.min_weight.any() and mandate.max_risk is None:
        return mandate.solve(ratio.homogeneous(), settings, ratio.from_multiple)
    with open_series(settings, [mandate, risk_free]) as series:
        return ratio.by_steps(series)


class _Ratio:
    def __init__(self, mandate: Mandate, risk_free: float) -> None:
        self._mandate, self._risk_free, self._total = mandate, risk_free, mandate.widened(np.ones(mandate.assets))
        slope, constant = mandate.return_terms()
        self._excess = slope + (constant - risk_free) * self._total
        #: The excess return of y, at which y is not far from the weights.
        self._level = float(np.abs(self._excess[: mandate.assets]).max()) / 2 or 1.0

    def homogeneous(self) -> Problem:
        """Without least weights and the cap on risk."""
        mandate, total = self._mandate, self._total
        relaxed = replace(mandate, min_weight=0 * mandate.min_weight, min_assets=0, max_risk=None)
        cones = [
            Norm(cone.factor - np.outer(cone.centre, total), 0 * cone.centre, 0.0, cone.slope + cone.limit * total)
            for cone in relaxed.cones()
        ]
        return relaxed.problem(Quadratic(self._hessian), self._limits, cones)

    @cached_property
    def _hessian(self) -> Array:
        """Of the variance of y."""
        factor = self._mandate.risk_factor[0] - np.outer(self._mandate.risk_factor[1], self._total)
        with one_blas_thread:
            return np.asarray(2 * (factor.T @ factor))

    @cached_property
    def _limits(self) -> Limits:
        """On y."""
        mandate, total, limits = self._mandate, self._total, self._mandate.limits()
        size, assets, is_long = mandate.size, mandate.assets, not mandate.lower.any()
        # The first row is the sum of the weights. A helper needs no upper bound, since a smaller one is never worse.
        others = Limits(*limits[:2], *(part[1:] for part in limits[2:]))
        is_limited = (mandate.lower < 0) | ((mandate.upper > 0) & (mandate.upper < (1 if is_long else np.inf)))
        lower, upper = np.where(mandate.lower < 0, mandate.lower, -np.inf), mandate.upper
        others = others.with_rows(np.eye(assets, size)[is_limited], lower[is_limited], upper[is_limited])
        is_equality, sides = others.row_lower == others.row_upper, others.sides()
        kept = np.isfinite(sides[:, 0]) & ~np.append(np.zeros_like(is_equality), is_equality)
        return Limits(
            np.where(limits.lower < 0, -np.inf, 0.0),
            np.where(limits.upper > 0, np.inf, 0.0),
            sides[kept, 1:] + np.outer(sides[kept, 0], total),
            np.zeros(np.count_nonzero(kept)),
            np.where(np.tile(is_equality, 2)[kept], 0.0, np.inf),
        ).with_rows(self._excess[None], self._level, np.array([self._level if mandate.costs is None else np.inf]))

    def from_multiple(self, result: Result) -> Result:
        """From a result for y."""
        with np.errstate(divide="ignore"):
            history = np.column_stack([result.history[:, 0], self._from_variance(result.history[:, 1:])])
            bound = float(self._from_variance(np.array(result.lower_bound)))
        x = result.x / (result.x.sum() or 1.0)
        return self._stated(
            replace(result, history=history), np.clip(x, self._mandate.lower, self._mandate.upper), bound
        )

    def by_steps(self, series: Series) -> Result:
        mandate, gap = self._mandate, 0.9 * max(series.settings.rel_gap, _FINEST_GAP)
        result = series.solve("relaxed", self._solve_relaxed, series.seconds_left / 2, can_be_saved=False)
        is_met, bound, so_far = self._allows(result.x), result.lower_bound, result
        if result.status == Status.INFEASIBLE or (is_met and result.status in (Status.OPTIMAL, Status.UNBOUNDED)):
            return result
        best = result.x if is_met else 0 * result.x
        start = self._polished(result.x)
        while True:
            # If the trial is just above the best ratio, one step both finds its portfolio and proves it.
            trial = -objective * (1 + gap) if -np.inf < (objective := self._objective(start)) < 0 else 1.0
            restate = partial(self._from_step, best, bound, trial)
            solve = partial(mandate.solve, self._step(trial), restate=restate)
            changes = {"rel_gap": _GAP_OF_A_STEP, "warm_start": np.flatnonzero(start)}
            result = series.solve(repr(trial), solve, math.inf, can_be_saved=False, **changes)
            is_stuck = not self._objective(result.x) < self._objective(best)
            best, bound = result.x, result.lower_bound
            counts = {**result.counts, **(Counter(so_far.counts) + Counter(result.counts))}
            so_far = result = replace(result, seconds=so_far.seconds + result.seconds, counts=counts)
            if result.status != Status.OPTIMAL or result.gap <= gap / 0.9:
                return result
            if is_stuck and trial == -result.objective * (1 + gap):
                return replace(result, status=Status.NUMERICAL_ERROR, message="rounding keeps the ratio from a proof")
            start = best if is_stuck else min(best, self._polished(best), key=self._objective)

    def _polished(self, x: Array) -> Array:
        """About the best ratio among the assets that `x` holds. It may break a rule or a norm constraint."""
        guess = with_least_weights(self._hessian, self._limits, x, self._mandate.min_weight)
        return guess if guess is not None and self._is_safe(guess) else x

    def _solve_relaxed(self, settings: dict[str, Any]) -> Result:
        """A callback sees only the portfolios that meet every limit."""
        callback = settings["callback"]

        def report(snapshot: Result) -> Any:
            hidden = with_bounds(snapshot, 0 * snapshot.x, np.inf, snapshot.lower_bound)
            return callback(snapshot if self._allows(snapshot.x) else hidden)

        own = {"callback": None if callback is None else report}
        return self._mandate.solve(self.homogeneous(), settings | own, self.from_multiple)

    def _allows(self, x: Array) -> bool:
        """Whether it meets the limits that the homogeneous problem leaves out."""
        mandate, sizes = self._mandate, np.abs(x)
        is_large = (sizes >= mandate.min_weight)[sizes > 0].all()
        return bool(self._is_safe(x) and is_large and np.count_nonzero(sizes) >= mandate.min_assets)

    def _is_safe(self, x: Array) -> bool:
        return self._mandate.max_risk is None or self._mandate.variance(x) <= self._mandate.max_risk**2

    def _step(self, trial: float) -> Problem:
        """The last variable is at least the risk."""
        mandate, limits, (factor, centre) = self._mandate, self._mandate.limits(), self._mandate.risk_factor
        limits = limits.with_rows(self._excess[None], 2 * _LEAST_EXCESS * self._level, np.array([np.inf]))
        reach = np.maximum(-mandate.lower, mandate.upper) * np.linalg.norm(factor[:, : mandate.assets], axis=0)
        most = 2 * float(np.sort(reach)[::-1][: mandate.k].sum() + np.linalg.norm(centre))
        limits = limits._replace(
            lower=np.append(limits.lower, 0.0),
            upper=np.append(limits.upper, most if mandate.max_risk is None else mandate.max_risk),
            rows=np.pad(limits.rows, ((0, 0), (0, 1))),
        )
        risk = Norm(np.pad(factor, ((0, 0), (0, 1))), centre, 0.0, np.append(np.zeros(mandate.size), 1.0))
        cones = [*replace(mandate, max_risk=None).cones(), risk]
        return mandate.problem(Linear(np.append(-self._excess, trial)), limits, cones)

    def _from_step(self, best: Array, bound: float, trial: float, result: Result) -> Result:
        bound = max(bound, -trial) if result.lower_bound >= 0 else bound
        x = min(best, result.x, key=self._objective)
        return self._stated(replace(result, history=np.empty((0, 3))), x, bound)

    def _stated(self, result: Result, x: Array, bound: float) -> Result:
        if (objective := self._objective(x)) == -np.inf:
            message = "a portfolio without risk earns more than risk_free"
            return replace(with_bounds(result, x, objective, objective), status=Status.UNBOUNDED, message=message)
        return with_bounds(result, x, objective, np.inf if result.status == Status.INFEASIBLE else bound)

    def _objective(self, x: Array) -> float:
        if not x.any():
            return np.inf
        factor, centre = self._mandate.risk_factor
        risk = float(np.linalg.norm(factor[:, : len(x)] @ x - centre))
        risks = np.linalg.norm(factor[:, : len(x)], axis=0)
        is_riskless = risk <= max(_NO_RISK * (risks @ np.abs(x) + np.linalg.norm(centre)), LEAST_RISK * risks.max())
        return -np.inf if is_riskless else (self._risk_free - self._mandate.net_return(x)) / risk

    def _from_variance(self, variances: Array) -> Array:
        return np.where(variances < np.inf, -self._level / np.sqrt(np.maximum(variances, 0.0)), np.inf)
