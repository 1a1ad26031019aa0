"""The dense tree with groups, prices, rules and aliased columns, against an enumeration of every support."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, lsq_linear
from scipy.special import comb

import criteria
import scot
from nodes import engine_parts, idle_search
from scot._masters.native.engines import dense, general
from scot._masters.native.region import Region
from scot._masters.native.subtree import support_in

ROWS = 600


class Table:
    """A signal so weak that many supports are within 0.1% of each other. `gap` keeps aliases from being exact."""

    def __init__(self, seed, widths=(1, 1, 2, 3, 4), aliases=0, gap=0.0, groups=9):
        rng = np.random.default_rng(seed)
        self.owner = rng.permutation(np.repeat(np.arange(groups), rng.choice(widths, groups)))
        self.owner = np.argsort(np.argsort(np.unique(self.owner, return_index=True)[1]))[self.owner]
        size = len(self.owner)
        self.X = rng.normal(size=(ROWS, size)) + seed % 3 * rng.normal(size=(ROWS, 1))
        for _ in range(aliases):
            column, *others = rng.choice(size, rng.integers(1 if not gap else 2, 5), replace=False)
            self.X[:, column] = self.X[:, others] @ rng.choice([-1, 1, 2.0], len(others)) + gap * rng.normal(size=ROWS)
        self.y = 1.5 * self.X @ rng.normal(size=size) / ROWS**0.5 + rng.normal(size=ROWS)
        self.chosen = np.array(list(itertools.product([False, True], repeat=groups)))
        root = np.linalg.qr(np.c_[np.ones(ROWS), self.X, self.y], mode="r")[1:, 1:]
        self.values, self.ranks = np.array([self._fit(root, chosen[self.owner]) for chosen in self.chosen]).T

    def problem(self, **keywords):
        return scot.Problem(scot.LeastSquares(self.X, self.y), groups=self.owner, intercept=True, **keywords)

    def number(self, support):
        return sum(1 << (self.chosen.shape[1] - 1 - group) for group in support)

    def inside(self, region):
        added, allowed = self.chosen[:, region.free].sum(axis=1), len(region.forced)
        holds = self.chosen[:, list(region.forced)].all(axis=1) & (self.chosen.sum(axis=1) == added + allowed)
        return holds & (region.fewest <= added) & (added <= region.most)

    def has_idle_group(self):
        numbers = np.arange(len(self.chosen))
        bits = 1 << np.arange(self.chosen.shape[1])[::-1]
        return (self.chosen & (self.ranks[numbers[:, None] & ~bits] == self.ranks[:, None])).any(axis=1)

    @staticmethod
    def _fit(root, is_used):
        basis, singular_values, _ = np.linalg.svd(root[:, :-1][:, is_used], full_matrices=False)
        basis = basis[:, singular_values > 1e-11]
        return np.sum((root[:, -1] - basis @ (basis.T @ root[:, -1])) ** 2), basis.shape[1]


def random_selection(table, plain, rng):
    """A selection, and each support's score under it. Those that it lets a search skip have no score."""
    groups, is_logarithmic = len(plain.prices), rng.random() < 0.5
    unit, may_skip = 1 / ROWS if is_logarithmic else 1.0, bool(rng.random() < 0.3)
    prices, per_parameter = unit * rng.random(groups) * rng.choice([0, 4]), unit * rng.choice([0, 1, 2])
    corrections = unit * 0.05 * np.arange(len(table.owner) + 9) ** 2 if rng.random() < 0.3 else None
    full = len(table.chosen) - 1
    least = np.array([table.ranks[full] - table.ranks[full - table.number([g])] for g in range(groups)], dtype=np.intp)
    fields = {"prices": prices, "per_parameter": per_parameter, "parameters": least, "corrections": corrections}
    fields["size_prices"] = unit * rng.choice([0, 0.4, 2]) * np.log(comb(groups, np.arange(groups + 1)))
    selection = replace(
        plain, has_sizes=True, may_skip_aliased=may_skip, floor=1e-9 if is_logarithmic else None, **fields
    )
    paid = table.chosen @ prices + per_parameter * table.ranks + fields["size_prices"][table.chosen.sum(axis=1)]
    paid += 0 if corrections is None else corrections[table.ranks.astype(int)]
    scores = table.values * np.exp(paid) if is_logarithmic else table.values + paid
    return selection, np.where(may_skip & table.has_idle_group(), np.inf, scores)


