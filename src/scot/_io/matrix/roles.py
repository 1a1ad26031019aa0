"""Which column plays which part, agreed by name across all files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from scot._io.cells.table import Names, listed, quoted
from scot._util.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asks of the tables, with names as they were typed."""

    target: str
    weights: str | None = None
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    include: Sequence[str] = ()
    loss: str = "auto"
    intercept: bool = True
    standardize: bool = False
    #: What to do with a row that lacks a feature's value: drop, error or impute.
    missing: str = "drop"
    #: A feature that is empty in a greater share of the rows is left out.
    max_missing: float = 1.0
    squares: bool = False
    products: bool = False
    #: The term of each column that is only a part of one, and the terms whose products are wanted.
    groups: Mapping[str, str] = field(default_factory=dict)
    interactions: Sequence[tuple[str, ...]] = ()
    #: For some categories, the level that the others are compared with. The rest take their first or their commonest.
    reference: Mapping[str, str] = field(default_factory=dict)
    commonest_first: bool = False
    #: Columns that go with the target, and further targets.
    offset: str | None = None
    trials: str | None = None
    event: str | None = None
    event_value: Sequence[str] = ()
    strata: str | None = None
    entry: str | None = None
    responses: Sequence[str] = ()
    delta: float | None = None
    ties: str | None = None
    tau: float | None = None

    @property
    def categorical(self) -> tuple[str, ...]:
        """The columns that their roles make categories, and that must be read so."""
        return *self.reference, *([] if self.strata is None else [self.strata])


@dataclass(frozen=True)
class Roles:
    """Names are spelled, and features ordered, as in the first file."""

    target: str
    weights: str | None
    features: list[str]
    include: set[str]
    responses: list[str]
    #: The offset, the trials, the event, the strata and the entry, where there are any, by the names of their flags.
    companions: dict[str, str]
    reference: dict[str, str] = field(default_factory=dict)

    @property
    def needed(self) -> list[str]:
        """Every column that is used and is not a feature."""
        return [self.target, *([self.weights] if self.weights else []), *self.responses, *self.companions.values()]


def assign_roles(request: Request, headers: Sequence[tuple[str, list[str]]]) -> Roles:
    """`headers` has the first file's name and its columns' names, and those of each file that differs from it."""
    first_source, first_names = headers[0]
    first = Names(first_names, first_source)
    target = first.find(request.target)
    weights = None if request.weights is None else first.find(request.weights)
    if weights == target:
        raise InputError(f"{quoted(target)} cannot be both the target and the weights")
    named = {flag: getattr(request, flag) for flag in ("offset", "trials", "event", "strata", "entry")}
    companions = {flag: first.find(name) for flag, name in named.items() if name is not None}
    matched = first.select(request.responses) - {target}
    roles = Roles(
        target, weights, [], set(), [name for name in first_names if name in matched] if matched else [], companions
    )
    if repeated := [name for name in roles.needed if roles.needed.count(name) > 1]:
        raise InputError(f"{quoted(repeated[0])} is named for two parts of the model")
    others = [name for _, names in headers[1:] for name in names if first.get(name) is None] if request.exclude else []
    excluded = (Names([*first_names, *others], first_source) if others else first).select(request.exclude)
    include = first.select(request.include)
    chosen = first.select(request.columns) | include if request.columns else set(first_names)
    chosen -= {*roles.needed, *excluded}
    if unusable := include - chosen:
        raise InputError(f"--include names {listed(sorted(unusable))}, which is excluded or is not a feature")
    features = list(filter(chosen.__contains__, first_names))
    used = [*roles.needed, *features]
    for source, names in headers[1:]:
        if faults := _mismatch(source, names, used, None if request.columns else excluded):
            raise InputError(
                f"the columns of {source} do not match those of {first_source}: it {' and '.join(faults)}; "
                "rename them, or use --exclude or --columns"
            )
    reference = {first.find(name): level for name, level in request.reference.items()}
    if unusable := reference.keys() - chosen - {target}:
        raise InputError(f"--reference names {listed(sorted(unusable))}, which is excluded or is not a feature")
    return replace(roles, features=features, include=include, reference=reference)


def _mismatch(source: str, names: list[str], used: list[str], excluded: set[str] | None) -> list[str]:
    """If `excluded` is None, the file may have any other columns."""
    own = Names(names, source)
    matches = {name: own.get(name) for name in used}
    if lacking := [name for name, match in matches.items() if match is None]:
        faults = [f"lacks {listed(lacking)}"]
    else:
        faults = ["has one column that matches several"] if len(set(matches.values())) < len(used) else []
    if excluded is not None:
        accounted = {*matches.values(), *map(own.get, excluded)}
        if extra := [name for name in names if name not in accounted]:
            faults.append(f"also has {listed(extra)}")
    return faults
