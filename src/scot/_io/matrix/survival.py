"""The columns of a Cox model: which value is the event, and times that are written as durations."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scot._io.cells.table import Column, Table, listed, quoted
from scot._io.cells.text import are_truth_values, read_truth
from scot._io.matrix.categories import count_levels, find_level, with_counts
from scot._io.matrix.everywhere import Everywhere
from scot._util.errors import InputError

#: A column with such a name may well hold 1 for the rows that had no event.
_MAY_MEAN_CENSORED = re.compile(r"cens|cnsr|alive|living|surviv", re.IGNORECASE)
#: Without a unit, 12:30 could be hours or minutes.
_DURATION = re.compile(r"-?[\d.]+ ?[a-z].*|P[\dT].*|\d+:\d\d:\d\d(\.\d+)?", re.IGNORECASE)


def with_durations_in_days(everywhere: Everywhere, name: str) -> list[Table]:
    """The tables, with numbers in place of cells such as "5 days 12:00:00" in this column."""
    days = everywhere.network.all_do(lambda: [_in_days(table[name]) for table in everywhere.tables])
    if any(everywhere.network.all_gather(lambda: any(days))):
        everywhere.say(f"column {quoted(name)} holds durations, which are read in days")
    return [_with(table, name, new) if new else table for table, new in zip(everywhere.tables, days, strict=True)]


def _in_days(column: Column) -> Column | None:
    words = [word for word in column.words if word != "NaT"]
    if column.codes is None or column.has_number.any() or not all(map(_DURATION.fullmatch, words)):
        return None
    try:
        days = pd.to_timedelta(list(column.words)) / pd.Timedelta(days=1)
    except ValueError, OverflowError:
        return None
    return Column(np.append(days, np.nan)[column.codes])


def with_events_as_ones(everywhere: Everywhere, name: str, given: Sequence[str]) -> tuple[list[Table], str]:
    """The tables with 1 for an event and 0 for a censored row in this column, and what the coding was."""
    counts = count_levels(everywhere, [name])[name]
    events = [find_level(value, list(counts), name, "--event-value") for value in given] or _usual_events(name, counts)
    censored = [level for level in counts if level not in events]
    if not given and _MAY_MEAN_CENSORED.search(name) and censored:
        everywhere.warn(
            f"{listed(events)} in column {quoted(name)} is taken for the event; if it marks the censored rows, as the "
            f"name suggests, give --event-value {censored[0]}"
        )

    def recoded(table: Table) -> Table:
        codes, labels = table[name].labels()
        return _with(table, name, Column(np.array([*(label in events for label in labels), np.nan])[codes]))

    coding = f"in column {quoted(name)}, {listed(events)} is the event"
    return list(map(recoded, everywhere.tables)), coding + f" and {listed(censored)} is censored" * bool(censored)


def _usual_events(name: str, counts: Counter[str]) -> list[str]:
    """1 among 0 and 1, yes among yes and no, or 2 among 1 and 2 as in R."""
    if set(counts) == {"1", "2"}:
        return ["2"]
    if not are_truth_values(counts):
        raise InputError(
            f"the event column {quoted(name)} holds {with_counts(counts)}; say which is the event with --event-value"
        )
    return [level for level in counts if read_truth(level)]


def count_events(everywhere: Everywhere, name: str, coding: str) -> None:
    events = sum(everywhere.ask(lambda table: int(table[name].numbers.sum())))
    if not events:
        raise InputError(f"no row that is used has an event in column {quoted(name)}; --event-value says which is one")
    everywhere.say(f"{coding}: {events:,} events in {everywhere.count_rows():,} rows")


def _with(table: Table, name: str, column: Column) -> Table:
    return replace(table, columns=table.columns | {table.names.find(name): column})
