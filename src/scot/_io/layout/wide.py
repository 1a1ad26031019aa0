"""Read a wide text table row by row. pandas takes longer to set up a column than to read a few hundred numbers."""

import csv
import io
from collections.abc import Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scot._io.bytes.source import Source
from scot._io.cells.block import Block
from scot._io.cells.table import ReadOptions
from scot._io.layout.header import Header
from scot._io.layout.separator import SPACES
from scot._util.errors import InputError

#: So many columns at each end stay out of the block, for the steps that look for notes and totals below a table.
_EDGE = 8
_SWAP_MARKS = str.maketrans(".,", ",.")


def read_wide(
    source: Source, header: Header, height: int, options: ReadOptions, labelled: set[str]
) -> tuple[list[str], list[NDArray[Any]], Block] | None:
    """The columns that stay apart with their names, and the block. None if the table is not so plain."""
    names, as_nan = header.names, dict.fromkeys(options.standard_missing, "nan")
    spelled: Any = as_nan.get
    with io.TextIOWrapper(source.open(), "utf-8-sig", newline="") as text:
        lines = (line.replace("\t", " ").strip() for line in text) if options.separator == SPACES else text
        reader = csv.reader(lines, delimiter=options.separator or ",", skipinitialspace=True)
        apart: list[list[str]] = []
        for row in islice(reader, header.rows_above, None):
            if len(row) == len(names) + 1 and not row[-1]:
                row.pop()
            if not row:
                break
            if len(row) != len(names) or reader.line_num != header.rows_above + len(apart) + 1:
                return None
            pointed = "\n".join(row).translate(_SWAP_MARKS).split("\n") if options.decimal == "," else row
            if not apart:
                is_plain = _are_numbers(pointed, as_nan) & ~np.fromiter(map(labelled.__contains__, names), bool)
                is_plain[:_EDGE] = is_plain[-_EDGE:] = False
                if is_plain.sum() < 2:
                    return None
                plain, others = (itemgetter(*np.flatnonzero(mask).tolist()) for mask in (is_plain, ~is_plain))
                values = np.empty((height - header.rows_above, int(is_plain.sum())))
            cells = plain(pointed)
            # Python reads 1_000, and a point is in doubt until the first rows have proved it.
            if "_" in (joined := "".join(cells)) or (options.decimal is None and "." in joined):
                return None
            try:
                values[len(apart)] = np.fromiter(
                    map(float, map(spelled, cells, cells, strict=True)), np.float64, len(cells)
                )
            except ValueError:
                return None
            apart.append(others(row))
        if any(reader):
            return None
    if not apart:
        raise InputError(f"there are no rows of data in {source.name}")
    return list(others(names)), list(np.array(apart, dtype=object).T), Block(plain(names), values[: len(apart)])


def _are_numbers(row: Sequence[str], as_nan: dict[str, str]) -> NDArray[np.bool_]:
    def is_number(cell: str) -> bool:
        try:
            float(as_nan.get(cell, cell))
        except ValueError:
            return False
        return True

    return np.fromiter(map(is_number, row), bool, len(row))
