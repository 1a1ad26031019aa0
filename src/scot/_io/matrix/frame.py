"""From the columns of a data frame to a table. Their types are known, so little is guessed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scot._io.cells.block import WIDE, Block
from scot._io.cells.columns import Texts, as_categories
from scot._io.cells.table import INFINITE, Column, Names, ReadOptions, Table, cell_place, quoted
from scot._io.cells.text import MISSING
from scot._util.errors import InputError

SOURCE = "the frame"
#: A frame marks its own gaps, so a text such as NA is a category.
AS_WRITTEN = ReadOptions(not_missing=tuple(sorted(MISSING - {""})), decimal=".")
#: Text with more values than this is read as numbers if it looks like them.
_MOST_CODES = 20


def table_of_columns(series: Mapping[str, Any], rows: int, options: ReadOptions = AS_WRITTEN) -> Table:
    """`series` are pandas'. Rows count from 0. Of the options, `categorical` and `numbers` overrule the types."""
    names = Names(series, SOURCE)
    categorical, numbers = names.select(options.categorical), set(options.numbers)
    columns = {
        name: _column(name, each, name in categorical, name in numbers, options) for name, each in series.items()
    }
    plain = [name for name, each in columns.items() if not (each.words or each.doubt or each.categorical)]
    block = Block(plain, np.array([columns.pop(name).numbers for name in plain]).T) if len(plain) > WIDE else None
    return Table(SOURCE, columns, np.arange(rows), [], options, list(series), block, False, frozenset())


def label_of(value: Any) -> str:
    """As a category with this value is named."""
    cell = np.empty(1, dtype=object)
    cell[0] = value.item() if isinstance(value, np.generic) else value
    return next(iter(as_categories(cell, AS_WRITTEN).words), "")


def _column(name: str, series: Any, is_categorical: bool, is_numbers: bool, options: ReadOptions) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype) and not is_numbers:
        order = tuple(map(label_of, series.cat.categories))
        return replace(as_categories(_cells(series), options), order=order)
    if is_categorical:
        return as_categories(_cells(series), options)
    if series.dtype.kind == "c":
        raise InputError(f"column {quoted(name)} holds complex numbers")
    if series.dtype.kind == "m":
        series = series / pd.Timedelta(days=1)
    doubt = None
    if series.dtype.kind in "biuf" or pd.api.types.infer_dtype(series) == "boolean":
        column = Column(series.to_numpy(np.float64, na_value=np.nan))
    else:
        column, doubt = Texts(_cells(series), None, options).column(".")
        may_be_codes = not is_numbers and column.has_number.any() and pd.api.types.infer_dtype(series) == "string"
        if may_be_codes and series.nunique() <= min(_MOST_CODES, len(series) / 2):
            return as_categories(_cells(series), options)
    if doubt is None and (infinite := np.isinf(column.numbers)).any():
        doubt = int(infinite.argmax()), INFINITE
    return column if doubt is None else replace(column, doubt=f"{cell_place(SOURCE, doubt[0], name)}: {doubt[1]}")


def _cells(series: Any) -> Any:
    cells = series.astype(object).to_numpy(object, na_value=None)
    try:
        pd.unique(cells)
    except TypeError:
        raise InputError(f"column {quoted(str(series.name))} holds lists or the like, and not single values") from None
    return cells
