"""Find the column names, and the first row of data, among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from scot._io.cells.block import numbered_names
from scot._io.cells.table import ReadOptions, listed, quoted, tidy_all
from scot._io.cells.text import read_number
from scot._io.layout.rows import SAMPLE_ROWS, Row, is_comment, is_written, shape_of, usual_shape, usual_width
from scot._util.errors import InputError

_COMMENT_MARK = re.compile(r"^(#+|%|//) ")
_RULED = re.compile(r"[ :+]*[-=_]{3}[-=_ :+]*")
_MOST_HEADER_ROWS = 8
#: A number is unlike its column if it lies beyond the others by this many times their range.
_FAR = 3


@dataclass(frozen=True)
class Header:
    #: A name for each column that a row may have. It is empty for a column that has none.
    names: list[str]
    #: How many rows come before the data.
    rows_above: int
    #: The columns that hold numbers.
    numeric: set[int]
    notices: list[str]
    #: The row that has the names, from 0. None if the names only number the columns.
    row: int | None = None


def rows_to_sample(options: ReadOptions) -> int:
    return max(options.header_row or 0, options.first_row or 0) + SAMPLE_ROWS


def find_header(source: str, rows: Sequence[Row], options: ReadOptions) -> Header:
    sample = _Sample(source, rows[: options.last_row], options)
    at, notices = sample.top_row(), []
    is_header = bool(options.header_row)
    if options.header_row is None and at + 1 != options.first_row:
        fits = sample.has_types_of_data(at)
        is_header = not (fits and sample.has_values_of_data(at))
        if fits and is_header and sample.shapes[at].numbers:
            notices.append(f"{source}: row {at + 1} is read as the header; --header-row 0 reads it as data")
    # In a table that is to be turned, a row of words is a variable.
    block = sample.header_rows(at) if is_header and not options.transpose else range(at, at + is_header)
    start = block.stop if options.first_row is None else options.first_row - 1
    if start < at + is_header:
        raise InputError(f"{source}: --first-row must lie below the header, which is row {at + 1}")
    width = usual_width(rows[start : options.last_row])
    if not is_header:
        width = max(width, len(rows[at]))
        # A separator at the end of every row makes no column.
        ends_empty = width > 1 and not any(is_written(row[width - 1 :]) for row in rows[at:])
        names = numbered_names(1, width - ends_empty)
        if options.header_row is None:
            notices.append(
                f"{source} has no header, so its columns are named x1 to {names[-1]}; "
                f"--header-row {at + 1} reads row {at + 1} as names"
            )
        names += [""] * ends_empty
    elif len(block) > 1 and (names := _joined_names(rows[block.start : block.stop], at - block.start, width)):
        notices.append(f"{source}: rows {block.start + 1} to {block.stop} together name the columns {listed(names)}")
        at = block.start
    else:
        names = _names(rows[at], rows[start : options.last_row], width)
        if at + 1 < block.stop and options.first_row is None:
            skipped = f"row {at + 2} is" if at + 2 == start else f"rows {at + 2} to {start} are"
            word = next(cell for row in rows[at + 1 :] for cell in row if cell.strip())
            notices.append(f"{source}: {skipped} skipped as more of the header ({quoted(word)}); see --first-row")
    if title := next((cell for row in rows[:at] for cell in row if cell.strip()), None):
        notices.append(f"{source}: the table starts in row {at + 1}; the text above it ({quoted(title)}) is skipped")
    return Header(names, start, sample.usual.numbers, notices, at if is_header else None)


class _Sample:
    def __init__(self, source: str, rows: Sequence[Row], options: ReadOptions) -> None:
        self._rows, self._options = rows, options
        self.shapes = [shape_of(row, options) for row in rows]
        self._written = [at for at, shape in enumerate(self.shapes) if shape.filled]
        if not self._written:
            raise InputError(f"{source} is empty" if len(rows) < SAMPLE_ROWS else f"{source} starts with no table")
        for flag, row in (("--header-row", options.header_row), ("--first-row", options.first_row)):
            if row and row > len(rows):
                raise InputError(f"{source}: {flag} must lie between 1 and {len(rows)}, not {row}")
        body = [at for at in self._written if at >= (options.header_row or 0)] or self._written
        self.usual = usual_shape([self.shapes[at] for at in body[len(body) // 2 :]])
        # A title sits in the first column and an index has no name there, so that column proves nothing.
        filled = self.usual.filled
        self._needed = filled - {min(filled)} if len(filled) > 1 else filled

    def top_row(self) -> int:
        """The header, or the first row of data if there is none."""
        header_row, first_row = self._options.header_row, self._options.first_row
        if header_row:
            return header_row - 1
        if header_row == 0:
            return first_row - 1 if first_row else next(filter(self._is_in_table, self._written), self._written[0])
        if not self.usual.numbers:
            return next((at for at in self._written if self._coverage(at) > 0.5), self._written[0])
        first_data = next(filter(self._looks_like_data, self._written), self._written[-1])
        at = max((at for at in self._written if at <= first_data), key=lambda at: self._merit(at, first_data))
        if at and self._looks_like_data(at) and self._is_commented_header(at - 1):
            return at - 1
        # Without a header, the first rows of data may be those with the most gaps.
        while at and self.has_types_of_data(at) and self.shapes[at - 1].numbers and self.has_types_of_data(at - 1):
            if len(self._rows[at - 1]) != len(self._rows[at]) or not self.has_values_of_data(at - 1):
                break
            at -= 1
        return at

    def has_types_of_data(self, at: int) -> bool:
        return not self.shapes[at].words & self.usual.numbers and not is_comment(self._rows[at])

    def has_values_of_data(self, at: int) -> bool:
        """Years and wavelengths can name columns of numbers, and any word can name a column of words."""
        shape, row = self.shapes[at], self._rows[at]
        numbers = [_value(row[place]) for place in sorted(shape.numbers)]
        if not shape.words:
            # pandas heads unnamed columns with 0, 1, 2, ...
            has_gaps = sum(map(bool, map(str.strip, row[:100]))) > len(numbers)
            return has_gaps or numbers[:100] != list(range(len(numbers)))[:100]

        def recurs(place: int) -> bool:
            return any(other[place : place + 1] == row[place : place + 1] for other in self._rows[at + 1 :])

        steps = {second - first for first, second in pairwise(numbers)}
        if len(numbers) > 2 and len(steps) == 1 and steps != {0} and not all(map(recurs, shape.numbers)):
            return False
        votes = Counter(self._is_like_column(at, place) for place in shape.filled)
        return votes[True] > votes[False] or (bool(numbers) and not votes[False])

    def header_rows(self, at: int) -> range:
        """Row `at`, with the rows next to it that have words where the data has numbers."""
        start, stop = at, at + 1
        while start and at - start < _MOST_HEADER_ROWS and self._continues_header(start - 1):
            start -= 1
        while stop + 1 < min(len(self._rows), at + _MOST_HEADER_ROWS) and (
            self._continues_header(stop) or _RULED.fullmatch("".join(self._rows[stop]))
        ):
            stop += 1
        if stop > start + 1 and stop + 1 < len(self._rows) and self.shapes[stop] == ({0}, set()):
            # pandas gives the index's name a row of its own.
            stop += not any(map(str.strip, self._rows[stop][1:]))
        return range(start, stop)

    def _continues_header(self, at: int) -> bool:
        shape, row = self.shapes[at], self._rows[at]
        labels = shape.words & self.usual.numbers & self._needed or shape.words & self.usual.numbers
        # A word that comes again further down, such as <LOD, is a cell's value.
        below = self._rows[at + _MOST_HEADER_ROWS :]
        recurs = any(other[place : place + 1] == row[place : place + 1] for place in labels for other in below)
        is_title = shape.filled <= {0} or is_comment(row)
        return bool(labels) and not (shape.numbers & self.usual.numbers or recurs or is_title)

    def _coverage(self, at: int) -> float:
        return len(self.shapes[at].filled & self._needed) / max(len(self._needed), 1)

    def _is_in_table(self, at: int) -> bool:
        has_cells = self.shapes[at].numbers or len(self.shapes[at].filled) >= min(2, len(self.usual.filled))
        return bool(has_cells) and not is_comment(self._rows[at])

    def _looks_like_data(self, at: int) -> bool:
        numbers = self.usual.numbers
        return self._coverage(at) > 0.5 and len(self.shapes[at].numbers & numbers) > len(numbers) / 2

    def _merit(self, at: int, first_data: int) -> tuple[bool, bool, float, int]:
        names = list(filter(str.strip, self._rows[at]))
        stands_apart = not all(shape.filled for shape in self.shapes[at:first_data])
        faults = len(set(names)) < len(names), is_comment(names), stands_apart, bool(self.shapes[at].numbers)
        if self._looks_like_data(at):
            return self._coverage(at) >= 0.5, False, self._coverage(at), -sum(faults)
        # Rows above it only group the columns, and rows below it only describe them.
        is_described = at and self._coverage(at - 1) >= self._coverage(at) and self._continues_header(at - 1)
        return self._coverage(at) >= 0.5, True, self._coverage(at), -sum(faults) - bool(is_described)

    def _is_commented_header(self, at: int) -> bool:
        return is_comment(self._rows[at]) and len(_commented_names(self._rows[at])) == len(self._rows[at + 1]) > 1

    def _is_like_column(self, at: int, place: int) -> bool | None:
        """None if the column gives no hint, as when its words all differ."""
        below = [other for other in self._written if other > at and place in self.shapes[other].filled]
        cell = self._rows[at][place].strip()
        values = [_value(self._rows[other][place]) for other in below if place in self.shapes[other].numbers]
        if place in self.shapes[at].numbers and len(values) > 1:
            reach = _FAR * (max(values) - min(values))
            return min(values) - reach <= _value(cell) <= max(values) + reach
        words = {self._rows[other][place].strip() for other in below}
        return True if cell in words else False if len(words) <= len(below) / 2 else None


def _value(cell: str) -> float:
    number = read_number(cell.strip())
    return 0.0 if number is None else number.value(number.mark or ".") or 0.0


def _names(row: Row, body: Sequence[Row], width: int) -> list[str]:
    names = tidy_all(row)
    if is_comment(names) or names[:1] == ["#"]:
        # numpy.savetxt writes its header as a comment, and leaves the separators in it to its caller.
        is_split_otherwise = len(names) != width or names[0].endswith((",", ";"))
        if is_split_otherwise and len(commented := _commented_names(names)) == width:
            return commented
        names[0] = _COMMENT_MARK.sub("", names[0]) if len(names) > 1 else names[0]
    return ["", *names] if _lacks_first_name(names, body) else names


def _commented_names(row: Row) -> list[str]:
    return re.findall(r"[^\s,;|]+", " ".join(row).lstrip("#%/ "))


def _joined_names(block: Sequence[Row], main: int, width: int) -> list[str]:
    """Names from all header rows, where the main one repeats or lacks some. Empty if they are no better than its."""
    columns = [tidy_all(cells) for cells in zip_longest(*block, fillvalue="")][:width]
    counts = Counter(cells[main] for cells in columns)
    unclear = [counts[cells[main]] > 1 if cells[main] else any(cells) for cells in columns]
    if not any(unclear[1:]):
        return []
    names, spanning = [], [""] * len(block)
    for place, cells in enumerate(columns):
        # A merged cell has its text in its first column only.
        lowest = max((at for at, cell in enumerate(cells) if cell), default=0)
        spanning = [cell or (spanning[at] if at < lowest else "") for at, cell in enumerate(cells)]
        spans_next = place + 1 < len(columns) and unclear[place + 1] and not columns[place + 1][main]
        names.append(" ".join(filter(None, spanning)) if unclear[place] or spans_next else cells[main])
    given = list(filter(None, names))
    return names if len(set(given)) == len(given) else []


def _lacks_first_name(names: list[str], body: Sequence[Row]) -> bool:
    """R's write.table gives its row names no field in the header. Measurements are no row names."""
    rows = list(filter(is_written, body))
    longer = usual_width(rows) == len(names) + 1 and any(row[-1].strip() for row in rows)
    are_names = longer and len({row[0] for row in rows}) == len(rows) and not any(_value(row[0]) % 1 for row in rows)
    return len(names) > 1 and are_names
