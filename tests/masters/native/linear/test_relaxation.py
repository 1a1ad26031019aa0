"""Each bound and cut of the linear engine, where it is made."""

import itertools
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from programs import random_program
from scot._masters.native.linear.cuts import Switches, pair_cuts, rounding_cuts
from scot._masters.native.linear.tree import LinearTree
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._primal.linear.certificate import certify, proves_infeasible
from scot._primal.linear.propagation import implied_bounds
from scot._primal.linear.rows import Rows
from scot._solve.session import open_session


@contextmanager
def tree_on(program):
    """Its referee keeps the cutoff that it is given, and notes the supports that get through."""
    with open_session(program.problem(), {"threads": 1}) as session:
        oracle, passed = oracle_for(Cluster(session.site), "matrices"), set()
        referee = SimpleNamespace(counts=Counter(), cutoff=np.inf, should_stop=lambda: False, passed=passed)
        referee.examine = lambda support, start=None: passed.add(support)
        prices = np.bincount(program.groups, program.l0) * program.unit
        yield LinearTree(referee, oracle, oracle.pieces, prices), referee


@pytest.mark.parametrize("objective", ["linear", "separable", "quantile"])
def test_no_support_below_the_cutoff_is_lost(objective):
    tried = 0
    for seed in range(14):
        program = random_program(seed, objective)
        scores = {support: program.score(support) * program.unit for support in program.supports()}
        sizes, groups = [len(support) for support in scores], np.unique(program.groups)
        for level in sorted(score for score in scores.values() if np.isfinite(score))[:3]:
            with tree_on(program) as (tree, referee):
                referee.cutoff = level + 1e-5 * abs(level) + 1e-6 * program.unit
                assert tree.advance(tree.node_of((), groups, min(sizes), max(sizes)), np.inf) == []
                assert {support for support, score in scores.items() if score <= level} <= referee.passed
                tried += 1
    assert tried > 15


@pytest.mark.parametrize("objective", ["linear", "separable", "quantile"])
def test_a_leaf_is_bounded_by_its_own_score(objective):
    tight = 0
    for seed in range(14, 28):
        program = random_program(seed, objective)
        with tree_on(program) as (tree, _):
            for support in program.supports()[-4:]:
                score, leaf = program.score(support), tree.node_of(support, np.arange(0), 0, 0)
                bound = tree.relaxation.solve(leaf, score * program.unit if score > -np.inf else np.inf).bound
                assert bound / program.unit <= max(score * (1 + 1e-6), score * (1 - 1e-6)) + 1e-6
                tight += bound / program.unit == pytest.approx(score, rel=1e-3, abs=1e-6)
    assert tight > 30


def test_any_multipliers_give_a_valid_bound():
    rng, finite = np.random.default_rng(0), 0
    for _ in range(60):
        A, cost, low = rng.normal(size=(3, 5)), rng.normal(size=5), np.array([-1.0, -np.inf, 0.0])
        lower, upper, high = -np.ones(5), np.array([1, 1, 1, 2, np.inf]), np.array([1.0, 0.5, np.inf])
        best = linprog(cost, np.vstack([A[:2], -A[::2]]), [1, 0.5, 1, 0], bounds=np.column_stack([lower, upper]))
        rows, marginals = Rows.of(A, low, high), best.ineqlin.marginals
        y = np.array([marginals[0] - marginals[2], marginals[1], -marginals[3]])
        assert certify(cost, rows, lower, upper, y, best.x).bound == pytest.approx(best.fun, abs=1e-9)
        bound = certify(cost, rows, lower, upper, y + rng.normal(size=3) * 10.0 ** rng.integers(-9, 1), best.x).bound
        assert bound <= best.fun + 1e-12 and not proves_infeasible(rows, lower, upper, rng.normal(size=3))
        finite += bound > -np.inf
    assert finite > 20


def test_implied_bounds_are_those_of_one_row():
    rows = Rows.of(np.array([[1.0, 2, 0], [0, 1, -4]]), np.array([-np.inf, 1.0]), np.array([3.0, np.inf]))
    lower, upper = implied_bounds(rows, np.array([0, -1, -np.inf]), np.array([np.inf, 9, np.inf]))
    assert lower.tolist() == [0, -1, -np.inf] and (upper >= [5, 1.5, 0.125]).all()
    assert upper == pytest.approx([5, 1.5, 0.125])


def highest(cut, row, limit, low, high):
    """Of a cut's left side, over the points with whole shares that meet the row. They are sums of extreme ones."""
    count, values = len(row), []
    for z in map(np.array, itertools.product((0, 1), repeat=count)):
        for corner in map(np.array, itertools.product(*zip(low * z, high * z, strict=True))):
            moved = corner + np.diag((limit - row @ corner) / row)
            points = np.vstack([corner[None][: int(row @ corner <= limit)], moved])
            is_inside = ((low * z <= points) & (points <= high * z)).all(axis=1)
            values += list(points[is_inside] @ cut[:count] + z @ cut[count:])
    return max(values, default=-np.inf)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_cuts_hold_wherever_the_shares_are_whole(count):
    rng, touching = np.random.default_rng(count), 0
    for _ in range(160 // 2**count * 2):
        row, high = rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count), rng.uniform(1, 3, count)
        low, z = high * rng.choice([-0.5, 0, 0.3], count), rng.choice([0, 0.3, 0.6, 1], count)
        point = np.append(z * np.where(rng.random(count) < 0.7, high, low), z)
        limit, switches = row @ point[:count], Switches(count + np.arange(count), low, high)
        rows = Rows.of(row[None], -np.inf, limit)
        cuts = pair_cuts(rows, switches) if count == 2 else rounding_cuts(rows, switches, point)
        assert count == 2 or (cuts.violations(point) > 0).all()
        for cut, upper in zip(cuts.dense(2 * count), cuts.upper, strict=True):
            most = highest(cut, row, limit, low, high)
            assert most <= upper
            touching += most > upper - 1e-8
    assert touching > 3
