"""From rules on terms, such as a category or a spline, to rules on the solver's variables."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from scot._io.matrix.encoding import Encoding, Product
from scot._model.rules import Budget, Count, Hierarchy, Requires, Rule
from scot._util.checks import finite_vector, real_number
from scot._util.errors import InputError
from scot._util.frames import is_pandas


def first_variables(terms: Sequence[str]) -> dict[str, int]:
    """From the term of each variable. A rule on one of a term's variables is a rule on the term."""
    first: dict[str, int] = {}
    for place, term in enumerate(terms):
        first.setdefault(term, place)
    return first


def on_variables(rules: Any, terms: Sequence[str], find: Callable[[str], str]) -> list[Rule]:
    """`terms` has each variable's. A rule gives a term by its place among them, or by a name that `find` resolves."""
    rules = [rules] if isinstance(rules, Rule) else () if rules is None else rules
    if not isinstance(rules, list | tuple) or not all(isinstance(rule, Rule) for rule in rules):
        raise InputError("rules must be a list of what scot.rules.requires, count and budget return")
    first = first_variables(terms) if rules else {}
    places = list(first.values())

    def variable(term: Any) -> int:
        if isinstance(term, str):
            return first[find(term)]
        if not (isinstance(term, numbers.Integral) and 0 <= int(term) < len(places)):
            raise InputError(f"a rule names {term!r}, which is no name and no index from 0 to {len(places) - 1}")
        return places[int(term)]

    def restated(rule: Rule) -> Rule:
        if isinstance(rule, Requires):
            return Requires(variable(rule.feature), tuple(map(variable, rule.others)))
        if isinstance(rule, Count):
            is_list = isinstance(rule.features, Iterable) and not isinstance(rule.features, str)
            named = (
                None if rule.features is None else list(map(variable, rule.features if is_list else [rule.features]))
            )
            return Count(named, rule.low, rule.high)
        assert isinstance(rule, Budget)
        costs = np.zeros(len(terms))
        if isinstance(rule.costs, Mapping) or is_pandas(rule.costs):
            for term, cost in rule.costs.items():
                costs[variable(term)] = real_number(cost, f"the cost of {term!r}")
        else:
            costs[places] = finite_vector(rule.costs, "a budget's costs", len(places))
        return Budget(costs, rule.limit)

    return list(map(restated, rules))


def hierarchy(encoding: Encoding) -> list[Rule]:
    """A product needs its factors, and those products that lack just one of them."""
    factors = {
        part.term: {each.term for each in part.factors} for part in encoding.features if isinstance(part, Product)
    }
    products = {frozenset(terms): name for name, terms in factors.items() if len(terms) > 1}
    first, pairs = first_variables(encoding.groups if factors else ()), list[int]()
    for name, terms in factors.items():
        smaller = [products.get(frozenset(terms - {term})) for term in terms] if len(terms) > 2 else []
        for needed in sorted([*terms, *filter(None, smaller)]):
            pairs += first[name], first[needed]
    return [Hierarchy(np.array(pairs, dtype=np.intp).reshape(-1, 2))] if pairs else []
