"""`scot portfolio`: the best portfolio of at most k assets, from a table of returns, prices or covariances."""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from scot import portfolio
from scot._cli.fitting import read_options
from scot._cli.mandate import benchmark_from, limits_from
from scot._cli.pictures import check_picture, save_picture
from scot._cli.session import EXIT_CODES, Session, gravest
from scot._cli.settings import chosen_settings
from scot._cli.watcher import Watcher
from scot._io.bytes.writing import check_text_name, csv_text, is_json_name
from scot._io.cells.table import Names
from scot._io.prices.market import Market, read_market
from scot._io.prices.request import MarketRequest
from scot._model.problem import Problem
from scot._model.result import Result
from scot._model.result_display import coefficient_table, headline, labelled, outcome, plain
from scot._model.result_json import encode_number, result_to_dict
from scot._util.errors import InputError
from scot._util.files import check_writable, write_atomically
from scot._util.types import Array
from scot.portfolio._arguments import from_moments, from_returns
from scot.portfolio._goals import least_difference, least_risk, most_return

_EXCLUSIVE = {
    "--track": ("--frontier", "--goal", "--max-risk", "--benchmark"),
    "--cvar": ("--track", "--frontier", "--goal", "--max-risk", "--benchmark"),
    "--frontier": ("--goal", "--max-risk"),
}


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
        market, index, limits = _read(options, session)
        report = _Report(market, index, benchmark_from(options, market.names), limits, options)
        solve = _call(options, report, limits)
    with Watcher(options, session, settings) as watcher:
        found = solve(callback=watcher, **settings)
    results = [replace(one, feature_names=market.names) for one in (found if isinstance(found, list) else [found])]
    periods = None if market.returns is None else len(market.returns)
    fields: dict[str, Any] = {"format": "scot-portfolios", "version": 1, "periods": periods}
    fields["portfolios"] = [report.fields(result) for result in results]
    try:
        if options.output is not None:
            text = json.dumps(fields) + "\n" if is_json_name(options.output) else report.sheet(results)
            write_atomically(options.output, text.encode())
        if options.plot is not None and options.frontier is None:
            save_picture(options.plot, "plot_coefficients", *results)
        elif options.plot is not None:
            save_picture(options.plot, "plot_frontier", results, market.mean)
    finally:
        if options.json:
            session.terminal.show_json(fields)
        else:
            session.terminal.show(report.text(results[0]) if len(results) == 1 else report.table(results))
    return gravest(EXIT_CODES[result.status] for result in results)


def problem_of(options: argparse.Namespace, session: Session) -> Problem:
    """The one that `run` solves."""
    if options.frontier is not None or options.goal == "sharpe":
        raise InputError("a certificate cannot cover a frontier or a Sharpe ratio, which take several solves")
    market, index, limits = _read(options, session)
    if index is not None:
        matrix, mandate, _ = from_returns(market.returns, limits)
        return least_difference(mandate, matrix, index)
    more = {"benchmark": benchmark_from(options, market.names), "max_risk": options.max_risk}
    return (least_risk if options.goal == "risk" else most_return)(
        from_moments(market.covariance, market.mean, **more, **limits)
    )


def _read(options: argparse.Namespace, session: Session) -> tuple[Market, Array | None, dict[str, Any]]:
    """The assets, the index's returns and the limits."""
    market = read_market(options.files[0], read_options(options), _request(options), session.terminal.note)
    _check_flags(options, market)
    market, index = _without_index(market, options.track)
    return market, index, limits_from(options, market.names)


def _request(options: argparse.Namespace) -> MarketRequest:
    """The index is read like an asset."""
    flags = "prices", "exclude", "date", "date_format", "asset", "field", "covariance", "max_missing"
    columns = [*options.columns, options.track] if options.columns and options.track else options.columns
    given = {flag: getattr(options, flag) for flag in flags}
    return MarketRequest(columns=columns, index=options.track, drop_missing=options.missing != "error", **given)


