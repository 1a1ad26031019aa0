import itertools
import os
import pickle
import signal
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.optimize import Bounds
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import log_loss, make_scorer, max_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from scot import InputError
from scot.estimators import (
    BestSubsetClassifier,
    BestSubsetClassifierCV,
    BestSubsetHuber,
    BestSubsetPoisson,
    BestSubsetRegressor,
    BestSubsetRegressorCV,
)

ESTIMATORS = [BestSubsetRegressor, BestSubsetRegressorCV, BestSubsetClassifier, BestSubsetClassifierCV]

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(120, 6)) + rng.normal(size=(120, 1)), columns=list("abcdef"))
Y = 2 * X.b - 3 * X.e + 5 + rng.normal(size=120)
LABELS = pd.Series(np.where(Y + rng.normal(size=120) > 5, "yes", "no"))
WEIGHTS = rng.uniform(0, 2, size=120)
PAIRS = [list(pair) for pair in itertools.combinations(X, 2)]


def target(estimator):
    return LABELS if "Classifier" in estimator.__name__ else Y


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [*ESTIMATORS, BestSubsetPoisson, BestSubsetHuber])
def test_scikit_learns_own_checks(estimator):
    model = (
        estimator(k=2, cv=2) if estimator.__name__.endswith("CV") else estimator(k=5 if estimator in ESTIMATORS else 1)
    )
    outcomes = check_estimator(model, on_fail=None)
    assert len(outcomes) > 50
    assert [(o["check_name"], o["exception"]) for o in outcomes if o["status"] == "failed"] == []
    check_dataframe_column_names_consistency(estimator.__name__, model)


def test_regressor_is_the_best_ridge_over_all_pairs():
    def objective(pair):
        fit = Ridge(alpha=4.0).fit(X[pair], Y, WEIGHTS)
        return WEIGHTS @ (fit.predict(X[pair]) - Y) ** 2 + 4.0 * fit.coef_ @ fit.coef_

    best = min(PAIRS, key=objective)
    model = BestSubsetRegressor(k=2, ridge=8.0).fit(X, Y, sample_weight=WEIGHTS)
    assert list(X.columns[model.support_]) == best
    assert model.result_.objective == pytest.approx(objective(best))
    assert model.result_.feature_names == tuple("abcdef")
    assert model.predict(X) == pytest.approx(Ridge(alpha=4.0).fit(X[best], Y, WEIGHTS).predict(X[best]))


def test_classifier_is_the_best_logistic_regression_over_all_pairs():
    def fit(pair):
        return LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X[pair], LABELS, WEIGHTS)

    def objective(pair):
        model = fit(pair)
        loss = log_loss(LABELS, model.predict_proba(X[pair]), sample_weight=WEIGHTS, normalize=False)
        return loss + np.sum(model.coef_**2) / 2

    best = min(PAIRS, key=objective)
    model = BestSubsetClassifier(k=2).fit(X, LABELS, sample_weight=WEIGHTS)
    assert list(model.get_feature_names_out()) == best
    assert model.predict_proba(X) == pytest.approx(fit(best).predict_proba(X[best]), abs=1e-6)
    assert list(model.predict(X)) == list(fit(best).predict(X[best]))
    assert (model.coef_.shape, model.intercept_.shape) == ((1, 6), (1,))


def test_diabetes():
    data, progression = load_diabetes(return_X_y=True, as_frame=True)
    model = BestSubsetRegressor(k=5).fit(data, progression)
    assert list(model.get_feature_names_out()) == ["sex", "bmi", "bp", "s3", "s5"]


@pytest.mark.parametrize("intercept", [True, False])
def test_k_above_the_feature_count_is_no_limit(intercept):
    model = BestSubsetRegressor(k=100, fit_intercept=intercept).fit(X, Y)
    assert model.coef_ == pytest.approx(LinearRegression(fit_intercept=intercept).fit(X, Y).coef_)
    assert list(BestSubsetRegressorCV(k=10**9).fit(X, Y).ks_) == [1, 2, 3, 4, 5, 6]


