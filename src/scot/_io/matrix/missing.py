"""Leave out the columns that are mostly empty, and the rows that lack a value or have no weight."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from scot._io.cells.block import cells_where
from scot._io.cells.table import Mask, Table, listed, quoted
from scot._io.matrix.encoding import Feature, Run
from scot._io.matrix.everywhere import Everywhere
from scot._io.matrix.roles import Request, Roles
from scot._util.errors import InputError
from scot._util.types import Array

_SHARES_TO_SUGGEST = (0.5, 0.2, 0.1, 0.05, 0.0)


def too_empty(everywhere: Everywhere, parts: Sequence[Feature | Run], roles: Roles, most: float) -> set[str]:
    """The features that lack a value in more than the share `most` of the rows."""
    rows = everywhere.count_rows()
    gaps = sum(everywhere.ask(lambda table: _gaps(table, parts)[1]), Counter[str]())
    names = [name for name, count in gaps.items() if count > most * rows and name not in roles.include]
    if names:
        everywhere.say(f"left out {listed(names, 20)}, for lacking a value in more than {most:.0%} of the rows")
    return set(names)


def usable_rows(everywhere: Everywhere, parts: Sequence[Feature | Run], roles: Roles, request: Request) -> list[Table]:
    kept: list[Mask] = []

    def count(table: Table) -> tuple[int, int, int, Counter[str]]:
        complete, gaps = _gaps(table, parts)
        if gaps and request.missing == "error":
            row = int(complete.argmin())
            place = table.place(row, next(iter(_gaps(table.take(slice(row, row + 1)), parts)[1])))
            raise InputError(f"{place}: the value is missing; --missing drop would leave such rows out")
        weights = non_negative(table, Feature(roles.weights), "a weight") if roles.weights else 1.0
        kept.append(complete & (np.asarray(weights) > 0))
        return len(complete), int(complete.sum()), int(kept[-1].sum()), gaps

    *totals, gaps_by_table = zip(*everywhere.ask(count), strict=True)
    rows, complete, weighted = map(sum, totals)
    gaps = sum(gaps_by_table, Counter[str]())
    worst = ", ".join(f"{quoted(name)} ({number:,})" for name, number in gaps.most_common(8))
    worst += f" and {len(gaps) - 8:,} more columns" if len(gaps) > 8 else ""
    if not rows:
        raise InputError(f"there are no rows of data in {', '.join(set(everywhere.ask(lambda table: table.source)))}")
    if complete < rows / 2:
        remedy = (
            f"fill them in with --missing impute, or leave those columns out with {_remedy(gaps, rows, roles)}--exclude"
        )
        raise InputError(
            f"{rows - complete:,} of the {rows:,} rows, more than half, have missing values, in {worst}; "
            + (remedy if gaps.keys() - set(roles.needed) else "the model needs them, so remove those rows")
        )
    if not weighted:
        raise InputError(f"every weight in column {quoted(roles.weights or '')} is zero")
    if complete < rows:
        everywhere.warn(f"dropped {rows - complete:,} of {rows:,} rows for missing values in {worst}")
    if weighted < complete:
        everywhere.say(f"dropped {complete - weighted:,} of {rows:,} rows for a weight of zero")
    return [table if mask.all() else table.take(mask) for table, mask in zip(everywhere.tables, kept, strict=True)]


def non_negative(table: Table, feature: Feature, what: str) -> Array:
    values = feature.values(table)
    if (negative := values < 0).any():
        row = int(negative.argmax())
        raise InputError(f"{table.place(row, feature.column)}: {what} cannot be negative, but it is {values[row]:g}")
    return values


def _gaps(table: Table, parts: Sequence[Feature | Run]) -> tuple[Mask, Counter[str]]:
    """Which rows are complete, and how many values each column lacks."""
    complete, gaps = np.ones(len(table.rows), dtype=bool), Counter[str]()
    for part in parts:
        if isinstance(part, Run):
            rows, columns = cells_where(np.isnan, part.values(table))
            complete[rows] = False
            gaps.update(map(part.names.__getitem__, columns.tolist()))
        elif not (filled := table[part.column].filled).all():
            complete &= filled
            gaps[part.column] = int(np.count_nonzero(~filled))
    return complete, gaps


def _remedy(gaps: Counter[str], rows: int, roles: Roles) -> str:
    """The mildest --max-missing that is sure to keep half of the rows."""
    needed = {*roles.needed, *roles.include}
    for share in _SHARES_TO_SUGGEST:
        if sum(count for name, count in gaps.items() if count <= share * rows or name in needed) <= rows / 2:
            return f"--max-missing {share:g} or "
    return ""
