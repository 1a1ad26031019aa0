"""What the command line does while the solver runs."""

import argparse
from collections.abc import Callable
from typing import Any, Self

from scot._cli.session import Session
from scot._progress import ProgressDisplay
from scot._result import Result

#: A solve that has run for this long shows its progress without being asked.
_LONG_SECONDS = 2.0


class Watcher:
    """The solver's callback. It shows a long solve's progress, and passes on a signal that came just before it."""

    def __init__(self, options: argparse.Namespace, session: Session, settings: dict[str, Any]) -> None:
        self._signals = session.signals
        self._display = None if "verbose" in settings or options.quiet else ProgressDisplay()
        self.on_snapshot: Callable[[Result], None] = lambda _: None

    def __call__(self, snapshot: Result) -> bool:
        self.on_snapshot(snapshot)
        if self._display is not None and snapshot.seconds >= _LONG_SECONDS:
            self._display.update(snapshot)
        return self._signals.received

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.close(None)