def check_region(table, search, root, scores):
    """Search a region to its end, and return the share of its supports that were pruned."""
    engine, slack = dense.Dense(*engine_parts(search)), 1 + 1e-9
    waiting, is_reported, is_wanted = [root], np.zeros(len(scores), dtype=bool), scores * slack < search.cutoff
    while waiting:
        region = waiting.pop()
        is_open = table.inside(region) & is_wanted
        assert region.bound <= scores[is_open].min(initial=np.inf) * slack
        if not region.is_live(search.cutoff):
            continue
        if region.is_leaf or (opened := engine.open(region)) is None:
            is_reported |= table.inside(region)
            continue
        if isinstance(opened, list):
            waiting += opened
            continue
        while opened.tree.open_nodes:
            opened.note_pause(has_shed_nodes=False)
            assert opened.bound <= scores[is_open & ~is_reported].min(initial=np.inf) * slack
            opened.run(search.cutoff, 2e4, 4)
            for row, bound in zip(*opened.take_candidates(), strict=True):
                is_reported[number := table.number(support_in(row))] = True
                assert table.inside(region)[number] and min(bound, search.cutoff) <= scores[number] * slack
            if opened.tree.is_stuck:
                waiting.append(opened.take_stuck())
                is_open &= ~table.inside(waiting[-1])
    assert not (table.inside(root) & is_wanted & ~is_reported).any()
    return 1 - is_reported.sum() / table.inside(root).sum()


def pruned_share(table, count=16, is_allowed=True, **keywords):
    rng, groups, shares = np.random.default_rng(0), table.chosen.shape[1], []
    with idle_search(table.problem(**keywords)) as search:
        plain, search.count = search.selection, 2
        for _ in range(count):
            search.selection, scores = random_selection(table, plain, rng)
            scores = np.where(is_allowed, scores, np.inf)
            order, (forced, dropped) = rng.permutation(groups), rng.choice([0, 0, 1, 2], 2)
            most = int(rng.choice([groups - forced - dropped, rng.integers(1, groups - forced - dropped)]))
            fewest = int(rng.choice([0, 0, min(most, groups - forced - dropped - 1), rng.integers(most)]))
            region = Region(tuple(order[:forced].tolist()), np.sort(order[forced + dropped :]), fewest, most)
            best = np.sort(scores[table.inside(region) & np.isfinite(scores)])
            if len(best):
                search.cutoff = best[min(rng.choice([0, 0, 2, 9]), len(best) - 1)] * (1 + 1e-8)
                shares.append(check_region(table, search, region, scores))
    return np.mean(shares)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("widths", [(1,), (1, 1, 2, 3, 4)])
@pytest.mark.parametrize("aliases", [0, 1, 4])
def test_bounds_hold_at_random_nodes(seed, widths, aliases):
    assert pruned_share(Table(seed + 3 * aliases, widths, aliases)) > 0.7


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
@pytest.mark.parametrize("widths", [(1,), (1, 1, 2, 3, 4)])
def test_nearly_aliased_columns_are_not_taken_for_aliased(gap, widths):
    assert pruned_share(Table(1, widths, 2, gap), 8) > 0.3


@pytest.mark.parametrize("widths", [(1,), (1, 1, 2, 3, 4)])
def test_any_number_of_inexact_dependencies_is_branched_away(monkeypatch, widths):
    """As in a table whose derived columns were stored in single precision, and is too large to enumerate."""
    monkeypatch.setattr(dense, "_ENUMERABLE", 0)
    monkeypatch.setattr(dense, "_MOST_DEPENDENCIES", 0)
    assert pruned_share(Table(4, widths, 3, 3e-8), 6) > 0.3


def test_a_factor_of_many_levels_is_decided_before_any_tree_holds_it(monkeypatch):
    rng, sizes = np.random.default_rng(0), []
    firm = np.repeat(np.arange(120), 4)
    of_firms, plain = rng.normal(size=(120, 3))[firm], rng.normal(size=(480, 2))
    X, groups = np.c_[of_firms, plain, np.eye(120)[firm][:, 1:]], np.minimum(np.arange(124), 5)
    tree = dense.DenseTree
    monkeypatch.setattr(dense, "DenseTree", lambda *parts: sizes.append(parts[2].sum()) or tree(*parts))
    for spread in (0, 3):
        y = of_firms[:, 0] + plain[:, 0] + spread * rng.normal(size=120)[firm] + rng.normal(size=480)
        table = criteria.Table("squares", X, y, groups)
        result = scot.select(table.problem(), threads=1)
        assert result.status == "optimal" and result.x[5:].any() == (spread > 0)
        least = min(table.score(model, "bic") for model in [(0, 3), (3, 5), (3, 4, 5), (0, 1, 2, 3, 4)])
        assert result.score_bound <= result.score <= least + 1e-6
    assert 0 < max(sizes) <= 5


