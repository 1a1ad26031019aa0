"""The curvature that nodes certify from their own rows holds wherever it is claimed to, at random points."""

import itertools
from unittest.mock import patch

import numpy as np
import pytest
from scipy.linalg import hadamard

import outcomes
import scot
from mip_support import search_of
from nodes import close_case
from scot._cuts.ball import kept_model_at
from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut
from scot._cuts.lower_model import LowerModel
from scot._cuts.ranges import SparseSet
from scot._masters.mip.relaxation import Relaxation
from scot._oracle.kept_model import KeptHessian

LOSSES = ["squares with an offset", "logistic with an offset", "Poisson with an offset", "binomial", "Huber"]


def varied(name, seed):
    """With and without a ridge and an intercept, and in turn with unequal scales, groups and bounds."""
    case = outcomes.sample(name, seed, 300, 7, 0.4, k=3, ridge=[0.0, 2.0][seed % 2], intercept=seed % 4 < 2)
    if seed % 3 == 0:
        case.X *= 10.0 ** np.arange(-3, 4)
    if seed % 5 == 1:
        case.groups, case.include, case.k = [0, 1, 1, 2, 3, 2, 4], [0], 2
    if seed % 5 == 2:
        case.limit = 0.2
    return case


def points_below(oracle, fit, level, rng, count):
    """Feasible points on the fit's support: in turn on the edge of the level set, and inside it."""
    structure, columns = oracle.structure, oracle.structure.columns(fit.support)
    for number in range(count):
        ray = structure.expand(columns, rng.normal(size=len(columns)) * rng.random(len(columns)) ** 2) / oracle.scale
        near, far = 0.0, 200.0
        for _ in range(14):
            x = np.clip(fit.x + (near + far) / 2 * ray, structure.lower, structure.upper)
            near, far = ((near + far) / 2, far) if oracle.value(x) <= level else (near, (near + far) / 2)
        yield np.clip(fit.x + near * (rng.random() if number % 2 else 1) * ray, structure.lower, structure.upper)


def fits_of(case):
    with search_of(case.problem()) as search:
        groups = range(search.oracle.structure.group_count)
        fits = sorted(map(search.examine, itertools.combinations(groups, case.k)), key=lambda fit: fit.value)
        return fits, search.relax()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", LOSSES)
def test_a_kept_model_touches_the_objective_and_is_below_it_on_the_level_set(name, seed):
    case = varied(name, seed)
    fits, relaxed = fits_of(case)
    with search_of(case.problem(), shares_matrices=False) as search:
        oracle, incumbent = search.oracle, fits[len(fits) // 3]
        model = kept_model_at(oracle, oracle.everything, incumbent.x, incumbent.value, incumbent.rounding)
        assert model.value == pytest.approx(incumbent.value, rel=1e-10)
        assert (model.hessian.of_pieces > 0.02 * (oracle.scale**2 - oracle.structure.ridge)).all()
        for x in points_below(oracle, relaxed, incumbent.value, np.random.default_rng(seed), 30):
            step, value = x - model.point, oracle.value(x)
            assert model.value + step @ (model.gradient + model.hessian @ step / 2) <= value + 1e-11 * abs(value)


def test_the_ball_of_a_round_level_set_holds_it_with_little_to_spare():
    """With so large a delta the loss is a sum of squares, although the solver cannot know that."""
    X, y = hadamard(64)[:, :6] / 8, np.random.default_rng(0).normal(size=64)
    with (
        search_of(scot.Problem(scot.Huber(X, y, delta=1e3), k=2), shares_matrices=False) as search,
        patch.object(KeptHessian, "of_minorants", wraps=KeptHessian.of_minorants) as certify,
    ):
        assert kept_model_at(search.oracle, np.arange(6), np.zeros(6), y @ y, 0.0) is not None
        (centre, _), radius = certify.call_args.args[2:]
    best = X.T @ y
    farthest = 2**0.5 * (np.linalg.norm(best) + np.linalg.norm(centre - best))
    assert farthest <= radius <= 1.01 * farthest


@pytest.mark.parametrize("k", [1, 3, 6])
@pytest.mark.parametrize("seed", range(3))
def test_ranges_hold_the_highest_margin_of_every_support(seed, k):
    rng = np.random.default_rng(seed)
    with search_of(close_case(seed, n=6, k=k).problem()) as search:
        domain = Domain(search.oracle.structure, k)
    domain.intersect(np.full(6, -30.0), np.full(6, 30.0))
    centre, curvature, rows = rng.normal(size=6), rng.uniform(0.5, 2, size=6), rng.normal(size=(40, 6))
    cut, cutoff = Cut(centre, 100.0, np.zeros(6), curvature), 101 + np.sort(curvature * centre**2)[: 6 - k].sum() / 2
    exact = np.full(40, -np.inf)
    for support in map(list, itertools.combinations(range(6), k)):
        if (room := cutoff - cut.at(np.isin(range(6), support) * centre)) > 0:
            spreads = rows[:, support] ** 2 @ (1 / curvature[support])
            exact = np.maximum(exact, rows[:, support] @ centre[support] + np.sqrt(2 * room * spreads))
    found = SparseSet.below(cut, cutoff, domain, np.arange(6)).highest(rows)
    assert (found >= exact).all()
    assert np.mean(found - exact) < (0.01 if k == 6 else 1)


@pytest.mark.parametrize("shares_matrices", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", LOSSES)
def test_every_cut_is_below_the_objective_at_sparse_points_under_the_cutoff(name, seed, shares_matrices):
    case, rng = varied(name, seed + 4), np.random.default_rng(seed)
    fits, _ = fits_of(case)
    with search_of(case.problem(), shares_matrices=shares_matrices) as search:
        oracle, relaxation = search.oracle, Relaxation(search, lifted=True)
        incumbent = search.examine(fits[4].support)
        relaxation.refresh()
        split, domain = relaxation._model.split, relaxation.domain
        for fit in (fit for fit in fits if fit.value < search.cutoff):
            cuts = [split.cut_at(fit.x), split.cut_at(incumbent.x), split.cut_for(rng.random(len(domain.free)))]
            for x in [fit.x, *points_below(oracle, fit, search.cutoff, rng, 6)]:
                value = oracle.value(x)
                assert max(cut.at(x) for cut in cuts if cut) <= value + 1e-11 * abs(value)
                assert ((domain.lower <= x) & (x <= domain.upper)).all()


def test_sharpening_wins_back_curvature_and_still_touches_the_objective():
    case, diagonals, sharpen = close_case(1, "logistic", rows=300, n=16, k=3), [], LowerModel.sharpen

    def recorded(model, x, *arguments):
        diagonals.append(model._model.hessian.diagonal().mean())
        is_better = sharpen(model, x, *arguments)
        assert model._model.value == pytest.approx(model._oracle.value(x), rel=1e-10)
        return is_better

    with search_of(case.problem(2), shares_matrices=False) as search, patch.object(LowerModel, "sharpen", recorded):
        search.examine(tuple(sorted(np.argsort(-np.abs(search.relax().x))[:3].tolist())))
        Relaxation(search, lifted=False).refresh()
    assert diagonals[-1] > 1.1 * diagonals[0]


@pytest.mark.parametrize("name", ["Cox with Efron's ties", "multinomial"])
def test_a_joint_loss_gets_no_model(name):
    with search_of(outcomes.sample(name, 0).problem(), shares_matrices=False) as search:
        fit = search.examine((0, 1))
        assert kept_model_at(search.oracle, search.oracle.everything, fit.x, fit.value, 0.0) is None
