"""Arrange a table as a row for each period, the oldest first, and a column for each asset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scot._io.cells.table import ROW_NAMES, Names, Table, cell_place, listed, quoted
from scot._io.matrix.encoding import Feature
from scot._io.prices.axis import Axis, find_axis
from scot._io.prices.fields import columns_of_assets, field_of_long_table
from scot._io.prices.request import MarketRequest, Say
from scot._util.checks import check_memory
from scot._util.errors import InputError
from scot._util.types import Array, Indices


@dataclass(frozen=True)
class Panel:
    source: str
    assets: list[str]
    #: NaN is missing.
    values: Array
    #: The row in the file of each value, or 0 if it has none, and the column of each asset.
    rows: Indices
    columns: list[str]

    def place(self, period: int, asset: int) -> str:
        if row := int(self.rows[period, asset]):
            return cell_place(self.source, row, self.columns[asset])
        return f"{self.source}, {quoted(self.assets[asset])} in the period of row {self.rows[period].max()}"

    def take(self, periods: Indices) -> Panel:
        return replace(self, values=self.values[periods], rows=self.rows[periods])

    def only(self, assets: Sequence[int]) -> Panel:
        names, columns = [self.assets[at] for at in assets], [self.columns[at] for at in assets]
        return Panel(self.source, names, self.values[:, assets], self.rows[:, assets], columns)


def arrange(table: Table, request: MarketRequest, say: Say) -> Panel:
    axis, timing = find_axis(table, request)
    numeric = [name for name in table.header if _has_number(table, name) and name != ROW_NAMES]
    if (key := _asset_column(table, axis, request)) is not None:
        assert axis is not None
        return _pivoted(table, axis, key, [name for name in numeric if name not in {key, *timing}], request, say)
    panel = _wide(table, numeric, timing, request, say)
    filled = np.flatnonzero(~np.isnan(panel.values).all(axis=1))
    if empty := len(table.rows) - len(filled):
        say(f"{empty:,} of {len(table.rows):,} rows have no values at all, and so are no periods")
    if axis is None:
        _check_undated(table, panel, request, say)
        return panel.take(filled)
    return panel.take(_in_time_order(table, axis, filled, panel.values, request, say))


def selected(source: str, assets: dict[str, str], others: Sequence[str], request: MarketRequest) -> list[str]:
    """The assets that are asked for, by their own names or by their columns'. `others` may be named to no effect."""
    names = Names([*assets, *assets.values(), *others], source)
    named, excluded = names.select(request.columns), names.select(request.exclude)
    named &= {*assets, *assets.values()}
    return [
        asset
        for asset, column in assets.items()
        if excluded.isdisjoint((asset, column)) and not (named and named.isdisjoint((asset, column)))
    ]


def _has_number(table: Table, name: str) -> bool:
    if name in table.columns or table.block is None or not isinstance(table.block.values, np.ndarray):
        return bool(table[name].has_number.any())
    return not np.isnan(table.block.values[:, table.block.places[name]]).all()


def _wide(table: Table, numeric: list[str], timing: set[str], request: MarketRequest, say: Say) -> Panel:
    typed = [table.names.get(part) for word in request.columns for part in word.split(",")]
    if typed and all(typed) and request.field is None:
        assets = {name: name for name in table.header if name in typed and not (name in timing and name not in numeric)}
    else:
        usable = [name for name in numeric if name not in timing or name in typed]
        assets = columns_of_assets(table, usable, request, say)
        if not request.columns and (labels := sorted({*table.header} - {*usable, ROW_NAMES})):
            say(f"{listed(labels)} cannot be assets' returns or prices, and so are left out; --columns overrules this")
    # Names that were given as columns stay as they are in the answer.
    others = [name for name in table.header if name not in assets]
    if request.columns and (named := _matching(table, request.columns)) and named <= {*assets.values()}:
        assets = {name: name for name in assets.values()}
    if not (names := selected(table.source, assets, others, request)):
        raise InputError(f"{table.source} has no column of returns or prices")
    if request.columns and len(names) == len(assets) and named and named.isdisjoint(assets.values()):
        raise InputError(f"{table.source}: {listed(sorted(named))} are no assets' returns or prices; see --field")
    columns = [assets[name] for name in names]
    values = np.column_stack([Feature(name).values(table) for name in columns])
    return Panel(table.source, names, values, np.broadcast_to(table.rows[:, None], values.shape), columns)


def _matching(table: Table, words: Sequence[str]) -> set[str]:
    try:
        return table.names.select(words)
    except InputError:
        return set()


def _check_undated(table: Table, panel: Panel, request: MarketRequest, say: Say) -> None:
    if request.date is not None:
        return
    for name, column in table.columns.items():
        if len(panel.assets) == 1 and not request.columns and 1 < len(column.words) <= len(table.rows) / 2:
            raise InputError(
                f"{table.source} looks like a long table, with several rows for each {quoted(name)}, but no dates are "
                "found; name them with --date and --date-format, or take the rows as periods with --date none"
            )
    if request.prices:
        say(f"no dates are found in {table.source}, so its first row is taken as the oldest; see --date")


