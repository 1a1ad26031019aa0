"""Read the assets of a file, with their returns or their covariance."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scot._io.cells.dates import readings
from scot._io.cells.table import ReadOptions, Table, listed, number_label, quoted
from scot._io.formats.read import read_table
from scot._io.prices.covariance import find_covariance
from scot._io.prices.panel import Panel, arrange
from scot._io.prices.request import MarketRequest, Say
from scot._util.checks import check_memory
from scot._util.errors import InputError
from scot._util.types import Array, Mask

_CODE = re.compile(r"-?9{2,}(\.9+)?|-9|-(8{2,}|7{2,}|6{2,})")
#: A value is unlike an asset's others if it is this many times their median size.
_FAR = 10
#: No price changes by more than this factor in most periods, as a traded volume does.
_RESTLESS = 1.2
_SHARES_TO_SUGGEST = (0.5, 0.2, 0.1, 0.05, 0.0)
#: A solve holds so many copies of a covariance matrix.
_MATRIX_COPIES = 4


@dataclass(frozen=True)
class Market:
    names: tuple[str, ...]
    #: None if the file has only a covariance matrix.
    mean: Array | None
    #: A row for each period, the oldest first. None if the file has a covariance matrix in their place.
    returns: Array | None
    given_covariance: Array | None = None

    @cached_property
    def covariance(self) -> Array:
        if self.returns is None:
            assert self.given_covariance is not None
            return self.given_covariance
        assets = len(self.names)
        what = f"the covariance matrix of {assets:,} assets"
        check_memory(_MATRIX_COPIES * 8.0 * assets**2, what, "choose fewer with --columns or --exclude")
        return np.atleast_2d(np.cov(self.returns, rowvar=False))


def read_market(name: str, options: ReadOptions, request: MarketRequest, say: Say) -> Market:
    table = read_table(name, replace(options, keeps_index=True))
    for notice in table.notices:
        say(notice)
    if not len(table.rows):
        raise InputError(f"there are no rows of data in {table.source}")
    if matrix := find_covariance(table, request, say):
        return Market(tuple(matrix[0]), matrix[2], None, matrix[1])
    _check_orientation(table, request)
    panel = _without_short_histories(arrange(table, request, say), request.max_missing, say)
    _check_values(panel, request)
    returns = _whole_periods(panel, request.prices, say)
    _point_out_doubts(panel, request.prices, say)
    return Market(tuple(panel.assets), returns.mean(axis=0), returns)


def _check_orientation(table: Table, request: MarketRequest) -> None:
    # Six digits may as well be a ticker in Shanghai or Seoul.
    names = [name for name in table.header[1:] if len(name) > 6 or not name.isdecimal()]
    if len(names) > 2 and request.date is None and not table.options.transpose and readings(names):
        raise InputError(
            f"{table.source} has dates such as {quoted(names[-1])} for its columns' names; add --transpose if each row "
            "is an asset, or --date none if each column is one"
        )


def _without_short_histories(panel: Panel, most: float, say: Say) -> Panel:
    gaps = np.isnan(panel.values).sum(axis=0)
    is_short = (gaps > most * len(panel.values)) | (gaps == len(panel.values))
    if is_short.all():
        raise InputError(f"every asset in {panel.source} lacks a value in more than {most:.0%} of the periods")
    if not is_short.any():
        return panel
    names = [panel.assets[asset] for asset in np.flatnonzero(is_short)]
    share = f"more than {most:.0%}" if most < 1 else "all"
    say(f"left out {listed(names, 20)}, for lacking a value in {share} of the periods")
    panel = panel.only(np.flatnonzero(~is_short).tolist())
    return panel.take(np.flatnonzero(~np.isnan(panel.values).all(axis=1)))


def _check_values(panel: Panel, request: MarketRequest) -> None:
    for period, asset in np.argwhere(np.isnan(panel.values))[:1].tolist() if not request.drop_missing else ():
        raise InputError(f"{panel.place(period, asset)}: the value is missing")
    for period, asset in np.argwhere(panel.values <= 0)[:1].tolist() if request.prices else ():
        value = number_label(float(panel.values[period, asset]))
        raise InputError(
            f"{panel.place(period, asset)}: a price must be positive; if {value} stands for a missing one, add "
            f"--missing-value {value}"
        )


def _whole_periods(panel: Panel, are_prices: bool, say: Say) -> Array:
    returns = panel.values[1:] / panel.values[:-1] - 1 if are_prices else panel.values
    lacks = np.isnan(returns)
    if lost := np.count_nonzero(lacks.any(axis=1)):
        gaps = lacks.sum(axis=0)
        order = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]
        worst = ", ".join(f"{quoted(panel.assets[asset])} ({gaps[asset]:,})" for asset in order[:8])
        worst += f" and {len(order) - 8:,} more assets" if len(order) > 8 else ""
        if lost > len(returns) / 2:
            raise InputError(
                f"{lost:,} of the {len(returns):,} periods, more than half, lack a value, in {worst}; fill them in, "
                f"leave those assets out with {_remedy(panel, lacks)}--exclude, or start later with --first-row"
            )
        say(f"{lost:,} of {len(returns):,} periods lack a value and are dropped, for {worst}; see --max-missing")
    if len(returns) - lost < 2:
        raise InputError(f"a covariance needs the returns of at least two whole periods, but {panel.source} has fewer")
    return np.asarray(returns[~lacks.any(axis=1)])


def _remedy(panel: Panel, lacks: Mask) -> str:
    """The mildest --max-missing that keeps half of the periods."""
    for share in _SHARES_TO_SUGGEST:
        kept = np.isnan(panel.values).mean(axis=0) <= share
        if kept.any() and lacks[:, kept].any(axis=1).mean() <= 0.5:
            return f"--max-missing {share:g} or "
    return ""


def _point_out_doubts(panel: Panel, are_prices: bool, say: Say) -> None:
    values, codes = panel.values, dict[str, str]()
    usual = np.nanmedian(np.abs(values), axis=0)
    for extremes in (np.nanmin(values, axis=0), np.nanmax(values, axis=0)):
        # No return is below -100%, so there a code counts even if it fills most of its column.
        is_far = (np.abs(extremes) > _FAR * usual) | (extremes < -99)
        for asset in np.flatnonzero(is_far).tolist():
            if _CODE.fullmatch(code := number_label(float(extremes[asset]))):
                codes.setdefault(code, panel.place(int((values[:, asset] == extremes[asset]).argmax()), asset))
    for code, place in codes.items():
        say(f"{place}: {code} looks like a code for a missing value; if it is, add --missing-value {code}")
    if not are_prices:
        if not (values <= 0).any():
            say("every value is positive; if they are prices, add --prices")
        return
    changes = np.nanmedian(np.abs(np.diff(np.log(values), axis=0)), axis=0)
    if len(restless := np.flatnonzero(changes > np.log(_RESTLESS))):
        names = listed(panel.assets[asset] for asset in restless)
        say(
            f"{names} change by over {_RESTLESS - 1:.0%} in most periods, more like volumes than prices; "
            "see --columns and --exclude"
        )
