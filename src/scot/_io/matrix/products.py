"""Add the squares and the products of a table's features."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from scot._io.cells.table import quoted
from scot._io.matrix.encoding import Encoding, Feature, Kind, Product
from scot._io.matrix.everywhere import Everywhere
from scot._io.matrix.roles import Request
from scot._util.errors import InputError

_MOST_FACTORS = 1000


def with_products(encoding: Encoding, everywhere: Everywhere, request: Request) -> Encoding:
    stated = _interactions(encoding, everywhere, request) if request.interactions else []
    if not (request.squares or request.products):
        return replace(encoding, features=(*encoding.features, *stated)) if stated else encoding
    if stated or request.groups:
        raise InputError("with splines or interactions, write the squares and products in the formula too")
    if encoding.feature_count > _MOST_FACTORS:
        advice = "choose some with --columns"
        raise InputError(f"--squares and --products take at most {_MOST_FACTORS:,} features; {advice}")
    factors = [factor for factor in _features(encoding) if factor.kind is not Kind.MISSING]
    numbers = [factor for factor in factors if request.squares and factor.kind is Kind.NUMBER]
    lowest = everywhere.ask(lambda table: [np.unique(factor.values(table))[:3].tolist() for factor in numbers])
    # With only two values, a square says no more than the column itself.
    pairs = [
        (factor, factor) for factor, *values in zip(numbers, *lowest, strict=True) if len(set().union(*values)) > 2
    ]
    pairs += combinations(factors, 2) if request.products else []
    everywhere.say(f"{len(pairs):,} squares and products join the {len(factors):,} features")
    return replace(encoding, features=(*encoding.features, *map(Product, pairs)))


def _features(encoding: Encoding) -> list[Feature]:
    return [part for part in encoding.features_of(np.arange(len(encoding.names))) if isinstance(part, Feature)]


def _interactions(encoding: Encoding, everywhere: Everywhere, request: Request) -> list[Product]:
    parts = defaultdict(list)
    for feature in _features(encoding):
        parts[feature.term].append(feature)
    products = []
    for terms in request.interactions:
        if lacking := [term for term in terms if term not in parts]:
            everywhere.say(f"{quoted(':'.join(terms))} is left out with {quoted(lacking[0])}")
        else:
            products += [Product(factors, ":") for factors in product(*(parts[term] for term in terms))]
    return products
