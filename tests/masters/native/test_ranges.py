"""Bounds over a range of sizes, with prices, least sizes and rules, at random regions against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from nodes import close_case, engine_parts, idle_search
from ruled import Ruled, random_rule
from scot._masters.native.engines.fits import Fits
from scot._masters.native.engines.general import General
from scot._masters.native.pricing import pricing_of
from scot._masters.native.region import Region
from scot._masters.native.sizes import Sizes
from scot._masters.native.subtree import support_in
from scot._model.problem import structure_of
from scot._model.selection import Selection
from scot_native.bounds.selection import Ranking


def random_region(rng, n, *, has_range=True):
    order, forced = rng.permutation(n), int(rng.integers(3))
    free = np.sort(order[forced : n - rng.integers(2)])
    most = int(rng.integers(1, len(free)))
    return Region(tuple(order[:forced].tolist()), free, int(rng.integers(most)) if has_range else most, most)


def supports_in(region):
    sizes = range(region.fewest, region.most + 1)
    rests = (rest for size in sizes for rest in itertools.combinations(region.free.tolist(), size))
    return [tuple(sorted((*region.forced, *rest))) for rest in rests]


def test_a_dive_keeps_the_exact_minimum_of_its_bound():
    rng = np.random.default_rng(0)
    for _ in range(200):
        gains, region = rng.normal(size=7), replace(random_region(rng, 7, has_range=rng.random() < 0.7), forced=())

        def least(part, gains=gains):
            return min((10 - gains[list(support)].sum() for support in supports_in(part)), default=np.inf)

        order = region.free[np.argsort(-gains[region.free])]
        ranking = Ranking(least(region), order, gains[order], region.fewest, region.most)
        for group in rng.permutation(region.free)[: region.most].tolist():
            dropped, region = region.branched(group)
            assert least(dropped) - 1e-9 <= ranking.without(group, gains[group]) <= least(dropped)
            ranking.force(group, gains[group])
            assert least(region) - 1e-9 <= ranking.bound <= least(region) + 1e-14


def test_rules_lose_no_support_of_any_size():
    rng, case, decided = np.random.default_rng(0), close_case(0, n=7), 0
    for _ in range(200):
        ruled, region = Ruled(case, rules=[random_rule(rng, 7) for _ in range(2)]), random_region(rng, 7)
        rules = structure_of(ruled.problem(), 7).rules
        deduced = rules.deduce(region.forced, region.free, region.fewest, region.most)
        left = [] if deduced is None else supports_in(region.narrowed(*deduced))
        assert {support for support in supports_in(region) if ruled.allows([[j] for j in support])} <= set(left)
        decided += len(left) < len(supports_in(region))
    assert decided > 40


@pytest.mark.parametrize("floor", [None, 1e-9])
def test_a_tree_that_charges_for_groups_loses_no_score(floor):
    rng = np.random.default_rng(0)
    for _ in range(100):
        selection = Selection(0, 7, np.zeros(7), rng.random(8), True, 0.2, rng.integers(1, 5, 7), floor=floor)
        region, cutoff = random_region(rng, 7, has_range=False), rng.uniform(20, 50)
        pricing, slack = pricing_of(selection, region, 1.2 * cutoff), []
        for support in supports_in(region):
            value = selection.value_for(cutoff, selection.price(support)) * (1 - 1e-12)
            charged = value + (0 if pricing.prices is None else pricing.prices[np.isin(region.free, support)].sum())
            slack.append(pricing.cutoff(cutoff) - charged)
            assert slack[-1] > 0 and pricing.score(charged) <= selection.score(value, selection.price(support)) + 1e-12
        assert min(slack) < 1e-9


def test_the_bound_of_each_size_holds():
    case = close_case(1, rows=100, n=7, k=7)
    ruled, rng = Ruled(case, l0=0.5), np.random.default_rng(0)
    scores = {tuple(itertools.chain(*choice)): ruled.value(choice) + 0.5 * len(choice) for choice in ruled.choices()}
    with idle_search(ruled.problem()) as search:
        regions = [Region.root(search.oracle.structure, 0, 7), *(random_region(rng, 7) for _ in range(10))]
        parts = [part for region in regions for part in Sizes(search).split(region)]
    gaps = [min(map(scores.get, supports_in(part))) - part.bound for part in parts]
    assert 0 <= min(gaps) < 1e-6


@pytest.mark.parametrize(
    ("engine", "loss", "shared", "min_abs", "limit"),
    [
        (General, "squares", 0, 0.0, np.inf),
        (General, "squares", 0.5, 0.1, 0.2),
        (General, "squares", 5, 0.05, np.inf),
        (Fits, "logistic", 0.5, 0.0, np.inf),
    ],
)
def test_a_tree_reports_every_support_below_the_cutoff_and_few_others(engine, loss, shared, min_abs, limit):
    rng = np.random.default_rng(1)
    case = close_case(1, loss, rows=100, n=7, k=7, shared=shared, ridge=10.0)
    ruled, prices = Ruled(replace(case, lower=np.zeros(7), upper=np.full(7, limit)), min_abs=min_abs), rng.random(7) / 2
    values = {tuple(itertools.chain(*choice)): ruled.value(choice) for choice in ruled.choices()}
    scores, wanted, passed = {support: value + prices[list(support)].sum() for support, value in values.items()}, 0, 0
    with idle_search(replace(ruled.problem(), l0=prices)) as search:
        trees = engine(*engine_parts(search))
        for region in (random_region(rng, 7, has_range=trees.takes_ranges) for _ in range(40)):
            inside = sorted(map(scores.get, supports_in(region)))
            search.cutoff = inside[min(rng.integers(3), len(inside) - 1)] * (1 + 1e-7)
            (subtree := trees.open(region)).run(search.cutoff, np.inf, 1000)
            found = {support_in(row): bound for row, bound in zip(*subtree.take_candidates(), strict=True)}
            better = {support for support in supports_in(region) if scores[support] < search.cutoff}
            assert better <= set(found) <= set(supports_in(region))
            assert all(bound <= scores[support] * (1 + 1e-9) for support, bound in found.items())
            wanted, passed = wanted + len(better), passed + len(found)
    assert 0 < passed < 1.6 * wanted
