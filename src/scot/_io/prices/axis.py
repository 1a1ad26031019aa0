"""Find the time axis of a table: the columns that say which period each row belongs to."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scot._io.cells.dates import readings
from scot._io.cells.table import Column, Table, listed, quoted
from scot._io.prices.request import MarketRequest
from scot._util.errors import InputError
from scot._util.types import Array, Indices

#: From the longest to the shortest. Together such columns make one axis.
_UNITS = ("year", "quarter", "month", "week", "day", "hour", "minute")
_PERIOD_NAME = re.compile("|".join(("date", "time", "timestamp", "period", "index", *_UNITS[:5])), re.IGNORECASE)
#: Fewer prices than this can all rise by chance.
_LEAST_STEPS = 12
#: So many columns at each end of a very wide table are examined.
_EDGE = 4
#: A time with no date is read as one on the first day of 1900.
_JANUARY_1_1900 = -25567


@dataclass(frozen=True)
class Axis:
    names: tuple[str, ...]
    #: A number for each row, which grows with time. NaN where the row has no date.
    times: Array
    #: Whether they are dates, and not just numbers that count.
    is_calendar: bool = True

    @cached_property
    def periods(self) -> Indices:
        """Each row's place among the distinct times."""
        return np.unique(self.times, return_inverse=True)[1]

    @property
    def is_time_of_day(self) -> bool:
        return self.is_calendar and bool(np.floor(np.nanmax(self.times)) == _JANUARY_1_1900)

    def label(self, table: Table, row: int) -> str:
        cells = (table[name].take(slice(row, row + 1)).labels()[1] for name in self.names)
        return " ".join(label for cell in cells for label in cell)


def find_axis(table: Table, request: MarketRequest) -> tuple[Axis | None, set[str]]:
    """The axis, and all columns that tell the time and so are no assets."""
    index = request.index and table.names.get(request.index)
    named = {name for name in table.header if _PERIOD_NAME.fullmatch(name) and name != index}
    edges = {*table.header[:_EDGE], *table.header[-_EDGE:], *named}
    candidates = [name for name in table.header if (name in table.columns or name in edges) and name != index]
    found = {name: axis for name in candidates if (axis := _as_axis(table, name, request.date_format))}
    if request.date is not None:
        if request.date.casefold() == "none":
            return None, named.union(found)
        name = table.names.find(request.date)
        column = table[name]
        if name not in found and (column.codes is not None or request.date_format):
            raise InputError(
                f"{table.source}: column {quoted(name)} cannot be read as dates; "
                "give their form, as in --date-format %d.%m.%Y"
            )
        return _settled(found.get(name) or [Axis((name,), column.numbers, False)], table), {name, *named, *found}
    if request.date_format and not any(axes[0].is_calendar for axes in found.values()):
        raise InputError(f"{table.source} has no column of dates in the form {request.date_format}")
    # A column that was asked for as an asset is one.
    typed = {table.names.get(word) for word in request.columns}
    found = {name: axes for name, axes in found.items() if name not in typed or axes[0].is_calendar}
    return _joined(table, found), named.union(found)


def _joined(table: Table, found: dict[str, list[Axis]]) -> Axis | None:
    """The finest dates, with any time of day; or else the year, the month and so on; or else any count."""
    units = [name for unit in _UNITS for name in table.header if name.casefold() == unit]
    clocks = [name for name, axes in found.items() if axes[0].is_time_of_day]
    dated = [name for name, axes in found.items() if axes[0].is_calendar and name not in clocks + units]
    if dated:
        parts = [max(dated, key=lambda name: found[name][0].periods.max())]
        parts += [name for name in units if name.casefold() in _UNITS[5:]] + clocks[:1]
    elif len(units) > 1 and units[0].casefold() == "year":
        parts = units
    elif others := [name for name in found if name not in clocks] or clocks:
        parts = [max(others, key=lambda name: (found[name][0].is_calendar, bool(_PERIOD_NAME.fullmatch(name))))]
    else:
        return None
    axes = [_settled(found.get(name) or [Axis((name,), table[name].numbers, False)], table) for name in parts]
    if len(axes := [axis for axis in axes if not np.isnan(axis.times).all()]) < 2:
        return axes[0] if axes else None
    keys = np.column_stack([axis.times for axis in axes])
    places = np.unique(np.nan_to_num(keys), axis=0, return_inverse=True)[1].ravel()
    return Axis(tuple(axis.names[0] for axis in axes), np.where(np.isnan(keys).any(axis=1), np.nan, places))