@pytest.mark.parametrize("widths", [(1,), (1, 2, 3)])
def test_rules_decide_groups_inside_the_tree(widths):
    table = Table(2, widths, 1)
    first = [int(np.argmax(table.owner == group)) for group in range(9)]
    rules = [scot.rules.count([first[g] for g in (0, 3, 4, 7)], high=1), scot.rules.requires(first[1], first[2])]
    is_allowed = (table.chosen[:, [0, 3, 4, 7]].sum(axis=1) <= 1) & (table.chosen[:, 1] <= table.chosen[:, 2])
    assert pruned_share(table, is_allowed=is_allowed, rules=rules) > 0.8


def test_a_node_too_deep_for_its_tree_is_handed_back(monkeypatch):
    monkeypatch.setattr(dense, "_LEVELS_OF_A_RANGE", 1)
    monkeypatch.setattr(dense, "_BYTES_OF_A_RANGE", 0)
    assert pruned_share(Table(5, aliases=1), 8) > 0.7


@pytest.mark.parametrize("as_groups", [False, True])
def test_factors_with_every_level_coded_take_few_nodes(as_groups):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(4)[rng.integers(4, size=300)] for _ in range(3)])
    y = X @ rng.normal(size=12) * 0.2 + rng.normal(size=300)
    owner = np.arange(12) // (4 if as_groups else 1)
    result = scot.select(scot.Problem(scot.LeastSquares(X, y), groups=owner, intercept=True), "aic", threads=1)

    def score(columns):
        design = np.c_[np.ones(300), X[:, columns]]
        coefficients, _, rank, _ = np.linalg.lstsq(design, y)
        return 300 * np.log(np.sum((y - design @ coefficients) ** 2)) + 2 * rank

    every = itertools.product([False, True], repeat=owner.max() + 1)
    assert result.status == "optimal" and result.counts["nodes"] < 500
    assert score(result.support) == pytest.approx(min(score(np.array(chosen)[owner]) for chosen in every), abs=1e-3)


@pytest.mark.parametrize(("limit", "needs_general"), [(50.0, False), (0.4, True)])
def test_a_box_is_ignored_only_while_it_is_slack(monkeypatch, limit, needs_general):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10, 14))
    y, opened = X[:, :3].sum(axis=1) + 0.1 * rng.normal(size=10), []
    open_general = general.open_general
    monkeypatch.setattr(general, "open_general", lambda *parts: opened.append(1) or open_general(*parts))
    result = scot.solve(scot.Problem(scot.LeastSquares(X, y), 3, bounds=Bounds(-limit, limit)), threads=1)
    best = min(2 * lsq_linear(X[:, s], y, (-limit, limit), "bvls").cost for s in itertools.combinations(range(14), 3))
    assert result.status == "optimal" and result.objective == pytest.approx(best) and bool(opened) == needs_general


def test_a_box_that_only_rivals_meet_ends_the_trial(monkeypatch):
    """Pairs of nearly equal columns fit well with coefficients that the box forbids."""
    rng = np.random.default_rng(0)
    X, y, opened = rng.normal(size=(40, 16)), rng.normal(size=40), []
    X[:, 1] = X[:, 0] + 1e-3 * y
    open_general = general.open_general
    monkeypatch.setattr(general, "open_general", lambda *parts: opened.append(1) or open_general(*parts))
    result = scot.solve(scot.Problem(scot.LeastSquares(X, y), 4, bounds=Bounds(-2, 2)), threads=1)
    best = min(2 * lsq_linear(X[:, s], y, (-2, 2), "bvls").cost for s in itertools.combinations(range(16), 4))
    assert result.status == "optimal" and result.objective == pytest.approx(best) and opened


def test_groups_that_all_add_nothing():
    X, y = np.ones((30, 5)), np.arange(30.0)
    result = scot.select(scot.Problem(scot.LeastSquares(X, y), groups=list("aabbc"), intercept=True))
    assert result.status == "optimal" and result.objective == pytest.approx(30 * y.var())


def test_dependencies_that_nearly_cancel_at_the_root_are_branched_on():
    """The last group's columns are two nearly equal mixtures of the first two, so its null vectors nearly cancel."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 5))
    y = X[:, :3].sum(axis=1) + rng.normal(size=60)
    X = np.c_[X, X[:, :2] @ [[1, 1], [1, 1 + 3e-6]]]
    problem = scot.Problem(scot.LeastSquares(X, y), groups=[0, 1, 2, 3, 4, 5, 5], intercept=True)
    result = scot.select(problem, time_limit=20)
    plain = scot.select(scot.Problem(scot.LeastSquares(X[:, :5], y), intercept=True))
    assert result.status == "optimal" and result.score == pytest.approx(plain.score)
