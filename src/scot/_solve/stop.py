"""When to stop: the time limit, Ctrl-C, and a scheduler's SIGTERM."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from scot._network.network import Network

#: A second Ctrl-C this many seconds after the first raises KeyboardInterrupt, in case a user's function hangs.
_INSISTENT = 2.0
#: Other ranks' limits fall this much later, so that rank 0, which gives the status, knows why they stop.
_GRACE = 0.25


class Stop:
    def __init__(self, network: Network) -> None:
        self.started = time.monotonic()
        self.deadline = math.inf
        self.is_interrupted = False
        self._network = network
        self._signalled_at: float | None = None
        #: That of a call which makes several solves, of which this is one.
        self._enclosing: Stop | None = None

    def __call__(self) -> bool:
        self.is_interrupted = self.is_interrupted or (self._network.rank == 0 and self._network.stop_requested())
        return self.is_interrupted or time.monotonic() >= self.deadline

    def limit_to(self, seconds: float | None) -> None:
        self.deadline = math.inf if seconds is None else self.started + seconds + _GRACE * (self._network.rank > 0)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Only the main thread gets signals. One that the program ignores stays ignored. A signal stops both this
        and any `Stop` that was already catching them, whichever of the two receives it."""
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    if isinstance(owner := getattr(handler, "__self__", None), Stop):
                        self._enclosing = owner
                    previous[number] = signal.signal(number, self._on_signal)
        if self._enclosing is not None and self._enclosing._signalled_at is not None:
            self._note_signal()
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, _: object) -> None:
        if self._signalled_at is None:
            self._note_signal()
        elif number == signal.SIGINT and time.monotonic() > self._signalled_at + _INSISTENT:
            raise KeyboardInterrupt

    def _note_signal(self) -> None:
        self._signalled_at, self.is_interrupted = time.monotonic(), True
        self._network.request_stop()
        if self._enclosing is not None:
            self._enclosing._note_signal()