def _as_axis(table: Table, name: str, form: str | None) -> list[Axis]:
    """The ways in which a column can tell the time."""
    column = table[name]
    numbers = column.numbers[column.has_number]
    is_whole = bool((numbers == np.rint(numbers)).all())
    if column.codes is not None or (is_whole and len(numbers) and (form or numbers.min() > 1e5)):
        codes, labels = column.labels()
        order = _in_order_of_appearance(codes)
        # Numbers that happen to look like dates are not dates if any of them does not.
        ways = list(readings([labels[code] for code in order], form).values())
        ways = [days for days in ways if column.codes is not None or not np.isnan(days).any()]
        if ways and (column.codes is not None or len(labels) > 1):
            by_code = np.full((len(ways), len(labels) + 1), np.nan)
            by_code[:, order] = ways
            return [Axis((name,), days[codes]) for days in by_code]
    return [Axis((name,), column.numbers, False)] if _counts_time(table, name, column, is_whole) else []


def _in_order_of_appearance(codes: Indices) -> Indices:
    distinct, first = np.unique(codes[codes >= 0], return_index=True)
    return np.asarray(distinct[first.argsort()])


def _counts_time(table: Table, name: str, column: Column, is_whole: bool) -> bool:
    """Counters, years, and days or seconds since some origin are whole and run one way. Prices do not."""
    numbers = column.numbers[column.has_number]
    if column.codes is not None or column.unit or len(numbers) < 2 or numbers.min() == numbers.max():
        return False
    is_first = name == table.header[0]
    if _PERIOD_NAME.fullmatch(name) and name.casefold() != "index" and (is_whole or is_first):
        return True
    if not (is_whole or (is_first and numbers.min() > 1600)):
        return False
    distinct, first, counts = np.unique(numbers, return_index=True, return_counts=True)
    steps, gaps = np.diff(first), np.diff(distinct)
    runs_one_way = (steps > 0).all() or (steps < 0).all()
    if not is_whole:
        # Fractions of years or days come in even steps, and a deposit's value does not.
        is_even = np.mean(np.isclose(gaps, np.median(gaps), rtol=0, atol=1e-3 * min(1.0, 300 * np.median(gaps)))) > 0.75
        return bool(runs_one_way and is_even and len(gaps) >= _LEAST_STEPS)
    is_regular = np.mean(gaps == np.median(gaps)) > 0.7 and counts.max() == counts.min()
    is_long = len(gaps) >= _LEAST_STEPS
    # A coarse price can drift one way too, but it lingers unevenly.
    is_steady = np.mean(counts == np.median(counts)) > 0.5
    return bool((runs_one_way and is_steady and (is_long or (is_first and is_regular))) or (is_long and is_regular))


def _settled(ways: list[Axis], table: Table) -> Axis:
    """Where day and month could be either way round, the reading under which the file is in order."""
    if all(np.array_equal(way.periods, ways[0].periods) for way in ways):
        return ways[0]
    ordered = []
    for way in ways:
        steps = np.diff(_in_order_of_appearance(way.periods[~np.isnan(way.times)]))
        ordered += [way] if (steps > 0).all() or (steps < 0).all() else []
    if ordered and all(np.array_equal(way.periods, ordered[0].periods) for way in ordered):
        return ordered[0]
    raise InputError(
        f"{table.source}: the order of the dates in {listed(ways[0].names)} depends on whether the day or the month "
        f"comes first in {quoted(ways[0].label(table, 0))}; give their form, as in --date-format %d/%m/%Y"
    )
