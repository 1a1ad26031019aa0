"""Tables with spaces between their fields, where an empty cell leaves no field and the next value would take its place.

A row with too few or too many fields is read only if the file shows where each one belongs: by having exactly one
space between cells, or by lining them up.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scot._io.cells.table import quoted, tidy
from scot._io.cells.text import read_number
from scot._io.layout.header import Header
from scot._io.layout.rows import is_comment
from scot._util.errors import InputError

_FIELD = re.compile(r'"(?:[^"]|"")*"|[^ \t]+')
_AFTER_ONE_SPACE = re.compile(r'(?:^|[ \t])("(?:[^"]|"")*"|[^ \t]*)')


def with_every_field(source: str, lines: Sequence[str], header: Header) -> tuple[list[str], Header]:
    """The same lines with a field for each column, and without the notes among them."""
    lines, notices, width = [line.rstrip("\r\n") for line in lines], list(header.notices), len(header.names)
    body = [at for at in range(header.rows_above, len(lines)) if lines[at].strip()]
    uneven = {at for at in body if len(_FIELD.findall(lines[at]) if '"' in lines[at] else lines[at].split()) != width}
    notes = {at for at in body if re.match(r"\s*(#+|%|//) ", lines[at])}
    for at in reversed(body):
        if at not in notes and not (at in uneven and _is_prose(lines[at])):
            break
        notes.add(at)
    if notes:
        more = f" and {len(notes) - 1:,} more" if len(notes) > 1 else ""
        notices.append(f"{source}: the note in row {min(notes) + 1} ({quoted(lines[min(notes)])}){more} is left out")
    for at in notes:
        lines[at] = ""
    body, names = [at for at in body if at not in notes], header.names
    if uneven := uneven - notes:
        written = [lines[at] for at in body]
        if rows := _one_space_apart(written, width):
            notices.append(f"{source}: two spaces in a row, or one at an end, mark an empty cell")
        elif aligned := _aligned(written, None if header.row is None else lines[header.row], names):
            rows, names = aligned
            notices.append(f"{source}: the columns are lined up, so each value is placed by where it stands")
        else:
            raise InputError(
                f"{source}, row {min(uneven) + 1}: there are {len(_FIELD.findall(lines[min(uneven)]))} fields for "
                f"{width} columns, and nothing shows which belongs where; write NA in an empty cell, and put quotes "
                "around a name or value that holds a space"
            )
        for at, row in zip(body, rows, strict=True):
            lines[at] = " ".join(cell if _FIELD.fullmatch(cell) else _in_quotes(cell) for cell in row)
    return lines, replace(header, names=names, notices=notices)


def _is_prose(line: str) -> bool:
    numbers = [bool(read_number(field)) for field in line.split()]
    return not numbers[0] and sum(numbers) < len(numbers) / 2


def _in_quotes(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def _one_space_apart(lines: Sequence[str], width: int) -> list[list[str]] | None:
    # The space in front lets an empty first cell count.
    rows = [_AFTER_ONE_SPACE.findall(" " + line)[1:] for line in lines]
    return rows if all(len(row) == width for row in rows) else None


def _aligned(lines: Sequence[str], heading: str | None, names: list[str]) -> tuple[list[list[str]], list[str]] | None:
    """The cells and the names, if strips that are blank in every row part the columns."""
    lines = [line.expandtabs() for line in lines]
    spans = _spans(lines)
    if len(spans) != len(names):
        if heading is None:
            return None
        # The names show the columns that are empty throughout, and the rows show the names that hold a space.
        heading = heading.expandtabs()
        if is_comment([heading]):
            heading = re.sub(r"[#%/]+", lambda mark: " " * len(mark[0]), heading, count=1)
        spans = _spans([heading, *lines])
        names = [tidy(heading[span]).strip('"') for span in spans]
        if not all(names[1:]):
            return None
    rows = [[line[span].strip() for span in spans] for line in lines]
    mixed = (cell for row in rows for cell in row if " " in cell and cell[0] != '"')
    return None if any(map(_is_several_values, mixed)) else (rows, names)


def _spans(lines: Sequence[str]) -> list[slice]:
    written = np.zeros(max(map(len, lines)) + 2, dtype=bool)
    for line in lines:
        solid = re.sub(r'"[^"]*"', lambda text: "_" * len(text[0]), line)
        written[1 : len(line) + 1] |= np.frombuffer(solid.encode("utf-32-le"), "<u4") != ord(" ")
    edges = np.flatnonzero(np.diff(written)).tolist()
    return list(map(slice, edges[::2], edges[1::2], strict=True))


def _is_several_values(cell: str) -> bool:
    return sum(bool(read_number(field)) for field in cell.split()) > 1
