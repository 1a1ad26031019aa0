"""From each rank's tables to the arrays of a problem, with every choice agreed among all ranks."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, groupby
from typing import Any

import numpy as np
from scipy import sparse

from scot._io.cells.block import cells_where
from scot._io.cells.table import INFINITE, Names, Table, listed, quoted
from scot._io.matrix.categories import agree_categories, count_levels
from scot._io.matrix.doubts import point_out
from scot._io.matrix.encoding import Encoding, Feature, Kind, Run
from scot._io.matrix.everywhere import Everywhere
from scot._io.matrix.imputation import with_imputation
from scot._io.matrix.kinds import agree_unit, counts_rows, judge, take_census
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.missing import too_empty, usable_rows
from scot._io.matrix.outcome import check_flags, holds_shares, outcome_of
from scot._io.matrix.products import with_products
from scot._io.matrix.roles import Request, Roles, assign_roles
from scot._io.matrix.scaling import standardize
from scot._io.matrix.shards import Shard
from scot._io.matrix.survival import count_events, with_durations_in_days, with_events_as_ones
from scot._io.matrix.target import agree_target
from scot._network.network import Network
from scot._util.checks import check_memory
from scot._util.errors import InputError
from scot._util.types import Array


@dataclass(frozen=True)
class Dataset:
    encoding: Encoding
    shards: list[Shard]
    #: What each variable has been divided by.
    scale: Array
    #: The variables that are always allowed and not counted.
    include: list[int]
    #: Over all ranks.
    rows_used: int
    strata: int = 1
    has_intercept: bool = True
    #: The term's arguments that are no columns, such as Huber's delta.
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def arguments(self, shard: Shard) -> dict[str, Any]:
        """The keywords for the functions of the loss."""
        return {**self.parameters, **shard.companions}

    @property
    def description(self) -> str:
        strata = f" in {self.strata} strata" * (self.strata > 1)
        return f"{self.rows_used:,} rows{strata}, {self.encoding.loss} loss"


def build_dataset(
    tables: list[Table],
    request: Request,
    network: Network,
    say: Callable[[str], None],
    warn: Callable[[str], None] | None = None,
) -> Dataset:
    """Call on every rank. Every rank says the same notices, and bad input raises on all of them."""
    everywhere = Everywhere(tables, network, say, warn or say)
    for notices in everywhere.ask(lambda table: table.notices):
        for notice in notices:
            say(notice)
    everywhere.tables = _equally_wide(everywhere)
    headers = _headers(everywhere)
    everywhere.ask(lambda table: table.check_is_no_row(request.target))
    roles = assign_roles(request, headers)
    needed, parts = _usable_part(everywhere, request, roles, headers[0][1])
    features = _in_terms(agree_categories(everywhere, parts, request, roles), request)
    if request.missing == "impute":
        features = with_imputation(everywhere, features)
    target = agree_target(everywhere, needed[roles.target], request.loss, roles.reference.get(roles.target))
    check_flags(request, target.loss)
    needed[roles.target] = target.feature
    point_out(everywhere, target.loss, request.loss == "auto", roles, needed)
    strata = _agree_strata(everywhere, roles.companions.get("strata"))
    encoding = Encoding(
        roles.target,
        target.loss,
        tuple(features),
        target.classes,
        tables[0].options.missing_values,
        tables[0].options.not_missing,
        numbered_columns=len(headers[0][1]) if everywhere.ask(lambda table: table.numbered)[0] else None,
        offset=roles.companions.get("offset"),
        responses=tuple(roles.responses),
        strata=strata,
    )
    encoding = with_products(encoding, everywhere, request)
    _check_names(encoding)
    needed |= {strata.column: strata} if strata else {}
    shards = _shards(everywhere, encoding, needed, roles, request.standardize)
    scale = np.ones(len(encoding.names))
    if request.standardize:
        scale = standardize([(shard.X, shard.weights) for shard in shards], network)
    include = np.flatnonzero(np.fromiter(map(roles.include.__contains__, encoding.groups), bool)).tolist()
    return Dataset(
        encoding,
        shards,
        scale,
        include,
        everywhere.count_rows(),
        _count_strata(everywhere, encoding),
        has_intercept=request.intercept and encoding.loss != "cox",
        parameters={flag: getattr(request, flag) for flag in LOSSES[encoding.loss].parameters},
    )


def _usable_part(
    everywhere: Everywhere, request: Request, roles: Roles, header: list[str]
) -> tuple[dict[str, Feature], list[Feature | Run]]:
    """Leave `everywhere` with the rows that can be used. Returns the columns that the loss needs, and the features."""
    event, coding = roles.companions.get("event"), ""
    if event is not None:
        for name in filter(None, (roles.target, roles.companions.get("entry"))):
            everywhere.tables = with_durations_in_days(everywhere, name)
        everywhere.tables, coding = with_events_as_ones(everywhere, event, request.event_value)
    parts = _parts(everywhere, roles.features, header)
    if request.max_missing < 1 and (empty := too_empty(everywhere, parts, roles, request.max_missing)):
        parts = _parts(everywhere, [name for name in roles.features if name not in empty], header)
    needed, parts = _agree_kinds(everywhere, roles, parts)
    required = [*needed.values(), *([] if request.missing == "impute" else parts)]
    everywhere.tables = usable_rows(everywhere, required, roles, request)
    if event is not None:
        count_events(everywhere, event, coding)
    return needed, parts


def _agree_strata(everywhere: Everywhere, name: str | None) -> Feature | None:
    if name is None:
        return None
    return Feature(name, Kind.CATEGORY, tuple(count_levels(everywhere, [name], is_limited=False)[name]))


def _count_strata(everywhere: Everywhere, encoding: Encoding) -> int:
    if encoding.strata is not None:
        return len(encoding.strata.levels)
    files = sum(everywhere.ask(lambda table: len(table.rows) > 0)) if encoding.loss == "cox" else 1
    if files > 1:
        everywhere.say(
            f"each of the {files} files is a stratum, with its own baseline hazard; join them to compare all rows"
        )
    return files


def _equally_wide(everywhere: Everywhere) -> list[Table]:
    """A file that lists only non-zeros ends at the last feature that it happens to use."""

    def numbers(table: Table) -> tuple[int, ...]:
        block = table.block
        return (
            ()
            if not block or block.first_number is None
            else (block.first_number, block.first_number + len(block.names) - 1)
        )

    def widened(table: Table) -> Table:
        if table.block is None or not numbers(table) or numbers(table) == (min(ends), max(ends)):
            return table
        block = table.block.widened(min(ends), max(ends))
        return replace(table, block=block, header=["y", *block.names])

    ends = [end for pair in everywhere.ask(numbers) for end in pair]
    return list(map(widened, everywhere.tables))


def _headers(everywhere: Everywhere) -> list[tuple[str, list[str]]]:
    """The first file's, and those that differ from it. A million names should travel once, not once for each rank."""
    first = everywhere.network.broadcast((everywhere.tables[0].source, everywhere.tables[0].header))
    others = everywhere.ask(lambda table: None if table.header == first[1] else (table.source, table.header))
    return [first, *filter(None, others)]


