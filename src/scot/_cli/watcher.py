"""What the command line does while the solver runs."""

import argparse
import math
import sys
from collections.abc import Callable
from typing import Any, Self

from scot._cli.session import Session
from scot._model.result import Result
from scot._solve.progress import ProgressDisplay
from scot._util.files import is_stream

#: A solve that has run for this long shows its progress without being asked.
_LONG_SECONDS = 2.0
#: While only the bound moves, it is saved this many seconds apart.
_BETWEEN_SAVED_BOUNDS = 2.0


class Watcher:
    """The solver's callback. It keeps `--output` current, shows progress, and passes on a signal that came early."""

    def __init__(
        self,
        options: argparse.Namespace,
        session: Session,
        settings: dict[str, Any],
        save: Callable[[Result], None] | None = None,
    ) -> None:
        self._signals, self._terminal = session.signals, session.terminal
        self._display = None if "verbose" in settings or options.quiet else ProgressDisplay()
        self._save = save if save is not None and options.output and not is_stream(options.output) else None
        self._saved: Result | None = None

    def keep(self, snapshot: Result) -> None:
        if self._save is not None and self._is_worth_saving(snapshot):
            try:
                self._save(snapshot)
            except OSError as error:
                self._terminal.tell(f"warning: {error.strerror}; the solve goes on")
            self._saved = snapshot

    def __call__(self, snapshot: Result) -> bool:
        self.keep(snapshot)
        if self._display is not None and snapshot.seconds >= _LONG_SECONDS:
            self._display.update(snapshot)
        return self._signals.received

    def _is_worth_saving(self, now: Result) -> bool:
        saved = self._saved
        if now.objective == math.inf:
            return False
        if saved is None or (now.k, now.objective, now.status) != (saved.k, saved.objective, saved.status):
            return True
        return now.lower_bound > saved.lower_bound and now.seconds > saved.seconds + _BETWEEN_SAVED_BOUNDS

    def __enter__(self) -> Self:
        # Standard output is for the answer, but OSQP prints there when it is interrupted.
        self._stdout, sys.stdout = sys.stdout, sys.stderr
        return self

    def __exit__(self, *_: object) -> None:
        sys.stdout = self._stdout
        if self._display is not None:
            self._display.close(None)
