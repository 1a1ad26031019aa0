"""`scot portfolio`: the least risky portfolio of at most k assets, from a table of returns, prices or covariances."""

import argparse
import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from scot import portfolio
from scot._cli.fitting import read_options
from scot._cli.pictures import check_picture, save_picture
from scot._cli.session import EXIT_CODES, Session, gravest
from scot._cli.settings import chosen_settings
from scot._cli.watcher import Watcher
from scot._io.bytes.writing import check_text_name, csv_text, is_json_name
from scot._io.cells.table import Names, quoted
from scot._io.prices.market import read_market
from scot._io.prices.request import MarketRequest
from scot._model.result import Result
from scot._model.result_display import coefficient_table, headline, labelled, outcome, plain
from scot._model.result_json import encode_number, result_to_dict
from scot._util.errors import InputError
from scot._util.files import check_writable, write_atomically
from scot._util.types import Array


def run(options: argparse.Namespace, session: Session) -> int:
    if session.network.size > 1 or len(options.files) > 1:
        raise InputError("scot portfolio reads one file, in one process")
    with session.signals.interruptible():
        settings = chosen_settings(options, session)
        for output in filter(None, (options.output, options.plot)):
            check_writable(output, options.files)
        if options.output is not None:
            check_text_name(options.output)
        if options.plot is not None:
            check_picture(options.plot)
        market = read_market(options.files[0], read_options(options), _request(options), session.terminal.note)
        names, mean = market.names, market.mean
        if mean is None and (options.frontier is not None or options.min_return is not None):
            raise InputError("--frontier and --min-return need mean returns: add a column 'mean' to the covariances")
        limits = {name: getattr(options, name) for name in options.limits}
        limits["previous"] = _previous(options, names)
        covariance = market.covariance
    with Watcher(options, session, settings) as watcher:
        if options.frontier is None:
            results = [portfolio.optimize(covariance, mean, callback=watcher, **limits, **settings)]
        else:
            results = portfolio.frontier(
                covariance, mean, points=options.frontier, callback=watcher, **limits, **settings
            )
    results = [replace(result, feature_names=names) for result in results]
    periods = None if market.returns is None else len(market.returns)
    fields: dict[str, Any] = {"format": "scot-portfolios", "version": 1, "periods": periods}
    fields["portfolios"] = [_fields(result, mean) for result in results]
    try:
        if options.output is not None:
            as_json = is_json_name(options.output)
            write_atomically(options.output, (json.dumps(fields) + "\n" if as_json else _sheet(results, mean)).encode())
        if options.plot is not None:
            name, arguments = (
                ("plot_coefficients", results) if options.frontier is None else ("plot_frontier", [results, mean])
            )
            save_picture(options.plot, name, *arguments)
    finally:
        if options.json:
            session.terminal.show_json(fields)
        else:
            session.terminal.show(_text(results[0], mean) if len(results) == 1 else _table(results, mean))
    return gravest(EXIT_CODES[result.status] for result in results)


def _request(options: argparse.Namespace) -> MarketRequest:
    flags = "prices", "columns", "exclude", "date", "date_format", "asset", "field", "covariance", "max_missing"
    return MarketRequest(drop_missing=options.missing != "error", **{flag: getattr(options, flag) for flag in flags})


def _previous(options: argparse.Namespace, names: tuple[str, ...]) -> Array | None:
    if not options.previous:
        return None
    weights, known = np.zeros(len(names)), Names(names, "the file", "asset")
    for word in options.previous:
        name, _, text = word.rpartition("=")
        try:
            weight = float(text if name else "")
        except ValueError:
            raise InputError(
                f"--previous takes assets with their weights, as in A=0.6 B=0.4, not {quoted(word)}"
            ) from None
        weights[names.index(known.find(name))] = weight
    return weights


def _figures(result: Result, mean: Array | None) -> tuple[float | None, float]:
    """The mean return, if it is known, and its standard deviation."""
    return None if mean is None else float(mean @ result.x), math.sqrt(max(result.objective, 0.0))


def _weights(result: Result) -> dict[str, float]:
    return {(result.feature_names or ())[asset]: float(result.x[asset]) for asset in result.support}


def _fields(result: Result, mean: Array | None) -> dict[str, Any]:
    gain, risk = (None if figure is None else encode_number(figure) for figure in _figures(result, mean))
    return result_to_dict(result) | {"weights": _weights(result), "mean_return": gain, "risk": risk}


def _text(result: Result, mean: Array | None) -> str:
    named = zip(("mean return", "risk"), _figures(result, mean), strict=True)
    figures = [(name, f"{figure:.6g}") for name, figure in named if figure is not None]
    rows = figures * (result.objective < math.inf) + outcome(result)
    return "\n".join([headline(result), *coefficient_table(result, header=("asset", "weight")), *labelled(rows)])


def _table(results: list[Result], mean: Array | None) -> str:
    lines = [f"{'mean return':>12}{'risk':>12}  {'status':<11} weights"]
    for result in results:
        held = ", ".join(f"{plain(name)} {weight:.1%}" for name, weight in _weights(result).items())
        lines.append("{:12.5g}{:12.5g}".format(*_figures(result, mean)) + f"  {result.status:<11} {held}")
    return "\n".join(lines)


def _sheet(results: list[Result], mean: Array | None) -> str:
    header = ["status", "mean_return", "risk", *map(plain, results[0].feature_names or ())]
    rows: list[list[Any]] = [[result.status, *_figures(result, mean), *result.x.tolist()] for result in results]
    return csv_text([header, *rows])