def _check_flags(options: argparse.Namespace, market: Market) -> None:
    given = {
        "--track": options.track is not None,
        "--cvar": options.cvar is not None,
        "--frontier": options.frontier is not None,
        "--goal": options.goal != "risk",
        "--max-risk": options.max_risk is not None,
        "--benchmark": bool(options.benchmark),
        "--min-return": options.min_return is not None,
        "--costs": bool(options.costs),
    }
    for first, others in _EXCLUSIVE.items():
        for other in others if given[first] else ():
            if given[other]:
                raise InputError(f"{first} does not go with {other}")
    if given["--cvar"] and market.returns is None:
        raise InputError("--cvar needs the returns or prices of each period, not covariances")
    for flag in ("--frontier", "--min-return", "--goal", "--costs") if market.mean is None else ():
        if given[flag]:
            raise InputError(f"with {flag} you need mean returns: add a column 'mean' to the covariances")


def _without_index(market: Market, name: str | None) -> tuple[Market, Array | None]:
    if name is None:
        return market, None
    if market.returns is None or len(market.names) < 2:
        raise InputError("--track needs the returns or prices of an index and of at least one asset")
    place = market.names.index(Names(market.names, "the file").find(name))
    returns, names = np.delete(market.returns, place, axis=1), market.names[:place] + market.names[place + 1 :]
    return Market(names, returns.mean(axis=0), returns), market.returns[:, place]


def _call(options: argparse.Namespace, report: _Report, limits: dict[str, Any]) -> Callable[..., Result | list[Result]]:
    """It lacks only the settings."""
    market = report.market
    if report.index is not None:
        return partial(portfolio.track, market.returns, report.index, **limits)
    if options.cvar is not None:
        return partial(portfolio.least_cvar, market.returns, level=options.cvar, **limits)
    moments, limits = (market.covariance, market.mean), limits | {"benchmark": report.benchmark}
    if options.frontier is not None:
        return partial(portfolio.frontier, *moments, points=options.frontier, **limits)
    goal = {"goal": options.goal, "max_risk": options.max_risk, "risk_free": options.risk_free}
    return partial(portfolio.optimize, market.covariance, market.mean, **goal | limits)


@dataclass(frozen=True)
class _Report:
    market: Market
    index: Array | None
    benchmark: Array | None
    limits: dict[str, Any]
    options: argparse.Namespace

    def figures(self, result: Result) -> tuple[float | None, float]:
        """The mean return after costs, if it is known, and the risk."""
        market, x = self.market, result.x
        gain = None if market.mean is None else float(market.mean @ x)
        if gain is not None and "costs" in self.limits and x.any():
            gain -= float(self.limits["costs"] @ np.abs(x - self.limits["previous"]))
        if self.index is not None:
            variance = result.objective / len(self.index)
        elif (self.options.goal == "risk" and self.options.cvar is None) or not x.any():
            variance = result.objective
        else:
            active = x if self.benchmark is None else x - self.benchmark
            variance = float(active @ market.covariance @ active)
        return gain, math.sqrt(max(variance, 0.0))

    def fields(self, result: Result) -> dict[str, Any]:
        gain, risk = (None if figure is None else encode_number(figure) for figure in self.figures(result))
        return result_to_dict(result) | {"weights": _weights(result), "mean_return": gain, "risk": risk}

    def text(self, result: Result) -> str:
        risk = "risk" if self.index is None and self.benchmark is None else "tracking error"
        named = [*zip(("mean return", risk), self.figures(result), strict=True)]
        named += [("Sharpe ratio", -result.objective)] * (self.options.goal == "sharpe")
        named += [("CVaR", result.objective)] * (self.options.cvar is not None)
        figures = [(name, f"{figure:.6g}") for name, figure in named if figure is not None]
        rows = figures * (result.objective < math.inf) + outcome(result)
        return "\n".join([headline(result), *coefficient_table(result, header=("asset", "weight")), *labelled(rows)])

    def table(self, results: list[Result]) -> str:
        lines = [f"{'mean return':>12}{'risk':>12}  {'status':<11} weights"]
        for result in results:
            held = ", ".join(f"{plain(name)} {weight:.1%}" for name, weight in _weights(result).items())
            lines.append("{:12.5g}{:12.5g}".format(*self.figures(result)) + f"  {result.status:<11} {held}")
        return "\n".join(lines)

    def sheet(self, results: list[Result]) -> str:
        header = ["status", "mean_return", "risk", *map(plain, self.market.names)]
        rows: list[list[Any]] = [[result.status, *self.figures(result), *result.x.tolist()] for result in results]
        return csv_text([header, *rows])


def _weights(result: Result) -> dict[str, float]:
    return {(result.feature_names or ())[asset]: float(result.x[asset]) for asset in result.support}
