"""Fill the gaps in the features with their means or commonest levels, and add indicators of where the gaps were."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from scot._io.cells.block import cells_where
from scot._io.cells.table import Table, listed, quoted
from scot._io.matrix.encoding import Feature, Kind, Run
from scot._io.matrix.everywhere import Everywhere
from scot._util.errors import InputError
from scot._util.types import Array


def with_imputation(everywhere: Everywhere, parts: Sequence[Feature | Run]) -> list[Feature | Run]:
    """Every feature gets a value to fill in, since new rows may lack one that the fitted rows all had."""
    tallies = everywhere.ask(lambda table: [_tally(table, part) for part in parts])
    filled = [_with_fill(part, np.sum(of_part, axis=0)) for part, *of_part in zip(parts, *tallies, strict=True)]
    return [*filled, *_indicators(everywhere, parts)]


def _tally(table: Table, part: Feature | Run) -> Array:
    """The rows of each level from the reference on, or else the columns' sums above their numbers of values."""
    values: Any = part.values(table)
    if isinstance(part, Feature) and part.kind is Kind.CATEGORY:
        places = values[~np.isnan(values)].astype(np.intp) + 1
        return np.bincount(places, minlength=len(part.levels) + 1).astype(np.float64)
    if sparse.issparse(values):
        gaps, width = np.isnan(values.data), values.shape[1]
        sums = np.bincount(values.indices[~gaps], values.data[~gaps], width)
        return np.array([sums, values.shape[0] - np.bincount(values.indices[gaps], minlength=width)])
    return np.array([np.nansum(values, axis=0, dtype=np.float64), np.count_nonzero(~np.isnan(values), axis=0)])


def _with_fill(part: Feature | Run, tally: Array) -> Feature | Run:
    if isinstance(part, Feature) and part.kind is Kind.CATEGORY:
        return replace(part, fill=float(tally.argmax() - 1))
    if len(empty := np.flatnonzero(tally[1] == 0)):
        raise InputError(
            f"there is no value to impute from in {listed(part.names[place] for place in empty)}; "
            "leave such columns out with --max-missing or --exclude"
        )
    means = (tally[0] / tally[1]).tolist()
    return replace(part, fills=tuple(means)) if isinstance(part, Run) else replace(part, fill=means)


def _indicators(everywhere: Everywhere, parts: Sequence[Feature | Run]) -> list[Feature]:
    """One for each pattern of gaps, named after the first column that has it."""
    patterns = everywhere.ask(lambda table: _patterns(table, parts))
    with_gaps = set().union(*patterns)
    terms = {part.column: part.term for part in parts if isinstance(part, Feature)}
    alike: dict[tuple[bytes | None, ...], list[str]] = {}
    for name in (name for part in parts for name in (part.names if isinstance(part, Run) else [part.column])):
        if name in with_gaps:
            alike.setdefault(tuple(of_table.get(name) for of_table in patterns), []).append(name)
    shown = [list(dict.fromkeys(terms.get(name, name) for name in names)) for names in alike.values()]
    indicators = [
        Feature(names[0], Kind.MISSING, group=f"{terms[names[0]]} is missing" if len(each) < len(names) else None)
        for names, each in zip(alike.values(), shown, strict=True)
    ]
    if indicators:
        everywhere.say(
            f"the mean or the commonest level fills the gaps in {listed((name for each in shown for name in each), 20)}"
            f"; {listed(indicator.term for indicator in indicators)} may be chosen as well"
        )
    for indicator, (_, *others) in zip(indicators, shown, strict=True):
        if others and len(indicators) <= 20:
            everywhere.say(f"{quoted(indicator.term)} also stands for {listed(others, 20)}, which lack the same rows")
    return indicators


def _patterns(table: Table, parts: Sequence[Feature | Run]) -> dict[str, bytes]:
    """For each column with gaps, a digest of where they are."""
    gaps = {}
    for part in parts:
        if isinstance(part, Feature):
            gaps[part.column] = np.flatnonzero(~table[part.column].filled)
            continue
        rows, columns = cells_where(np.isnan, part.values(table))
        order = np.lexsort((rows, columns))
        places, starts = np.unique(columns[order], return_index=True)
        gaps |= zip((part.names[place] for place in places), np.split(rows[order], starts[1:]), strict=False)
    return {name: hashlib.sha256(rows.astype(np.int64).tobytes()).digest() for name, rows in gaps.items() if len(rows)}
