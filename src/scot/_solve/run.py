"""Rank 0's part of a solve: one search for each k."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scot._algorithms.heuristics import guess, start_from
from scot._algorithms.prices import Prices
from scot._algorithms.search import Search
from scot._algorithms.sizes import EverySize
from scot._model.problem import feature_indices
from scot._model.result import Result
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._primal.primal import Fit
from scot._solve.all_rows import copy_all_rows
from scot._solve.checkpoint.keep import Checkpoint
from scot._solve.intercept import AsReturned
from scot._solve.lift import gap_to_search
from scot._solve.outcome import Recorder
from scot._solve.parts import ALGORITHMS, choose_parts, create_master, create_primal, uses_all_rows
from scot._solve.session import Session
from scot._util.errors import InputError, Stopped
from scot._util.types import Array

if TYPE_CHECKING:
    from scot._solve.progress import ProgressDisplay

#: Fits that one k hands to the next, as incumbents and as points to cut at.
_FITS_HANDED_ON = 20
#: After this many seconds a path may well be interrupted, so the sizes that wait each get a good answer first.
_LONG_PATH = 0.2


class Run:
    """The searches share the oracle, and so its passes over the data, and the best of their fits."""

    def __init__(self, session: Session, cluster: Cluster, prices: Prices | None = None) -> None:
        structure = session.site.structure
        self._prices = prices or (None if structure.is_monotone else Prices(per_group=structure.l0))
        if session.settings.checkpoint is not None and (self._prices is not None or "criterion" in session.request):
            raise InputError("a checkpoint cannot hold a search over sizes: one with l0, min_abs, rules or a criterion")
        self._previous: Search | None = None
        self._session, self._settings = session, session.settings
        self._method = choose_parts(session.settings, session.site.node_count)
        self._warm_start = self._read_warm_start()
        self._cluster = cluster
        if session.site.network.size > 1 and uses_all_rows(session.settings, self._method):
            cluster = Cluster(cluster.run(copy_all_rows))
        self._oracle = oracle_for(cluster, session.settings.share)
        primal = create_primal(self._method["primal"], self._oracle, session.settings)
        self._primal = AsReturned(primal, self._oracle, session.agreement)
        self._checkpoint = Checkpoint(session, self._oracle, self._primal)
        self._known: list[Fit] = []
        self._guesses: dict[int, list[Fit]] = {}
        self._started = session.stop.started

    def solve_each(self, ks: Sequence[int], count: int) -> dict[int, list[Result]]:
        sizes, stop, callback = sorted(set(ks)), self._session.stop, self._settings.callback
        results = {}
        for place, k in enumerate(sizes):
            may_stop = self._settings.time_limit is not None or time.monotonic() > stop.started + _LONG_PATH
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
                search = self._new_search(k, 1, known, lambda _: False)
                if search.should_stop():
                    return
                guess(search)
                known = self._guesses[k] = search.best

    def _new_search(self, k: int, count: int, known: list[Fit], report: Callable[[Search], bool]) -> Search:
        # Ranks that hold all rows lend each other nodes, which only a master does.
        is_own = self._method["master"] == "native" and self._oracle.cluster is self._cluster
        kind = Search if self._prices is None else partial(EverySize, prices=self._prices, may_use_wide_tree=is_own)
        return kind(
            self._oracle,
            self._primal,
            k,
            rel_gap=gap_to_search(self._settings.rel_gap, self._session.agreement.lift),
            deadline=self._session.stop.deadline,
            report=report,
            count=count,
            known=known,
        )

    def _solve(self, k: int, count: int) -> list[Result]:
        session, settings = self._session, self._settings
        recorder = Recorder(session, self._method, self._started)
        # The search outlives this call, so a report that held `self` would keep the data until the next collection.
        display, checkpoint = self._display(), self._checkpoint

        def report(search: Search) -> bool:
            recorder.note(search)
            checkpoint.save_if_due()
            if display is not None:
                display.update(recorder.snapshot(search))
            if settings.callback is not None and settings.callback(recorder.snapshot(search)):
                session.stop.is_interrupted = True
            return session.stop.is_interrupted

        known = [*self._checkpoint.fits(k), *self._known, *self._guesses.get(k, ())]
        search = self._new_search(k, count, known, report)
        search.timings["setup"] = time.monotonic() - self._started
        if isinstance(search, EverySize) and self._previous is not None:
            search.take_over(self._previous)
        self._previous = search
        results: list[Result] = []
        try:
            with suppress(Stopped):
                self._search(search)
            results = recorder.results(search)
        finally:
            if display is not None:
                display.close(results[0] if results else None)
        self._known = sorted(search.fits.values(), key=lambda fit: fit.value)[:_FITS_HANDED_ON]
        self._started = time.monotonic()
        return results

    def _search(self, search: Search) -> None:
        with search.phase("first pass"):
            self._oracle.scale  # noqa: B018  Reads every entry of the data, and so also finds any NaN.
        if self._warm_start is not None:
            with search.phase("heuristic"):
                start_from(search, *self._warm_start)
        with closing(search.parts()) as parts:
            for part in parts:
                self._finish(part)

    def _finish(self, search: Search) -> None:
        master = create_master(self._method["master"], search, self._settings, self._cluster)
        with closing(master), self._checkpoint.keeping(search, master):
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

    def _read_warm_start(self) -> tuple[Array, bool] | None:
        """A vector in the solver's variables, and whether it is a point or only marks features."""
        given, session, structure = self._settings.warm_start, self._session, self._session.site.structure
        if given is None:
            return None
        if not isinstance(given, Result):
            marked = feature_indices(given, session.features, session.feature_names, "warm_start")
            return structure.expand(marked * session.agreement.width, np.ones(len(marked))), False
        return session.from_user(given, "warm_start"), True
