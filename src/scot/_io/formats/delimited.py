"""CSV, TSV and their kin. The layout is found from the first rows; pandas reads the rest."""

import contextlib
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scot._io.bytes.source import Source, as_utf8, count_byte, reading
from scot._io.cells.block import WIDE
from scot._io.cells.table import Names, ReadOptions, check_size
from scot._io.cells.text import read_number
from scot._io.layout.ending import sample_of_first_table, second_table_notice, starts_table
from scot._io.layout.grid import Grid
from scot._io.layout.header import Header, find_header, rows_to_sample
from scot._io.layout.misalignment import check_swallowed_rows, short_rows
from scot._io.layout.rows import SAMPLE_ROWS, Row, sampled_places
from scot._io.layout.separator import SEPARATORS, SPACES, find_separator, split
from scot._io.layout.spaced import with_every_field
from scot._io.layout.wide import read_wide
from scot._util.checks import check_memory
from scot._util.errors import InputError

MAX_LINE_CHARACTERS = 2**26
#: Fewer than a matrix may have, because each cell of the first rows becomes a string.
MAX_COLUMNS = 2_000_000

_SAMPLE_CHARACTERS = 2**16
_LEAST_SAMPLE_LINES = 12
_GAP = re.compile(rb'\n(?:[ \t\r,;|]|"")*(?=\n)')
#: Given this decimal mark, which no file has, pandas leaves every fraction as text.
_NO_MARK = "\x01"


def read(source: Source, options: ReadOptions) -> Grid:
    notices: list[str] = []
    with reading(source.name, "text"):
        source, line_count = as_utf8(source, options.encoding, notices)
        lines = first_lines(source, options)
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', lines[0], re.IGNORECASE) if lines else None
        if declared:
            lines[0] = "\n"
        chosen = lines[max((options.header_row or 1) - 1, 0) : options.last_row]
        separator = options.separator or (declared[1] if declared else find_separator(chosen))
        rows = sample_of_first_table(split(lines, separator), options)
        width = max(map(len, rows), default=0)
        check_size(source.name, line_count, width)
        header = find_header(source.name, rows, options)
        end = options.last_row or _first_table_end(source, header, separator, options)
        if end is not None and end < line_count:
            notices += [] if options.last_row else [second_table_notice(source.name, end)]
            source, line_count = source.first_lines(end), end
    body = rows[header.rows_above :]
    marks = {options.decimal} if options.decimal else _decimal_marks(body, separator)
    options = replace(options, separator=separator, decimal=_decimal_for_pandas(marks, separator))
    grid = _grid(source, header, line_count, max(map(len, body), default=1), options)
    return replace(grid, decimal=options.decimal, marks=marks, notices=notices + grid.notices)


def _grid(source: Source, header: Header, line_count: int, width: int, options: ReadOptions) -> Grid:
    def grid(names: list[str], columns: list[NDArray[Any]], notices: list[str], **more: Any) -> Grid:
        layout = {"first_row": header.rows_above + 1, "laid_out": True, "numbered": header.row is None, **more}
        return Grid(source=source.name, names=names, columns=columns, notices=notices + header.notices, **layout)

    separator = options.separator or ","
    if len(header.names) > WIDE:
        labelled = Names(header.names, source.name).select(options.categorical)
        with reading(source.name, "a table"):
            if wide := read_wide(source, header, line_count, options, labelled):
                return grid(wide[0], wide[1], [], block=wide[2], header=header.names)
    columns = _columns_if_even(source, options, header) if separator == SPACES else None
    if columns is None:
        if separator == SPACES or len(header.names) == 1:
            source, header, line_count = _mended(source, header, separator)
        columns = _read_columns(source, options, header, max(width, len(header.names)))
    first_row, named, notices = header.rows_above + 1, columns[: len(header.names)], []
    for cells in columns[len(named) :]:
        if len(overlong := np.flatnonzero(pd.notna(cells))):
            raise _too_many_fields(source, first_row + int(overlong[0]))
    if named and line_count > header.rows_above + len(named[0]):
        check_swallowed_rows(source.name, named, separator, first_row)
    elif named and header.names[-1] and (short := short_rows(source, named, separator, first_row)):
        others = f", and so do {len(short) - 1:,} more" if len(short) > 1 else ""
        notices = [f"{source.name}: row {short[0]} has too few fields{others}; the last ones are taken to be missing"]
    return grid(header.names, named, notices)


def _columns_if_even(source: Source, options: ReadOptions, header: Header) -> list[NDArray[Any]] | None:
    """Between spaces, a row with too few fields leaves the last column empty, and one with too many is an error."""
    with contextlib.suppress(InputError):
        columns = _read_columns(source, options, header, len(header.names))
        if not pd.isna(columns[-1]).any() and not (columns[0].dtype == object and (columns[0] == "#").any()):
            return columns
    return None


