"""The tree of cores at random regions, against a fit of every support that shares no code with it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import outcomes
import scot
from nodes import engine_parts, idle_search
from scot._masters.native.engines.cores import Cores
from scot._masters.native.region import Region
from scot._masters.native.subtree import support_in
from scot._solve.parameters import Parameters
from scot_native.bounds.binary import BinaryQuadratic

ROWS, GROUPS = 300, 8
SUPPORTS = [support for size in range(GROUPS + 1) for support in itertools.combinations(range(GROUPS), size)]


def plain(rng):
    return [rng.normal(size=(ROWS, width)) + rng.normal(size=(ROWS, 1)) for width in (1, 1, 1, 2, 2, 3, 3, 3)]


def factors(rng):
    """With all their levels, so that each is aliased with the intercept. Rows repeat, and are merged."""
    return [np.eye(levels)[rng.integers(levels, size=ROWS)] for levels in (2, 2, 2, 2, 2, 3, 3, 3)]


def aliased(rng):
    """A copy of a column, a sum of two groups, and a factor within another."""
    blocks, towns = plain(rng), rng.integers(6, size=ROWS)
    blocks[1], blocks[5][:, :2] = -2 * blocks[0], blocks[3] + blocks[4]
    blocks[6], blocks[7] = np.eye(6)[towns][:, 1:], np.eye(3)[towns // 2][:, 1:]
    return blocks


def nearly_aliased(rng):
    blocks = plain(rng)
    blocks[1] = blocks[0] + 1e-7 * rng.normal(size=(ROWS, 1))
    blocks[3][:, :1] = blocks[2] + 1e-4 * rng.normal(size=(ROWS, 1))
    return blocks


def badly_scaled(rng):
    return [block * 10.0 ** rng.integers(-6, 7) + 100 * (block.shape[1] == 2) * block.std() for block in plain(rng)]


def rare(rng):
    """The first rows all have one outcome, and some categories have only those."""
    blocks = plain(rng)
    blocks[0], blocks[3] = 1.0 * (np.arange(ROWS) < 6)[:, None], np.eye(3)[np.clip(np.arange(ROWS) // 9, 0, 2)][:, 1:]
    return blocks


def least_loss(A, y, weights, loss):
    """By Newton's method in an orthonormal basis. Where there is only a limit, it comes within 1e-10 of that."""
    basis, values, _ = np.linalg.svd(A / np.linalg.norm(A, axis=0), full_matrices=False)
    basis, t, previous = basis[:, values > 1e-12], np.zeros(len(y)), np.inf
    while (value := weights @ ((np.logaddexp(0, t) if loss == "logistic" else np.exp(t)) - y * t)) < previous - 1e-10:
        mean, previous = expit(t) if loss == "logistic" else np.exp(t), value
        hessian = basis.T * (weights * mean * (1 - mean * (loss == "logistic"))) @ basis
        step = basis @ np.linalg.solve(hessian + 1e-14 * np.eye(len(hessian)), basis.T @ (weights * (y - mean)))
        t = t + step / max(np.abs(step).max() / 2, 1)
    return min(value, previous), basis.shape[1] - 1


def table(columns, loss):
    """The problem, and each support's least value and number of parameters."""
    rng = np.random.default_rng(0)
    blocks, weights = columns(rng), rng.choice([0.5, 1, 1, 2], ROWS)
    X = np.hstack(blocks)
    margins = (X - X.mean(axis=0)) / X.std(axis=0) @ rng.normal(size=X.shape[1]) / 8
    y = 1.0 * (rng.random(ROWS) < expit(margins) if loss == "logistic" else rng.poisson(np.exp(margins / 2)))
    y[:9] = 0
    term = (scot.Logistic if loss == "logistic" else scot.Poisson)(X, y, weights=weights)
    groups = np.repeat(np.arange(GROUPS), [block.shape[1] for block in blocks])
    designs = {s: np.column_stack([np.ones(ROWS), (X - X.mean(axis=0))[:, np.isin(groups, s)]]) for s in SUPPORTS}
    fits = {support: least_loss(design, y, weights, loss) for support, design in designs.items()}
    return scot.Problem(term, groups=groups, intercept=True), fits


def supports_in(region, supports):
    allowed, sizes = {*region.forced, *region.free.tolist()}, range(region.fewest, region.most + 1)
    return [s for s in supports if {*region.forced} <= {*s} <= allowed and len(s) - len(region.forced) in sizes]


def check_region(engine, region, scores, cutoff):
    """Returns the supports that get through. No open node's bound may pass a support that is still to be found."""
    if region.is_leaf:
        return set(supports_in(region, scores))
    if (opened := engine.open(region)) is None:
        return set(supports_in(region, scores))
    if isinstance(opened, list):
        parts = (part for part in opened if part.is_live(np.inf))
        return set().union(*(check_region(engine, part, scores, cutoff) for part in parts))
    found, wanted = set(), {support for support in supports_in(region, scores) if scores[support] < cutoff}
    while opened.tree.open_nodes:
        opened.run(cutoff, 3e5, 1000)
        for row, bound in zip(*opened.take_candidates(), strict=True):
            assert bound <= scores[support_in(row)] + 1e-8
            found.add(support_in(row))
        assert opened.tree.bound <= min(map(scores.get, wanted - found), default=np.inf) + 1e-8
    assert wanted <= found <= set(supports_in(region, scores))
    return found


