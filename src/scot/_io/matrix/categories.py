"""The levels of each category, and the one that the others are compared with."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from scot._io.cells.table import NO_WORD, Table, listed, number_label, quoted, tidy
from scot._io.cells.text import read_number, read_truth
from scot._io.matrix.encoding import Feature, Kind, Run
from scot._io.matrix.everywhere import Everywhere
from scot._io.matrix.kinds import check_category_count, lookalikes
from scot._io.matrix.roles import Request, Roles
from scot._util.errors import InputError


def count_levels(everywhere: Everywhere, names: list[str], *, is_limited: bool = True) -> dict[str, Counter[str]]:
    """The rows of each level of each column. Numbers come first, by size, and then words in sorted order."""

    def count(table: Table, name: str) -> Counter[str]:
        codes, labels = table[name].labels()
        if is_limited:
            check_category_count(name, len(labels))
        return Counter(dict(zip(labels, np.bincount(codes[codes != NO_WORD]).tolist(), strict=True)))

    def order(level: tuple[str, int]) -> tuple[float, str]:
        number = read_number(level[0])
        return np.inf if number is None or number.point is None else number.point, level[0]

    answers = everywhere.ask(lambda table: {name: count(table, name) for name in names})
    totals = {name: sum((answer[name] for answer in answers), Counter[str]()) for name in names}
    for name in names if is_limited else ():
        check_category_count(name, len(totals[name]))
    return {name: Counter(dict(sorted(counts.items(), key=order))) for name, counts in totals.items()}


def in_declared_order(everywhere: Everywhere, name: str, levels: Iterable[str]) -> list[str]:
    """In the order that the first file gives them, if it gives one."""
    order, levels = everywhere.ask(lambda table: table[name].order)[0], list(levels)
    return sorted(levels, key=order.index) if set(levels) <= set(order) else levels


def find_level(wanted: str, levels: Sequence[str], name: str, flag: str) -> str:
    """As it is written or, failing that, as the same number or truth value, or in another letter case."""

    def meaning(text: str) -> str:
        number, truth = read_number(text), read_truth(text)
        value = truth if number is None else number.point
        return text.casefold() if value is None else number_label(value)

    if (wanted := tidy(wanted)) in levels:
        return wanted
    if len(matches := [level for level in levels if meaning(level) == meaning(wanted)]) != 1:
        raise InputError(f"{flag} names {quoted(wanted)}, but column {quoted(name)} holds {listed(levels, 12)}")
    return matches[0]


def with_counts(counts: Counter[str], most: int = 6) -> str:
    more = f" and {len(counts) - most:,} more" if len(counts) > most else ""
    return ", ".join(f"{quoted(level)} ({count:,})" for level, count in list(counts.items())[:most]) + more


def agree_categories(
    everywhere: Everywhere, parts: list[Feature | Run], request: Request, roles: Roles
) -> list[Feature | Run]:
    """The features, with the levels of those that are categories. One with a single level is left out."""
    names = [part.column for part in parts if isinstance(part, Feature) and part.kind is Kind.CATEGORY]
    counts = count_levels(everywhere, names)

    def with_levels(name: str) -> Feature | None:
        levels = in_declared_order(everywhere, name, counts[name]) if request.commonest_first else list(counts[name])
        if len(levels) < 2:
            everywhere.warn(f"column {quoted(name)} holds only {listed(levels) or 'missing values'}, so it is left out")
            return None
        if alike := lookalikes(levels):
            everywhere.warn(
                f"column {quoted(name)} has {listed(alike)} as separate categories; correct them if they are one"
            )
        reference = None
        if name in roles.reference:
            reference = find_level(roles.reference[name], levels, name, "--reference")
        elif request.intercept:
            reference = max(levels, key=counts[name].__getitem__) if request.commonest_first else levels[0]
        others = tuple(level for level in levels if level != reference)
        against = "" if reference is None else f", against {quoted(reference)},"
        everywhere.say(f"column {quoted(name)} counts as one feature{against} with indicators for {listed(others)}")
        return Feature(name, Kind.CATEGORY, others, reference)

    features = (
        with_levels(part.column) if isinstance(part, Feature) and part.column in counts else part for part in parts
    )
    if not (kept := list(filter(None, features))):
        raise InputError("no column is left to be a feature")
    return kept
