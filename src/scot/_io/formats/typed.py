"""What the formats share whose columns come with names and types."""

import codecs
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scot._io.bytes.source import Source, not_utf8_notice
from scot._io.cells.columns import ValueLabels
from scot._io.layout.grid import Grid
from scot._util.errors import InputError


def grid_of_frame(source: Source, frame: Any, labels: Mapping[str, ValueLabels]) -> Grid:
    columns = [_cells(series) for _, series in frame.items()]
    return Grid(source=source.name, names=list(map(str, frame.columns)), columns=columns, labels=dict(labels))


def decoded(grid: Grid, encoding: str | None) -> Grid:
    """Decode the texts that a library has read as Latin-1, which keeps their bytes."""
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    notices: set[str] = set()

    @cache
    def decode(text: str) -> str:
        try:
            return text.encode("latin-1").decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise InputError(f"{grid.source} is not valid {encoding}: {error}") from None
        notices.add(not_utf8_notice(grid.source))
        return text.encode("latin-1").decode("cp1252", "backslashreplace")

    def cell(value: Any) -> Any:
        return decode(value) if isinstance(value, str) and not value.isascii() else value

    columns = [np.frompyfunc(cell, 1, 1)(cells) if cells.dtype == object else cells for cells in grid.columns]
    labels: dict[str, ValueLabels] = {
        cell(name): {cell(code): cell(label) for code, label in each.items()} for name, each in grid.labels.items()
    }
    names = list(map(cell, grid.names))
    return replace(grid, names=names, columns=columns, labels=labels, notices=[*grid.notices, *notices])


def grid_of_arrow(source: Source, table: Any, first_row: int = 1) -> Grid:
    from pyarrow import types

    table.validate(full=True)
    columns, labels = [], dict[str, ValueLabels]()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if types.is_floating(column.type) or types.is_integer(column.type):
            columns.append(column.to_numpy())
        elif types.is_nested(column.type):
            columns.append(np.array([None if cell is None else str(cell) for cell in column.to_pylist()], dtype=object))
        elif types.is_date(column.type):
            # Python's dates end with the year 9999.
            columns.append(column.cast("string").to_numpy())
        else:
            columns.append(_cells(series := column.to_pandas()))
            is_ordered = types.is_dictionary(column.type) and column.type.ordered
            if is_ordered and all(isinstance(label, str) for label in series.cat.categories):
                labels[name] = {label: label for label in series.cat.categories}
    return Grid(source=source.name, names=table.column_names, columns=columns, labels=labels, first_row=first_row)


def _cells(series: Any) -> NDArray[Any]:
    return np.asarray(series.astype(object) if series.dtype.kind in "mM" else series)
