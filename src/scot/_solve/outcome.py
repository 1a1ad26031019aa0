"""Turn the state of a search into results. Every status, bound and message comes from here."""

import time

import numpy as np

from scot._algorithms.search import Scored, Search
from scot._model.result import Result, Status
from scot._primal.primal import Fit
from scot._solve.criterion import Criterion
from scot._solve.intercept import user_point
from scot._solve.lift import Lift
from scot._solve.messages import message_for
from scot._solve.session import Session

_LONGEST_HISTORY = 2000


class Recorder:
    """Keeps the history of one search for at most `k` groups, and describes it."""

    def __init__(
        self, session: Session, k: int, method: dict[str, str], started: float, criterion: Criterion | None = None
    ) -> None:
        self._session, self._k, self._method, self._started, self._criterion = session, k, method, started, criterion
        self._history: list[tuple[float, float, float]] = []
        self._rounds, self._bytes = session.site.network.rounds, session.site.network.bytes
        lift = session.agreement.lift
        self._lift = None if lift is None else Lift(lift, session.site.structure, session.settings.rel_gap)

    def note(self, search: Search) -> None:
        if len(self._history) >= _LONGEST_HISTORY:
            del self._history[1::2]
        self._history.append((time.monotonic() - self._started, search.lower_bound, search.upper_bound))

    def snapshot(self, search: Search) -> Result:
        """The result that stopping now would give."""
        best = search.best[0] if search.best else None
        return self._result(search, best, search.lower_bound, Status.INTERRUPTED, self._rows())

    def results(self, search: Search) -> list[Result]:
        self.note(search)
        bounds, (*proofs, is_whole), history = search.bounds(), search.proofs(), self._rows()
        if (fit := search.unbounded) is not None:
            price = search.selection.price(fit.support)
            return [self._result(search, _scored(search, fit, price), fit.lower, Status.UNBOUNDED, history)]
        if not search.best:
            status = Status.INFEASIBLE if is_whole else self._unproved(search)
            return [self._result(search, None if is_whole else self._zero(search), bounds[0], status, history)]
        # A list that may be short of a support is not proved, although each of its entries may be.
        proofs[-1] &= is_whole
        unproved, results = Status.OPTIMAL if all(proofs) else self._unproved(search), []
        for scored, bound, is_proved in zip(search.best, bounds, proofs, strict=False):
            status = unproved if not is_proved else Status.UNBOUNDED if scored.fit.unbounded else Status.OPTIMAL
            results.append(self._result(search, scored, bound, status, history))
        return results

    def _rows(self) -> np.typing.NDArray[np.float64]:
        return np.array(self._history).reshape(-1, 3)

    def _unproved(self, search: Search) -> Status:
        stop = self._session.stop
        if stop():
            return Status.INTERRUPTED if stop.is_interrupted else Status.TIME_LIMIT
        return Status.TIME_LIMIT if search.hindrance else Status.NUMERICAL_ERROR

    def _zero(self, search: Search) -> Scored | None:
        """The answer of a search that stopped before its first fit."""
        structure, x = search.oracle.structure, np.zeros(search.oracle.structure.size)
        if not structure.is_feasible(x) or (structure.rules is not None and not structure.rules.allows(())):
            return None
        return _scored(search, Fit((), x, search.oracle.value(x), -np.inf), search.selection.price(()))

    def _result(
        self,
        search: Search,
        scored: Scored | None,
        bound: float,
        status: Status,
        history: np.typing.NDArray[np.float64],
    ) -> Result:
        session, network, fit = self._session, self._session.site.network, None if scored is None else scored.fit
        x, intercept = user_point(session.agreement, np.zeros(session.site.structure.size) if fit is None else fit.x)
        objective = np.inf if scored is None else scored.fit.value + (0.0 if self._criterion else scored.price)
        result = Result(
            status=status,
            x=x,
            intercept=intercept if fit else 0.0 * abs(intercept),
            objective=float(objective),
            lower_bound=float(min(bound, objective)),
            gap=_gap(objective, min(bound, objective), 0.0 if fit is None else fit.rounding),
            k=self._k,
            message=message_for(session, search, self._k, scored, bound, status),
            seconds=time.monotonic() - self._started,
            timings=dict(search.timings),
            counts={**search.counts, "rounds": network.rounds - self._rounds, "bytes": network.bytes - self._bytes},
            method=dict(self._method),
            history=history,
            feature_names=session.feature_names,
            column_names=session.agreement.output_names,
        )
        if self._criterion is not None:
            size, score = (0, np.inf) if scored is None else (len(scored.support), scored.score)
            return self._criterion.describe(result, size, score, bound)
        return result if self._lift is None else self._lift.removed_from(result)


def _scored(search: Search, fit: Fit, price: float) -> Scored:
    return Scored(fit, fit.support, price, float(search.selection.score(fit.value, price)), -np.inf)


def _gap(objective: float, lower_bound: float, rounding: float) -> float:
    if objective == np.inf:
        return 0.0 if lower_bound == np.inf else np.inf
    if abs(objective) <= rounding and objective - lower_bound <= 5 * rounding:
        return 0.0
    return float((objective - lower_bound) / abs(objective)) if objective else np.inf
