"""The bounds of a search: the best fits found, and what has been proved about the rest."""

import time
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from scot._algorithms.estimate import Estimate
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit, Primal, gap_scale
from scot._util.errors import Stopped
from scot._util.types import Array, Support

#: A smaller relative gap than this is lost in rounding.
FINEST_GAP = 1e-10

#: Seconds between reports when the incumbent does not change.
_REPORT_EVERY = 0.2
#: Bytes of fits to remember. One that has been forgotten is only fitted again.
_MOST_REMEMBERED = 100e6
#: The relaxation of more variables than this is skipped: it would take seconds.
_WIDEST_RELAXED, _WIDEST_CONSTRAINED = 1000, 400


class Search:
    """The referee of a master. It looks for the `count` best supports of exactly `min(k, groups)` groups.

    `report` is called at each improvement and now and then, and returns whether to stop.
    """

    def __init__(
        self,
        oracle: VectorOracle,
        primal: Primal,
        k: int,
        *,
        rel_gap: float,
        deadline: float,
        report: Callable[[Search], bool],
        count: int = 1,
        known: Iterable[Fit] = (),
    ) -> None:
        self.oracle, self.k, self.count = oracle, k, count
        self.counts: Counter[str] = Counter(nodes=0, fits=0)
        self.timings: defaultdict[str, float] = defaultdict(float)
        self.fits: dict[Support, Fit] = {}
        #: The best fits, in order.
        self.best: list[Fit] = []
        #: A fit that has no minimiser, which ends the search.
        self.unbounded: Fit | None = None
        self.cutoff = np.inf
        self.estimate = Estimate()
        self.was_stopped = self.has_given_up = False
        self._primal, self._report, self._deadline = primal, report, deadline
        self._rel_gap = rel_gap
        self._unexamined_bound = self._least = oracle.least_value
        #: Of the fits that are not among the best, the one with the lowest bound.
        self._weakest = Fit.infeasible((), 0)
        self._next_report = time.monotonic() + _REPORT_EVERY
        for fit in known:
            if len(fit.support) <= k and fit.support not in self.fits:
                self._record(fit)

    @property
    def incumbent(self) -> Fit | None:
        return self.best[0] if self.best else None

    @property
    def upper_bound(self) -> float:
        return self.best[0].value if self.best else np.inf

    @property
    def lower_bound(self) -> float:
        return self.bound_after(0)

    @property
    def is_closed(self) -> bool:
        """Whether no support is left to examine."""
        return self._unexamined_bound >= self.cutoff

    def bound_after(self, skipped: int) -> float:
        """No support but the `skipped` best has a smaller value."""
        if self.unbounded is not None:
            return self.unbounded.lower
        return min(self._unexamined_bound, self._weakest.lower, *(fit.lower for fit in self.best[skipped:]))

    def is_proved(self, rank: int = 0) -> bool:
        """Whether `best[rank]` deserves its place. With no such fit, whether there can be none."""
        return self.bound_after(rank) >= (self._cutoff_for(self.best[rank]) if rank < len(self.best) else np.inf)

    def obstacle(self, rank: int = 0) -> Fit | None:
        """The fit whose own bound keeps `best[rank]` from being proved, if it is a fit that does."""
        weakest = min([self._weakest, *self.best[rank:]], key=lambda fit: fit.lower)
        return weakest if weakest.lower <= self.bound_after(rank) else None

    def decisive_fits(self) -> list[Fit]:
        """The best, and the others that are not proved to be out of the running."""
        return list(dict.fromkeys([*self.best, *(fit for fit in self.fits.values() if fit.lower < self.cutoff)]))

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def examine(self, support: Support, start: Array | None = None, *, is_guess: bool = False) -> Fit:
        if support in self.fits:
            return self.fits[support]
        if start is None and self.best and not self.oracle.is_quadratic:
            start = self.best[0].x
        with self.phase("primal"):
            fit = self._fit(support, start)
        self.counts["fits"] += 1
        if self._is_full(support):
            fit = self._with_bound_so_far(fit)
        if (
            is_guess
            and not fit.unbounded
            and fit.lower < self.cutoff
            and self.upper_bound <= fit.value
            and self.count == 1
        ):
            # It gains nothing and could not be certified. Left unexamined, the master may bound it without a fit.
            return fit
        self._record(fit)
        if fit is self.incumbent:
            self.was_stopped |= self._report(self)
        if fit.lower < self.cutoff and self.oracle.cluster.site.should_stop():
            self.was_stopped = True
            raise Stopped
        return fit

    def relax(self) -> Fit | None:
        """Fit all groups at once, which bounds every support and may be sparse enough already."""
        structure = self.oracle.structure
        if structure.size > (_WIDEST_CONSTRAINED if structure.is_constrained else _WIDEST_RELAXED):
            return None
        with self.phase("primal"):
            fit = self._primal.fit(tuple(range(structure.group_count)), self.best[0].x if self.best else None)
        self.raise_bound(fit.lower - fit.rounding)  # A sparse point's own rounding may be far smaller.
        used = structure.support_of(fit.x)
        if len(used) <= self.k and np.isfinite(fit.value):
            filled = list(dict.fromkeys((*used, *range(structure.group_count))))[: self.k]
            self.examine(tuple(sorted(filled)), fit.x)
        return fit

    def raise_bound(self, bound: float) -> None:
        self._unexamined_bound = max(self._unexamined_bound, min(bound, self.cutoff))
        if self.is_closed:
            del self.counts["percent_done"]

    def parts(self) -> Generator[Search]:
        """The searches that masters must finish, one after another."""
        yield self

    def as_reported(self, fit: Fit, lower_bound: float) -> tuple[Fit, float]:
        """Both in terms of the problem's own objective."""
        return fit, lower_bound

    def bound_other_sizes(self, bound: float, worths: Array) -> None:
        """There are no others here."""

    def note_weight(self, weight: float) -> None:
        if np.isfinite(weight) and (percent := self.estimate.percent(self.counts["nodes"], weight)) is not None:
            self.counts["percent_done"] = percent

    def give_up(self) -> None:
        self.was_stopped = self.has_given_up = True

    def should_stop(self) -> bool:
        if self.unbounded is not None or self.is_closed:
            return True
        if (now := time.monotonic()) >= self._next_report:
            self._next_report = now + _REPORT_EVERY
            self.was_stopped |= self._report(self)
        self.was_stopped |= self.oracle.cluster.site.should_stop()
        return self.was_stopped

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] += time.perf_counter() - started

    def _fit(self, support: Support, start: Array | None) -> Fit:
        return self._primal.fit(support, start)

    def _with_bound_so_far(self, fit: Fit) -> Fit:
        """The bound on unexamined supports covered this one, and a fit that was cut short must not lose that."""
        bound = self._unexamined_bound
        return replace(fit, lower=min(bound, fit.value)) if fit.lower < bound else fit

    def _record(self, fit: Fit) -> None:
        if len(self.fits) * (fit.x.nbytes + 1000) > _MOST_REMEMBERED:
            self.fits = {kept.support: kept for kept in self.decisive_fits()}
        self.fits[fit.support] = fit
        if fit.unbounded:
            self.unbounded = fit
        if self.count > 1 and not self._is_full(fit.support):
            return
        if np.isfinite(fit.value):
            insort(self.best, fit, key=lambda ranked: ranked.value)
            rejected = self.best.pop() if len(self.best) > self.count else None
            if len(self.best) == self.count:
                self.cutoff = min(self.cutoff, self._cutoff_for(self.best[-1]))
        else:
            rejected = fit
        if rejected is not None and rejected.lower < self._weakest.lower:
            self._weakest = rejected

    def _is_full(self, support: Support) -> bool:
        return len(support) == min(self.k, self.oracle.structure.group_count)

    def _cutoff_for(self, fit: Fit) -> float:
        if abs(fit.value) <= fit.rounding:
            # No relative gap can be measured from zero.
            return self._least if abs(self._least) <= fit.rounding else -4 * fit.rounding
        allowed = max(self._rel_gap * gap_scale(fit.value, self._least), FINEST_GAP * abs(fit.value))
        # A hair inside the gap that was asked for, so that rounding cannot report a larger one.
        return fit.value - 0.999 * allowed
