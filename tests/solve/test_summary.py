"""A result's statistics, against statsmodels on the chosen columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.metrics import roc_auc_score
from statsmodels.tools.eval_measures import aicc

import scot
from reference import random_case
from scot._solve.summary import summaries


def by_statsmodels(case, support):
    X = sm.add_constant(case.X[:, support], prepend=False) if case.intercept else case.X[:, support]
    if case.loss == "squares":
        return sm.WLS(case.y, X, case.weights).fit()
    family = sm.families.Binomial() if case.loss == "logistic" else sm.families.Poisson()
    return sm.GLM(case.y, X, family, var_weights=case.weights).fit(tol=1e-13)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["squares", "logistic", "poisson"])
def test_it_equals_statsmodels(loss, intercept):
    case = random_case(1, loss, p=150, ridge=0.0, intercept=intercept)
    case.X += 30 * intercept
    case.weights = np.ones(150) if loss == "logistic" else np.arange(150) % 3 + 1.0
    result = scot.solve(problem := case.problem(nodes=3))
    ours, theirs = scot.summary(problem, result), by_statsmodels(case, result.support)
    assert [*ours.standard_errors, *[ours.intercept_error] * intercept] == pytest.approx(theirs.bse, rel=1e-5)
    criteria = [theirs.info_criteria(name, dk_params=int(loss == "squares")) for name in ("aic", "bic")]
    assert [ours.log_likelihood, ours.aic, ours.bic] == pytest.approx([theirs.llf, *criteria])
    if loss == "squares":
        assert [ours.r_squared, ours.deviance] == pytest.approx([theirs.rsquared, theirs.ssr])
    else:
        assert ours.r_squared is None and ours.deviance == pytest.approx(theirs.deviance)
        assert not intercept or ours.null_deviance == pytest.approx(theirs.null_deviance)


def test_it_prints_names_and_its_caveat_and_matches_columns_by_label():
    case = random_case(2, n=4)
    frame = pd.DataFrame(case.X, columns=list("abcd"))
    problem, turned = (scot.Problem(scot.LeastSquares(X, case.y), 2, 1.0, True) for X in (frame, frame.iloc[:, ::-1]))
    result = scot.solve(problem)
    text = str(scot.summary(problem, result))
    assert "ignore the selection and the ridge" in text and "R-squared" in text and "(intercept)" in text
    assert sorted(str(scot.summary(turned, result)).splitlines()) == sorted(text.splitlines())


def test_only_dependent_columns_lack_an_error():
    case = random_case(3, n=3, ridge=1.0, intercept=False)
    case.X[:, 1] = case.X[:, 0]
    errors = scot.summary(case.problem(), scot.solve(case.problem())).standard_errors
    assert np.isnan(errors).tolist() == [True, True, False]


def test_a_model_with_nothing_in_it_explains_nothing():
    problem = random_case(4, k=0, intercept=False).problem()
    assert scot.summary(problem, scot.solve(problem)).r_squared == 0


def test_what_has_no_statistics_is_refused():
    case, quadratic = random_case(5), scot.Problem(scot.Quadratic(np.eye(2)), 1)
    with pytest.raises(scot.InputError, match="Quadratic has no likelihood"):
        scot.summary(quadratic, scot.solve(quadratic))
    with pytest.raises(scot.InputError, match="the result has 2 features"):
        scot.summary(case.problem(), scot.solve(quadratic))
    mixed = scot.Problem([scot.LeastSquares(case.X, case.y), scot.Logistic(case.X, case.y > 0)], 1)
    with pytest.raises(scot.InputError, match="no likelihood in common"):
        scot.summary(mixed, scot.solve(mixed))


def shared_level():
    """Two factors of three levels, whose second levels are the same rows."""
    rng = np.random.default_rng(0)
    absent = rng.random(200) < 0.3
    X = np.column_stack([absent, ~absent & (rng.random(200) < 0.5), absent, ~absent & (rng.random(200) < 0.5)]) * 1.0
    return X + 50, X @ [1, 2, 1, 3] + rng.normal(size=200)


@pytest.mark.parametrize("ridge", [0.0, 1e-7])
def test_parameters_are_counted_by_rank(ridge):
    X, y = shared_level()
    problem = scot.Problem(scot.LeastSquares(X, y), groups=list("aabb"), ridge=ridge, intercept=True)
    ours, theirs = scot.summary(problem, scot.solve(problem)), sm.OLS(y, sm.add_constant(X[:, [0, 1, 3]])).fit()
    assert ours.parameters == 4 and ours.bic == pytest.approx(theirs.info_criteria("bic", dk_params=1))
    assert ours.aicc == pytest.approx(aicc(theirs.llf, 200, 5))
    assert set(ours.aliased) in ({0}, {2}, {0, 2}) and "aliased" in str(ours).lower()
    assert ours.table().error[["x[1]", "x[3]"]].tolist() == pytest.approx(theirs.bse[2:])


def test_a_later_column_gives_way_to_the_one_that_it_repeats():
    X, y = shared_level()
    problem = scot.Problem(scot.LeastSquares(X, y), groups=list("aabb"), intercept=True)
    [ours], theirs = (
        summaries(problem, [scot.solve(problem)], drops_aliases=True),
        sm.OLS(y, sm.add_constant(X[:, [0, 1, 3]], prepend=False)).fit(),
    )
    table = ours.table(0.9)
    assert ours.aliased == (2,) and table.loc["x[2]"].isna().all()
    np.testing.assert_allclose(table.dropna(), np.column_stack([theirs.params, theirs.bse, theirs.conf_int(0.1)]))


@pytest.mark.parametrize("entry", [False, True])
def test_concordance_counts_the_pairs_at_risk_in_each_stratum(entry):
    rng = np.random.default_rng(1)
    X, strata, weights = rng.integers(0, 6, (90, 2)), rng.integers(0, 3, 90), rng.integers(0, 3, 90)
    time, event = np.ceil(rng.exponential(30 / (1 + X[:, 0]))) + 1, rng.random(90) < 0.7
    start = np.floor(time * rng.random(90)) * entry
    problem = scot.Problem(scot.Cox(X, time, event, strata=strata, weights=weights, entry=start), 1)
    risks = X @ (result := scot.solve(problem)).x
    outlives = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    pairs = np.outer(weights * event, weights) * outlives * (strata[:, None] == strata) * (start < time[:, None])
    expected = np.average(np.sign(risks[:, None] - risks) + 1, weights=pairs) / 2
    assert scot.summary(problem, result).concordance == pytest.approx(expected)


def test_auc_and_dispersion_of_counts():
    rng = np.random.default_rng(2)
    X, trials = rng.integers(0, 4, (200, 2)), rng.integers(2, 12, 200)
    wins = rng.binomial(trials, 1 / (1 + np.exp(1 - X[:, 0] + 2 * rng.normal(size=200))))

    def described(term):
        return scot.summary(problem := scot.Problem(term, intercept=True), scot.solve(problem))

    ours = described(scot.Binomial(X, wins, trials))
    theirs = sm.GLM(np.c_[wins, trials - wins], sm.add_constant(X), sm.families.Binomial()).fit()
    scores, counts = np.tile(X @ ours.result.x, 2), np.r_[wins, trials - wins]
    assert ours.auc == pytest.approx(roc_auc_score(np.repeat([1, 0], 200), scores, sample_weight=counts))
    assert ours.dispersion == pytest.approx(theirs.pearson_chi2 / theirs.df_resid) and "overdispersed" in str(ours)
    ours, theirs = described(scot.Poisson(X, wins)), sm.GLM(wins, sm.add_constant(X), sm.families.Poisson()).fit()
    assert ours.dispersion == pytest.approx(theirs.pearson_chi2 / theirs.df_resid)
    assert not described(scot.Poisson(X, rng.poisson(1 + X[:, 0]))).doubts
    ours = described(scot.Logistic(X, np.where(wins > 3, "b", "a")))
    assert ours.auc == pytest.approx(roc_auc_score(wins > 3, X @ ours.result.x)) and ours.dispersion is None


def test_a_tiny_delta_and_vast_weights_are_pointed_out():
    rng = np.random.default_rng(3)
    y = (X := rng.normal(size=(300, 2)))[:, 0] + rng.standard_t(2, 300)
    huber = scot.Problem(scot.Huber(X, 1e4 * y, 1.345), intercept=True)
    described = scot.summary(huber, scot.solve(huber))
    assert np.isnan(described.standard_errors).all() and "within delta" in described.doubts[0]
    for term, doubts in [
        (scot.Logistic(X, y > 0, np.full(300, 5e3)), 1),
        (scot.LeastSquares(X, y, np.full(300, 5e3)), 0),
    ]:
        problem = scot.Problem(term)
        assert len(scot.summary(problem, scot.solve(problem)).doubts) == doubts