def check_regions(search, scores, count, *, has_range):
    """Returns how many supports got through for each that had to."""
    rng, engine, passed, wanted = np.random.default_rng(1), Cores(*engine_parts(search)), 0, 0
    groups = search.oracle.structure.group_count
    for number in range(count):
        order, (forced, dropped) = rng.permutation(groups), rng.integers(3, size=2) * (number > 0)
        free = np.sort(order[forced + dropped :])
        most = int(rng.integers(1, len(free) + has_range))
        region = Region(tuple(order[:forced].tolist()), free, int(rng.integers(most)) if has_range else most, most)
        inside = np.sort([scores[support] for support in supports_in(region, scores)])
        search.cutoff = inside[min(rng.integers(3), len(inside) - 1)] + 1e-6
        assert engine.suits(region)
        passed += len(check_region(engine, region, scores, search.cutoff))
        wanted += np.count_nonzero(inside < search.cutoff)
    return passed / wanted


LOGISTIC = [(columns, "logistic") for columns in (plain, factors, aliased, nearly_aliased, badly_scaled, rare)]


@pytest.mark.parametrize(("columns", "loss"), [*LOGISTIC, (rare, "poisson"), (factors, "poisson")])
def test_it_reports_every_support_below_the_cutoff_and_few_others(columns, loss):
    problem, fits = table(columns, loss)
    rng, limit = np.random.default_rng(2), 5 if columns is nearly_aliased else 1.3
    with idle_search(problem) as search:
        values = {support: value for support, (value, _) in fits.items()}
        assert check_regions(search, values, 15, has_range=False) < limit
        prices, size_prices = rng.random(GROUPS) / 2, rng.random(GROUPS + 1) / 2
        least = Parameters(search.oracle, 1, may_skip_aliased=False).least
        priced = {"prices": prices, "size_prices": size_prices, "per_parameter": 0.5, "parameters": least}
        search.selection = replace(search.selection, fewest=0, has_sizes=True, **priced)
        scores = {s: value + prices[[*s]].sum() + size_prices[len(s)] + rank / 2 for s, (value, rank) in fits.items()}
        assert check_regions(search, scores, 25, has_range=True) < 1.5 * limit


@pytest.mark.parametrize("name", ["multinomial", "Cox with Efron's ties", "binomial", "Huber"])
def test_other_losses_on_two_shards(name):
    case = outcomes.sample(name, 0, rows=120, n=6, strength=0.5, k=6, ridge=0.1)
    supports = [support for support in SUPPORTS if max(support, default=0) < 6]
    scores = {s: case.fit([*s]) + 0.7 * len(s) for s in supports if s}
    scores[()] = case.fit([]) if case.intercept else case.value(np.zeros(6))
    with idle_search(replace(case.problem(), l0=0.7)) as search:
        assert check_regions(search, scores, 10, has_range=True) < 1.3


def test_a_category_with_one_class_does_not_keep_a_criterion_from_being_proved():
    problem, fits = table(rare, "logistic")
    result = scot.select(problem, "aic", threads=1)
    best = min(fits, key=lambda support: sum(fits[support]))
    assert result.status == "optimal" and set(problem.groups[result.support]) == set(best)
    assert result.counts["fits"] < 30


@pytest.mark.parametrize(("columns", "loss"), [*LOGISTIC, (rare, "poisson"), (plain, "poisson")])
def test_the_additive_bound_closes_nodes_but_none_with_a_support_below_the_cutoff(columns, loss):
    """Prices are near the groups' own gains, where that bound is used most and is tightest."""
    problem, fits = table(columns, loss)
    rng, closed = np.random.default_rng(3), 0
    with idle_search(problem) as search:
        least = Parameters(search.oracle, 1, may_skip_aliased=False).least
        for per_parameter in (0.1, 0.3, 0.6):
            prices = rng.random(GROUPS) * per_parameter
            priced = {"prices": prices, "per_parameter": per_parameter, "parameters": least}
            search.selection = replace(search.selection, fewest=0, has_sizes=True, **priced)
            scores = {s: value + prices[[*s]].sum() + per_parameter * rank for s, (value, rank) in fits.items()}
            engine = Cores(*engine_parts(search))
            for _ in range(12):
                order, (forced, dropped) = rng.permutation(GROUPS), rng.integers(2, size=2)
                free = np.sort(order[forced + dropped :])
                region = Region(tuple(order[:forced].tolist()), free, 0, len(free))
                search.cutoff = min(scores[support] for support in supports_in(region, scores)) + 1e-6
                check_region(engine, region, scores, search.cutoff)
            closed += engine._additive_record[1]
    assert closed > 0


def test_a_binary_quadratic_is_proved_above_just_what_enumeration_allows():
    rng = np.random.default_rng(0)
    for count in rng.integers(1, 12, size=300):
        root = rng.normal(size=(count, count + 2)) * rng.random((count, 1))
        Q, prices = root @ root.T / 3, rng.random(count)
        a, z = prices + np.diag(Q) / 2 + rng.normal(size=count) / 3, np.indices((2,) * count).reshape(count, -1).T
        least = np.min(z @ a + (1 - z) @ prices - np.sum(z @ Q * z, axis=1) / 2)
        assert BinaryQuadratic(count).proves(a, prices, Q, least - 1e-6)
        assert not BinaryQuadratic(count).proves(a, prices, Q, least + 1e-9)
