"""Ranks that share a file each parse their own rows of it.

Text is cut between lines, and each part is read as a file of its own below a copy of the first lines, so that all find
the same layout. Whatever only the whole file can settle, such as a total, a second table or a fault, sends every rank
back to reading all of it. The rows and the messages are therefore those of a single process.
"""

import re
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from scot._io.bytes.source import Source, count_byte, reading
from scot._io.cells.table import ReadOptions, Table
from scot._io.cells.text import MISSING_AMONG_NUMBERS
from scot._io.formats import delimited, libsvm, parquet
from scot._io.formats.read import File
from scot._io.layout.header import rows_to_sample
from scot._io.layout.summaries import may_have_summary, telling_columns
from scot._network.network import Network
from scot._util.errors import InputError
from scot._util.types import Array


@dataclass(frozen=True)
class _Account:
    """What a part tells the others."""

    lines: int
    #: Whether its last line is a row of data, so that no cell runs on and no gap precedes the next part.
    ends_in_row: bool
    notices: list[str]
    marks: frozenset[str]
    #: For each column: whether it has numbers, whether its words would be missing values among them, and its unit.
    kinds: dict[str, tuple[bool, bool, str | None]]
    #: The columns that would show a summary in its first row, and in its last rows.
    telling: tuple[list[str], list[str]]


def read_part(file: File, options: ReadOptions, readers: list[int], network: Network) -> Table:
    """Call on every rank. `readers` are the ranks that share this one's file."""
    part, parts = readers.index(network.rank), len(readers)
    table, lines = network.all_do(lambda: _text_part(file, options, part, parts))
    every = network.all_gather(lambda: table and _account(table, lines))
    accounts = [account for rank in readers if (account := every[rank])]
    is_sound = len(accounts) == parts and _agree(accounts)
    telling = [*accounts[0].telling[0], *accounts[-1].telling[1]] if is_sound and file.form is delimited else []
    probe = [table[name].numbers for name in telling] if table else []
    probes = network.gather(lambda: (readers[0], probe))
    with_summaries = network.all_gather(lambda: _with_summaries(probes))[0]
    if table and is_sound and readers[0] not in with_summaries:
        table = replace(table, rows=table.rows + sum(account.lines for account in accounts[:part]))
    else:
        table = None
    return network.all_do(lambda: table or _part_of_whole(file, options, part, parts))


def _part_of_whole(file: File, options: ReadOptions, part: int, parts: int) -> Table:
    if file.form is parquet and not options.transpose:
        return file.read(options, part=part, parts=parts)
    table = file.read(options)
    return (
        table
        if parts == 1
        else table.take(slice(part * len(table.rows) // parts, (part + 1) * len(table.rows) // parts))
    )


def _text_part(file: File, options: ReadOptions, part: int, parts: int) -> tuple[Table | None, int]:
    """The part with its rows numbered from its own first line, and how many lines it has."""
    source = file.source
    # In UTF-16, and where lines end in a bare carriage return, a newline's byte does not end a line.
    is_cut_by_lines = file.form in (delimited, libsvm) and not re.search(rb"\0|\r[^\n]", source.head(2**18))
    if parts == 1 or not is_cut_by_lines or options.last_row or options.transpose:
        return None, 0
    with reading(source.name, "text"), source.open() as stream:
        first = b"".join(islice(stream, rows_to_sample(options)))
        if source.size < 2 * len(first):
            return None, 0

        def cut(place: int) -> int:
            stream.seek(max(len(first), source.size * place // parts) - 1)
            stream.readline()
            return stream.tell()

        stop, start = cut(part + 1), cut(part) if part else len(first)
        stream.seek(start)
        content = first + stream.read(stop - start)
    try:
        table = file._replace(source=Source(source.name, content)).read(options)
    except InputError:
        return None, 0
    if any(column.doubt for column in table.columns.values()):
        return None, 0
    lines, copied = count_byte(content, b"\n"), count_byte(first, b"\n") if part else 0
    if part:
        table = table.take(slice(int(np.searchsorted(table.rows, copied, "right")), None))
    return replace(table, rows=table.rows - copied) if len(table.rows) else None, lines - copied


def _account(table: Table, lines: int) -> _Account:
    kinds = {
        name: (
            bool(column.has_number.any()),
            bool(column.words) and MISSING_AMONG_NUMBERS.issuperset(column.words),
            column.shown_unit,
        )
        for name, column in table.columns.items()
    }
    telling = telling_columns({name: column.numbers for name, column in table.columns.items()})
    return _Account(lines, table.rows[-1] == lines, table.notices, table.marks, kinds, telling)


def _agree(accounts: list[_Account]) -> bool:
    first = accounts[0]
    if any(account.notices != first.notices or account.kinds.keys() != first.kinds.keys() for account in accounts):
        return False
    for name in first.kinds:
        numbers, words, units = zip(*(account.kinds[name] for account in accounts), strict=True)
        if (any(numbers) and any(words)) or len(set(units) - {None}) > 1:
            return False
    marks = frozenset().union(*(account.marks for account in accounts))
    return len(marks) < 2 and all(account.ends_in_row for account in accounts[:-1])


def _with_summaries(probes: list[tuple[int, list[Array]]]) -> set[int]:
    """The first readers of the files that may have one. `probes` has each part's first reader and columns."""
    suspects = set()
    for reader in {reader for reader, _ in probes}:
        pieces = zip(*(columns for other, columns in probes if other == reader), strict=True)
        if may_have_summary(list(map(np.concatenate, pieces))):
            suspects.add(reader)
    return suspects
