"""The bounds that end a fit, from points near its minimum and far from it, against enumeration."""

import numpy as np
import pytest

import scot
from cones import Conic
from enumeration import enumerate_supports
from factor_tables import SUPPORTS, rare, table
from hard_cases import FAMILIES, hard_case
from nodes import ceilings, close_case, idle_search
from reference import derivatives
from scot._primal.at_once import fit_at_once
from scot._primal.newton import Newton
from scot._primal.vector_finish import VectorFinish


def proved_share(case, problem=None, share="matrices", count=4):
    """Fit the best supports and some others, from starts at which an inflated bound would end the fit too soon."""
    supports, values, points = enumerate_supports(case)
    rng, limits, is_proved = np.random.default_rng(0), ceilings(case, values), []
    with idle_search(problem or case.problem(2), share=share) as search:
        primal = Newton(search.oracle) if share == "matrices" else VectorFinish(search.oracle, 1e-5)
        for number in [*np.argsort(values)[: count // 2], *rng.choice(len(values), count // 2)]:
            for distance in (1e-2, 1):
                start = points[number] * (1 + distance * rng.normal(size=points.shape[1]))
                fit = primal.fit(tuple(supports[number].tolist()), np.append(start, [0.0] * case.intercept))
                assert fit.lower <= limits[number] and (fit.lower > -np.inf or values[number] == -np.inf or fit.cause)
                assert not fit.unbounded or case.loss == "logistic" or values[number] == -np.inf
                is_proved.append(fit.unbounded or fit.lower >= fit.value - 1e-7 * abs(np.nan_to_num(fit.value)))
    return np.mean(is_proved)


@pytest.mark.parametrize("share", ["matrices", "vectors"])
@pytest.mark.parametrize("loss", ["squares", "logistic", "poisson"])
@pytest.mark.parametrize("kind", ["plain", "signs", "nearly dependent"])
def test_fits(share, loss, kind):
    case = close_case(0, loss, 100, n=4, k=3)
    if kind == "signs":
        case.lower, case.upper = np.zeros(4), np.full(4, np.inf)
    if kind == "nearly dependent":
        case.X[:, 1] = case.X[:, 0] + 1e-7 * case.X[:, 1]
    assert proved_share(case, share=share) == 1


@pytest.mark.parametrize("share", ["matrices", "vectors"])
@pytest.mark.parametrize("family", dict.fromkeys(FAMILIES), ids=lambda family: family.__name__)
def test_fits_of_hard_problems(share, family):
    assert max(proved_share(hard_case(seed, family)[0], share=share) for seed in range(2)) > 0.5


@pytest.mark.parametrize("kind", ["tall", "singular", "cash"])
@pytest.mark.parametrize("is_capped", [False, True])
def test_fits_at_once_on_random_supports(kind, is_capped):
    rng = np.random.default_rng(1)
    F = rng.normal(size=(3 if kind == "singular" else 20, 8)) / 4
    F[:, 0] *= kind != "cash"
    norms = [(F, np.zeros(len(F)), 1.5 * np.linalg.norm(F.mean(axis=1)), np.zeros(8))] * is_capped
    case = Conic(F * (not is_capped), -rng.uniform(0, 0.3, 8), "simplex", norms, np.ones(8), 1.0)
    with idle_search(case.problem(5)) as search:
        supports = [tuple(np.sort(rng.choice(8, 5, replace=False)).tolist()) for _ in range(12)]
        fits = [fit_at_once(search.oracle, support, np.array(support), None) for support in supports]
    assert any(fits)
    for fit in filter(None, fits):
        assert [fit.lower, fit.value] == pytest.approx([case.least_on(fit.support)] * 2, rel=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_fits_with_a_category_of_one_class(loss):
    """The starts are far along the diverging coefficients, where the Hessian is all but singular."""
    (problem, fits), rng = table(rare, loss), np.random.default_rng(0)
    with idle_search(problem) as search:
        primal = Newton(search.oracle)
        for support in [support for support in SUPPORTS if 3 in support][::12]:
            near = primal.fit(support).x
            fit = primal.fit(support, near + 0.02 * rng.normal(size=len(near)))
            assert fits[support][0] - 1e-6 <= fit.lower <= fits[support][0] + 1e-9
            assert fit.value <= fits[support][0] + 1e-6


def smooth_term(case, stiffening=1.0, **fields):
    def losses(x):
        return derivatives(case.loss, case.X @ x, case.y)

    return scot.Smooth(
        case.X.shape[1],
        lambda x: losses(x)[0].sum() + case.ridge * x @ x / 2,
        lambda x: losses(x)[1] @ case.X + case.ridge * x,
        lambda x, v: stiffening * ((losses(x)[2] * (case.X @ v)) @ case.X + case.ridge * v),
        **fields,
    )


@pytest.mark.parametrize("convexity", [0, 5])
@pytest.mark.parametrize("stiffening", [1, 1e9])
def test_a_smooth_term_is_bounded_whatever_its_hessian_says(convexity, stiffening, monkeypatch):
    monkeypatch.setattr("scot._primal.descent._MOST_STEPS", 8)
    case = close_case(1, "logistic", 100, n=4, k=3, ridge=5.0)
    term = smooth_term(case, stiffening, strong_convexity=convexity)
    assert proved_share(case, scot.Problem(term, 3), count=2) == (stiffening == 1)
