"""Start each search where the file left it, and keep the file up to date."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from scot._algorithms.search import FINEST_GAP, Search
from scot._masters.master import Master
from scot._masters.native.master import NativeMaster
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit, Primal
from scot._solve.checkpoint import file
from scot._solve.checkpoint.file import Saved, SavedSearch
from scot._solve.checkpoint.identity import Fingerprint, digests_of
from scot._solve.session import Session
from scot._util.errors import InputError, Stopped, UnsavedCheckpoint, warn
from scot._util.files import check_writable, is_stream

#: Saves are this share of the run's time apart, within these seconds, and take no more than the last share of it.
_SHARE_AT_RISK, _SHORTEST_PAUSE, _LONGEST_PAUSE, _SHARE_SPENT = 0.1, 1.0, 60.0, 0.02


class Checkpoint:
    """Does nothing unless the setting names a file."""

    def __init__(self, session: Session, oracle: VectorOracle, primal: Primal) -> None:
        self._session, self._oracle, self._primal = session, oracle, primal
        self._saved: Saved | None = None
        self._save: Callable[[], None] | None = None
        self._due, self._has_warned = session.stop.started + _SHORTEST_PAUSE, False
        if session.settings.checkpoint is not None:
            self._name = os.fspath(session.settings.checkpoint)
            with suppress(Stopped):  # Then no search will get anywhere, and the file stays as it is.
                self._saved = self._open()

    def fits(self, k: int) -> list[Fit]:
        """They must be the first that the search knows, since what it has closed rests on their values."""
        if self._saved is None or k not in self._saved.searches:
            return []
        fingerprint, agreement = self._saved.fingerprint, self._session.agreement
        fits = [replace(fit, x=fingerprint.to_solver(fit.x, agreement)) for fit in self._saved.searches[k].fits]
        return [self._finished(fit) for fit in fits]

    @contextmanager
    def keeping(self, search: Search, k: int, master: Master) -> Iterator[None]:
        """Saves at the end, even after an error."""
        if (saved := self._saved) is None:
            yield
            return
        assert isinstance(master, NativeMaster)
        before = saved.searches.get(k, SavedSearch([], None, 0))
        master.resume(before.regions)
        search.estimate.earlier = before.searched
        if before.regions is not None:
            search.raise_bound(min((region.bound for region in before.regions), default=np.inf))

        def save(*, is_last: bool = False) -> None:
            if search.unbounded is not None:
                return  # The next run finds that fit again.
            agreement, regions = self._session.agreement, [] if search.is_closed else master.open_regions()
            regions = regions and [region.raised(search.open_bound) for region in regions]
            fits = [replace(fit, x=saved.fingerprint.from_solver(fit.x, agreement)) for fit in search.decisive_fits()]
            saved.searches[k] = SavedSearch(fits, regions, before.searched + search.counts["nodes"])
            self._write(saved, is_last=is_last)

        self._save = save
        try:
            yield
        finally:
            self._save = None
            save(is_last=True)

    def save_if_due(self) -> None:
        if self._save is not None and (started := time.monotonic()) >= self._due:
            self._save()
            now = time.monotonic()
            pause = min(max(_SHARE_AT_RISK * (now - self._session.stop.started), _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._due = now + max(pause, (now - started) / _SHARE_SPENT)

    def _open(self) -> Saved:
        name, session, oracle = self._name, self._session, self._oracle
        check_writable(name)
        if is_stream(name):
            raise InputError(f"the checkpoint {name} must be a file, not a pipe or a device")
        digests, rel_gap = digests_of(session), max(float(session.settings.rel_gap), FINEST_GAP)
        if not Path(name).exists():
            return Saved(digests, Fingerprint.of(oracle, session.agreement), rel_gap)
        saved = file.read(name, oracle.structure, digests)
        if rel_gap < saved.rel_gap:
            raise file.refusal(name, f"its search has pruned with rel_gap={saved.rel_gap:g}, so it proves no less")
        oracle.scale  # noqa: B018  Finds any NaN in the data, which is the better message.
        fits = (fit for search in saved.searches.values() for fit in search.fits)
        if not saved.fingerprint.fits(oracle, session.agreement, fits):
            raise file.refusal(name, "it is from another problem, which differs in its data or its loss")
        return replace(saved, rel_gap=rel_gap)

    def _finished(self, fit: Fit) -> Fit:
        """A stop may have cut the fit short. The search would not try it again."""
        if fit.unbounded or fit.lower >= fit.value - FINEST_GAP * abs(fit.value):
            return fit
        with suppress(Stopped):
            again = self._primal.fit(fit.support, fit.x)
            if again.unbounded:
                return again
            better = again if again.value <= fit.value else fit
            return replace(better, lower=min(max(fit.lower, again.lower), better.value))
        return fit

    def _write(self, saved: Saved, *, is_last: bool) -> None:
        try:
            file.write(self._name, saved)
        except OSError as error:
            if is_last:
                warn(f"{error.strerror}; the search was not saved, so the checkpoint is out of date", UnsavedCheckpoint)
            elif not self._has_warned:
                self._has_warned = True
                warn(f"{error.strerror}; the solve goes on, but the checkpoint is out of date")
