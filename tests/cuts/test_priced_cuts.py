"""Cuts with prices, least sizes, ranges of sizes and norm constraints, at random points and on every support."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds

import scot
from mip_support import search_of
from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut
from scot._cuts.model import QuadraticModel
from scot._cuts.norms import NormCuts
from scot._cuts.ranges import SparseSet
from scot._cuts.shares import best_shares
from scot._cuts.store import CutStore

N = 6


def priced_domain(rng, least=0.0):
    lower = rng.choice([0.0, -3.0], N)
    with search_of(scot.Problem(scot.Quadratic(np.eye(N)), N, bounds=Bounds(lower, 3), min_abs=least)) as search:
        fewest = int(rng.integers(0, 3))
        domain = Domain(search.oracle.structure, fewest + int(rng.integers(2, 4)), fewest, rng.uniform(0, 2, N))
    domain.forced[0] = rng.random() < 0.3
    return domain


def supports_of(domain):
    sizes = range(domain.fewest, domain.most + 1)
    every = (support for size in sizes for support in itertools.combinations(range(N), size))
    return [
        s for s in every if domain.forced[list(s)].sum() == domain.forced.sum() and not domain.excluded[list(s)].any()
    ]


def random_cut(rng):
    return Cut(rng.normal(size=N), 10.0, rng.normal(size=N), rng.uniform(0.5, 3, N))


@pytest.mark.parametrize("seed", range(20))
def test_a_projection_is_the_least_score_on_each_support_and_fixes_only_what_it_may(seed):
    rng = np.random.default_rng(seed)
    least = [0.0, 1.0][seed % 2]
    domain, cut, grid = priced_domain(rng, least), random_cut(rng), np.arange(-3000, 3001)[:, None] / 1000
    terms = (grid - cut.point) * (cut.gradient + cut.curvature * (grid - cut.point) / 2)
    chosen = np.where((grid >= domain.lower) & (np.abs(grid) >= least), terms, np.inf).min(axis=0) + domain.prices
    scores = {s: cut.value + np.where(np.isin(range(N), s), chosen, terms[3000]).sum() for s in supports_of(domain)}
    projected, store = domain.project(cut).priced(domain.prices), CutStore(N)
    assert all(score - 1e-5 <= projected.at(support) <= score for support, score in scores.items())
    store.add(projected)
    lowest, _, ceiling, *_ = sorted(scores.values())
    assert lowest - 1e-5 <= min(store.least(domain), domain.least(projected))
    assert max(store.least(domain), domain.least(projected)) <= lowest
    store.decide(domain, ceiling - 1e-4)
    survivors = [np.isin(range(N), support) for support, score in scores.items() if score < ceiling]
    assert (domain.forced == np.all(survivors, axis=0)).all() and (domain.excluded == ~np.any(survivors, axis=0)).all()


@pytest.mark.parametrize("seed", range(6))
def test_ranges_hold_the_highest_margin_of_every_priced_support(seed):
    rng = np.random.default_rng(seed)
    domain, rows = priced_domain(rng), rng.normal(size=(30, N))
    domain.lower[:], domain.upper[:] = -30.0, 30.0
    centre, curvature = rng.normal(size=N), rng.uniform(0.5, 2, N)
    cut, exact = Cut(centre, 100.0, np.zeros(N), curvature), np.full(30, -np.inf)
    cutoff = 1 + domain.least(domain.project(cut).priced(domain.prices))
    for support in map(list, supports_of(domain)):
        if (room := cutoff - domain.prices[support].sum() - cut.at(np.isin(range(N), support) * centre)) > 0:
            spreads = rows[:, support] ** 2 @ (1 / curvature[support])
            exact = np.maximum(exact, rows[:, support] @ centre[support] + np.sqrt(2 * room * spreads))
    found = SparseSet.below(cut, cutoff, domain, np.arange(N)).highest(rows)
    assert (found >= exact).all() and np.mean(found - exact) < 2


@pytest.mark.parametrize("seed", range(8))
def test_no_other_shares_cost_less(seed):
    rng = np.random.default_rng(seed)
    weights, prices = rng.uniform(0.1, 2, N), rng.uniform(0, 20, N if seed % 2 else 1) * np.ones(N)
    fewest, most = sorted(rng.integers(1, N, 2).tolist())
    best = best_shares(weights, prices, fewest, most)
    assert fewest - 1e-9 <= best.sum() <= most + 1e-9
    others = np.minimum(rng.dirichlet(np.ones(N), 2000) * rng.uniform(fewest, most, (2000, 1)), 1)
    others = 0.9 * best + 0.1 * others[others.sum(axis=1) >= fewest]
    assert ((weights**2 / others + prices * others).sum(axis=1) >= (weights**2 / best + prices * best).sum()).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_cuts_of_a_norm_hold_on_its_surface_and_touch_it(seed):
    """F is wide, tall or badly scaled, and every other norm has a slope."""
    rng = np.random.default_rng(seed)
    units = 10.0 ** (rng.uniform(-4, 4, N) * (seed % 4 == 0))
    F, middle = rng.normal(size=([3, N, 20][seed % 3], N)) * units, rng.normal(size=N) / units
    slope = 0.01 * rng.normal(size=N) * units * (seed % 2)
    cone = scot.NormConstraint(F, F @ middle, limit=1.0, slope=slope)
    with search_of(scot.Problem(scot.Quadratic(np.diag(units**2)), N, constraints=cone)) as search:
        domain, fit = Domain(search.oracle.structure, N, 0), search.examine(tuple(range(N)))
    (norm,), cuts = domain.structure.norms, NormCuts(domain)
    cuts.renew()
    objective = QuadraticModel(np.arange(N), fit.x, fit.value, units**2 * fit.x, np.diag(units**2))
    lagrangian = cuts.lagrangian(objective, fit.duals)
    touching = [*cuts.at_fit(fit.duals, fit.x), *cuts.tangents(fit.duals, fit.x)]
    assert len(touching) == 2 and all(abs(cut.at(fit.x)) < 1e-6 for cut in touching)
    assert fit.value - 1e-6 <= lagrangian(fit.x) <= fit.value + 1e-9
    for _ in range(30):
        ray, (near, far) = rng.normal(size=N) / units, (0.0, 100.0)
        for _ in range(40):
            half = (near + far) / 2
            near, far = (half, far) if norm.violation(middle + half * ray) <= 0 else (near, half)
        x = middle + near * ray
        curved = [cut for cap in cuts.caps.values() for cut in (cap.cut_at(x), cap.cut_for(rng.random(N))) if cut]
        assert max(cut.at(x) for cut in touching + curved) <= 0
        assert lagrangian(x) <= objective(x)
        assert ((domain.lower <= x) & (x <= domain.upper)).all()
