"""`scot path`: the best model of each size."""

import argparse
import json
from typing import Any

import numpy as np

import scot
from scot._cli.fitting import prepare
from scot._cli.pictures import check_picture, save_picture
from scot._cli.session import EXIT_CODES, Session, gravest
from scot._cli.watcher import Watcher
from scot._io.bytes.writing import csv_text, is_json_name
from scot._io.matrix.dataset import Dataset
from scot._io.saved import summary
from scot._model.result import Result, Status
from scot._model.result_display import column_suffixes, format_gap, plain
from scot._model.result_json import encode_number
from scot._solve.messages import has_advice
from scot._solve.summary import whole_likelihood
from scot._util.errors import InputError
from scot._util.files import write_atomically

#: AIC and BIC, or NaN if the loss is no likelihood.
Criteria = tuple[float, float]


def run(options: argparse.Namespace, session: Session) -> int:
    least = min(1, options.max_k) if options.min_k is None else options.min_k
    if least > options.max_k:
        raise InputError(f"--min-k ({least}) is above --max-k ({options.max_k})")
    if options.plot is not None and session.network.rank == 0:
        check_picture(options.plot)
    fitting = prepare(options, session, options.max_k, None)
    dataset = fitting.dataset
    most = min(
        options.max_k, dataset.encoding.feature_count - len({dataset.encoding.groups[j] for j in dataset.include})
    )
    if most < options.max_k:
        session.terminal.note(f"there are only {most} features to choose from, so the path ends there")
    likelihood = whole_likelihood(fitting.problem, session.network, needs_criteria=False)
    so_far: dict[int, tuple[Result, Criteria]] = {}

    def score(result: Result) -> Criteria:
        loss = result.objective - fitting.selection.ridge / 2 * float(np.vdot(result.x, result.x))
        loss -= options.l0 * len({dataset.encoding.groups[j] for j in result.support if j not in dataset.include})
        # One class's coefficients follow from the others'.
        free = np.size(result.intercept) - (dataset.encoding.loss == "multinomial")
        return likelihood.criteria(loss, free * (len(result.support) + fitting.problem.intercept))

    def save_so_far(latest: Result) -> None:
        so_far[latest.k] = fitting.in_table_units(latest), score(latest)
        _save_table(options.output, [row[0] for row in so_far.values()], [row[1] for row in so_far.values()], dataset)

    with Watcher(options, session, fitting.settings, save_so_far) as watcher:
        solved = scot.path(fitting.problem, range(min(least, most), most + 1), callback=watcher, **fitting.settings)
    criteria = [score(result) for result in solved]
    results = [fitting.in_table_units(result) for result in solved]
    try:
        if session.network.rank == 0 and options.output is not None:
            _save_table(options.output, results, criteria, dataset)
        if session.network.rank == 0 and options.plot is not None:
            save_picture(options.plot, "plot_path", results)
    finally:
        if options.json:
            session.terminal.show_json(_fields(results, criteria, dataset))
        else:
            session.terminal.show(_table(results, criteria, dataset))
    return gravest(EXIT_CODES[result.status] for result in results)


def _best(results: list[Result], criteria: list[Criteria]) -> tuple[int | None, int | None]:
    """The sizes with the least AIC and the least BIC."""
    if np.isnan(criteria).all():
        return None, None
    by_aic, by_bic = np.argmin(criteria, axis=0)
    return results[by_aic].k, results[by_bic].k


def _fields(results: list[Result], criteria: list[Criteria], dataset: Dataset) -> dict[str, Any]:
    by_aic, by_bic = _best(results, criteria)
    return {
        "format": "scot-path",
        "version": 1,
        "rows_used": dataset.rows_used,
        "best_k": {"aic": by_aic, "bic": by_bic},
        "results": [
            summary(result, dataset.encoding, dataset.rows_used)
            | {name: None if np.isnan(value) else encode_number(value) for name, value in (("aic", aic), ("bic", bic))}
            for result, (aic, bic) in zip(results, criteria, strict=True)
        ],
    }


def _table(results: list[Result], criteria: list[Criteria], dataset: Dataset) -> str:
    by_aic, by_bic = _best(results, criteria)
    groups = dataset.encoding.groups
    rows = [("k", "objective", "AIC ", "BIC ", "status", "features")]
    for result, (aic, bic) in zip(results, criteria, strict=True):
        status = str(result.status)
        if result.status != Status.OPTIMAL and np.isfinite(result.gap):
            status += f", gap {format_gap(result.gap)}"
        chosen = ", ".join(plain(name) for name in dict.fromkeys(groups[place] for place in result.support))
        marked = f"{aic:.2f}{'*' if result.k == by_aic else ' '}", f"{bic:.2f}{'*' if result.k == by_bic else ' '}"
        rows.append((str(result.k), f"{result.objective:.10g}", *marked, status, chosen or "(none)"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    numbers = 2 if by_aic is None else 4
    lines = [
        "  ".join([*map(str.rjust, row[:numbers], widths, strict=False), row[4].ljust(widths[4]), row[5]])
        for row in rows
    ]
    footer = f"* AIC is least at k = {by_aic} and BIC at k = {by_bic}; " * (by_aic is not None)
    advice = dict.fromkeys(plain(result.message) for result in results if has_advice(result.status, result.message))
    return "\n".join([*lines, "", footer + dataset.description, *advice])


def _save_table(name: str, results: list[Result], criteria: list[Criteria], dataset: Dataset) -> None:
    if is_json_name(name):
        text = json.dumps(_fields(results, criteria, dataset), allow_nan=False) + "\n"
    else:
        text = _spreadsheet(results, criteria)
    write_atomically(name, text.encode())


def _spreadsheet(results: list[Result], criteria: list[Criteria]) -> str:
    """One row for each size, with a column of coefficients for each feature that any of them uses."""
    used = np.unique(np.concatenate([result.support for result in results]))
    names = results[0].feature_names or ()
    header, suffixes = ["k", "status", "objective", "lower_bound", "aic", "bic"], column_suffixes(results[0])
    header += [plain(name) + suffix for name in ("(intercept)", *(names[j] for j in used)) for suffix in suffixes]
    rows: list[list[Any]] = [
        [
            result.k,
            result.status,
            result.objective,
            result.lower_bound,
            *(None if np.isnan(value) else value for value in pair),
            *np.append(result.intercept, result.x[used]).tolist(),
        ]
        for result, pair in zip(results, criteria, strict=True)
    ]
    return csv_text([header, *rows])
