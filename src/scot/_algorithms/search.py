"""The bounds of a search: the best fits found, and what has been proved about the rest. Both are scores."""

import time
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from scot._algorithms.estimate import Estimate
from scot._model.selection import Selection
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit, Primal, gap_scale
from scot._util.errors import Stopped
from scot._util.types import Array, Support
from scot._util.work import MILLISECOND

#: A smaller relative gap than this is lost in rounding.
FINEST_GAP = 1e-10

#: Seconds between reports when the incumbent does not change.
_REPORT_EVERY = 0.2
#: Bytes of fits to remember. One that has been forgotten is only fitted again.
_MOST_REMEMBERED = 100e6
#: The work of a fit, beyond its requests to the nodes.
_FIT_WORK, _CONSTRAINED_FIT_WORK = 0.1 * MILLISECOND, 0.5 * MILLISECOND


@dataclass(frozen=True)
class Goal:
    """The `count` best supports, as far as they pay no more than `within` above the best score."""

    selection: Selection
    rel_gap: float
    count: int = 1
    within: float = np.inf
    #: Needed if aliased columns can give a support fewer parameters than its groups have.
    parameters_of: Callable[[Support], int] | None = None
    #: If the support's groups may be skipped where they add no parameter, gives the same model without those.
    without_aliased: Callable[[Support], Support] = lambda support: support

    def price(self, support: Support) -> float:
        return self.selection.price(support, None if self.parameters_of is None else self.parameters_of(support))


@dataclass(frozen=True, eq=False)
class Scored:
    fit: Fit
    #: The groups that it pays for, which may leave out those that its point does not use.
    support: Support
    price: float
    score: float
    #: Nothing on its support scores less.
    lower: float


