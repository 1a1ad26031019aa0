"""`scot path`: the best model of each size."""

import argparse
import json
import math
from typing import Any

import numpy as np

from scot._cli.fitting import prepare
from scot._cli.pictures import save_picture
from scot._cli.report import aligned, listed_terms
from scot._cli.session import EXIT_CODES, Session, gravest
from scot._cli.watcher import Watcher
from scot._fit.path import Least, Path, Point, point_of
from scot._fit.validation import Budget
from scot._io.bytes.writing import csv_text, is_json_name
from scot._io.matrix.dataset import Dataset
from scot._io.saved import summary
from scot._model.result import Result, Status
from scot._model.result_display import column_suffixes, format_gap, plain
from scot._model.result_json import encode_number
from scot._solve.messages import has_advice
from scot._util.errors import InputError
from scot._util.files import write_atomically

_STARRED = ("aic", "bic")


def run(options: argparse.Namespace, session: Session) -> int:
    least = min(1, options.max_k) if options.min_k is None else options.min_k
    if least > options.max_k:
        raise InputError(f"--min-k ({least}) is above --max-k ({options.max_k})")
    fitting = prepare(options, session, options.max_k, None)
    if fitting.counted_terms < options.max_k:
        session.terminal.note(f"there are only {fitting.counted_terms} features to choose from, so the path ends there")
    likelihood, so_far, budget = fitting.likelihood(), dict[int, Point](), Budget(fitting.settings.get("time_limit"))
    if likelihood and likelihood.doubt:
        session.terminal.note(f"warning: {likelihood.doubt}")

    def save_so_far(latest: Result) -> None:
        so_far[latest.k] = point_of(fitting, likelihood, latest)
        _save_table(options.output, Path(fitting, list(so_far.values())), dict.fromkeys(_STARRED, Least(None)))

    with Watcher(options, session, fitting.settings, save_so_far) as watcher:
        path = Path.solved(fitting, least, options.max_k, callback=watcher)
    best = path.least(_STARRED, budget)
    try:
        if session.network.rank == 0 and options.output is not None:
            _save_table(options.output, path, best)
        if session.network.rank == 0 and options.plot is not None:
            save_picture(options.plot, "plot_path", path.frame())
    finally:
        if options.json:
            session.terminal.show_json(_fields(path, best))
        else:
            session.terminal.show(_table(path, best))
    return gravest(EXIT_CODES[point.result.status] for point in path.points)


def _point_fields(point: Point, dataset: Dataset) -> dict[str, Any]:
    scores = {name: None if math.isnan(value) else encode_number(value) for name, value in point.scores.items()}
    return summary(point.result, dataset.encoding, dataset.rows_used) | {"terms": point.terms, **scores}


def _fields(path: Path, best: dict[str, Least]) -> dict[str, Any]:
    dataset = path.fitting.dataset
    return {
        "format": "scot-path",
        "version": 1,
        "rows_used": dataset.rows_used,
        "best_k": {name: least.k for name, least in best.items()},
        "off_path": {name: _point_fields(least.elsewhere, dataset) for name, least in best.items() if least.elsewhere},
        "results": [_point_fields(point, dataset) for point in path.points],
    }


def _table(path: Path, best: dict[str, Least]) -> str:
    shown = [name for name in best if not all(math.isnan(point.scores[name]) for point in path.points)]
    rows = [("k", "objective", *(f"{name.upper()} " for name in shown), "status", "features")]
    for result, terms, scores in path.points:
        status = str(result.status)
        if result.status != Status.OPTIMAL and np.isfinite(result.gap):
            status += f", gap {format_gap(result.gap)}"
        marked = (f"{scores[name]:.2f}{'*' if result.k == best[name].k else ' '}" for name in shown)
        rows.append((str(result.k), f"{result.objective:.10g}", *marked, status, listed_terms(terms)))
    stars = " and ".join(f"{name.upper()} at k = {best[name].k}" for name in shown if best[name].k is not None)
    footer = f"* {stars.replace(' at', ' is least at', 1)}; " * bool(stars) + path.fitting.dataset.description
    advice = (plain(result.message) for result, *_ in path.points if has_advice(result.status, result.message))
    unstarred = (_why_no_star(name, best[name].elsewhere) for name in shown if best[name].k is None)
    return "\n".join(
        [*aligned(rows, ">>" + ">" * len(shown) + "<<", ""), "", footer, *unstarred, *dict.fromkeys(advice)]
    )


def _why_no_star(criterion: str, better: Point | None) -> str:
    if better is None:
        return f"A model off the path may have a lower {criterion.upper()}; `scot solve --criterion {criterion}` looks."
    return (
        f"{criterion.upper()} is lower, at {better.scores[criterion]:.2f}, off the path: {listed_terms(better.terms)}"
    )


def _save_table(name: str, path: Path, best: dict[str, Least]) -> None:
    text = json.dumps(_fields(path, best), allow_nan=False) + "\n" if is_json_name(name) else _spreadsheet(path.points)
    write_atomically(name, text.encode())


def _spreadsheet(points: list[Point]) -> str:
    """One row for each size, with a column of coefficients for each feature that any of them uses."""
    used = np.unique(np.concatenate([point.result.support for point in points]))
    names, suffixes = points[0].result.feature_names or (), column_suffixes(points[0].result)
    header = ["k", "status", "objective", "lower_bound", *_STARRED]
    header += [plain(name) + suffix for name in ("(intercept)", *(names[j] for j in used)) for suffix in suffixes]
    rows: list[list[Any]] = [
        [
            result.k,
            result.status,
            result.objective,
            result.lower_bound,
            *map(scores.__getitem__, _STARRED),
            *np.append(result.intercept, result.x[used]).tolist(),
        ]
        for result, _, scores in points
    ]
    return csv_text([header, *rows])
