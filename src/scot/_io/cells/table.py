"""A table in memory, whatever format it came from."""

import difflib
import fnmatch
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import NDArray

from scot._io.cells.block import Block
from scot._io.cells.text import MISSING
from scot._util.checks import check_memory
from scot._util.errors import InputError
from scot._util.types import Array, Indices

type Mask = NDArray[np.bool_]

MAX_COLUMNS = 10_000_000
INFINITE = "the value is infinite or too large"
#: For a name, its place in the lookups, and the solver's own vectors.
_BYTES_FOR_A_COLUMN = 400
#: Comparing a misspelled name with more would take seconds.
_MOST_CLOSE_NAMES = 5000

#: The code of a cell that holds a number or nothing.
NO_WORD = -1
#: The name of an unnamed first column, where that is kept.
ROW_NAMES = "(index)"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user has said about a file. None leaves it to be found out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    #: Rows count from 1. A header row of 0 says that there is none.
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    sheet: str | None = None
    missing_values: tuple[str, ...] = ()
    #: Texts such as NA that are to be read as words.
    not_missing: tuple[str, ...] = ()
    #: Columns whose cells are labels, even where they look like numbers. Names are as they were typed.
    categorical: tuple[str, ...] = ()
    #: Columns whose value labels are to be ignored.
    codes: tuple[str, ...] = ()
    #: More such columns, by a fitted model's names for them. They need not exist.
    numbers: tuple[str, ...] = ()
    #: Whether the variables are the file's rows.
    transpose: bool = False
    #: Whether an unnamed index is kept, as the column `ROW_NAMES`.
    keeps_index: bool = False

    @cached_property
    def standard_missing(self) -> frozenset[str]:
        return MISSING.difference(self.not_missing) | {""}


@dataclass(frozen=True, eq=False)
class Column:
    """Each cell holds a number, a word or nothing."""

    #: NaN where a cell holds no number.
    numbers: Array
    #: Each cell's place in `words`, or None if no cell holds a word.
    codes: Indices | None = None
    words: tuple[str, ...] = ()
    #: Why the column cannot be used as numbers, with its place. It is raised only if the column is used so.
    doubt: str | None = None
    #: The currency or percent sign of its numbers.
    unit: str = ""
    #: Whether its cells are known to be categories.
    categorical: bool = False
    #: Its file's labels, if that puts them in an order.
    order: tuple[str, ...] = ()

    @cached_property
    def has_number(self) -> Mask:
        return ~np.isnan(self.numbers)

    @property
    def has_word(self) -> Mask:
        return np.zeros(len(self.numbers), dtype=bool) if self.codes is None else self.codes != NO_WORD

    @property
    def filled(self) -> Mask:
        return self.has_number if self.codes is None else self.has_number | self.has_word

    @property
    def shown_unit(self) -> str | None:
        """None if there are only zeros, which are the same in every unit."""
        return self.unit if any((np.abs(part) > 0).any() for part in (self.numbers[:64], self.numbers)) else None

    def take(self, rows: Mask | slice) -> Column:
        # A slice is copied so that the rest of the file can be freed.
        numbers = self.numbers[rows].copy() if isinstance(rows, slice) else self.numbers[rows]
        if self.codes is None:
            return replace(self, numbers=numbers)
        kept = worded_column(numbers, self.codes[rows], self.words)
        return replace(self, numbers=numbers, codes=kept.codes, words=kept.words)

    def labels(self) -> tuple[Indices, list[str]]:
        """Every filled cell as text: each cell's place among the labels, or NO_WORD, and the labels."""
        values, places = np.unique(self.numbers[self.has_number], return_inverse=True)
        codes = np.full(len(self.numbers), NO_WORD, dtype=np.intp) if self.codes is None else self.codes.copy()
        codes[self.has_number] = places + len(self.words)
        return codes, [*self.words, *map(number_label, values.tolist())]


def worded_column(numbers: Array, codes: Indices, words: Sequence[str]) -> Column:
    """A column that lists only the words that its cells use."""
    used = np.unique(codes[codes != NO_WORD])
    if not len(used):
        return Column(numbers)
    renumbered = np.full(len(words) + 1, NO_WORD, dtype=np.intp)
    renumbered[used] = np.arange(len(used))
    return Column(numbers, renumbered[codes], tuple(words[code] for code in used.tolist()))


