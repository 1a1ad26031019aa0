"""The rules as the user states them. Each turns itself into rows that are linear in the choice of groups."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scot._model.implied import implied_rules
from scot._model.rule_rows import Row, RuleRows
from scot._model.structure import UNCOUNTED, Structure
from scot._util.checks import check_early, finite_vector, real_number, whole_number
from scot._util.errors import InputError
from scot._util.labels import by_label
from scot._util.types import EPSILON, Indices

#: The second group less the first is at most zero.
_IMPLICATION = np.array([-1.0, 1.0])


class Features(NamedTuple):
    """What a rule needs to know of a problem."""

    group_of: Indices
    labels: tuple[Hashable, ...]
    #: From indices or names, and what to call them in an error, to indices.
    find: Callable[[Any, str], Indices]

    def group(self, given: Any, what: str) -> int:
        """That of one feature. There may be a million rules, so a plain index takes no array."""
        is_plain = type(given) is int and 0 <= given < len(self.group_of)
        return int(self.group_of.item(given if is_plain else self.find([given], what)[0]))

    def groups(self, given: Any, what: str) -> Indices:
        groups = np.unique(self.group_of if given is None else self.group_of[self.find(given, what)])
        return groups.compress(groups != UNCOUNTED)


class Rule(ABC):
    @abstractmethod
    def _rows(self, features: Features, name: str) -> Iterator[Row]: ...


@dataclass(frozen=True, eq=False)
class Requires(Rule):
    feature: int | str
    others: tuple[int | str, ...]

    def _rows(self, features: Features, name: str) -> Iterator[Row]:
        first = features.group(self.feature, name)
        for other in sorted({features.group(other, name) for other in self.others} - {first, UNCOUNTED}):
            if first != UNCOUNTED:
                yield Row(np.array((other, first)), _IMPLICATION, 0.0, name)
            else:
                yield Row(np.array([other]), np.array([-1.0]), -1.0, name)


@dataclass(frozen=True, eq=False)
class Hierarchy(Rule):
    """Very many `Requires` at once. Each of `pairs` has the index of a feature, and then that of one that it needs."""

    pairs: Indices

    def _rows(self, features: Features, name: str) -> Iterator[Row]:
        first, other = features.group_of[self.pairs].T
        is_real = (other != first) & (other != UNCOUNTED)
        yield Row(np.column_stack([other, first])[is_real & (first != UNCOUNTED)], _IMPLICATION, 0.0, name)
        yield Row(other[is_real & (first == UNCOUNTED), None], np.array([-1.0]), -1.0, name)


@dataclass(frozen=True, eq=False)
class Count(Rule):
    features: Any
    low: int
    high: int | None

    def __post_init__(self) -> None:
        if isinstance(self.features, Iterator):
            object.__setattr__(self, "features", tuple(self.features))
        check_early(self._limits)

    def _limits(self) -> tuple[int, int | None]:
        return whole_number(self.low, "low"), None if self.high is None else whole_number(self.high, "high")

    def _rows(self, features: Features, name: str) -> Iterator[Row]:
        groups, (low, high) = features.groups(self.features, name), self._limits()
        if low:
            yield Row(groups, np.full(len(groups), -1.0), -low, name)
        if high is not None:
            yield Row(groups, np.ones(len(groups)), high, name)


@dataclass(frozen=True, eq=False)
class Budget(Rule):
    costs: Any
    limit: float

    def _rows(self, features: Features, name: str) -> Iterator[Row]:
        what, limit = f"the costs of {name}", real_number(self.limit, f"the limit of {name}")
        each = finite_vector(by_label(self.costs, features.labels, what), what, len(features.group_of))
        costs = np.bincount(features.group_of + 1, each)[1:].astype(np.float64)
        groups = np.flatnonzero(costs)
        # Costs of 0.1 and 0.2 must fit within 0.3.
        allowance = EPSILON * (4 + np.count_nonzero(costs)) * (abs(limit) - costs[costs < 0].sum())
        yield Row(groups, costs[groups], limit + allowance, name)


def rule_rows(given: Any, structure: Structure, features: Features) -> RuleRows | None:
    """None if nothing but k limits the choice."""
    rules = [given] if isinstance(given, Rule) else () if given is None else given
    if not isinstance(rules, list | tuple) or not all(isinstance(rule, Rule) for rule in rules):
        raise InputError("rules must be a list of what scot.rules.requires, count and budget return")
    rows = [
        row
        for number, rule in enumerate(rules)
        for row in rule._rows(features, f"rule {number} ({type(rule).__name__.lower()})")
    ]
    if structure.min_abs is not None:
        too_narrow = structure.support_of(np.maximum(-structure.lower, structure.upper) < structure.min_abs)
        if too_narrow:
            rows.append(Row(np.array(too_narrow), np.ones(len(too_narrow)), 0.0, "min_abs, which the bounds exclude"))
    rows += implied_rules(structure)
    return RuleRows(rows, structure.group_count) if rows or rules else None
