"""The least risk at evenly spaced least returns, and how the time is shared among them."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from scot._model.result import Result, Status
from scot._solve.series import Series, is_open, with_bounds
from scot._util.types import Array

#: The frontier stops this share of the means' spread short of the greatest return, which only rounding could meet.
_SHORT_OF_THE_TOP = 1e-7
#: The share of the time left in which all points are to get an answer, and that which each end's proof may take.
_FOR_ANSWERS, _FOR_AN_END = 0.4, 0.25
#: A shorter turn would go to setting the solve up.
_SHORTEST_TURN = 0.02

#: A point is known by its least return. These two stand for the ends: the safest portfolio, and the greatest return.
_SAFEST, _RICHEST = -math.inf, math.inf
_STOPS = {Status.TIME_LIMIT: "stopped at the time limit", Status.INTERRUPTED: "interrupted"}


class Market(Protocol):
    @property
    def can_be_saved(self) -> bool: ...
    def risk(self, x: Array) -> float: ...
    def net_return(self, x: Array) -> float: ...
    def least_risk(self, min_return: float | None, settings: dict[str, Any]) -> Result: ...
    def most_return(self, settings: dict[str, Any]) -> Result: ...


class Frontier:
    """Points help each other: a portfolio is an answer for every least return that it meets, and a bound holds for
    every greater one. So nothing is lost when a better end moves the points."""

    def __init__(self, series: Series, market: Market, means: Array, min_return: float | None, count: int) -> None:
        self._series, self._market, self._means = series, market, means
        self._min_return, self._count = min_return, count
        self._ends = [_SAFEST, _RICHEST][:count]
        self._solved = {float(key): result for key, result in series.results.items()}
        #: The seconds of each point's last turn in this run.
        self._turns: dict[float, float] = {}

    def trace(self) -> list[Result]:
        series = self._series
        for end in self._ends:
            if end == _RICHEST and series.is_interrupted:
                return [self._stopped(replace(self._solved[_SAFEST], status=Status.INTERRUPTED))]
            self._find_answer(end, self._count + 1)
            if (result := self._solved[end]).objective == math.inf:
                return [self._stopped(replace(self._solved[_SAFEST], status=result.status, message=result.message))]
        for place, target in enumerate(targets := self._targets()):
            if not series.is_over and self._settled(target) is None:
                self._find_answer(target, len(targets) - place)
        for end in self._ends:
            if not series.is_over and is_open(self._solved[end]):
                self._work_on(end, series.seconds_left * (_FOR_AN_END if self._count > 1 else 1))
        while self._prove_some():
            pass
        return self._results()

    def _targets(self) -> list[float]:
        """Those after the safest portfolio's."""
        if self._count == 1:
            return []
        low, high = (self._gain(self._solved[end]) for end in self._ends)
        return [*np.linspace(low, high - _SHORT_OF_THE_TOP * np.ptp(self._means), self._count)[1:].tolist()]

    def _find_answer(self, target: float, waiting: int) -> None:
        """Without a time limit, this proves it too."""
        series, known = self._series, self._solved.get(target)
        if known is not None and (
            not is_open(known) or (known.objective < math.inf and series.seconds_left < math.inf)
        ):
            return
        result = self._work_on(target, _FOR_ANSWERS * series.seconds_left / waiting)
        # Only an end can be left with no answer, since the richest portfolio is one for every other point.
        while target in self._ends and result.objective == math.inf and is_open(result) and not series.is_over:
            result = self._work_on(target, 2 * self._turns[target])

    def _prove_some(self) -> bool:
        """Give each open point a turn, the smallest gap first, since what it leaves goes to the others."""
        series, targets = self._series, [target for target in self._targets() if self._settled(target) is None]
        targets.sort(key=lambda target: self._best_at(target).gap)
        targets += [end for end in self._ends if is_open(self._solved[end])]
        has_worked = False
        for place, target in enumerate(targets):
            # A search that starts again gains nothing from less time than it had before.
            is_worthwhile = series.seconds_left > self._turns.get(target, 0.0) or self._is_kept
            if is_worthwhile and not series.is_over and (target in self._ends or self._settled(target) is None):
                self._work_on(target, series.seconds_left / (len(targets) - place))
                has_worked = True
        return has_worked

    @property
    def _is_kept(self) -> bool:
        return self._series.settings.checkpoint is not None and self._market.can_be_saved

    def _work_on(self, target: float, seconds: float) -> Result:
        self._turns[target] = seconds = max(seconds, 2 * self._turns.get(target, 0.0), _SHORTEST_TURN)
        least = self._min_return if target == _SAFEST else target
        solve = self._market.most_return if target == _RICHEST else partial(self._market.least_risk, least)
        changes: dict[str, Any] = {"warm_start": None, "callback": None} if target == _RICHEST else {}
        if below := [other for other, result in self._solved.items() if other <= target and result.x.any()]:
            changes["warm_start"] = self._solved[max(below)] if target < _RICHEST else self._solved.get(target)
        result = self._series.solve(repr(target), solve, seconds, can_be_saved=self._market.can_be_saved, **changes)
        self._solved[target] = result
        return result

    def _settled(self, target: float) -> Result | None:
        """The point's final result, which in a gap of the frontier is that of a point below it."""
        if target in self._solved and not is_open(self._solved[target]):
            return self._solved[target]
        below = (result for other, result in self._solved.items() if other <= target)
        return next((one for one in below if one.status == Status.OPTIMAL and self._gain(one) >= target), None)

    def _best_at(self, target: float) -> Result:
        """What all the solves so far say of a point that is not settled."""
        found = {other: result for other, result in self._solved.items() if result.objective < math.inf}
        answers = [result.x for other, result in found.items() if other >= target or self._gain(result) >= target]
        x = min(answers, key=self._market.risk)
        bound = max(result.lower_bound for other, result in self._solved.items() if other <= target)
        unreached = replace(self._solved[_SAFEST], seconds=0.0, history=np.zeros((0, 3)), status=Status.TIME_LIMIT)
        return self._stopped(with_bounds(self._solved.get(target, unreached), x, self._market.risk(x), bound))

    def _results(self) -> list[Result]:
        results, targets = [], [_SAFEST, *self._targets()]
        reached = max(target for target in self._solved if target < _RICHEST)
        for target in targets:
            results.append(result := self._settled(target) or self._best_at(target))
            if result.objective == math.inf or (self._series.is_interrupted and target >= reached and is_open(result)):
                break
        return results

    def _stopped(self, result: Result) -> Result:
        """A turn's own time limit is not what left a point open, if the call was interrupted."""
        status = Status.INTERRUPTED if self._series.is_interrupted else Status.TIME_LIMIT
        return replace(result, status=status, message=_STOPS[status]) if is_open(result) else result

    def _gain(self, result: Result) -> float:
        return self._market.net_return(result.x)
