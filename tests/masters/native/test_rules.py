"""The rules' deductions, and the trees under rules and `min_abs`, at random nodes against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from forcing import forced_wide
from nodes import close_case, engine_parts, idle_search, wide_rounds
from ruled import Ruled, random_rule
from scot._masters.native.engines.fits import Fits
from scot._masters.native.engines.general import General
from scot._masters.native.region import Region
from scot._model.problem import structure_of


def random_node(rng, n, size):
    order, forced = rng.permutation(n), rng.integers(size)
    free = np.sort(order[forced : n - rng.integers(max(n - size - 1, 1))])
    return Region(tuple(order[:forced].tolist()), free, int(size - forced), int(size - forced))


def supports_in(node):
    return [tuple(sorted((*node.forced, *rest))) for rest in itertools.combinations(node.free.tolist(), node.most)]


def test_a_deduction_loses_no_support_and_one_rule_leaves_no_false_hope():
    rng, case, decided = np.random.default_rng(0), close_case(0, n=7), 0
    for _ in range(150):
        ruled = Ruled(case, rules=[random_rule(rng, 7) for _ in range(rng.integers(1, 4))])
        rules, node = structure_of(ruled.problem(), 7).rules, random_node(rng, 7, size := rng.integers(1, 7))
        allowed = [support for support in supports_in(node) if ruled.allows([[j] for j in support])]
        assert allowed == [support for support in supports_in(node) if rules.allows(support)]
        deduced = (
            rules.deduce(node.forced, node.free, node.most, node.most) if rules.fewest <= size <= rules.most else None
        )
        left = [] if deduced is None else supports_in(node.narrowed(*deduced))
        assert set(allowed) <= set(left)
        assert len(rules.stated) > 1 or set(itertools.chain(*allowed)) == set(itertools.chain(*left))
        assert len(rules.contested(node.forced, node.free)) or allowed in ([], supports_in(node))
        decided += len(left) < len(supports_in(node))
    assert decided > 50


@pytest.mark.parametrize(
    ("kind", "loss", "signs"), [(General, "squares", 1), (General, "squares", 2), (Fits, "logistic", 1)]
)
def test_a_tree_reports_every_support_below_the_cutoff_and_few_others(kind, loss, signs):
    case, rng = close_case(1, loss, rows=100, n=7, k=3, shared=0.5, ridge=10.0), np.random.default_rng(1)
    if signs == 1:
        case = replace(case, lower=np.array([0, -0.05, -2, 0, 0, -2, 0]), upper=np.array([2, 2, 0, 2, 2, 0.05, 2]))
    ruled = Ruled(case, min_abs=0.15, rules=[("requires", 0, 1), ("budget", np.arange(7.0), 12)])
    check_tree(kind, ruled, rng)


@pytest.mark.parametrize("floor", [0.5, 0.83, 0.88])
def test_least_sizes_bound_a_node_whose_relaxation_leaves_places_empty(floor):
    """A high return wants few assets. At the highest, most supports are infeasible."""
    case = close_case(2, rows=100, n=8, k=4, shared=0.5, lower=np.zeros(8), upper=np.ones(8))
    case.rows = np.array([np.ones(8), np.linspace(0, 1, 8)])
    case.row_lower, case.row_upper = np.array([1, floor]), np.array([1, np.inf])
    check_tree(General, Ruled(case, min_abs=0.08), np.random.default_rng(2))


@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_the_wide_tree_examines_every_allowed_support_below_the_cutoff(loss):
    rng, wanted, passed = np.random.default_rng(3), 0, 0
    ruled = Ruled(
        close_case(3, loss, rows=60, n=7, k=3, ridge=50.0), rules=[("requires", 0, 1), ("count", [2, 3], 0, 1)]
    )
    values = full_values(ruled)
    with forced_wide(), idle_search(ruled.problem()) as search:
        for node in cut_off_nodes(search, values, rng):
            *_, (_, examined) = wide_rounds(search, node)
            better = {support for support in supports_in(node) if values.get(support, np.inf) < search.cutoff}
            assert better <= set(examined)
            wanted, passed = wanted + len(better), passed + len(examined)
    assert 20 < passed < 2 * wanted


def full_values(ruled):
    choices = [choice for choice in ruled.choices() if len(choice) == ruled.case.k]
    return {tuple(itertools.chain(*choice)): ruled.value(choice) for choice in choices}


def cut_off_nodes(search, values, rng):
    for node in (random_node(rng, search.oracle.structure.group_count, search.k) for _ in range(30)):
        inside = sorted(values.get(support, np.inf) for support in supports_in(node))
        search.cutoff = inside[min(rng.integers(3), len(inside) - 1)] * (1 + 1e-7)
        yield node


def check_tree(kind, ruled, rng):
    values, wanted, passed = full_values(ruled), 0, 0
    with idle_search(ruled.problem()) as search:
        trees = kind(*engine_parts(search))
        for node in cut_off_nodes(search, values, rng):
            subtree = trees.open(node)
            while subtree.run(search.cutoff, np.inf, 1000):
                pass
            supports, bounds = subtree.take_candidates()
            found = dict(zip(map(tuple, supports.tolist()), bounds, strict=True))
            better = {support for support in supports_in(node) if values.get(support, np.inf) < search.cutoff}
            assert better <= set(found) and all(found[support] <= values[support] * (1 + 1e-9) for support in found)
            wanted, passed = wanted + len(better), passed + len(found)
    assert 0 < passed < 1.2 * wanted
