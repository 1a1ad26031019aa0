"""From a file's cells, as its library gives them, to a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from scot._io.cells.block import WIDE, Block
from scot._io.cells.columns import (
    Texts,
    ValueLabels,
    as_categories,
    by_value_labels,
    has_fractions,
    missing_numbers,
    shared_labels,
    without_codes,
)
from scot._io.cells.table import (
    INFINITE,
    ROW_NAMES,
    Column,
    Names,
    ReadOptions,
    Table,
    cell_place,
    listed,
    quoted,
    tidy,
    tidy_all,
)
from scot._io.layout.footer import empty_rows, footer_labels
from scot._io.layout.summaries import starts_with_summary, summaries_at_end
from scot._io.layout.transposed import transposed
from scot._util.errors import InputError
from scot._util.types import Indices

_INDEX_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|rownames|row\.names")

Cells = dict[str, NDArray[Any]]


@dataclass(kw_only=True)
class Grid:
    """A file's cells, column by column."""

    source: str
    names: list[str]
    columns: list[NDArray[Any]]
    #: More columns, if the file has them as a matrix.
    block: Block | None = None
    #: All names in the file's order, if that is not the columns' and then the block's.
    header: Sequence[str] = ()
    labels: dict[str, ValueLabels] = field(default_factory=dict)
    first_row: int = 1
    #: The number of each row, if they are not consecutive.
    rows: Indices | None = None
    #: Whether people lay such files out by hand, with empty rows and with notes below the table.
    laid_out: bool = False
    #: As in `Table`.
    numbered: bool = False
    #: The decimal mark with which the library has turned text into numbers, if it has.
    decimal: str | None = None
    #: The decimal marks that the first rows speak for.
    marks: set[str] = field(default_factory=set)
    notices: list[str] = field(default_factory=list)


def as_table(grid: Grid, options: ReadOptions, notices: Sequence[str] = ()) -> Table:
    grid.notices[:0] = notices
    count = grid.block.values.shape[0] if grid.block else len(grid.columns[0]) if grid.columns else 0
    numbers = np.arange(count, dtype=np.intp) + grid.first_row if grid.rows is None else grid.rows
    kept = _rows_of_data(grid, numbers, options)
    if options.transpose:
        table = as_table(_turned(grid, kept), replace(options, transpose=False, first_row=None, last_row=None))
        return replace(table, options=options, row_names=())
    if options.keeps_index:
        grid = _with_named_index(grid)
    rows = numbers[kept]
    named = {name: cells if len(kept) == count else cells[kept] for name, cells in _named_columns(grid, kept).items()}
    block = grid.block and replace(grid.block, names=tidy_all(grid.block.names))
    block = block if block is None or len(kept) == count else block.take(kept)
    header = _header(grid, named, block)
    names = Names(header, grid.source)
    categorical = names.select(options.categorical)
    labels = _value_labels(grid, names, options)
    named, block = _regrouped(named, block, header, categorical.union(labels))
    columns, marks = _columns(grid, named, categorical, labels, rows, options)
    block = block and _without_codes(block, grid.source, options)
    table = Table(grid.source, columns, rows, grid.notices, options, header, block, grid.numbered, marks)
    if grid.columns and grid.columns[0].dtype == object:
        table = replace(table, row_names=grid.columns[0])
    return _without_summaries(table) if grid.laid_out else table


def _turned(grid: Grid, rows: Indices) -> Grid:
    block = grid.block and replace(grid.block.take(rows), names=tidy_all(grid.block.names))
    header = tidy_all(grid.header or [*grid.names, *(block.names if block else ())])
    apart = [place for place, name in enumerate(header) if block is None or name not in block.places]
    cells = {place: column[rows] for place, column in zip(apart, grid.columns, strict=True)}
    # pandas puts the index last in Parquet and Feather.
    if len(cells) == len(header) > 1 and header[-1].startswith("__index_level_"):
        header, cells = [header[-1], *header[:-1]], {(place + 1) % len(header): each for place, each in cells.items()}
    names, columns = transposed(grid.source, header, cells, block, grid.decimal, grid.notices)
    source = f"{grid.source} (transposed)"
    return Grid(
        source=source,
        names=names,
        columns=columns,
        first_row=2,
        decimal=grid.decimal,
        marks=grid.marks,
        notices=grid.notices,
    )