def _parts(everywhere: Everywhere, features: list[str], header: list[str]) -> list[Feature | Run]:
    """Each feature that any table holds as a column of its own, and the runs between them."""
    names = Names(header, "the first file")
    apart = set().union(*everywhere.ask(lambda table: set(map(names.get, table.columns))))
    parts: list[Feature | Run] = []
    for is_apart, neighbours in groupby(features, apart.__contains__):
        run = tuple(neighbours)
        parts += map(Feature, run) if is_apart else [Run(run)]
    return parts


def _agree_kinds(
    everywhere: Everywhere, roles: Roles, parts: Sequence[Feature | Run]
) -> tuple[dict[str, Feature], list[Feature | Run]]:
    """The columns that the loss needs, and the features, each with its kind and unit. Row names are left out."""
    features = [part.column for part in parts if isinstance(part, Feature)]
    names = [*(needed := roles.needed), *features]
    censuses = everywhere.ask(lambda table: [take_census(table, name) for name in names])
    used, doubts = {}, []
    for name, of_column in zip(names, zip(*censuses, strict=True), strict=True):
        optional = name not in needed and name not in roles.include
        if (kind := judge(name, of_column, optional=optional)) is None:
            doubts.append(f"column {quoted(name)} holds row names, so it is left out; --categorical would use it")
            continue
        used[name] = Feature(name, kind, unit=agree_unit(name, of_column) if kind is Kind.NUMBER else None)
        if optional and kind is Kind.NUMBER and counts_rows(of_column):
            doubts.append(f"column {quoted(name)} only counts the rows, yet it is a feature; --exclude leaves it out")
    for doubt in doubts:
        everywhere.warn(doubt)
    if yes_no := [name for name in features if name in used and used[name].kind is Kind.YES_NO]:
        everywhere.say(f"yes/no and true/false are read as 1 and 0 in {listed(yes_no, 20)}")
    kept = [part if isinstance(part, Run) else used.get(part.column) for part in parts]
    for name in (*roles.responses, *roles.companions.values()):
        if used[name].kind is Kind.CATEGORY and name != roles.companions.get("strata"):
            raise InputError(f"column {quoted(name)} holds categories, but it must hold numbers, or yes and no")
    return {name: used[name] for name in needed}, list(filter(None, kept))


