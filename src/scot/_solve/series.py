"""Several solves as one call, with one time limit, one stop and one checkpoint."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from scot._model.result import Result, Status
from scot._model.settings import Settings
from scot._network.connect import connect
from scot._network.network import Network
from scot._solve.checkpoint.series_file import SeriesFile
from scot._solve.stop import Stop
from scot._util.errors import InputError

#: One of the solves, as a function of its settings.
Solve = Callable[[dict[str, Any]], Result]


@contextmanager
def open_series(settings: Mapping[str, Any], identity: Any) -> Iterator[Series]:
    """Call on every rank. `identity` is all that defines the problems, and tells their checkpoint from another."""
    with connect(settings.get("comm")) as network:
        stop = Stop(network)
        with stop.catching_signals():
            yield Series(settings, identity, network, stop)


class Series:
    """Every rank sees the same `results`, `seconds_left` and `is_interrupted`, so all take the same decisions."""

    def __init__(self, given: Mapping[str, Any], identity: Any, network: Network, stop: Stop) -> None:
        self._given, self._network, self._stop = given, network, stop
        self.settings = settings = network.all_do(lambda: Settings.from_mapping(given))
        if settings.certificate is not None:
            raise InputError("a certificate cannot cover a frontier or a Sharpe ratio, which take several solves")
        self._file: SeriesFile | None = None
        stop.limit_to(settings.time_limit)

        def saved() -> dict[str, Result]:
            if network.rank or settings.checkpoint is None:
                return {}
            self._file = SeriesFile(os.fspath(settings.checkpoint), identity, settings.rel_gap)
            return self._file.read()

        #: The best that is known of each problem, by its key.
        self.results = network.all_gather(saved)[0]
        self._agree()

    @property
    def is_over(self) -> bool:
        return self.is_interrupted or self.seconds_left <= 0

    def solve(self, key: str, solve: Solve, seconds: float, *, can_be_saved: bool = True, **changes: Any) -> Result:
        """Work on one problem for at most `seconds`, and add what was found to what was known of it."""
        seconds = max(min(seconds, self.seconds_left), 0.0)
        own = {
            "time_limit": None if seconds == math.inf else seconds,
            "checkpoint": self._file.search_file(key) if self._file is not None and can_be_saved else None,
            "callback": None if self.settings.callback is None else self._report,
        }
        result = solve({**self._given, **own, **changes})
        self._stop.is_interrupted |= result.status == Status.INTERRUPTED
        self.results[key] = _combined(self.results[key], result) if key in self.results else result
        self._agree(key)
        return self.results[key]

    def _report(self, snapshot: Result) -> bool:
        """A request to stop must outlast a solve that ends as it comes."""
        assert self.settings.callback is not None
        if self.settings.callback(snapshot):
            self._stop.is_interrupted = True
        return self._stop.is_interrupted

    def _agree(self, changed: str | None = None) -> None:
        def state() -> tuple[bool, float]:
            if self._file is not None and changed is not None:
                self._file.write(self.results, changed)
            return self._stop.is_interrupted, self._stop.deadline - time.monotonic()

        states = self._network.all_gather(state)
        self.is_interrupted, self.seconds_left = any(is_interrupted for is_interrupted, _ in states), states[0][1]


def is_open(result: Result) -> bool:
    """Whether more time could add to it."""
    return result.status in (Status.TIME_LIMIT, Status.INTERRUPTED)


def with_bounds(result: Result, x: Any, objective: float, lower_bound: float) -> Result:
    """The result with a point, or a bound, that was found elsewhere."""
    lower_bound = min(lower_bound, objective)
    gap = 0.0 if lower_bound == objective else math.inf
    if 0 < abs(objective) < math.inf:
        gap = (objective - lower_bound) / abs(objective)
    return replace(result, x=x, objective=objective, lower_bound=lower_bound, gap=gap)


def _combined(earlier: Result, later: Result) -> Result:
    later = replace(later, seconds=earlier.seconds + later.seconds)
    if not is_open(later):
        return later
    best = min(later, earlier, key=lambda result: result.objective)
    return with_bounds(later, best.x, best.objective, max(earlier.lower_bound, later.lower_bound))