def _with_named_index(grid: Grid) -> Grid:
    """The index comes first, wherever the file has it."""
    names = tidy_all(grid.names)
    place = next((at for at, name in enumerate(names) if _INDEX_NAME.fullmatch(name) and (name or not at)), None)
    if place is None:
        return grid
    order = [place, *range(place), *range(place + 1, len(names))]
    header = list(grid.header)
    if header:
        header.remove(grid.names[place])
    return replace(
        grid,
        names=[ROW_NAMES, *(names[at] for at in order[1:])],
        columns=[grid.columns[at] for at in order],
        header=header and [ROW_NAMES, *header],
    )


def _rows_of_data(grid: Grid, numbers: Indices, options: ReadOptions) -> Indices:
    rows = np.arange(len(numbers), dtype=np.intp)
    if not grid.laid_out:
        return rows[(numbers >= (options.first_row or 0)) & (numbers <= (options.last_row or np.inf))]
    # In a single column, an empty row is how a missing value is written.
    if len(grid.columns) > 1:
        empty = empty_rows(grid.columns, rows)
        rows = np.delete(rows, empty[np.isnan(grid.block.values[empty]).all(axis=1)] if grid.block else empty)
    labels = footer_labels(grid.names, grid.columns, rows) if options.last_row is None else []
    end = len(rows) - len(labels)
    for number, label in zip(numbers[rows[end:]], labels, strict=True):
        grid.notices.append(
            f"{grid.source}: row {number} ({quoted(label)}) is a note or a total, so it is left out; "
            "--last-row overrules this"
        )
    return rows[:end]


def _named_columns(grid: Grid, rows: Indices) -> Cells:
    named = {}
    for number, (name, cells) in enumerate(zip(tidy_all(grid.names), grid.columns, strict=True), start=1):
        if not _INDEX_NAME.fullmatch(name):
            named[name] = cells
        elif len(empty_rows([cells], rows)) < len(rows):
            kind = "is an unnamed index" if name or number == 1 else "has no name"
            grid.notices.append(f"{grid.source}: column {number} {kind}, so it is left out")
    return named


def _header(grid: Grid, named: Cells, block: Block | None) -> list[str]:
    """The names of the columns that are kept."""
    header = tidy_all(grid.header or [*grid.names, *(block.names if block else ())])
    for unnamed in {"", *tidy_all(grid.names)}.difference(named):
        header = list(filter(unnamed.__ne__, header))
    if not header:
        raise InputError(f"{grid.source} has no named columns")
    if len(set(header)) < len(header):
        name = Counter(header).most_common(1)[0][0]
        raise InputError(f"{grid.source} has two columns named {quoted(name)}; rename one of them")
    return header


def _value_labels(grid: Grid, names: Names, options: ReadOptions) -> dict[str, ValueLabels]:
    by_code = names.select(options.codes).union(map(names.get, options.numbers if grid.labels else ()))
    return {tidy(name): labels for name, labels in grid.labels.items() if labels and tidy(name) not in by_code}


def _regrouped(named: Cells, block: Block | None, header: list[str], apart: set[str]) -> tuple[Cells, Block | None]:
    """A wide table's plain numbers go into a block, and the columns that must stay `apart` are copied from it."""
    if block is None and len(named) > WIDE:
        plain = [name for name, cells in named.items() if cells.dtype.kind in "fiu" and name not in apart]
        if plain:
            block = Block(plain, np.array([named.pop(name) for name in plain], dtype=np.float64).T)
    elif block and apart:
        named = named | {name: block.column(name) for name in apart if name in block.places}
    return named, block


