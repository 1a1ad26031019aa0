"""Offsets, trials, outliers, survival, classes and responses: against other packages, and at the edges."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import Bounds, LinearConstraint, nnls
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LogisticRegression
from statsmodels.robust.norms import HuberT

import scot
from outcomes import sample

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(60, 4)), RNG.normal(size=60)
TIME, ALL = RNG.exponential(np.exp(-X[:, 1])), np.ones(60)


def solved(term, k=2, **arguments):
    return scot.solve(scot.Problem(term, k, **arguments))


def summarised(name, **changes):
    """Without weights, and with a column that lies far from zero."""
    case = sample(name, 0, rows=150, k=3)
    case.data |= {"weights": np.ones(150)} if case.outcome.is_separable else {}
    case.data |= changes
    case.X += 20
    result = scot.solve(case.problem())
    assert result.status == "optimal"
    return case, result, scot.summary(case.problem(), result), sm.add_constant(case.X[:, result.support], prepend=False)


def estimates(result, summary):
    return (
        np.concatenate([result.x[result.support], [result.intercept]]),
        np.concatenate([summary.standard_errors, [summary.intercept_error]]),
    )


@pytest.mark.parametrize("name", ["logistic with an offset", "Poisson with an offset", "binomial"])
def test_counts_equal_statsmodels(name):
    case, result, summary, A = summarised(name)
    data, family = case.data, sm.families.Poisson() if "Poisson" in name else sm.families.Binomial()
    kept = data.get("trials", np.ones(150)) > 0
    y = data["y"] if "y" in data else np.column_stack([data["successes"], data["trials"] - data["successes"]])
    theirs = sm.GLM(1.0 * y[kept], A[kept], family, offset=data["offset"][kept]).fit(tol=1e-13)
    np.testing.assert_allclose(estimates(result, summary), [theirs.params, theirs.bse], rtol=1e-5)
    wanted = theirs.aic, theirs.bic_llf, theirs.deviance, theirs.null_deviance
    assert (summary.aic, summary.bic, summary.deviance, summary.null_deviance) == pytest.approx(wanted)


def test_huber_equals_statsmodels_at_a_fixed_scale():
    case, result, summary, A = summarised("Huber")
    model = sm.RLM(case.data["y"], A, HuberT(1.5))
    theirs = model.fit(scale_est=lambda *_: 1.0, cov="H2", conv="coefs", tol=1e-12, maxiter=500)
    np.testing.assert_allclose(estimates(result, summary), [theirs.params, theirs.bse], rtol=1e-6)
    assert "AIC" not in str(summary) and "std. error" in str(summary)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_equals_statsmodels_with_a_stratum_for_each_term(ties):
    case, result, summary, A = summarised(f"Cox with {ties.title()}'s ties")
    strata = np.isin(np.arange(150), case.shards[0])
    theirs = sm.PHReg(case.data["time"], A[:, :-1] - 20, case.data["event"], strata=strata, ties=ties).fit()
    np.testing.assert_allclose([result.x[result.support], summary.standard_errors], [theirs.params, theirs.bse], 1e-5)
    assert summary.bic == pytest.approx(-2 * theirs.llf + 3 * np.log(case.data["event"].sum()))


def test_multinomial_equals_statsmodels_and_scikit_learn():
    case, result, summary, A = summarised("multinomial")
    theirs, (x, errors) = sm.MNLogit(case.data["y"], A).fit(disp=0), estimates(result, summary)
    # Their coefficients are differences from the first class.
    centring = np.eye(3)[:, 1:] - 1 / 3
    mapping = np.kron(centring, np.eye(4))
    np.testing.assert_allclose(x, theirs.params @ centring.T, rtol=1e-5)
    np.testing.assert_allclose(errors.T.ravel() ** 2, np.diag(mapping @ theirs.cov_params() @ mapping.T), rtol=1e-5)
    assert (summary.aic, summary.bic) == pytest.approx((theirs.aic, theirs.bic))
    ridged = solved(scot.Multinomial(case.X, case.data["y"]), ridge=4.0, intercept=True)
    model = LogisticRegression(alpha=4, solver="newton-cg", tol=1e-10).fit(case.X[:, ridged.support], case.data["y"])
    np.testing.assert_allclose(ridged.x[ridged.support], model.coef_.T, atol=1e-5)


def test_each_response_equals_its_own_regression():
    case, result, summary, A = summarised("responses")
    for y, *ours in zip(case.data["y"].T, *(part.T for part in estimates(result, summary)), strict=True):
        theirs = sm.OLS(y, A).fit()
        np.testing.assert_allclose(ours, [theirs.params, theirs.bse])


def test_responses_keep_their_names_their_limits_and_their_digits():
    Y = pd.DataFrame({"up": 1e9 + X[:, 0] + 1e-3 * NOISE, "down": X[:, 0] - X[:, 2]})
    result = solved(scot.LeastSquares(X, Y), intercept=True)
    assert (result.status, result.support.tolist(), result.column_names) == ("optimal", [0, 2], ("up", "down"))
    assert "x[2] [down]" in str(result) and result.objective < 1e-4
    Y = Y.to_numpy() - [1e9, 0]
    positive = solved(scot.LeastSquares(X, Y), 4, bounds=Bounds(0, np.inf))
    np.testing.assert_allclose(positive.x.T, [nnls(X, y)[0] for y in Y.T], atol=1e-8)
    np.testing.assert_allclose(
        solved(scot.LeastSquares(X, Y), constraints=LinearConstraint([ALL[:4]], 3, 3)).x.sum(0), 3
    )
    assert solved(scot.LeastSquares(X, Y[:, :1])).x.shape == (4,)
    assert solved(scot.LeastSquares(X, Y + NOISE[:, None], offset=NOISE)).support.tolist() == [0, 2]


@pytest.mark.parametrize("intercept", [False, True])
def test_a_large_offset_moves_only_the_constant(intercept):
    A, counts = np.column_stack([X, ALL]), np.round(np.exp(X[:, 0] + NOISE / 3))
    near, far = (
        solved(scot.Poisson(A, counts, offset=NOISE / 3 + size), intercept=intercept, include=[4]) for size in (0, 45)
    )
    assert far.status == "optimal" and far.objective == pytest.approx(near.objective)


@pytest.mark.parametrize(("scale", "delta"), [(1e6, 1.3e6), (1e-6, 1e-6), (1e2, 1.0), (1.0, 1e9)])
def test_huber_at_any_scale(scale, delta):
    case = sample("Huber", 5, n=4)
    y, weights = scale * case.data["y"], case.data["weights"]
    result = solved(scot.Huber(case.X, y, delta, weights), intercept=True)
    slopes = weights * np.clip(case.X @ result.x + result.intercept - y, -delta, delta)
    assert result.status == "optimal" and np.abs(slopes @ case.X[:, result.support]).max() < 1e-5 * min(delta, scale)


def test_huber_prunes_although_few_residuals_lie_within_delta():
    result = solved(scot.Huber(*load_diabetes(return_X_y=True)), 4, intercept=True)
    assert result.status == "optimal" and result.counts["fits"] < math.comb(10, 4) / 5


def test_huber_with_residuals_on_the_corner_and_many_minimisers():
    assert solved(scot.Huber(np.eye(4)[:, :1], [0, -1, 1, 0]), 0, intercept=True).objective == pytest.approx(2)
    result = solved(scot.Huber([[1.0], [1.0]], [-5, 9]), 1)
    assert result.status == "optimal" and result.objective == pytest.approx(26)


@pytest.mark.parametrize(("ties", "value"), [("efron", np.log(np.arange(1, 61)).sum()), ("breslow", 60 * np.log(60))])
def test_events_that_are_all_tied_say_nothing(ties, value):
    result = solved(scot.Cox(X, ALL, ALL, ties))
    assert result.status == "optimal" and result.objective == pytest.approx(value) and np.abs(result.x).max() < 1e-5


def test_a_stratum_with_no_events_adds_nothing():
    whole = solved([scot.Cox(X, TIME, ALL), scot.Cox(X[:9], TIME[:9], ALL[:9] < 0)])
    assert whole.objective == pytest.approx(solved(scot.Cox(X, TIME, ALL)).objective)


def test_a_class_may_be_missing_from_a_node_or_have_one_row():
    y = np.where(np.arange(60) == 59, "rare", np.where(X[:, 0] + NOISE > 0, "b", "a"))
    whole, split = (
        solved([scot.Multinomial(X[rows], y[rows]) for rows in parts], ridge=1.0, intercept=True)
        for parts in ([slice(60)], [y == "a", y != "a"])
    )
    assert split.status == "optimal" and split.column_names == ("a", "b", "rare")
    np.testing.assert_allclose([*split.x, split.intercept], [*whole.x, whole.intercept], atol=1e-6)


def test_two_classes_are_the_logistic_model():
    y = X[:, 0] + NOISE > 0
    both, one = solved(scot.Multinomial(X, y), ridge=2.0), solved(scot.Logistic(X, y), ridge=1.0)
    np.testing.assert_allclose(both.x, np.outer(one.x, [-0.5, 0.5]), atol=1e-7)


SEPARATED = {
    "binomial": lambda z: scot.Binomial(X, 3 * (z > 0), 3, offset=NOISE),
    "Cox": lambda z: scot.Cox(X, -z, ALL),
    "multinomial": lambda z: scot.Multinomial(X, np.digitize(z, [-0.5, 0.5])),
}


@pytest.mark.parametrize("name", SEPARATED)
def test_separation_has_no_optimum(name):
    result = solved(SEPARATED[name](X[:, 2]), 1, intercept=name != "Cox")
    assert result.status == "unbounded" and result.support.tolist() == [2]


def test_an_offset_that_separates_the_classes_is_no_ray():
    y = NOISE > 0
    assert solved(scot.Logistic(X, y, offset=np.where(y, 9, -9))).status == "optimal"


@pytest.mark.parametrize("name", SEPARATED)
def test_partial_separation_is_named(name):
    is_marked, z = np.arange(60) < 20, X[:, 0] + NOISE
    A = np.column_stack([X[:, :2], is_marked])
    term = {
        "binomial": scot.Binomial(A, np.where(is_marked, 0, 1 + (z > 0)), 3),
        "Cox": scot.Cox(A, TIME, ~is_marked),
        "multinomial": scot.Multinomial(A, np.where(is_marked, 2, z > 0)),
    }[name]
    result = solved(term, intercept=name != "Cox")
    assert result.status == "optimal" and "separated" in result.message and "x[2]" in result.message


REFUSED = {
    "offset must have shape": lambda: solved(scot.Logistic(X, NOISE > 0, offset=ALL[1:])),
    "offset holds an infinity": lambda: solved(scot.LeastSquares(X, NOISE, offset=ALL * np.inf)),
    "logarithm of an exposure": lambda: solved(scot.Poisson(X, ALL, offset=365 * ALL)),
    "row 0 has 3 in 2": lambda: solved(scot.Binomial(X, 3 * ALL, 2)),
    "trials must not be negative": lambda: solved(scot.Binomial(X, ALL, -ALL)),
    "delta must be positive": lambda: solved(scot.Huber(X, NOISE, 0)),
    "no events": lambda: solved(scot.Cox(X, TIME, 0 * ALL)),
    "none at which another row": lambda: solved(scot.Cox(X, TIME, TIME.max() == TIME)),
    "row 0 has 2": lambda: solved(scot.Cox(X, TIME, 2 * ALL)),
    "ties must be": lambda: solved(scot.Cox(X, TIME, ALL, "exact")),
    "no intercept": lambda: solved(scot.Cox(X, TIME, ALL), intercept=True),
    "a single class, 1": lambda: solved(scot.Multinomial(X, ALL)),
    "is it a quantity": lambda: solved(scot.Multinomial(np.ones((400, 1)), np.arange(400))),
    "takes no bounds": lambda: solved(scot.Multinomial(X, NOISE > 0), bounds=Bounds(0, 1)),
    "2 responses and one value": lambda: solved([scot.LeastSquares(X, X[:, :2]), scot.LeastSquares(X, NOISE)]),
    "x of shape": lambda: scot.solve(
        scot.Problem(scot.LeastSquares(X, X[:, :2]), 1), warm_start=solved(scot.LeastSquares(X, NOISE))
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_cause(message):
    with pytest.raises(scot.InputError, match=message):
        REFUSED[message]()


@pytest.mark.parametrize("leverage", [1e4, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(3))
def test_huber_follows_a_slope_on_which_no_row_curves(leverage, seed):
    """One row holds nearly all of each column and of the curvature. Any exact fit of three rows is a witness."""
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(12, 3)), 4 * rng.normal(size=12)
    A[0], y[0] = leverage * A[0], 1e3 * leverage
    witnesses = (np.linalg.solve(A[list(rows)], y[list(rows)]) for rows in itertools.combinations(range(12), 3))
    least = min(2 * HuberT(1.0).rho(A @ x - y).sum() for x in witnesses)
    result = solved(scot.Huber(A, y), 3)
    assert result.status == "optimal" and result.lower_bound <= least


@pytest.mark.parametrize("size", [-100, -300])
def test_a_fit_leaves_a_start_at_which_an_offset_makes_the_loss_linear(size):
    counts = np.round(np.exp(X[:, 0]))
    result = solved(scot.Poisson(X[:, :1], counts, offset=size * ALL), 1)
    assert result.status == "optimal"
    assert np.exp(X[:, 0] * result.x[0] + size) @ X[:, 0] == pytest.approx(counts @ X[:, 0], rel=1e-4)


@pytest.mark.parametrize("term", [scot.LeastSquares, scot.Huber])
def test_a_huge_offset_costs_the_target_no_digits(term):
    near, far = (solved(term(X, X[:, 0] + NOISE, offset=size * ALL), intercept=True) for size in (0, 1e12))
    assert far.x == pytest.approx(near.x, rel=1e-8) and far.lower_bound <= near.objective