class Search:
    """The referee of a master. `report` is called at each improvement and now and then, and returns whether to stop."""

    def __init__(
        self, oracle: VectorOracle, primal: Primal, goal: Goal, *, deadline: float, report: Callable[[Search], bool]
    ) -> None:
        self.oracle, self.primal, self.goal, self.deadline = oracle, primal, goal, deadline
        self.selection, self.k, self.count = goal.selection, goal.selection.most, goal.count
        self.counts: Counter[str] = Counter(nodes=0, fits=0)
        self.timings: defaultdict[str, float] = defaultdict(float)
        self.fits: dict[Support, Fit] = {}
        #: In order.
        self.best: list[Scored] = []
        #: A fit that has no minimiser, which ends the search.
        self.unbounded: Fit | None = None
        self.cutoff = np.inf
        self.least_value = oracle.least_value
        self.smaller_bound = -1, -np.inf
        self.estimate = Estimate()
        self.was_stopped = False
        #: Why it has stopped by itself, if it has.
        self.hindrance = ""
        self._report = report
        #: No support scores less, unless it has been examined or reaches the cutoff.
        self.open_bound = float(self.selection.score(self.least_value, 0.0))
        #: The fits that are not among the best, and are not proved to be out of the running either.
        self._doubtful: list[Scored] = []
        #: Of all that are not among the best, the one with the lowest bound.
        self._weakest = Scored(Fit.infeasible((), 0), (), 0.0, np.inf, np.inf)
        self._next_report = time.monotonic() + _REPORT_EVERY
        self._relaxed: Fit | None = None

    @property
    def incumbent(self) -> Fit | None:
        return self.best[0].fit if self.best else None

    @property
    def upper_bound(self) -> float:
        return self.best[0].score if self.best else np.inf

    @property
    def lower_bound(self) -> float:
        return self.bounds()[0]

    @property
    def is_closed(self) -> bool:
        """Whether no support is left to examine."""
        return self.open_bound >= self.cutoff

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def bounds(self) -> list[float]:
        """Entry i holds for all supports but the i best, up to i = `len(best)`."""
        if self.unbounded is not None:
            return [self.unbounded.lower] * (len(self.best) + 1)
        rest = min(self.open_bound, self._weakest.lower)
        return list(accumulate((scored.lower for scored in reversed(self.best)), min, initial=rest))[::-1]

    def proofs(self) -> list[bool]:
        """Whether each of the best is proved to stand where it does, and then whether the list lacks nothing."""
        *bounds, rest = self.bounds()
        proofs = [bound >= self._cutoff_for(scored) for bound, scored in zip(bounds, self.best, strict=True)]
        return [*proofs, len(self.best) == self.count or rest >= self.cutoff]

    def obstacle(self, rank: int = 0) -> Fit | None:
        """The fit whose own bound keeps `best[rank]` from being proved, if it is a fit that does."""
        weakest = min([self._weakest, *self.best[rank:]], key=lambda scored: scored.lower)
        return weakest.fit if weakest.lower <= self.open_bound else None

    def decisive_fits(self) -> list[Fit]:
        """The best, and the others that are not proved to be out of the running."""
        self._doubtful = [scored for scored in self._doubtful if scored.lower < self.cutoff]
        return [scored.fit for scored in (*self.best, *self._doubtful)]

    def examine(self, support: Support, start: Array | None = None, *, is_guess: bool = False) -> Fit:
        if support in self.fits:
            return self.fits[support]
        if (smaller := self.goal.without_aliased(support)) != support:
            fit = replace(self.examine(smaller, is_guess=is_guess), support=support)
            return self.fits.setdefault(support, fit) if smaller in self.fits else fit
        if start is None and self.incumbent is not None and not self.oracle.is_quadratic:
            start = self.incumbent.x
        price = self.goal.price(support)
        with self.phase("primal"):
            fit = self.primal.fit(support, start, self._value_to_beat(price))
        self.counts["fits"] += 1
        self.oracle.cluster.work += _CONSTRAINED_FIT_WORK if self.oracle.structure.is_constrained else _FIT_WORK
        scored = self._scored(fit, price)
        is_doubtful = scored.lower < self.cutoff
        if is_guess and is_doubtful and not fit.unbounded and self.upper_bound <= scored.score and self.count == 1:
            # It gains nothing and could not be certified. Left unexamined, the master may bound it without a fit.
            return scored.fit
        self._record(scored)
        if scored.fit is self.incumbent:
            self.report()
        if scored.lower < self.cutoff and self.oracle.cluster.site.should_stop():
            self.was_stopped = True
            raise Stopped
        return scored.fit

    def take(self, *fits: Fit) -> None:
        """Those that were made elsewhere. May raise `Stopped`."""
        for fit in fits:
            if fit.support in self.fits or len(fit.support) > self.k:
                continue
            if self.goal.without_aliased(fit.support) != fit.support:
                self.examine(fit.support)
            else:
                self._record(self._scored(fit, self.goal.price(fit.support)))

    def relax(self) -> Fit:
        """Fit all groups at once, which bounds every support and may be sparse enough already."""
        if self._relaxed is not None:
            return self._relaxed
        structure, incumbent = self.oracle.structure, self.incumbent
        with self.phase("primal"):
            fit = self.primal.relax(tuple(range(structure.group_count)), None if incumbent is None else incumbent.x)
        # A sparse point's own rounding may be far smaller.
        self.least_value = max(self.least_value, fit.lower - fit.rounding)
        self.raise_bound(float(self.selection.score(self.least_value, 0.0)))
        used = structure.support_of(fit.x)
        if len(used) <= self.k and np.isfinite(fit.value):
            filled = list(dict.fromkeys((*used, *range(structure.group_count))))
            self.examine(tuple(sorted(filled[: max(len(used), self.selection.fewest)])), fit.x)
        self._relaxed = fit
        return fit

    def raise_bound(self, bound: float) -> None:
        self.open_bound = max(self.open_bound, min(bound, self.cutoff))
        if self.is_closed:
            del self.counts["percent_done"]

    def note_weight(self, weight: float) -> None:
        if np.isfinite(weight) and (percent := self.estimate.percent(self.counts["nodes"], weight)) is not None:
            self.counts["percent_done"] = percent

    def give_up(self, hindrance: str) -> None:
        self.was_stopped, self.hindrance = True, hindrance

    def report(self) -> bool:
        self.was_stopped |= self._report(self)
        return self.was_stopped

    def should_stop(self) -> bool:
        if self.unbounded is not None or self.is_closed:
            return True
        if (now := time.monotonic()) >= self._next_report:
            self._next_report = now + _REPORT_EVERY
            self.report()
        self.was_stopped |= self.oracle.cluster.site.should_stop()
        return self.was_stopped

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] += time.perf_counter() - started

    def _value_to_beat(self, price: float) -> float:
        """A fit that cannot go below this need not be finished."""
        last = self.best[-1].score if len(self.best) == self.count else self.cutoff
        return self.selection.value_for(max(last, self.cutoff), price)

    def _scored(self, fit: Fit, price: float) -> Scored:
        selection, structure = self.selection, self.oracle.structure
        if self._is_ranked(fit.support) and fit.lower < (bound := selection.value_bound(self.open_bound, price)):
            # The bound on unexamined supports covered this one, and a fit that was cut short must not lose that.
            fit = replace(fit, lower=min(bound, fit.value))
        lower, paid = float(selection.score(fit.lower, price)), fit.support
        if price and self.count == 1 and fit.value < np.inf and not fit.x[structure.columns(fit.support)].all():
            used = structure.support_of(fit.x)
            if (structure.rules is None or structure.rules.allows(used)) and (less := self.goal.price(used)) <= price:
                paid, price = used, less
        score = float(selection.score(fit.lower if self._is_limit(fit) else fit.value, price))
        return Scored(fit, paid, price, score, min(lower, score))

    def _is_limit(self, fit: Fit) -> bool:
        """Separated classes have no best point, but a limit, which a cheaper support may still beat."""
        return fit.unbounded and fit.lower > -np.inf and self.selection.has_sizes

    def _is_ranked(self, support: Support) -> bool:
        return len(support) >= self.selection.fewest

    def _record(self, scored: Scored) -> None:
        fit, best = scored.fit, self.best
        if len(self.fits) * (fit.x.nbytes + 1000) > _MOST_REMEMBERED and len(self.fits) > 2 * len(best):
            self.fits = {kept.support: kept for kept in self.decisive_fits()}
        self.fits[fit.support] = fit
        if fit.unbounded and not self._is_limit(fit):
            self.unbounded = fit
        if self.count > 1 and not self._is_ranked(fit.support):
            return
        if not np.isfinite(scored.score):
            return self._reject(scored)
        insort(best, scored, key=lambda ranked: ranked.score)
        limit = float(self.selection.score(best[0].score, self.goal.within)) if self.goal.within < np.inf else np.inf
        while len(best) > self.count or best[-1].score > limit:
            self._reject(best.pop())
        if len(best) == self.count:
            self.cutoff = min(self.cutoff, self._cutoff_for(best[-1]))
        if limit < np.inf:
            self.cutoff = min(self.cutoff, self._cutoff_for(replace(best[0], score=limit)))

    def _reject(self, scored: Scored) -> None:
        if scored.lower < self.cutoff:
            self._doubtful.append(scored)
        if scored.lower < self._weakest.lower:
            self._weakest = scored

    def _cutoff_for(self, scored: Scored) -> float:
        score, rounding, least = scored.score, scored.fit.rounding, self.oracle.least_value
        if abs(score) <= rounding:
            # No relative gap can be measured from zero.
            return least if abs(least) <= rounding else -4 * rounding
        allowed = max(self.goal.rel_gap * gap_scale(score, least), FINEST_GAP * abs(score))
        # A hair inside the gap that was asked for, so that rounding cannot report a larger one.
        return score - 0.999 * allowed
