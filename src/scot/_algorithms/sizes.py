"""For a master that takes one size and no prices: a search for each size, whose cutoff comes from the best score."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from scot._algorithms.search import Goal, Scored, Search
from scot._masters.native.pricing import pricing_of
from scot._masters.native.region import Region
from scot._masters.native.sizes import Sizes
from scot._model.selection import Selection


def one_size_at_a_time(whole: Search) -> Generator[Search]:
    """Each must be finished before the next is asked for."""
    roots, sizes = Region.roots(whole), Sizes(whole)
    waiting, finished = [part for root in roots for part in sizes.split(root)], np.inf
    while waiting := [region for region in waiting if region.is_live(whole.cutoff)]:
        whole.raise_bound(min(finished, *(region.bound for region in waiting)))
        if whole.should_stop():
            return
        # The sizes next to the incumbent's are the likeliest to lower the cutoff for the rest.
        best = 0 if whole.incumbent is None else len(whole.incumbent.support)
        waiting.remove(region := min(waiting, key=lambda region: abs(len(region.forced) + region.most - best)))
        part = _OneSize(whole, region, min([finished, *(other.bound for other in waiting)]))
        try:
            yield part
        finally:
            part.pass_on_bound()
            whole.was_stopped |= part.was_stopped
        finished = min(finished, part.score_bound)
    whole.raise_bound(finished)


class _OneSize(Search):
    """Its scores are values. Its best fits only guide the master, since its cutoff is the whole search's."""

    def __init__(self, whole: Search, region: Region, bound_elsewhere: float) -> None:
        self._whole, self._region, self._bound_elsewhere = whole, region, bound_elsewhere
        self._pricing, size = pricing_of(whole.selection, region), len(region.forced) + region.most
        selection = Selection(size, size, 0 * whole.selection.prices, 0 * whole.selection.size_prices)
        goal = Goal(selection, whole.goal.rel_gap, whole.count)
        super().__init__(whole.oracle, whole.primal, goal, deadline=whole.deadline, report=self._pass_on)
        smaller = (fit for fit in whole.fits.values() if len(fit.support) <= size and not fit.unbounded)
        self.take(*sorted(smaller, key=lambda fit: fit.value)[:1])
        self.counts, self.timings = whole.counts, whole.timings
        self.cutoff = self._pricing.cutoff(whole.cutoff)
        self.raise_bound(whole.selection.value_bound(region.bound, self._pricing.least))

    @property
    def score_bound(self) -> float:
        return max(self._region.bound, float(self._pricing.score(self.open_bound)))

    def pass_on_bound(self) -> None:
        self._whole.raise_bound(min(self.score_bound, self._bound_elsewhere))

    def should_stop(self) -> bool:
        return self._whole.unbounded is not None or self._region.bound >= self._whole.cutoff or super().should_stop()

    def _cutoff_for(self, scored: Scored) -> float:
        """A fit at another price must not lower the cutoff even for a moment, since a solver's threads read it."""
        return self.cutoff

    def _record(self, scored: Scored) -> None:
        self._whole.take(scored.fit)
        super()._record(replace(scored, fit=replace(scored.fit, unbounded=False)) if scored.fit.unbounded else scored)
        self.cutoff = self._pricing.cutoff(self._whole.cutoff)

    def _pass_on(self, _: Search) -> bool:
        self.pass_on_bound()
        return self._whole.report()