def _check_dated(table: Table, axis: Axis, rows: Indices) -> None:
    for row in rows[np.isnan(axis.times[rows])]:
        label = axis.label(table, row)
        fault = f"{quoted(label)} is not a date like the others" if label else "the date is missing"
        raise InputError(f"{table.place(row, axis.names[0])}: {fault}; correct it, or keep the order with --date none")


def _in_time_order(table: Table, axis: Axis, rows: Indices, values: Array, request: MarketRequest, say: Say) -> Indices:
    # Returns give the same mean and covariance in any order, and a year may well have several.
    if not (request.prices or axis.is_calendar):
        return rows
    _check_dated(table, axis, rows)
    steps = np.diff(axis.periods[rows])
    if (steps < 0).any():
        order = "have the newest first" if (steps <= 0).all() else "are out of order"
        say(f"the rows {order}, so they are sorted by {listed(axis.names)}; --date none keeps their order")
    return _without_repeats(table, axis, rows, axis.periods[rows], values, say)


def _without_repeats(table: Table, axis: Axis, rows: Indices, keys: Indices, values: Array, say: Say) -> Indices:
    """The rows in the order of their keys. Those with one key must be copies of each other."""
    order = keys.argsort(kind="stable")
    rows, repeats = rows[order], np.flatnonzero(np.diff(keys[order]) == 0) + 1
    for first, second in zip(rows[repeats - 1], rows[repeats], strict=True):
        if not np.array_equal(values[first], values[second], equal_nan=True):
            raise InputError(
                f"{table.source}: rows {table.rows[first]} and {table.rows[second]} repeat the period "
                f"{quoted(axis.label(table, first))} of {listed(axis.names)} with different values; remove one, name "
                "a long table's assets with --asset, or take each row as a period with --date none"
            )
    if len(repeats):
        first_repeat = table.rows[rows[repeats[0]]]
        say(f"{len(repeats):,} rows, such as row {first_repeat}, repeat an earlier one and are left out")
    return np.delete(rows, repeats)


def _asset_column(table: Table, axis: Axis | None, request: MarketRequest) -> str | None:
    """In a long table, the column that tells the rows of one period apart."""
    if request.asset is not None:
        if axis is None:
            raise InputError(f"--asset needs dates, but none are found in {table.source}; see --date and --date-format")
        return table.names.find(request.asset)
    if axis is None or not len(dated := np.flatnonzero(~np.isnan(axis.times))):
        return None
    periods = axis.periods[dated]
    if (count := len(np.unique(periods))) > 0.75 * len(dated):
        return None
    merits = {}
    for name, column in table.columns.items():
        codes, labels = column.labels()
        is_label = column.codes is not None or (column.numbers == np.rint(column.numbers)).all()
        if is_label and name not in axis.names and 1 < len(labels) <= len(dated) / 2:
            pairs = len(np.unique(periods * (len(labels) + 1) + codes[dated]))
            if pairs - count >= 0.9 * (len(dated) - count):
                merits[name] = pairs, column.codes is not None, -len(labels), -len("".join(labels))
    return max(merits, key=merits.__getitem__, default=None)


def _pivoted(table: Table, axis: Axis, key: str, numeric: list[str], request: MarketRequest, say: Say) -> Panel:
    codes, labels = table[key].labels()
    known = Names([*labels, *table.header], table.source, "asset or column")
    named, excluded = known.select(request.columns), known.select(request.exclude)
    fields = [name for name in numeric if name not in excluded and (name in named or named.isdisjoint(numeric))]
    if not fields and request.field is None:
        raise InputError(f"{table.source} has no column of returns or prices")
    field = field_of_long_table(table, fields, request)
    say(
        f"{table.source} is a long table, so it is pivoted: {listed(axis.names)} has the periods, {quoted(key)} the "
        f"assets and {quoted(field)} their values; see --date, --asset and --field"
    )
    numbers = Feature(field).values(table)
    rows = np.flatnonzero(~np.isnan(numbers))
    for row in rows[codes[rows] < 0]:
        raise InputError(f"{table.place(row, key)}: the asset is missing; a ticker such as NA needs --not-missing NA")
    assets = selected(table.source, {label: label for label in labels}, table.header, request)
    places = {asset: place for place, asset in enumerate(assets)}
    place_of = np.array([places.get(label, -1) for label in labels], dtype=np.intp)
    if not len(rows := rows[place_of[codes[rows]] >= 0]):
        raise InputError(f"{table.source} has no returns or prices of the chosen assets")
    _check_dated(table, axis, rows)
    rows = _without_repeats(table, axis, rows, axis.periods[rows] * len(labels) + codes[rows], numbers, say)
    periods = np.unique(axis.periods[rows], return_inverse=True)[1]
    shape = int(periods.max()) + 1, len(assets)
    check_memory(32.0 * shape[0] * shape[1], f"{shape[0]:,} periods of {shape[1]:,} assets", "see --date and --asset")
    values, sources = np.full(shape, np.nan), np.zeros(shape, dtype=np.intp)
    values[periods, place_of[codes[rows]]] = numbers[rows]
    sources[periods, place_of[codes[rows]]] = table.rows[rows]
    return Panel(table.source, assets, values, sources, [field] * len(assets))
