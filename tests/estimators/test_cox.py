"""The Cox estimators, against statsmodels and the definitions."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

import scot
from scot import InputError
from scot.estimators import BestSubsetCox, BestSubsetCoxCV, _cross_validation

rng = np.random.default_rng(0)
X = np.round(rng.normal(size=(120, 5)))
TIME, EVENT = np.round(rng.exponential(np.exp(X[:, 3] - X[:, 1])), 1), rng.random(120) < 0.7
Y = np.rec.fromarrays([EVENT, TIME], names="died,years")


def test_it_predicts_as_statsmodels_does():
    model = pickle.loads(pickle.dumps(BestSubsetCox(k=2, ridge=0, ties="breslow").fit(X, Y)))
    theirs = sm.PHReg(TIME, X[:, [1, 3]], EVENT).fit()
    np.testing.assert_allclose(model.predict(X), X[:, [1, 3]] @ theirs.params, atol=1e-6)
    # Theirs is the hazard just before each time.
    times, hazards, _ = theirs.baseline_cumulative_hazard[0]
    survival = model.predict_survival_function(X[:1])[0](times - 0.01)
    np.testing.assert_allclose(survival, np.exp(-hazards * np.exp(model.predict(X[:1]))), atol=1e-6)


def test_a_criterion_chooses_the_size():
    assert BestSubsetCox(ridge=0, criterion="bic").fit(X, Y).result_.support.tolist() == [1, 3]


def test_its_score_counts_the_concordant_pairs():
    model = BestSubsetCox(k=1).fit(X, Y)
    risks = model.predict(X)
    outlives = (TIME[:, None] < TIME) | ((TIME[:, None] == TIME) & ~EVENT)
    assert model.score(X, Y) == pytest.approx(
        np.mean(np.sign(risks[:, None] - risks)[outlives & EVENT[:, None]] + 1) / 2
    )


@pytest.mark.parametrize("most_copied", [0, 10**6])
def test_cross_validation_agrees_with_a_grid_search(most_copied, monkeypatch):
    monkeypatch.setattr(_cross_validation, "_MOST_COPIED", most_copied)
    search = GridSearchCV(BestSubsetCox(), {"k": [1, 2]}, cv=list(StratifiedKFold(3).split(X, EVENT))).fit(X, Y)
    scores = BestSubsetCoxCV(k=2, cv=3).fit(X, Y).cv_scores_.mean(axis=0)
    np.testing.assert_allclose(scores, search.cv_results_["mean_test_score"])


@pytest.mark.parametrize("y", [TIME, np.rec.fromarrays([TIME, EVENT])])
def test_another_kind_of_target_is_refused(y):
    with pytest.raises(InputError, match="structured array"):
        BestSubsetCox().fit(X, y)


def test_strata_weights_and_late_entry():
    strata, weights, time = (
        np.array(["p", "q"])[np.arange(120) % 2],
        np.arange(120) % 3 + 1,
        TIME + np.arange(120) / 1e4 + 0.1,
    )
    entry, y = time * (np.arange(120) % 4) / 5, np.rec.fromarrays([EVENT, time])
    model = BestSubsetCox(k=2, ridge=0, ties="breslow").fit(X, y, weights, strata, entry)
    rows = np.repeat(np.arange(120), weights)
    theirs = sm.PHReg(time[rows], X[rows][:, [1, 3]], EVENT[rows], entry[rows], strata[rows]).fit()
    np.testing.assert_allclose(model.coef_[[1, 3]], theirs.params, atol=1e-6)
    at_risk = (entry < time[:, None]) & (time[:, None] <= time) & (strata == "q")
    jumps = (weights / (at_risk @ (weights * np.exp(model.predict(X))) + 1e-99))[(strata == "q") & EVENT & (time <= 1)]
    assert model.predict_cumulative_hazard_function(0 * X[:1], strata=["q"])[0](1.0) == pytest.approx(jumps.sum())
    assert model.score(X, y, weights, strata, entry) == pytest.approx(scot.summary(model).concordance)
    with pytest.raises(InputError, match="strata must have a label for each row"):
        model.predict_survival_function(X)


def test_folds_share_the_events_and_those_without_any_are_announced():
    order = np.argsort(EVENT)
    assert np.isfinite(BestSubsetCoxCV(k=2).fit(X[order], Y[order]).cv_scores_).all()
    with pytest.warns(UserWarning, match="1 of the 5 folds score nothing"):
        assert BestSubsetCoxCV(k=2, cv=KFold(5)).fit(X[order], Y[order]).k_ == 2