def _in_terms(parts: list[Feature | Run], request: Request) -> list[Feature | Run]:
    return [
        replace(part, group=request.groups[part.column])
        if isinstance(part, Feature) and part.column in request.groups
        else part
        for part in parts
    ]


def _check_names(encoding: Encoding) -> None:
    if len(set(encoding.names)) < len(encoding.names):
        repeated = [name for name, count in Counter(encoding.names).items() if count > 1]
        raise InputError(
            f"{listed(repeated)} would name both a column and an indicator or a product; rename the column"
        )


def _shards(
    everywhere: Everywhere, encoding: Encoding, needed: dict[str, Feature], roles: Roles, scaled: bool
) -> list[Shard]:
    target, responses = needed[roles.target], [needed[name] for name in roles.responses]
    companions = {flag: needed[name] for flag, name in roles.companions.items()}
    are_shares = "trials" in companions and holds_shares(everywhere, target, companions["trials"])

    def shard(table: Table) -> Shard:
        X, weights = _matrix(table, encoding, scaled), table[roles.weights].numbers.copy() if roles.weights else None
        y, columns = outcome_of(table, encoding.loss, target, responses, companions, are_shares)
        return Shard(X, y, weights, columns)

    everywhere.network.all_do(lambda: _check_room(everywhere.tables, encoding, scaled))
    return everywhere.network.all_do(lambda: list(map(shard, everywhere.tables)))


def _check_room(tables: list[Table], encoding: Encoding, scaled: bool) -> None:
    # A block that is used as it stands takes no more room.
    is_copied = scaled or len(encoding.features) > 1 or isinstance(encoding.features[0], Feature)
    is_dense = [not (table.block and sparse.issparse(table.block.values)) for table in tables]
    rows, width = sum(len(table.rows) for table in compress(tables, is_dense)), len(encoding.names)
    widest = max(encoding.features, key=lambda part: len(part.levels) if isinstance(part, Feature) else 0)
    advice = "split it among machines"
    if isinstance(widest, Feature) and widest.levels:
        advice = f"leave out {quoted(widest.column)} with --exclude"
    check_memory(
        8.0 * rows * width * is_copied, f"a matrix of {rows:,} rows by {width:,} columns and indicators", advice
    )


def _matrix(table: Table, encoding: Encoding, scaled: bool) -> Any:
    X = encoding.matrix(table)
    if table.block:
        rows, columns = cells_where(np.isinf, X)
        if len(rows):
            raise InputError(f"{table.place(rows[0], encoding.names[columns[0]])}: {INFINITE}")
    # Scaling in float32 would round the data.
    return X.astype(np.float64, copy=False) if scaled else X
