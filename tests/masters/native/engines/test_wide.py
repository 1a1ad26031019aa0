"""Whole solves in the wide tree."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import scot
from forcing import forced_wide, stopped_after
from generate import poor_guesses, solve_and_check_wide
from ranks import run_script
from reference import TERMS, all_values, check, random_case


def planted(rows, n, loss="squares", seed=0):
    rng = np.random.default_rng(seed)
    X, support = rng.normal(size=(rows, n)), [3, n // 2, n - 1]
    margins = X[:, support].sum(axis=1)
    draws = {
        "squares": rng.normal(margins),
        "logistic": rng.logistic(2 * margins) > 0,
        "poisson": rng.poisson(np.exp(margins / 2)),
    }
    return X, 1.0 * draws[loss], support


@pytest.mark.parametrize("first", [0, 15, 30])
def test_small_problems_match_enumeration(first):
    results = [solve_and_check_wide(seed, threads=1 + seed % 2) for seed in range(first, first + 15)]
    assert sum(result.counts.get("passes", 0) for result in results) > 0


@pytest.mark.parametrize("loss", TERMS)
@pytest.mark.parametrize("algorithm", ["dihoa", "dipoa"])
def test_the_search_finds_what_the_guesses_miss(loss, algorithm):
    case = random_case(5, loss, n=11, ridge=2.0, intercept=True)
    with forced_wide(narrow=5), poor_guesses():
        check(case, scot.solve(case.problem(), algorithm=algorithm), all_values(case)[0])


def _memmap(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


LAYOUTS = {
    "columns": lambda X, _: np.asfortranarray(X),
    "float32 rows": lambda X, _: X.astype(np.float32),
    "float32 columns": lambda X, _: np.asfortranarray(X, np.float32),
    "strided": lambda X, _: np.repeat(np.repeat(X[::-1], 2, axis=0), 2, axis=1)[::-2, ::2],
    "memmap": _memmap,
    "csr": lambda X, _: sparse.csr_array(X),
    "csc": lambda X, _: sparse.csc_matrix(X),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("offset", [0, 1000])
def test_every_layout_gives_the_same_proof(layout, offset, tmp_path):
    X, y, support = planted(330, 1001, "logistic")
    X = np.round(X * 8) / 8
    X[:, 3] += offset
    weights = np.arange(330) % 3

    def solve(X):
        return scot.solve(scot.Problem(scot.Logistic(X, y, weights), 3, ridge=20, intercept=True), threads=2)

    plain, other = solve(X), solve(LAYOUTS[layout](X, tmp_path))
    assert other.status == "optimal" and other.counts["passes"] > 0
    assert list(other.support) == list(plain.support) == support
    assert other.objective == pytest.approx(plain.objective, rel=1e-10)


@pytest.mark.parametrize("loss", TERMS)
def test_nothing_near_the_size_of_the_data_is_allocated(loss):
    X, y, support = planted(400, 30_000, loss)
    tracemalloc.start()
    result = scot.solve(scot.Problem(TERMS[loss](X, y), 3, ridge=100, bounds=Bounds(-1, 1), intercept=True))
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.status == "optimal" and list(result.support) == support
    assert peak < X.nbytes / 4 and left < X.nbytes / 50


def test_a_logistic_problem_of_modest_width_gets_it_where_no_curvature_can_be_certified():
    X, y, support = planted(300, 400, "logistic")
    result = scot.solve(scot.Problem(scot.Logistic(X, y), 3, ridge=1, bounds=Bounds(-1, 1)))
    assert result.status == "optimal" and list(result.support) == support and result.counts["passes"] > 0


def test_a_sparse_matrix_of_a_million_columns_stays_sparse():
    rng = np.random.default_rng(0)
    cells = (
        rng.integers(5000, size=50_000),
        np.append(rng.integers(10**6, size=47_000), np.repeat([7, 8, 999_999], 1000)),
    )
    X = sparse.csr_array((np.ones(50_000), cells), shape=(5000, 10**6))
    y = 5 + X[:, [7, 8, 999_999]].sum(axis=1) + rng.normal(size=5000)
    result = scot.solve(scot.Problem(scot.LeastSquares(X, y), 3, ridge=20, intercept=True))
    assert result.status == "optimal" and list(result.support) == [7, 8, 999_999]


def test_a_path_and_runners_up_equal_those_of_the_gram_matrix():
    X, y, _ = planted(60, 800)
    wide = scot.Problem(scot.LeastSquares(X, y), 2, ridge=100)
    gram = replace(wide, objective=scot.Quadratic(2 * X.T @ X, -2 * y @ X, y @ y))
    for run in (lambda problem: scot.path(problem, [1, 2, 3]), lambda problem: scot.best_supports(problem, 5)):
        for ours, theirs in zip(run(wide), run(gram), strict=True):
            assert ours.status == "optimal" and ours.objective == pytest.approx(theirs.objective, rel=2e-5)


def test_a_factor_model_equals_its_covariance():
    rng = np.random.default_rng(1)
    loadings, own, returns = rng.normal(size=(750, 3)) / 4 + [1, 0, 0], rng.uniform(1, 9, 750), rng.normal(size=750)
    rows = LinearConstraint([np.ones(750), returns], [1, 1], [1, np.inf])
    factors = scot.Problem(
        scot.LeastSquares(loadings.T, np.zeros(3)), 4, ridge=2 * own, constraints=rows, bounds=Bounds(0, 0.3)
    )
    result = scot.solve(factors)
    dense = scot.solve(replace(factors, objective=scot.Quadratic(2 * loadings @ loadings.T)))
    assert result.status == dense.status == "optimal" and result.counts["passes"] > 0
    assert result.objective == pytest.approx(dense.objective, rel=2e-5)
    assert scot.solve(replace(factors, k=3)).status == "infeasible"


def test_with_nothing_to_hold_it_wide_data_gets_an_answer_and_advice():
    X, y, support = planted(100, 6000)
    result = scot.solve(scot.Problem(scot.LeastSquares(X, y), 3))
    assert result.status == "time_limit" and list(result.support) == support and result.lower_bound == 0
    assert "needs a ridge, or finite bounds" in result.message


def test_a_weak_ridge_gives_way_to_the_gram_matrix():
    X, y, _ = planted(100, 800)
    wide = scot.Problem(scot.LeastSquares(X, y), 2, ridge=1e-3)
    gram = replace(wide, objective=scot.Quadratic(2 * X.T @ X, -2 * y @ X, y @ y))
    result = scot.solve(wide)
    assert result.status == "optimal" and result.counts["passes"] < 200
    assert result.objective == pytest.approx(scot.solve(gram).objective)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_constraint_brings_in_its_features_whatever_its_units(unit):
    X, y, _ = planted(100, 1000)
    row = LinearConstraint(unit * (np.arange(1000) // 5 == 9), 0.1 * unit)
    result = scot.solve(scot.Problem(scot.LeastSquares(X, y), 4, ridge=200, constraints=row))
    assert result.status == "optimal" and result.counts["fits"] < 30


DUMMIES_SUM_TO_ZERO = {"intercept": True, "constraints": LinearConstraint(np.arange(720) < 3, 0, 0)}


@pytest.mark.parametrize(
    ("faint", "fields"), [(1e-30, {}), (0, {"bounds": Bounds(-1e20, 1e20)}), (0, DUMMIES_SUM_TO_ZERO)]
)
def test_covariates_that_little_or_nothing_holds_do_not_weaken_the_bound(faint, fields):
    X, y, _ = planted(200, 720, "logistic")
    X[:, :3] = np.eye(3)[np.arange(200) % 3]
    plain = scot.Problem(scot.Logistic(X, y), 3, ridge=np.repeat([0, 30], [3, 717]), include=[0, 1, 2])
    result = scot.solve(replace(plain, ridge=np.repeat([faint, 30], [3, 717]), **fields))
    assert result.status == "optimal" and result.counts["nodes"] < 50
    assert result.objective == pytest.approx(scot.solve(plain).objective)


@pytest.mark.parametrize("n", [10, 720])
@pytest.mark.parametrize("layout", ["columns", "csr"])
def test_a_column_whose_squares_underflow_is_refused_unless_a_ridge_makes_it_useless(n, layout):
    X, y, _ = planted(60, n)
    X[:, 3] *= 1e-170
    X[:, 2] = 0
    term = scot.LeastSquares(LAYOUTS[layout](X, None), y)
    with pytest.raises(scot.InputError, match="column 3 is so small"):
        scot.solve(scot.Problem(term, 1, ridge=60 * (np.arange(n) > 3)))
    assert scot.solve(scot.Problem(term, 1, ridge=60 * (np.arange(n) > 2))).status == "optimal"


@pytest.mark.parametrize("looks", range(8))
def test_a_stop_as_the_tree_starts_keeps_the_warm_start(looks):
    X, y, _ = planted(40, 1000)
    with stopped_after(looks):
        best = scot.best_supports(scot.Problem(scot.LeastSquares(X, y), 3, ridge=10), 3, warm_start=[0, 1, 2])[0]
    assert best.status == "interrupted" and best.lower_bound <= best.objective


def test_a_time_limit_leaves_a_valid_bound():
    X, y, _ = planted(60, 3000)
    result = scot.solve(scot.Problem(scot.LeastSquares(X, y), 12, ridge=5), time_limit=0.3)
    assert result.status == "time_limit" and 0 <= result.lower_bound < result.objective


@pytest.mark.parametrize("layout", ["columns", "float32 rows", "csr"])
def test_nan_is_refused_by_its_place(layout):
    X, y, _ = planted(400, 3000)
    X[17, 2999] = np.nan
    with pytest.raises(scot.InputError, match="NaN in row 17, column 2999"):
        scot.solve(scot.Problem(scot.LeastSquares(LAYOUTS[layout](X, None), y), 3, ridge=1))


def test_a_matrix_that_cannot_fit_is_refused():
    term = scot.LeastSquares(sparse.eye_array(4, 10**6), np.ones(4))
    with pytest.raises(scot.InputError, match="Gram matrix of 1,000,000 variables needs"):
        scot.solve(scot.Problem(term, 10**6, ridge=1))


def test_rows_may_be_spread_over_ranks():
    script = """
    from generate import solve_and_check_wide

    result = sum(solve_and_check_wide(seed, comm=comm).counts.get("passes", 0) for seed in range(100, 104))
    """
    assert min(run_script(3, script)) > 0