def number_label(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


class Names:
    """Finds a name as it is written or, failing that, without regard to letter case, spaces and underscores."""

    def __init__(self, names: Iterable[str], owner: str, noun: str = "column") -> None:
        self._owner, self._noun = owner, noun
        self._given = names

    @cached_property
    def _exact(self) -> dict[str, None]:
        return dict.fromkeys(self._given)

    @cached_property
    def _loose(self) -> dict[str, list[str]]:
        loose = defaultdict(list)
        for name in self._exact:
            loose[_loosely(name)].append(name)
        return loose

    def get(self, wanted: str) -> str | None:
        if tidy(wanted) in self._exact:
            return tidy(wanted)
        matches = self._loose.get(_loosely(wanted), [])
        if len(matches) > 1:
            raise InputError(f"{self._owner}: {quoted(wanted)} could mean any of {listed(matches)}")
        return matches[0] if matches else None

    def find(self, wanted: str) -> str:
        if (name := self.get(wanted)) is not None:
            return name
        close = difflib.get_close_matches(
            _loosely(wanted), list(islice(self._loose, _MOST_CLOSE_NAMES)), n=1, cutoff=0.7
        )
        hint = f"did you mean {quoted(self._loose[close[0]][0])}? " if close else ""
        raise InputError(
            f"{self._owner} has no {self._noun} {quoted(wanted)}; {hint}{'It' if hint else 'it'} has "
            f"{listed(self._exact, 12)}"
        )

    def select(self, given: Iterable[str]) -> set[str]:
        """A word that is no name may be a pattern such as gene_*, or a list with commas. Each must match a name."""
        lists = (word.split(",") if "," in word and not self.get(word) else [word] for word in given)
        return set().union(*(self._matching(part) for parts in lists for part in parts if part.strip()))

    def _matching(self, wanted: str) -> list[str]:
        if not re.search(r"[*?[]", wanted) or tidy(wanted) in self._exact or ("[" in wanted and self.get(wanted)):
            return [self.find(wanted)]
        for flags in (re.NOFLAG, re.IGNORECASE):
            if matches := list(filter(re.compile(fnmatch.translate(tidy(wanted)), flags).match, self._exact)):
                return matches
        return [self.find(wanted)]


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: dict[str, Column]
    #: The number of each row in its file, as a spreadsheet would show it.
    rows: Indices
    #: The choices that were made in reading it.
    notices: list[str]
    options: ReadOptions
    #: Every column's name, in the file's order. Those that are not among `columns` are in the block.
    header: list[str]
    block: Block | None
    #: Whether the file has no header, so that its names only number its columns.
    numbered: bool
    #: The decimal marks that its cells speak for.
    marks: frozenset[str]
    #: The cells of the file's first column, if they are text.
    row_names: Iterable[object] = ()

    @cached_property
    def names(self) -> Names:
        return Names(self.header, self.source)

    def __getitem__(self, wanted: str) -> Column:
        if wanted in self.columns:
            return self.columns[wanted]
        block = self.block
        if block and block.first_number is not None and re.fullmatch(r"x\d+", wanted) and wanted not in block.places:
            return Column(np.zeros(len(self.rows)))
        if (name := self.names.find(wanted)) in self.columns or block is None:
            return self.columns[name]
        infinite = np.flatnonzero(np.isinf(numbers := block.column(name)))
        return Column(numbers, doubt=f"{self.place(int(infinite[0]), name)}: {INFINITE}" if len(infinite) else None)

    def check_is_no_row(self, wanted: str) -> None:
        """Refuse a name that only a row has."""
        loose = _loosely(wanted)
        if self.names.get(wanted) is None and any(_loosely(str(row)) == loose for row in self.row_names):
            raise InputError(
                f"{self.source} has no column {quoted(wanted)}, but a row has that name; "
                "add --transpose if the variables are in rows"
            )

    def place(self, row: int, name: str) -> str:
        return cell_place(self.source, int(self.rows[row]), name)

    def take(self, rows: Mask | slice) -> Self:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows], block=self.block and self.block.take(rows))


def check_size(source: str, rows: int, columns: int, stored: int | None = None) -> None:
    """`stored` counts the cells of a sparse matrix that are not zero."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{source} has {columns:,} columns; the limit is {MAX_COLUMNS:,}")
    needed = 8.0 * rows * columns if stored is None else 12.0 * stored + 32.0 * rows
    what = f"{source} ({rows:,} rows by {columns:,} columns)"
    check_memory(needed + _BYTES_FOR_A_COLUMN * columns, what, "split it among machines")


def cell_place(source: str, row: int, name: str) -> str:
    return f"{source}, row {row}, column {quoted(name)}"


def tidy(text: str) -> str:
    """`text` in one Unicode form, with single spaces between its words."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "").split())


def tidy_all(texts: Sequence[str]) -> list[str]:
    joined = "".join(texts)
    return list(texts if joined.isascii() and joined.isprintable() and " " not in joined else map(tidy, texts))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 6) -> str:
    every = list(texts)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more


def _loosely(name: str) -> str:
    return tidy(name).casefold().replace(" ", "").replace("_", "").lstrip("#")
