"""`scot solve`: the best model with at most k features, or the best by a criterion or by cross-validation."""

import argparse
from typing import Any

from scot._cli.fitting import prepare
from scot._cli.pictures import save_picture
from scot._cli.report import Report
from scot._cli.session import EXIT_CODES, ExitCode, Session, gravest
from scot._cli.watcher import Watcher
from scot._fit.model import Model, validated
from scot._fit.validation import Budget
from scot._io.saved import saved_text
from scot._model.result import Result, Status
from scot._util.checks import real_number
from scot._util.errors import InputError
from scot._util.files import write_atomically


def criterion_of(options: argparse.Namespace) -> str | None:
    return options.criterion or ("bic" if options.k is None and not options.l0 and options.cv is None else None)


def run(options: argparse.Namespace, session: Session) -> int:
    criterion = criterion_of(options)
    if options.inclusion_plot and not options.bootstrap:
        raise InputError("--inclusion-plot needs --bootstrap")
    if options.within is not None:
        real_number(options.within, "--within", 0)
        if criterion and options.ridge:
            raise InputError("a criterion leaves the ridge out, so --within cannot rank all models under one")
    asked = prepare(options, session, options.k, criterion)
    dataset, budget = asked.dataset, Budget(asked.settings.get("time_limit"))
    if options.bootstrap and not asked.may_send_rows:
        raise InputError("the bootstrap needs all the rows on every rank; allow that with --share rows")
    fitting, validation = validated(asked, shows_progress=not options.quiet)

    def save(result: Result, report: Report | None = None) -> None:
        encoding, more = (dataset.encoding, {}) if report is None else (report.model._encoding, report.findings())
        write_atomically(options.output, saved_text(result, encoding, dataset.rows_used, more).encode())

    with Watcher(options, session, fitting.settings, lambda so_far: save(fitting.in_table_units(so_far))) as watcher:
        result = fitting.solve(callback=watcher)
        # The steps after the search may be long, and a job that is killed in them must leave its answer.
        if session.network.rank == 0:
            watcher.keep(result)
    report = Report(model := Model(asked, fitting, result, validation))
    for doubt in model.summary.doubts if model.summary else ():
        session.terminal.note(f"warning: {doubt}")
    code = gravest([EXIT_CODES[result.status], *[ExitCode.STOPPED] * bool(validation and validation.unfinished)])
    # If a file, the terminal or a later step fails, the others still get the answer.
    try:
        if model._has_answer and result.status != Status.INTERRUPTED:
            code = gravest([code, _look_further(report, options, session, budget)])
    finally:
        try:
            if session.network.rank == 0 and options.output:
                save(model.result, report)
            if session.network.rank == 0 and model._has_answer:
                _save_for_publication(report, options)
        finally:
            report.show(session.terminal, as_json=options.json)
    return code


def _look_further(report: Report, options: argparse.Namespace, session: Session, budget: Budget) -> ExitCode:
    """Add what --within and --bootstrap ask for to the report, in the time that is left."""

    def seconds_left() -> float | None:
        if any(session.network.all_gather(lambda: session.signals.received)):
            raise KeyboardInterrupt
        seconds: float | None = session.network.broadcast(budget.left())
        return seconds

    try:
        if options.within is not None:
            report.alternatives = report.model.alternatives(options.within, time_limit=seconds_left())
        if options.bootstrap:
            keywords: dict[str, Any] = {"time_limit": seconds_left(), "progress": not options.quiet}
            report.bootstrap = report.model.bootstrap(options.bootstrap, options.seed, **keywords)
    except KeyboardInterrupt, TimeoutError:
        session.terminal.tell("warning: stopped before all that was asked of the model was done")
        return ExitCode.STOPPED
    return ExitCode.SUCCESS if report.is_complete else ExitCode.STOPPED


def _save_for_publication(report: Report, options: argparse.Namespace) -> None:
    if options.table:
        write_atomically(options.table, report.spreadsheet().encode())
    if options.plot:
        save_picture(options.plot, "plot_forest", report.bootstrap or report.model)
    if options.inclusion_plot and report.bootstrap:
        save_picture(options.inclusion_plot, "plot_inclusion", report.bootstrap)
