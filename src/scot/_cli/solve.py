"""`scot solve`: the best model with at most k features."""

import argparse
import math

import scot
from scot._cli.fitting import Fitting, prepare
from scot._cli.session import EXIT_CODES, Session
from scot._cli.watcher import Watcher
from scot._io.saved import saved_text, summary
from scot._io.writing import is_stream, write_atomically
from scot._result import Result


def run(options: argparse.Namespace, session: Session) -> int:
    fitting = prepare(options, session, options.k, [options.output])
    output = _Output(options.output, fitting, session) if options.output and session.network.rank == 0 else None
    with Watcher(options, session, fitting.settings) as watcher:
        if output is not None and not is_stream(options.output):
            watcher.on_snapshot = output.save_if_better
        result = scot.solve(fitting.problem, callback=watcher, **fitting.settings)
    # If either the file or the terminal fails, the other still gets the answer.
    try:
        if output is not None:
            output.save(result)
    finally:
        report(result, fitting, options, session)
    return EXIT_CODES[result.status]


def report(result: Result, fitting: Fitting, options: argparse.Namespace, session: Session) -> None:
    result, dataset = fitting.in_file_units(result), fitting.dataset
    if options.json:
        session.terminal.show_json(summary(result, dataset.encoding, dataset.rows_used))
    else:
        session.terminal.show(f"{result}\n  {'data':<13}{dataset.rows_used:,} rows, {dataset.encoding.loss} loss")


class _Output:
    def __init__(self, name: str, fitting: Fitting, session: Session) -> None:
        self._name, self._fitting, self._terminal = name, fitting, session.terminal
        self._objective = math.inf

    def save(self, result: Result) -> None:
        dataset = self._fitting.dataset
        text = saved_text(self._fitting.in_file_units(result), dataset.encoding, dataset.rows_used)
        write_atomically(self._name, text.encode())
        self._objective = result.objective

    def save_if_better(self, snapshot: Result) -> None:
        if snapshot.objective < self._objective:
            try:
                self.save(snapshot)
            except OSError as error:
                self._terminal.tell(f"warning: {error.strerror}; the solve goes on")