def _without_codes(block: Block, source: str, options: ReadOptions) -> Block:
    if not sparse.issparse(block.values):
        return replace(block, values=without_codes(block.values, options))
    if 0 in missing_numbers(options):
        raise InputError(f"{source} is sparse, so 0 cannot be its missing value")
    block.values.data = without_codes(block.values.data, options)
    return block


def _columns(
    grid: Grid, named: Cells, categorical: set[str], labels: dict[str, ValueLabels], rows: Indices, options: ReadOptions
) -> tuple[dict[str, Column], frozenset[str]]:
    """The columns, and the decimal marks that they speak for."""
    # Long whole numbers stay whole where they are labels.
    stays_whole = {name for name in categorical.difference(labels) if named[name].dtype.kind != "f"}
    named = {name: cells if name in stays_whole else without_codes(cells, options) for name, cells in named.items()}
    columns = {name: as_categories(named[name], options) for name in categorical.difference(labels)}
    columns |= _labelled_columns(grid, named, categorical, labels, options)
    texts = {
        name: Texts(cells, grid.decimal, options)
        for name, cells in named.items()
        if cells.dtype.kind not in "fiu" and name not in columns
    }
    marks = grid.marks.union(*(text.marks for text in texts.values()))
    if grid.decimal and grid.decimal not in marks and any(map(has_fractions, named.values())):
        marks.add(grid.decimal)
    for name, cells in named.items():
        if name in texts:
            column, doubt = texts[name].column(next(iter(marks)) if len(marks) == 1 else None)
        else:
            column, doubt = columns.get(name) or Column(cells.astype(np.float64, copy=False)), None
        if doubt is None and (infinite := np.isinf(column.numbers)).any():
            doubt = int(infinite.argmax()), INFINITE
        if doubt is not None:
            column = replace(column, doubt=f"{cell_place(grid.source, int(rows[doubt[0]]), name)}: {doubt[1]}")
        columns[name] = column
    return {name: columns[name] for name in named}, frozenset(marks)


def _labelled_columns(
    grid: Grid, named: Cells, categorical: set[str], labels: dict[str, ValueLabels], options: ReadOptions
) -> dict[str, Column]:
    """Those whose values all have labels. In the others, a label given to --missing-value stands for its code."""
    columns, coded = {}, []
    for name in filter(named.__contains__, labels):
        column, unlabelled = by_value_labels(named[name], labels[name], options)
        if name in categorical or not unlabelled or named[name].dtype == object:
            columns[name] = replace(column, categorical=name in categorical)
            coded += [name] if any(code != label for code, label in labels[name].items()) else []
            if merged := [label for label in shared_labels(named[name], labels[name]) if label in column.words]:
                grid.notices.append(
                    f"{grid.source}: in column {quoted(name)}, codes that share a label ({listed(merged)}) are one "
                    "category; name it in both --codes and --categorical to keep them apart"
                )
            continue
        named[name] = np.where(column.filled, named[name], np.nan)
        if used := [label for label in column.order if label in column.words]:
            grid.notices.append(
                f"{grid.source}: column {quoted(name)} is read as numbers, although some have labels ({listed(used)}); "
                "--missing-value takes a label that is no measurement, and --categorical uses them all"
            )
    if coded:
        grid.notices.append(f"{grid.source}: value labels are used in {listed(coded, 20)}; --codes reads the numbers")
    return columns


def _without_summaries(table: Table) -> Table:
    numbers = [column.numbers for column in table.columns.values()]
    if table.options.last_row is None and (count := summaries_at_end(numbers)):
        table.notices.extend(
            f"{table.source}: row {row} holds a total or another summary of the rows above it, so it is left out; "
            "--last-row overrules this"
            for row in table.rows[-count:]
        )
        table = table.take(slice(-count))
    elif table.options.first_row is None and starts_with_summary(numbers):
        table.notices.append(
            f"{table.source}: row {table.rows[0]} holds a total or another summary of the rows below it, so it is "
            "left out; --first-row overrules this"
        )
        table = table.take(slice(1, None))
    return table
