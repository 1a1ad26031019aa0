"""Estimators on frames with categories, with other losses, and with a choice of ridges."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import Bounds
from sklearn.model_selection import GridSearchCV, KFold

import scot
from command_line import best_subset, people
from scot.estimators import (
    BestSubsetClassifierCV,
    BestSubsetHuber,
    BestSubsetHuberCV,
    BestSubsetPoisson,
    BestSubsetPoissonCV,
    BestSubsetRegressor,
    BestSubsetRegressorCV,
)
from scot.rules import requires

PEOPLE = people()
X, Y = PEOPLE.drop(columns="y"), PEOPLE.y
COUNTS = np.random.default_rng(0).poisson(np.exp(Y / 6))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda frame: frame.astype({"city": "category"})])
def test_a_text_column_is_one_feature(convert):
    objective, coefficients, intercept = best_subset(PEOPLE, 2)
    model = pickle.loads(pickle.dumps(BestSubsetRegressor(k=2).fit(convert(X), Y)))
    found = dict(zip(model.result_.feature_names, model.coef_, strict=True))
    assert {name: value for name, value in found.items() if value} == pytest.approx(coefficients)
    assert list(model.get_feature_names_out()) == ["b", "city"] and model.transform(convert(X)).shape == (90, 2)
    assert np.sum((model.predict(convert(X)) - Y) ** 2) == pytest.approx(objective)
    assert model.predict(convert(X[-1:].assign(b=0))) == pytest.approx(intercept + coefficients["city=Rome"])


def test_an_arrow_table_with_an_index_is_transformed():
    table = pa.Table.from_pandas(X.sample(frac=1, random_state=0))
    assert BestSubsetRegressor(k=2).fit(table, Y.to_numpy()).transform(table).shape == (90, 2)


def test_a_criterion_that_the_default_k_cuts_short_says_so():
    values = np.random.default_rng(0).normal(size=(100, 8))
    with pytest.warns(UserWarning, match="as large as k = 5") as caught:
        model = BestSubsetRegressor(criterion="bic").fit(values[:, 1:], values.sum(axis=1))
    assert "5" in model.result_.message and caught[0].filename == __file__
    assert scot.summary(model).bic == pytest.approx(model.result_.score)


def test_what_is_said_of_a_column_holds_for_its_indicators():
    def chosen(**parameters):
        return list(BestSubsetRegressor(**parameters).fit(X, Y).get_feature_names_out())

    assert chosen(k=1, include=["city"]) == chosen(k=1, feature_groups=[0, 1, 2, 3, 1]) == ["b", "city"]
    assert chosen(k=3, rules=[requires("city", "a"), requires(1, "a")]) == ["a", "b", "city"]
    assert chosen(k=1, ridge=pd.Series({"city": 1e9, "a": 0, "b": 0, "c": 0, "d": 0})) == ["b"]
    assert BestSubsetRegressor(bounds=Bounds([-9, -9, -9, -9, 0], 9)).fit(X, Y).coef_[-1] == 0


def test_a_categorical_of_numbers_is_a_quantity_unless_it_is_named():
    coded = X.assign(city=pd.Categorical(X.city.map({"Bern": 1, "Oslo": 2, "Rome": 3})))
    with pytest.warns(UserWarning, match="'city' is a categorical of numbers"):
        assert len(BestSubsetRegressor().fit(coded, Y).coef_) == 5
    model = BestSubsetRegressor(k=2, reference={"city": 3}).fit(coded, Y)
    assert model.result_.feature_names[-2:] == ("city=1", "city=2")
    assert model.predict(coded) == pytest.approx(BestSubsetRegressor(k=2, categorical=[4]).fit(coded, Y).predict(coded))


@pytest.mark.parametrize(("city", "cause"), [("Lima", "'Lima' is not a fitted category"), (None, "value is missing")])
def test_a_bad_category_is_refused_with_its_column(city, cause):
    with pytest.raises(scot.InputError, match=f"row 1, column 'city': .*{cause}"):
        BestSubsetRegressor().fit(X, Y).predict(X[:2].assign(city=["Oslo", city]))


def test_poisson_and_its_summary_equal_statsmodels():
    model = BestSubsetPoisson(k=2).fit(X, COUNTS)
    theirs = smf.poisson("n ~ b + city", X.assign(n=COUNTS)).fit(disp=False)
    table, order = scot.summary(model).table(), [3, 1, 2, 0]
    assert list(table.index) == ["b", "city=Oslo", "city=Rome", "(intercept)"]
    np.testing.assert_allclose(table[["ratio_low", "ratio_high"]], np.exp(theirs.conf_int().iloc[order]), rtol=1e-5)
    np.testing.assert_allclose(model.predict(X), theirs.predict(X), rtol=1e-5)
    with pytest.warns(UserWarning, match="overdispersed"):
        BestSubsetPoisson(k=None, criterion="bic").fit(X, 9 * COUNTS)


def test_huber_ignores_an_outlier_and_warns_of_a_tiny_delta():
    wild = Y + 1e4 * (np.arange(90) == 7)
    assert list(BestSubsetHuberCV(k=[1, 3], cv=2, delta=1.5).fit(X, wild).get_feature_names_out()) == ["b", "c", "city"]
    with pytest.warns(UserWarning, match="lie within delta"):
        BestSubsetHuber(k=1).fit(X, 1e4 * Y)


@pytest.mark.parametrize(
    ("plain", "validated", "y", "scoring"),
    [
        (BestSubsetRegressor, BestSubsetRegressorCV, Y, "neg_mean_squared_error"),
        (BestSubsetPoisson, BestSubsetPoissonCV, COUNTS, "neg_mean_poisson_deviance"),
    ],
)
def test_ridge_and_k_are_those_of_a_grid_search(plain, validated, y, scoring):
    folds, grid = KFold(3, shuffle=True, random_state=0), {"k": [1, 3], "ridge": [1e-3, 30.0]}
    search = GridSearchCV(plain(), grid, scoring=scoring, cv=folds).fit(X, y)
    for own in (None, scoring):
        model = validated(k=grid["k"], ridges=grid["ridge"], cv=folds, scoring=own, time_limit=600).fit(X, y)
        assert model.cv_grid_.mean(axis=0).T.ravel() == pytest.approx(search.cv_results_["mean_test_score"])
        assert {"k": model.k_, "ridge": model.ridge_} == search.best_params_


def test_automatic_ridges_shrink_a_weak_signal():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 8))
    model = BestSubsetRegressorCV(k=[8], ridges="auto").fit(values, values.sum(axis=1) / 4 + rng.normal(size=40))
    assert model.ridges_[0] == 0 and model.ridges_[-1] == pytest.approx(80, rel=0.3) and model.ridge_ > 1


def test_folds_that_lack_a_class():
    numbers, classes = X[["a", "c"]], np.arange(90) // 30
    with pytest.warns(UserWarning) as caught, pytest.raises(scot.InputError, match="no k has a score"):
        BestSubsetClassifierCV(k=1, cv=KFold(3)).fit(numbers, classes)
    assert "90 held-out rows" in str(caught[0].message) and "3 of the 3 folds" in str(caught[1].message)
    with pytest.warns(UserWarning, match="least populated"):
        model = BestSubsetClassifierCV(k=1, cv=3, scoring="neg_log_loss").fit(numbers, np.r_[3, 3, classes[2:]])
    assert np.isfinite(model.cv_scores_).all()
