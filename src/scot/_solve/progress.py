"""Show a running solve on standard error: one live line on a terminal, a few plain lines in a log."""

import contextlib
import math
import os
import sys

from scot._model.result import Result
from scot._model.result_display import distance_from_best, format_gap, format_seconds

_REDRAW_SECONDS = 0.1
_FIRST_LOG_SECONDS = 1.0
_LAST_LOG_SECONDS = 60.0


class ProgressDisplay:
    """Time is read from the snapshots, so `update` may be called as often as is convenient.

    A terminal needs only a carriage return. That leaves no thread, hidden cursor or redirected stream behind if the
    process is killed.
    """

    def __init__(self) -> None:
        self._stream = sys.stderr
        self._live = False
        with contextlib.suppress(AttributeError, ValueError):
            self._live = self._stream.isatty() and os.environ.get("TERM") != "dumb"
        self._next_seconds = -math.inf
        self._drawn = 0

    def update(self, snapshot: Result) -> None:
        if snapshot.seconds < self._next_seconds:
            return
        if self._live:
            self._next_seconds = snapshot.seconds + _REDRAW_SECONDS
            self._redraw(_line(snapshot))
        else:
            # The pause grows with the time, so a day's job leaves a log that can still be read.
            pause = min(max(snapshot.seconds / 5, _FIRST_LOG_SECONDS), _LAST_LOG_SECONDS)
            self._next_seconds = snapshot.seconds + pause
            self._write(_line(snapshot) + "\n")

    def close(self, final: Result | None) -> None:
        """Leave the cursor on a clean line. `final` is None if the solve raised."""
        if self._drawn:
            self._write("\r" + " " * self._drawn + "\r")
            self._drawn = 0
        if final is not None:
            self._write(f"{_line(final)}  {final.status}\n")

    def _redraw(self, line: str) -> None:
        # A line that wrapped could not be overwritten.
        line = line.ljust(self._drawn)[: self._columns() - 1]
        self._write("\r" + line)
        self._drawn = len(line)

    def _columns(self) -> int:
        try:
            return os.get_terminal_size(self._stream.fileno()).columns or 80
        except OSError, ValueError:
            return 80

    def _write(self, text: str) -> None:
        # A missing or closed standard error must not cost the answer.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            self._stream.write(text)
            self._stream.flush()


def _line(result: Result) -> str:
    state = f"best {_bound(result.objective)}  bound {_bound(result.lower_bound)}  gap {format_gap(result.gap):<8}"
    if result.score is not None:
        state = f"score {_bound(result.score)}  {distance_from_best(result)}"
    seconds, nodes = format_seconds(round(result.seconds, 2)), result.counts.get("nodes", 0)
    return f"{seconds:>7}  {state}  {_done(result)}nodes {nodes:,}"


def _done(result: Result) -> str:
    percent = result.counts.get("percent_done")
    return "" if percent is None else f"done ~{percent}%  " if percent else "done ?  "


def _bound(value: float) -> str:
    return f"{value:<10.7g}" if math.isfinite(value) else f"{'none':<10}"
