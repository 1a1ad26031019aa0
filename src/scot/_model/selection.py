"""Which sizes a support may have, and what it pays. Its *score* is its value and that price together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from scot._model.structure import Structure
from scot._util.types import EPSILON, Array, Indices, Support


@dataclass(frozen=True, eq=False)
class Selection:
    """A support of s groups and p parameters pays its groups' `prices`, `size_prices[s]`, p times `per_parameter`, and
    `corrections[p]`. Its score is `value + price`, or with a `floor`, `max(value, floor) * exp(price)`."""

    fewest: int
    most: int
    prices: Array
    size_prices: Array
    #: Whether a support of any size is an answer. Otherwise a larger one is never worse, so only `most` is searched.
    has_sizes: bool = False
    per_parameter: float = 0.0
    #: The fewest parameters that each group adds to a support. Aliased columns can make that fewer than it has.
    parameters: Indices | None = None
    #: Whether a support is needless if one of its groups adds no parameter to the others.
    may_skip_aliased: bool = False
    #: They never fall, and the last holds for all larger numbers.
    corrections: Array | None = None
    floor: float | None = None

    @classmethod
    def of(cls, structure: Structure, k: int, *, has_sizes: bool = False) -> Self:
        groups, rules, has_sizes = structure.group_count, structure.rules, has_sizes or not structure.is_monotone
        most = min(k, groups, rules.most if rules else k)
        fewest = max(len(structure.required), rules.fewest if rules else 0) if has_sizes else most
        prices = np.zeros(groups) if structure.l0 is None else structure.l0
        return cls(fewest, most, prices, np.zeros(groups + 1), has_sizes)

    @cached_property
    def group_prices(self) -> Array:
        """The least that each group adds to the price."""
        return self.prices if self.parameters is None else self.prices + self.per_parameter * self.parameters

    @cached_property
    def has_equal_prices(self) -> bool:
        return not self.has_sizes or bool((self.group_prices == self.group_prices[:1]).all())

    @cached_property
    def is_additive(self) -> bool:
        """Whether the score is no less than the value plus the `group_prices`, and little more."""
        return self.floor is None and self.corrections is None and not self.size_prices.any()

    def price(self, support: Support, parameters: int | None = None) -> float:
        """By default, with the fewest parameters that its groups could have."""
        if not self.has_sizes:
            return 0.0
        groups = list(support)
        if parameters is None:
            parameters = 0 if self.parameters is None else int(self.parameters[groups].sum())
        return float(self.prices[groups].sum() + self.size_prices[len(groups)] + self.price_of(parameters))

    def least_prices(self, forced: Support, free: Indices, counts: Indices) -> Array:
        """Of the supports that add each of `counts` free groups to the forced ones."""
        groups = list(forced)
        prices = self.prices[groups].sum() + self._least_sums(self.prices, free, counts)
        if self.parameters is not None:
            prices += self.price_of(self.least_parameters(forced, free, counts))
        return np.asarray(prices + self.size_prices[len(groups) + counts])

    def least_parameters(self, forced: Support, free: Indices, counts: Indices) -> Indices:
        """As `least_prices`."""
        assert self.parameters is not None
        return np.asarray(self.parameters[list(forced)].sum() + self._least_sums(self.parameters, free, counts))

    def score(self, value: Any, price: Any) -> Any:
        return value + price if self.floor is None else np.maximum(value, self.floor) * np.exp(price)

    def value_for(self, score: float, price: float) -> float:
        """A value from which on the score is at least `score`, however it is rounded."""
        if self.floor is None:
            return score - price + (4 * EPSILON * (abs(score) + abs(price)) if price and abs(score) < np.inf else 0.0)
        return score * float(np.exp(-price)) * (1 + 8 * EPSILON)

    def value_bound(self, score: float, price: float) -> float:
        """The least value that a support can have, if its score is at least `score`."""
        if self.floor is None:
            return score - price
        value = score * float(np.exp(-price)) * (1 - 8 * EPSILON)
        return value if value > self.floor else 0.0

    def price_of(self, parameters: Any) -> Any:
        """What so many parameters cost."""
        price = self.per_parameter * parameters
        return price if self.corrections is None else price + self.corrections.take(parameters, mode="clip")

    def _least_sums(self, each: Any, free: Indices, counts: Indices) -> Any:
        if self.has_equal_prices or not len(free):
            return counts * (each[0] if len(each) else 0)
        return np.cumsum(np.append(0, np.sort(each[free])))[counts]
