"""Turn a table whose variables are its rows, as tables of gene expression are."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from scot._io.cells.block import Block
from scot._io.cells.table import check_size, listed, number_label, quoted, tidy_all
from scot._io.cells.text import MISSING, read_number
from scot._util.errors import InputError

_ROWS_SAMPLED = 50


def transposed(
    source: str,
    header: list[str],
    cells: dict[int, NDArray[Any]],
    block: Block | None,
    decimal: str | None,
    notices: list[str],
) -> tuple[list[str], list[NDArray[Any]]]:
    """The names and columns of the turned table. The first column names them, and the header becomes an index.

    `cells` has the columns by their place in `header`. The others are in the block.
    """
    if 0 not in cells:
        raise InputError(f"{source}: --transpose needs the names of the rows in the first column")
    names = tidy_all([_name(cell) for cell in cells[0]])
    for name, count in Counter(filter(None, names)).most_common(1):
        if count > 1:
            raise InputError(f"{source} has {count} rows named {quoted(name)}; --transpose needs a name for each")
    notes = [place for place in cells if place and _is_description(cells[place])]
    if notes:
        notices.append(f"{source}: the text in {listed(header[place] for place in notes)} is left out")
    places = [place for place in range(1, len(header)) if place not in notes and (header[place] or place not in cells)]
    check_size(source, len(places), len(names))
    numbers, texts = np.empty((len(names), len(places))), dict[int, dict[int, Any]]()
    dense = None if block is None else block.values.toarray() if sparse.issparse(block.values) else block.values
    for at, place in enumerate(places):
        if place not in cells:
            assert block is not None and dense is not None
            numbers[:, at] = dense[:, block.places[header[place]]]
            continue
        numbers[:, at] = _plain_numbers(cells[place], decimal)
        for row in np.flatnonzero(np.isnan(numbers[:, at]) & pd.notna(cells[place])).tolist():
            texts.setdefault(row, {})[at] = cells[place][row]
    columns = list(numbers)
    for row, words in texts.items():
        columns[row] = numbers[row].astype(object)
        columns[row][list(words)] = list(words.values())
    return ["", *names], [np.array([header[place] for place in places], dtype=object), *columns]


def _name(cell: Any) -> str:
    return (
        "" if pd.isna(cell) else number_label(cell) if isinstance(cell, float) else str(cell).removesuffix(" 00:00:00")
    )


def _is_description(cells: NDArray[Any]) -> bool:
    """Whether a column has only words, as one of the genes' full names does."""
    sample = cells[:: max(len(cells) // _ROWS_SAMPLED, 1)]
    filled = [cell for cell in sample if pd.notna(cell) and cell not in MISSING]
    return bool(filled) and all(isinstance(cell, str) and not read_number(cell.strip()) for cell in filled)


def _plain_numbers(cells: NDArray[Any], decimal: str | None) -> NDArray[Any]:
    """NaN for each cell that needs a closer look. One row of labels makes text of every column in a file."""
    if cells.dtype.kind in "fiu":
        return cells

    def number(cell: Any) -> float:
        try:
            is_plain = decimal == "." and "_" not in cell if isinstance(cell, str) else not isinstance(cell, bool)
            return float(cell) if is_plain else np.nan
        except TypeError, ValueError, OverflowError:
            return np.nan

    return np.fromiter(map(number, cells), np.float64, len(cells))
