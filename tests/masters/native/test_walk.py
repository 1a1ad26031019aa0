"""The local search's kernel, against least squares on every support."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csc_array

from scot_native.solvers.walk import Walk
from stepwise import best_stepwise


class Table:
    """Correlated columns, some of them copies or sums of others, within groups and across them."""

    def __init__(self, seed, groups, widest, is_logarithmic=True):
        rng = np.random.default_rng(seed)
        self.groups, self.starts = groups, np.append(0, np.cumsum(rng.integers(1, widest + 1, groups)))
        size = self.starts[-1]
        X = rng.normal(size=(3 * size, size)) @ (np.eye(size) + rng.normal(size=(size, size)) / 2)
        for _ in range(size // 5):
            target, *sources = rng.choice(size, rng.integers(2, 4), replace=False)
            X[:, target] = X[:, sources].sum(axis=1)
        self.X = X / np.linalg.norm(X, axis=0)
        self.y = self.X @ rng.normal(size=size) + 0.4 * rng.normal(size=len(X))
        unit = (1 if is_logarithmic else self.y @ self.y / 2) / len(X)
        self.floor = 0.0 if is_logarithmic else None
        self.prices, self.size_prices = unit * rng.random(groups), unit * rng.random(groups + 1)
        self.rank_prices = 2 * unit * np.arange(size + 1)

    def walk(self, fewest, most, **keywords):
        X, y, prices = self.X, self.y, (self.prices, self.rank_prices, self.size_prices)
        return Walk(y @ y, y @ X, X.T @ X, self.starts, fewest, most, *prices, self.floor, **keywords)

    def score(self, support):
        columns = self.X[:, [j for group in support for j in range(*self.starts[group : group + 2])]]
        x, _, rank, _ = np.linalg.lstsq(columns, self.y, rcond=1e-9)
        value = np.sum((columns @ x - self.y) ** 2)
        price = self.prices[list(support)].sum() + self.rank_prices[rank] + self.size_prices[len(support)]
        return value + price if self.floor is None else value * np.exp(price)

    def supports(self, fewest, most):
        return [list(s) for size in range(fewest, most + 1) for s in itertools.combinations(range(self.groups), size)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("fewest", "most"), [(0, 8), (3, 3), (2, 5)])
def test_it_finds_the_best_support_and_scores_others_rightly(seed, fewest, most):
    table = Table(seed, 8, 1 + seed % 3, is_logarithmic=seed % 2)
    walk = table.walk(fewest, most)
    walk.run(1e6)
    found = walk.take(10)
    assert found[0][0] == pytest.approx(min(map(table.score, table.supports(fewest, most))))
    assert [score for score, _ in found] == pytest.approx(sorted(table.score(support) for _, support in found))
    walk.run(1e5)
    supports = [tuple(support) for _, support in found + walk.take(3)]
    assert len(set(supports)) == 13 and all(fewest <= len(support) <= most for support in supports)


@pytest.mark.parametrize("seed", range(4))
def test_its_first_episodes_are_no_worse_than_stepwise(seed):
    table = Table(seed, 24, 1 + seed % 2)
    walk = table.walk(0, 24)
    walk.run(1e6)
    assert walk.take(1)[0][0] <= best_stepwise(table.score, 24) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_no_swap_improves_a_descent(seed):
    table = Table(seed, 12, 1 + seed % 3)
    walk = table.walk(4, 4)
    walk.descend([0, 1], np.inf)
    [(score, chosen)] = walk.take(1)
    neighbours = [support for support in table.supports(4, 4) if len({*support} & {*chosen}) >= 3]
    assert score == pytest.approx(min(map(table.score, neighbours)))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("fewest", "most"), [(0, 8), (4, 4)])
def test_it_keeps_to_rules_that_no_single_move_can_meet(seed, fewest, most):
    # Groups 0, 1 and 2 go together, 3 needs 4, and exactly one of 5 and 6 is chosen.
    rows = np.zeros((6, 8))
    for row, (group, needed) in enumerate([(0, 1), (1, 2), (2, 0), (3, 4)]):
        rows[row, [group, needed]] = 1, -1
    rows[4, [5, 6]], rows[5, [5, 6]] = 1, -1
    limits, by_columns, table = np.array([0, 0, 0, 0, 1, -1.0]), csc_array(rows), Table(seed, 8, 2, seed % 2)
    rules = by_columns.indptr.astype(np.intp), by_columns.indices.astype(np.intp), by_columns.data, limits
    walk = table.walk(fewest, most, rules=rules)
    walk.run(2e6)
    allowed = [support for support in table.supports(fewest, most) if (rows[:, support].sum(axis=1) <= limits).all()]
    found = walk.take(16)
    assert all(support in allowed for _, support in found)
    assert found[0][0] == pytest.approx(min(map(table.score, allowed)))


def test_pauses_do_not_change_the_path():
    table = Table(0, 30, 2)
    whole, paused = table.walk(0, 30), table.walk(0, 30)
    for _ in range(100):
        paused.run(1e4)
    whole.run(paused.work - whole.work)
    assert (whole.work, whole.take(16)) == (paused.work, paused.take(16))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("fewest", "most"), [(0, 6), (3, 3)])
def test_very_wide_groups_still_enter_and_leave(seed, fewest, most):
    table = Table(seed, 6, 90)
    assert np.diff(table.starts).max() > 64
    walk = table.walk(fewest, most)
    walk.descend([0, 1, 2], np.inf)
    [(score, chosen)] = walk.take(1)
    moved = 1 + (fewest == most)
    neighbours = [support for support in table.supports(fewest, most) if len({*support} ^ {*chosen}) <= moved]
    assert score == pytest.approx(min(map(table.score, neighbours)))