def first_lines(source: Source, options: ReadOptions) -> list[str]:
    """Those from which the layout is found."""
    lines: list[str] = []
    characters, most = 0, rows_to_sample(options)
    with io.TextIOWrapper(source.open(), "utf-8-sig") as text:
        for line in islice(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), most):
            if len(line) == MAX_LINE_CHARACTERS or max(map(line.count, SEPARATORS)) > MAX_COLUMNS:
                raise InputError(
                    f"{source.name}: line {len(lines) + 1} is too long; the limits are {MAX_LINE_CHARACTERS:,} "
                    f"characters and {MAX_COLUMNS:,} columns"
                )
            lines.append(line)
            characters += len(line)
            if characters > _SAMPLE_CHARACTERS and len(lines) >= most - SAMPLE_ROWS + _LEAST_SAMPLE_LINES:
                break
    if lines and re.match(r'\s*(\{\s*("|$)|\[\s*([{\[]|$)|<(\?xml|!doctype|html|table))', lines[0], re.IGNORECASE):
        raise InputError(f"{source.name} holds JSON or markup, not a table; save the table as CSV")
    return lines


def _first_table_end(source: Source, header: Header, separator: str, options: ReadOptions) -> int | None:
    """How many lines come before the empty one that a second table follows."""
    lines = quotes = offset = 0
    with source.open() as stream:
        for block in source.line_blocks():
            text, done = b"\n" + block, 1
            for gap in _GAP.finditer(text):
                lines += text.count(b"\n", done, gap.start() + 1)
                quotes += text.count(b'"', done, gap.start() + 1)
                done = gap.start() + 1
                # A cell in quotes may hold an empty line.
                if lines > header.rows_above and quotes % 2 == 0:
                    stream.seek(offset + gap.start())
                    rows = (row for line in stream for row in split([line.decode()], separator))
                    if starts_table(rows, header.numeric, options):
                        return lines
            lines += count_byte(text[done:], b"\n")
            quotes += count_byte(text[done:], b'"')
            offset += len(block)
    return None


def _mended(source: Source, header: Header, separator: str) -> tuple[Source, Header, int]:
    """The text with no empty lines at its end, and with a field for each cell if only spaces separate them."""
    check_memory(5.0 * source.size, f"lining up {source.name}", "save it as CSV")
    lines = source.head(source.size).decode().split("\n")
    if separator == SPACES:
        lines, header = with_every_field(source.name, lines, header)
    while len(lines) > header.rows_above and not lines[-1].strip():
        lines.pop()
    return Source(source.name, "\n".join([*lines, ""]).encode()), header, len(lines)


def _decimal_marks(rows: Sequence[Row], separator: str) -> set[str]:
    marks, looks_grouped = set(), False
    for place in sampled_places(max(map(len, rows), default=0)):
        cells = [row[place] if place < len(row) else "" for row in rows]
        numbers = [number for cell in cells if (number := read_number(cell.strip()))]
        proved = {number.mark for number in numbers if number.mark}
        marks |= proved
        # Unless commas separate, a column of 835 and 3.449 looks like thousands, whatever the other columns show.
        if separator != "," and not proved and {"." in cell for cell in cells if cell[-1:].isdigit()} == {True, False}:
            looks_grouped = True
    return {".", ","} if looks_grouped and "." in marks else marks


def _decimal_for_pandas(marks: set[str], separator: str) -> str | None:
    """None if the first rows do not settle it. Each column is then judged by all of its cells."""
    if separator == ",":
        return None if marks == {","} else "."
    return next(iter(marks)) if len(marks) == 1 else None


def _read_columns(source: Source, options: ReadOptions, header: Header, width: int) -> list[NDArray[Any]]:
    # The first column keeps its markers, so that a row of NA counts as missing values and not as an empty row.
    missing = sorted(options.standard_missing)
    # A list for each column of a wide table would take pandas longer than the reading.
    markers = {place: missing if place else [""] for place in range(width)} if width <= WIDE else missing
    labelled = Names(filter(None, header.names), source.name).select(options.categorical)
    with reading(source.name, "a table"), warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            frame = pd.read_csv(
                # Given a path, pandas can read on several threads. It never takes an absolute one for a URL.
                Path(source.name).absolute() if source.content is None else source.open(),
                sep=r"\s+" if options.separator == SPACES else options.separator,
                decimal=options.decimal or _NO_MARK,
                dtype={place: object for place, name in enumerate(header.names) if name in labelled},
                header=None,
                names=range(width),
                skiprows=header.rows_above,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=markers,
                compression=None,
                # In pieces, each column would be set up again for every few rows.
                low_memory=width <= WIDE,
            )
        except pd.errors.ParserError as error:
            if overlong := re.search(r"fields in line (\d+)", str(error)):
                raise _too_many_fields(source, int(overlong[1])) from None
            if unclosed := re.search(r"EOF inside string starting at row (\d+)", str(error)):
                row = int(unclosed[1]) + 1
                raise InputError(f"{source.name}, row {row}: a quotation mark is never closed") from None
            raise
    if not isinstance(frame.index, pd.RangeIndex) or not frame.index.equals(pd.RangeIndex(len(frame))):
        # pandas turns the surplus fields of the first row into an index.
        raise _too_many_fields(source, header.rows_above + 1)
    return [column.to_numpy() for _, column in frame.items()]


def _too_many_fields(source: Source, row: int) -> InputError:
    return InputError(
        f"{source.name}, row {row}: there are more fields than the header has names; put quotes around a value that "
        "holds the separator, or check --separator and --header-row"
    )
