"""Rank 0's part of a solve: one search for each k."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import numpy as np

from scot._algorithms.heuristics import guess, start_from
from scot._algorithms.search import Goal, Search
from scot._algorithms.sizes import one_size_at_a_time
from scot._model.result import Result
from scot._model.selection import Selection
from scot._objectives.likelihood import Likelihood
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._primal.allowed import Allowed
from scot._primal.direct import needs_simplex
from scot._primal.primal import Fit
from scot._solve.advice import advice_if_due
from scot._solve.all_rows import copy_all_rows
from scot._solve.checkpoint.keep import Checkpoint
from scot._solve.criterion import Criterion
from scot._solve.intercept import AsReturned
from scot._solve.lift import gap_to_search
from scot._solve.outcome import Recorder
from scot._solve.parts import ALGORITHMS, check_kinks, choose_parts, create_master, create_primal, uses_all_rows
from scot._solve.session import Session
from scot._solve.warm_start import read_warm_start
from scot._util.errors import Stopped
from scot._util.work import MILLISECOND

if TYPE_CHECKING:
    from scot._solve.progress import ProgressDisplay

#: Fits that one k hands to the next, as incumbents and as points to cut at.
_FITS_HANDED_ON = 20
#: After this much work a path may well be interrupted, so the sizes that wait each get a good answer first.
_LONG_PATH = 200 * MILLISECOND


class Run:
    """The searches share the oracle, and so its passes over the data, and the best of their fits."""

    def __init__(self, session: Session, cluster: Cluster, likelihood: Likelihood | None = None) -> None:
        self._smaller_bound = -1, -np.inf
        self._session, self._settings = session, session.settings
        self._method = choose_parts(session.settings, session.site.node_count)
        self._warm_start = read_warm_start(session)
        self._cluster = cluster
        if session.site.network.size > 1 and uses_all_rows(session.settings, self._method):
            cluster = Cluster(cluster.run(copy_all_rows))
        self._oracle = oracle_for(cluster, session.settings.share)
        check_kinks(self._oracle, self._method, needs_rows=session.agreement.has_kinks)
        primal = create_primal(self._method["primal"], self._oracle, session.settings)
        if self._method["primal"] == "newton" and needs_simplex(self._oracle):
            self._method["primal"] = "simplex"
        self._primal = Allowed(AsReturned(primal, self._oracle, session.agreement), self._oracle)
        self.criterion = None if likelihood is None else Criterion(session, self._oracle, likelihood)
        #: With a ridge, the criterion only compares what the searches find.
        self._searched_criterion = None if session.site.structure.ridge.any() else self.criterion
        self._checkpoint = Checkpoint(session, self._oracle, self._primal)
        self._known: list[Fit] = []
        self._guesses: dict[int, list[Fit]] = {}
        self._started = session.stop.started

    def solve_each(self, ks: Sequence[int], count: int) -> dict[int, list[Result]]:
        sizes, stop, callback = sorted(set(ks)), self._session.stop, self._settings.callback
        results = {}
        for place, k in enumerate(sizes):
            may_stop = self._settings.time_limit is not None or self._oracle.cluster.work > _LONG_PATH
            if may_stop and not self._guesses and k < sizes[-1]:
                self._guess_each(sizes[place:])
            results[k] = self._solve(k, count)
            if len(sizes) > 1 and callback is not None and callback(results[k][0]):
                stop.is_interrupted = True
        return results

    def _guess_each(self, sizes: Sequence[int]) -> None:
        """Otherwise one hard size would use up the time, and every larger one would repeat its answer."""
        known = self._known
        with suppress(Stopped):
            for k in sizes:
                search = self._new_search(k, 1, lambda _: False)
                search.take(*known)
                if search.should_stop():
                    return
                guess(search)
                known = self._guesses[k] = [scored.fit for scored in search.best]

    def _new_search(self, k: int, count: int, report: Callable[[Search], bool]) -> Search:
        if self._searched_criterion is not None:
            goal = self._searched_criterion.goal
        else:
            rel_gap = self._settings.rel_gap if self.criterion is None else self.criterion.goal.rel_gap
            rel_gap, within = gap_to_search(rel_gap, self._session.agreement.lift), self._session.request.get("within")
            goal = Goal(Selection.of(self._oracle.structure, k), rel_gap, count, np.inf if within is None else within)
        return Search(self._oracle, self._primal, goal, deadline=self._session.stop.deadline, report=report)

    def _solve(self, k: int, count: int) -> list[Result]:
        session, settings = self._session, self._settings
        recorder = Recorder(session, k, self._method, self._started, self._searched_criterion)
        # The search outlives this call, so a report that held `self` would keep the data until the next collection.
        display, checkpoint, memory = self._display(), self._checkpoint, session.site.memory

        def report(search: Search) -> bool:
            recorder.note(search)
            checkpoint.save_if_due()
            if not memory.get("advised"):
                memory["advised"] = advice_if_due(session, search, time.monotonic() - session.stop.started)
            if display is not None:
                display.update(recorder.snapshot(search))
            if settings.callback is not None and settings.callback(recorder.snapshot(search)):
                session.stop.is_interrupted = True
            return session.stop.is_interrupted

        known = [*self._checkpoint.fits(k), *self._known, *self._guesses.get(k, ())]
        search = self._new_search(k, count, report)
        search.timings["setup"] = time.monotonic() - self._started
        results: list[Result] = []
        try:
            with suppress(Stopped):
                self._search(search, k, known)
            results = recorder.results(search)
        finally:
            if display is not None:
                display.close(results[0] if results else None)
        lowest = sorted(search.fits.values(), key=lambda fit: fit.value)[:_FITS_HANDED_ON]
        self._known = [*(scored.fit for scored in search.best[:1]), *lowest]
        if search.selection.has_sizes and search.unbounded is None:
            self._smaller_bound = search.k, search.lower_bound
        self._started = time.monotonic()
        return results

    def _search(self, search: Search, k: int, known: list[Fit]) -> None:
        search.take(*known)
        search.smaller_bound = self._smaller_bound
        with search.phase("first pass"):
            self._oracle.scale  # noqa: B018  Reads every entry of the data, and so also finds any NaN.
        if self._warm_start is not None:
            with search.phase("heuristic"):
                start_from(search, *self._warm_start)
        try:
            if not search.selection.is_additive and self._method["master"] != "native":
                with search.phase("heuristic"):
                    guess(search)
                with closing(one_size_at_a_time(search)) as parts:
                    for part in parts:
                        self._finish(part, k)
            else:
                self._finish(search, k)
        except MemoryError:
            if search.incumbent is None:
                raise
            search.give_up("memory ran out")

    def _finish(self, search: Search, k: int) -> None:
        master = create_master(self._method["master"], search, self._settings, self._cluster)
        with closing(master), self._checkpoint.keeping(search, k, master):
            self._method["formulation"] = master.formulation_name
            with search.phase("heuristic"):
                if not master.capabilities.refines_itself:
                    guess(search)
            ALGORITHMS[self._settings.algorithm](search, master, self._settings)

    def _display(self) -> ProgressDisplay | None:
        if not self._settings.verbose:
            return None
        from scot._solve.progress import ProgressDisplay

        return ProgressDisplay()
