"""No cut lies above the objective, and no domain loses a solution, where it claims to hold."""

import itertools

import numpy as np
import pytest

import reference
from mip_support import search_of
from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut, SupportCut
from scot._cuts.store import CutStore
from scot._cuts.tangents import Tangents
from scot._masters.mip.relaxation import Relaxation
from scot_native.bounds.cuts import swap_bounds, term_minima

LOSSES = ["squares", "logistic", "poisson"]


def highest(store, support):
    return (store.constants - store.gains[:, list(support)].sum(axis=1)).max(initial=-np.inf)


def test_term_minima_match_a_grid():
    rng = np.random.default_rng(0)
    point, gradient, lower = rng.normal(size=(3, 50))
    curvature, upper = rng.choice([0, 0.1, 10], size=50), lower + rng.uniform(0, 3, size=50)
    steps = np.linspace(lower, upper, 20_001) - point
    expected = (gradient * steps + curvature * steps**2 / 2).min(axis=0)
    np.testing.assert_allclose(term_minima(point, gradient, curvature, lower, upper), expected, atol=1e-7)


def test_term_minima_without_limits():
    endless = np.full(3, np.inf)
    minima = term_minima(np.zeros(3), np.array([0, 1e-300, 2]), np.array([0, 0, 4.0]), -endless, endless)
    assert minima.tolist() == [0, -np.inf, -0.5]


def test_swap_bounds_match_direct_evaluation():
    rng = np.random.default_rng(0)
    constants, gains = rng.normal(size=9), np.where(rng.random((9, 7)) < 0.2, np.inf, rng.random((9, 7)))
    support = np.array([1, 2, 5])
    bounds = swap_bounds(constants, gains, support)
    for place, group in itertools.product(range(3), [0, 3, 4, 6]):
        swapped = [*np.delete(support, place), group]
        assert bounds[place, group] == pytest.approx((constants - gains[:, swapped].sum(axis=1)).max())
    with pytest.raises(ValueError, match="lack"):
        swap_bounds(constants, gains, np.array([7]))


def test_a_full_store_keeps_its_newest_cuts():
    store = CutStore(2)
    for number in range(5000):
        store.add(SupportCut(float(number), np.ones(2)))
    assert len(store) < 5000
    assert store.since(4998)[0].tolist() == [4998, 4999]
    assert highest(store, (0,)) == 4998


def test_a_box_is_the_extent_of_the_level_set():
    case = reference.random_case(0, n=2, k=2, intercept=False)
    with search_of(case.problem()) as search:
        domain = Domain(search.oracle.structure, 2)
    # 2 (x - 3)² + (y + 1)² / 2 <= 2
    domain.tighten(Cut(np.array([3.0, -1.0]), 0.0, np.zeros(2), np.array([4.0, 1.0])), 2.0)
    np.testing.assert_allclose([domain.lower, domain.upper], [[2, -3], [4, 1]])
    assert domain.forced.tolist() == [True, False]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(6))
def test_tangents_lie_below_the_objective_everywhere(seed, loss):
    rng = np.random.default_rng(seed)
    with search_of(reference.random_case(seed, loss).problem(2), shares_matrices=False) as search:
        oracle = search.oracle
        tangents = Tangents(oracle, Domain(oracle.structure, 3))
        for point in 0.3 * rng.normal(size=(3, oracle.structure.size)):
            parts = tangents.parts(point)
            total = tangents.total(parts, np.inf)
            assert sum(cut.at(point) for cut in parts) == pytest.approx(oracle.value(point))
            for x in point + rng.normal(size=(30, len(point))) * 10 ** rng.uniform(-3, 0.5, size=(30, 1)):
                assert total.at(x) <= oracle.value(x)
                assert (np.array([cut.at(x) for cut in parts[:2]]) <= oracle.tangents(x)[0]).all()


@pytest.mark.parametrize("shares_matrices", [True, False])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(12))
def test_nothing_below_the_cutoff_is_cut_off(seed, loss, shares_matrices):
    """The incumbent is a middling support, so that many are better and each must survive."""
    case = reference.random_case(seed, loss, p=300, n=7, constrained=seed % 3 == 1, grouped=seed % 4 == 2)
    if seed % 6 == 5:
        case.X[:, 0], case.X[:, 1] = 0, case.X[:, 2]
    with search_of(case.problem(2)) as everything:
        groups = everything.oracle.structure.group_count
        supports = list(itertools.combinations(range(groups), min(case.k, groups)))
        fits = sorted(map(everything.examine, supports), key=lambda fit: fit.value)
    with search_of(case.problem(2), shares_matrices=shares_matrices) as search:
        relaxation = Relaxation(search, lifted=True)
        for fit in fits[len(fits) // 3 :: 3]:
            search.examine(fit.support)
            relaxation.refresh()
            relaxation.learn(fit, quadratic=True)
        for fit in fits[: len(fits) // 3]:
            relaxation.learn(fit, quadratic=True)
        relaxation.refresh()
        domain, better = relaxation.domain, [fit for fit in fits if fit.value < search.cutoff]
        allowed = [s for s in supports if domain.forced[list(s)].sum() == domain.forced.sum()]
        ruled_out = [s for s in allowed if not domain.excluded[list(s)].any() and relaxation.rules_out(s)]

    assert better or fits[0].value >= fits[len(fits) // 3].value * (1 - 1e-5 * np.sign(fits[0].value))
    for fit in better:
        assert fit.support in allowed and fit.support not in ruled_out
        assert not domain.excluded[list(fit.support)].any()
        assert (domain.lower - 1e-9 <= fit.x).all() and (fit.x <= domain.upper + 1e-9).all()
        assert highest(relaxation.requirements, fit.support) <= 0
        ceiling = fit.value + 1e-9 * abs(fit.value)
        assert max(relaxation.bound, highest(relaxation.optimality, fit.support)) <= ceiling
        for cuts in relaxation.lifted_cuts:
            assert sum(cut.at(fit.x) for cut in cuts.parts) <= ceiling
            assert cuts.whole is None or cuts.whole.at(fit.x) <= ceiling


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_quadratic_is_cut_exactly_at_each_support(seed, constrained):
    case = reference.random_case(seed, n=6, k=3)
    if constrained:
        case.rows, case.row_lower, case.row_upper = np.ones((1, 6)), np.ones(1), np.ones(1)
        case.lower, case.upper = np.zeros(6), np.full(6, 0.6)
    values = {support: reference.fit(case, list(support)) for support in itertools.combinations(range(6), 3)}
    with search_of(case.problem()) as search:
        search.examine(max(values, key=values.get))
        relaxation = Relaxation(search, lifted=False)
        relaxation.refresh()
        for support in sorted(values, key=values.get)[:-1]:
            assert relaxation.cut_for(np.isin(range(6), support) * 1.0).at(support) == pytest.approx(values[support])


def test_an_infeasible_support_cuts_off_others():
    case = reference.random_case(0, n=6, k=2)
    # Only the difference of the two rows shows that feature 5 is needed.
    case.rows = np.array([[1, 1, 1, 1, 1, 2.0], [1, 1, 1, 1, 1, 1]])
    case.row_lower, case.row_upper = np.array([2, -np.inf]), np.array([np.inf, 1])
    with search_of(case.problem()) as search:
        relaxation = Relaxation(search, lifted=False)
        relaxation.learn(search.examine((0, 1)), quadratic=False)
    for support in itertools.combinations(range(6), 2):
        assert (highest(relaxation.requirements, support) > 0) == (5 not in support)