def test_groups_and_included_columns():
    model = BestSubsetRegressor(k=1, feature_groups=[0, 1, 2, 3, 1, 4], include=["a"]).fit(X, Y)
    assert list(model.get_feature_names_out()) == ["a", "b", "e"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_sparse_input_and_pickling_change_nothing(estimator):
    values = X.to_numpy() * (np.abs(X.to_numpy()) > 0.5)
    dense = estimator(k=2).fit(values, target(estimator))
    restored = pickle.loads(pickle.dumps(estimator(k=2).fit(sparse.csc_array(values), target(estimator))))
    assert restored.coef_ == pytest.approx(dense.coef_, abs=1e-6)
    assert restored.result_.objective == pytest.approx(dense.result_.objective)


def test_as_a_selector_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), BestSubsetRegressor(k=2), Ridge()).set_output(transform="pandas")
    assert list(pipeline.fit(X, Y)[-1].feature_names_in_) == ["b", "e"]


@pytest.mark.parametrize(
    ("plain", "validated", "scoring", "same_as"),
    [
        (BestSubsetRegressor, BestSubsetRegressorCV, None, "neg_mean_squared_error"),
        (BestSubsetRegressor, BestSubsetRegressorCV, "r2", "r2"),
        (BestSubsetClassifier, BestSubsetClassifierCV, None, "neg_log_loss"),
        (BestSubsetClassifier, BestSubsetClassifierCV, "accuracy", "accuracy"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_cross_validation_agrees_with_a_grid_search(plain, validated, scoring, same_as):
    y, groups = target(plain), np.arange(120) % 7
    search = GridSearchCV(plain(), {"k": [0, 1, 2, 4]}, scoring=same_as, cv=GroupKFold(3)).fit(X, y, groups=groups)
    model = validated(k=[4, 0, 2, 1], scoring=scoring, cv=GroupKFold(3)).fit(X, y, groups=groups)
    assert model.cv_scores_.mean(axis=0) == pytest.approx(search.cv_results_["mean_test_score"], abs=1e-6)
    assert model.k_ == search.best_params_["k"]
    assert model.coef_ == pytest.approx(search.best_estimator_.coef_, abs=1e-6)


@pytest.mark.parametrize(
    "scoring",
    [
        "neg_max_error",
        make_scorer(lambda y, fitted: -max_error(y, fitted)),
        lambda model, X, y: -max_error(y, model.predict(X)),
    ],
)
def test_a_scorer_that_takes_no_weights_scores_the_rows_that_have_some(scoring):
    weights, folds = WEIGHTS * (WEIGHTS > 0.5), list(KFold(3).split(X))
    with pytest.warns(UserWarning, match="takes no sample_weight") as caught:
        model = BestSubsetRegressorCV(k=[2], cv=folds, scoring=scoring).fit(X, Y, sample_weight=weights)
    assert [warning.filename for warning in caught] == [__file__]
    for (train, test), [score] in zip(folds, model.cv_scores_, strict=True):
        fit, test = LinearRegression().fit(X[["b", "e"]].iloc[train], Y[train], weights[train]), test[weights[test] > 0]
        assert score == pytest.approx(-max_error(Y[test], fit.predict(X[["b", "e"]].iloc[test])))


@pytest.mark.filterwarnings("error")
def test_a_scorer_that_takes_weights_gets_them():
    expected = BestSubsetRegressorCV(k=2).fit(X, Y, WEIGHTS).cv_scores_
    for scoring in (
        "neg_mean_squared_error",
        lambda model, X, y, **given: -np.average((model.predict(X) - y) ** 2, weights=given["sample_weight"]),
    ):
        assert BestSubsetRegressorCV(k=2, scoring=scoring).fit(X, Y, WEIGHTS).cv_scores_ == pytest.approx(expected)


@pytest.mark.parametrize("estimator", [BestSubsetRegressorCV, BestSubsetClassifierCV])
def test_folds_of_large_data_score_as_copies_do(estimator, monkeypatch):
    resampled = [(np.arange(160) % 90, np.arange(90, 120)), (np.arange(120) >= 40, np.arange(120) < 40)]
    copied = estimator(k=2, cv=resampled).fit(X, target(estimator), WEIGHTS)
    monkeypatch.setattr("scot.estimators._cross_validation._MOST_COPIED", 0)
    assert estimator(k=2, cv=resampled).fit(X, target(estimator), WEIGHTS).cv_scores_ == pytest.approx(
        copied.cv_scores_
    )


def test_a_ridge_for_each_feature_stands_in_for_standardising():
    wild = X * [1, 1e3, 1, 1e-2, 1e-3, 50]
    scaled = make_pipeline(StandardScaler(), BestSubsetRegressor(k=3, ridge=40.0)).fit(wild, Y)
    ridge = 40.0 * wild.var(ddof=0)
    by_label = BestSubsetRegressor(k=3, ridge=ridge[::-1]).fit(wild, Y)
    by_position = BestSubsetRegressor(k=3, ridge=ridge.to_numpy()).fit(sparse.csr_array(wild), Y)
    assert by_label.predict(wild) == pytest.approx(scaled.predict(wild))
    assert by_position.coef_ == pytest.approx(by_label.coef_)


def test_bounds_give_the_best_non_negative_pair():
    fits = [LinearRegression(positive=True).fit(X[pair], Y) for pair in PAIRS]
    best = max(fit.score(X[pair], Y) for fit, pair in zip(fits, PAIRS, strict=True))
    model = clone(BestSubsetRegressor(k=2, bounds=Bounds(0, np.inf))).fit(X, Y)
    assert model.score(X, Y) == pytest.approx(best) and model.coef_.min() == 0


def test_cross_validation_passes_over_sizes_that_the_bounds_forbid():
    bounds = Bounds([0.1, 0.1, -9, -9, -9, -9], 9)
    assert np.isneginf(BestSubsetClassifierCV(k=2, cv=2, bounds=bounds).fit(X, LABELS).cv_scores_[:, 0]).all()
    with pytest.raises(InputError, match=r"bounds exclude zero for 2 features \(a, b\)"):
        BestSubsetRegressor(k=1, bounds=bounds).fit(X, Y)


def test_labels_are_heeded():
    groups = pd.Series([0, 1, 2, 3, 1, 4], X.columns)[::-1]
    assert list(BestSubsetRegressor(k=1, feature_groups=groups).fit(X, Y).get_feature_names_out()) == ["b", "e"]
    with pytest.warns(UserWarning, match="y has the index of X in another order"):
        BestSubsetRegressor(k=1).fit(X, Y.sort_values())
    with pytest.warns(ConvergenceWarning, match="separated.*coefficient of rare"):
        BestSubsetClassifier(k=2, ridge=0).fit(X[["a"]].assign(rare=(LABELS == "yes") & (X.c > 1)), LABELS)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_frames_of_each_library(convert):
    model = BestSubsetRegressor(k=2).fit(convert(X), Y)
    assert list(model.get_feature_names_out()) == ["b", "e"]
    assert model.predict(convert(X)) == pytest.approx(LinearRegression().fit(X[["b", "e"]], Y).predict(X[["b", "e"]]))
    for bad in ("text", np.nan, pd.Timestamp(0)):
        # Text is a category to a new fit.
        for call in (model.predict, lambda frame: clone(model).fit(frame, Y))[: 2 - isinstance(bad, str)]:
            with pytest.raises(InputError, match="column 'd'"):
                call(convert(X.assign(d=bad)))


@pytest.fixture(scope="module")
def genotypes():
    values = np.random.default_rng(2).integers(-1, 2, (600, 20_000), dtype=np.int8)
    return values, values[:, [3, 19_999]] @ [2.0, -2.0] + 0.1 * np.sin(np.arange(600))


def mapped(values, path):
    np.save(path, values.astype(np.float32))
    return np.load(path, mmap_mode="r")


@pytest.mark.parametrize(
    ("model", "layout", "copies"),
    [
        (BestSubsetRegressor(k=2), mapped, 0),
        (BestSubsetClassifier(k=2), lambda values, _: np.asfortranarray(values, np.float32), 0),
        (BestSubsetRegressorCV(k=[2], cv=[(np.arange(550), np.arange(550, 600))]), mapped, 0),
        (BestSubsetRegressor(k=2), lambda values, _: pd.DataFrame(values), 1),
        (BestSubsetRegressor(k=2), lambda values, _: sparse.csc_array(values * (np.arange(20_000) % 4999 == 3)), 0),
    ],
    ids=["memmap", "by columns", "folds", "frame of bytes", "sparse"],
)
def test_wide_data_is_not_copied_needlessly(model, layout, copies, genotypes, tmp_path):
    values, y = genotypes
    data, model = layout(values, tmp_path / "X.npy"), clone(model).set_params(ridge=np.full(20_000, 400.0))
    tracemalloc.start()
    try:
        model.fit(data, y > 0 if is_classifier(model) else y).predict(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.result_.status == "optimal" and list(model.result_.support) == [3, 19_999]
    assert peak < (copies + 0.6) * 4 * values.size


def test_rounding_does_not_choose_a_larger_k():
    assert BestSubsetRegressorCV().fit(X, 2 * X.b - 3 * X.e).k_ == 2


def test_separable_classes_need_the_default_ridge():
    separable = X.b > X.e
    model = BestSubsetClassifier(k=2).fit(X, separable)
    assert list(model.get_feature_names_out()) == ["b", "e"]
    with pytest.raises(InputError, match="ridge"):
        model.set_params(ridge=0.0).fit(X, separable)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_cross_validation_passes_over_sizes_that_separate():
    model = BestSubsetClassifierCV(k=2, ridge=0.0, cv=2).fit(X, X.b > X.e)
    assert model.k_ == 1
    assert np.isneginf(model.cv_scores_[:, 1]).all()
    with pytest.raises(InputError, match="ridge"):
        BestSubsetClassifierCV(k=1, ridge=0.0, cv=2).fit(X, X.b > 0)


def test_many_classes_share_their_features():
    flowers, species = load_iris(return_X_y=True)
    species = np.array(["c", "a", "b"])[species]
    model = BestSubsetClassifier(k=2).fit(flowers, species)
    theirs = LogisticRegression(solver="newton-cg", tol=1e-10).fit(flowers[:, 2:], species)
    assert model.support_.tolist() == [False, False, True, True] and model.result_.column_names == ("a", "b", "c")
    np.testing.assert_allclose(model.predict_proba(flowers), theirs.predict_proba(flowers[:, 2:]), atol=1e-6)
    assert not model.fit(flowers, species, species != "a").predict_proba(flowers)[:, 0].any()
    assert OneVsRestClassifier(BestSubsetClassifier(k=2)).fit(flowers, species).score(flowers, species) > 0.9


def test_several_targets_share_their_features():
    both = np.column_stack([Y, X.a - X.e + rng.normal(size=120) / 9])
    model = BestSubsetRegressorCV(k=3).fit(X, both)
    assert list(model.get_feature_names_out()) == ["a", "b", "e"] and model.coef_.shape == (2, 6)
    np.testing.assert_allclose(model.predict(X), LinearRegression().fit(X[[*"abe"]], both).predict(X[[*"abe"]]))


@pytest.fixture(scope="module")
def noise():
    """No feature stands out, so no proof is in reach."""
    values = np.random.default_rng(1).normal(size=(220, 201))
    return values[:, 1:], values[:, 0]


def test_a_fit_without_a_proof_warns_with_its_gap(noise):
    with pytest.warns(ConvergenceWarning, match=r"time limit.*gap is [\d.]+%"):
        model = BestSubsetRegressor(k=30, time_limit=0.3).fit(*noise)
    assert 0 < model.support_.sum() <= 30
    with pytest.warns(ConvergenceWarning) as caught:
        BestSubsetRegressorCV(k=[30], cv=2, time_limit=0.1).fit(*noise)
    assert "2 of the 2 models" in str(caught[0].message)


def test_a_callback_stops_one_fit(noise):
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        BestSubsetRegressor(k=30, settings={"callback": lambda _: True}).fit(*noise)


def test_ctrl_c_stops_the_search_around_a_fit(noise):
    model = BestSubsetRegressor(
        k=30, time_limit=20, settings={"callback": lambda _: os.kill(os.getpid(), signal.SIGINT)}
    )
    with pytest.raises(KeyboardInterrupt):
        GridSearchCV(model, {"k": [30, 31]}).fit(*noise)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (BestSubsetRegressor(k=-1), "k must be"),
        (BestSubsetRegressor(ridge=-1), "ridge must be"),
        (BestSubsetRegressor(include=["z"]), "'z'"),
        (BestSubsetRegressor(settings={"thread": 1}), "did you mean 'threads'"),
        (BestSubsetRegressor(settings={"rel_gap": 0.1}), "estimator itself"),
        (BestSubsetRegressor(bounds=(0, 1)), "must be a scipy.optimize.Bounds"),
        (BestSubsetRegressorCV(scoring=["r2"]), "one scorer"),
        (BestSubsetRegressorCV(k=[]), "no sizes"),
        (BestSubsetRegressorCV(k=[1.5]), "each k"),
    ],
)
def test_bad_parameters_are_named(model, cause):
    with pytest.raises(InputError, match=cause):
        clone(model).fit(X, Y)
