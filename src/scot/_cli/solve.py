"""`scot solve`: the best model with at most k features, or the best by a criterion."""

import argparse
import math
from typing import Any

import numpy as np

from scot._cli.fitting import prepare
from scot._cli.session import EXIT_CODES, Session
from scot._cli.watcher import Watcher
from scot._fit.fitting import Fitting
from scot._io.saved import saved_text, summary
from scot._model.result import Result
from scot._model.result_display import coefficient_table, headline, labelled, outcome
from scot._model.result_json import encode_number
from scot._model.summary import Summary, coefficient_lines, statistics
from scot._util.files import write_atomically


def run(options: argparse.Namespace, session: Session) -> int:
    criterion = options.criterion or ("bic" if options.k is None and not options.l0 else None)
    fitting = prepare(options, session, options.k, criterion)

    def save(result: Result) -> None:
        text = saved_text(fitting.in_table_units(result), fitting.dataset.encoding, fitting.dataset.rows_used)
        write_atomically(options.output, text.encode())

    with Watcher(options, session, fitting.settings, save) as watcher:
        result = fitting.solve(callback=watcher)
    # If either the file or the terminal fails, the other still gets the answer.
    try:
        if options.output and session.network.rank == 0:
            save(result)
    finally:
        report(result, fitting, options, session)
    return EXIT_CODES[result.status]


def report(result: Result, fitting: Fitting, options: argparse.Namespace, session: Session) -> None:
    """Call on every rank."""
    described, dataset = fitting.summary(result), fitting.dataset
    result = fitting.in_table_units(result)
    if options.json:
        fields = summary(result, dataset.encoding, dataset.rows_used)
        session.terminal.show_json(fields | ({} if described is None else _statistics_as_json(described)))
        return
    table = coefficient_table(result) if described is None else coefficient_lines(described)
    rows = [*(statistics(described) if described else ()), *outcome(result)]
    rows.append(("data", dataset.description))
    session.terminal.show("\n".join([headline(result), *table, *labelled(rows)]))


def _statistics_as_json(described: Summary) -> dict[str, Any]:
    def number(value: Any) -> Any:
        if np.ndim(value):
            return list(map(number, value))
        return None if value is None or math.isnan(value) else encode_number(float(value))

    names, figures = described.result.feature_names or (), ("intercept_error", "r_squared", "deviance", "aic", "bic")
    errors = zip(described.result.support, described.standard_errors, strict=True)
    return {"standard_errors": {names[place]: number(error) for place, error in errors}} | {
        name: number(getattr(described, name)) for name in figures
    }
