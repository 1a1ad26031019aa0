"""The wide tree's bounds and fixings, at random nodes, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

from enumeration import enumerate_supports
from forcing import forced_wide
from nodes import ceilings, close_case, idle_search, root_of, wide_bound, wide_rounds

N, K = 11, 3


def _boxed(case, rng):
    case.ridge, case.lower, case.upper = 0.0, -rng.uniform(0, 0.05, N), rng.uniform(0, 0.05, N)


def _constrained(case, rng):
    case.rows, case.row_lower, case.row_upper = np.ones((1, N)), np.array([0.1]), np.array([np.inf])


def _unconfined(case, rng):
    """Two of them are dependent, and one is counted."""
    case.X[:, 1], case.include = -2 * case.X[:, 0], [0, 1]
    case.ridge = np.where(np.arange(N) < 3, 0.0, case.ridge)


def _one_sided(case, rng):
    case.ridge, case.include = np.where(np.arange(N) < 2, 0.0, case.ridge), [0]
    case.lower, case.upper, case.k = np.zeros(N), np.full(N, np.inf), 2


def _scaled(case, rng):
    scales = 10.0 ** rng.integers(-6, 7, N)
    case.X, case.ridge = (case.X + 1e4 * (np.arange(N) % 2)) * scales, case.ridge * scales**2


def _single(case, rng):
    case.X = case.X.astype(np.float32)


TWISTS = [lambda *_: None, _boxed, _constrained, _unconfined, _one_sided, _scaled, _single]


@pytest.fixture(params=[(loss, twist) for loss in ("squares", "logistic", "poisson") for twist in range(len(TWISTS))])
def twisted(request):
    loss, twist = request.param
    rng = np.random.default_rng(twist)
    case = close_case(twist, loss, rows=60, n=N, k=K, shared=0.5, ridge=150.0, intercept=twist != 2)
    TWISTS[twist](case, rng)
    return case, rng


@pytest.fixture
def searched(twisted):
    case, rng = twisted
    supports, values, _ = enumerate_supports(replace(case, X=case.X.astype(float)))
    with forced_wide(), idle_search(case.problem()) as search:
        yield search, supports, ceilings(case, values), rng


def random_region(search, rng):
    root = root_of(search)
    order, forced = rng.permutation(root.free), rng.integers(search.k + 1)
    return root.narrowed(order[:forced], order[forced + rng.integers(4) :])


def holds(forced, free, supports):
    return (np.isin(supports, forced).sum(axis=1) == len(forced)) & np.isin(supports, [*forced, *free]).all(axis=1)


def test_any_point_gives_a_valid_bound_and_a_solved_leaf_a_tight_one(searched):
    search, supports, values, rng = searched
    oracle = search.oracle
    oracle.working_set.add(np.arange(5))
    for trial in range(12):
        region = random_region(search, rng)
        forced, least = (
            np.array(region.forced, int),
            values[holds(region.forced, region.free, supports)].min(),
        )
        oracle.working_set.add(forced)
        search.cutoff = least - 1e-6 * abs(least) if least < np.inf else least
        bound = wide_bound(search, region, lambda x, t=trial: np.multiply(x, 1 + t % 2 * rng.normal(size=len(x)), x))
        assert bound <= least
        assert region.most or trial % 2 or bound >= search.cutoff


def test_no_support_below_the_cutoff_is_lost_or_bounded_too_high(searched):
    search, supports, values, rng = searched
    for _ in range(8):
        region = random_region(search, rng)
        inside = holds(region.forced, region.free, supports) & (values < np.inf)
        if not inside.any():
            continue
        search.cutoff = rng.choice(np.sort(values[inside])[:4]) + 1e-9 * np.abs(values[inside]).min()
        for waiting, examined in wide_rounds(search, region):
            bounds = np.array([-np.inf if tuple(support) in examined else np.inf for support in supports])
            for node in waiting:
                held = holds(node.forced, node.free, supports)
                bounds[held] = np.minimum(bounds[held], node.bound)
            wanted = inside & (values < search.cutoff)
            assert (bounds[wanted] <= values[wanted]).all()


def test_with_prices_no_support_of_any_size_is_lost_or_bounded_too_high(twisted):
    case, rng = twisted
    ks = range(case.rows is not None, case.k + 1)  # The constraint rules out zero.
    sizes = [enumerate_supports(replace(case, X=case.X.astype(float), k=k))[:2] for k in ks]
    supports = [set(map(int, support)) for each, _ in sizes for support in each]
    values = ceilings(case, np.concatenate([each for _, each in sizes]))
    gain = values[values < np.inf].max() - values.min()
    with forced_wide(), idle_search(case.problem()) as search:
        for _ in range(8):
            region, groups = replace(random_region(search, rng), fewest=0), search.oracle.structure.group_count
            prices = gain * rng.uniform(0.05, 0.6, rng.choice([1, groups])) * np.ones(groups)
            search.selection = replace(search.selection, prices=prices, has_sizes=True)
            scores = values + np.array([prices[list(support)].sum() for support in supports])

            def within(forced, free):
                return np.array([{*forced} <= support <= {*forced, *free} for support in supports])

            if not (inside := within(region.forced, region.free) & (scores < np.inf)).any():
                continue
            search.cutoff = rng.choice(np.sort(scores[inside])[:4]) + 1e-9 * np.abs(scores[inside]).min()
            wanted = inside & (scores < search.cutoff)
            for waiting, examined in wide_rounds(search, region):
                bounds = np.array([-np.inf if tuple(sorted(support)) in examined else np.inf for support in supports])
                for node in waiting:
                    held = within(node.forced, node.free)
                    bounds[held] = np.minimum(bounds[held], node.bound)
                assert (bounds[wanted] <= scores[wanted]).all()
