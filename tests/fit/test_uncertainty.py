"""Alternatives against enumeration, and the bootstrap and cross-validation against their definitions."""

import os
import signal
import threading
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

import scot
from patients import patients
from scot._fit.folds import folds_of
from scot.plots import plot_forest, plot_inclusion, plot_path

FRAME = patients(90).assign(y=lambda frame: np.log(frame.cost))
#: The zone follows from the ward.
FRAME["zone"] = FRAME.ward.map({"east": "a", "north": "b", "south": "b"})
TERMS = ["age", "dose", "years", "ward"]


def choices(terms):
    return [chosen for size in range(len(terms) + 1) for chosen in combinations(terms, size)]


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_alternatives_are_all_the_models_near_the_best():
    terms = ["age", "dose", "ward", "zone", "smoker"]
    fits = {chosen: smf.ols(" + ".join(["y ~ 1", *chosen]), FRAME).fit() for chosen in choices(terms)}
    scores = {chosen: fit.info_criteria("aic", dk_params=1) for chosen, fit in fits.items()}
    found = scot.fit("y ~ " + " + ".join(terms), FRAME, criterion="aic", threads=1).alternatives(within=5)
    expected = {chosen: score for chosen, score in scores.items() if score <= min(scores.values()) + 5}
    assert (
        dict(zip(found.terms, found.score, strict=True)) == pytest.approx(expected) and len(found) == len(expected) > 4
    )
    assert found.attrs["is_complete"] and found.score.is_monotonic_increasing


def test_the_bootstrap_selects_again_in_each_sample():
    model = scot.fit("y ~ " + " + ".join(TERMS), FRAME, criterion="aic", threads=1)
    found, [rows] = model.bootstrap(19, seed=4, level=0.8), model._asked.pooled("").dataset.shards
    X, term_of = np.c_[rows.X, np.ones(90)], np.array([*TERMS, "ward", "1"])

    def fit(sample, chosen):
        x, columns = np.zeros(6), np.isin(term_of, [*chosen, "1"])
        x[columns], [squares], *_ = np.linalg.lstsq(X[sample][:, columns], rows.y[sample])
        return 90 * np.log(squares) + 2 * columns.sum(), x

    def r_squared(sample, x):
        return 1 - np.mean((X @ x - rows.y)[sample] ** 2) / rows.y[sample].var()

    samples = [np.random.default_rng([4, number]).integers(90, size=90) for number in range(19)]
    xs = np.array(
        [min((fit(sample, each) for each in choices(TERMS)), key=lambda pair: pair[0])[1] for sample in samples]
    )
    assert found.inclusion[TERMS].tolist() == pytest.approx((xs[:, :4] != 0).mean(axis=0))
    assert 0 < found.inclusion["dose"] < 1 and found.models.share.sum() == pytest.approx(1)
    np.testing.assert_allclose(found.table[["low", "high"]].T, np.sort(xs, axis=0)[[1, 17]], atol=1e-8)
    gains = [r_squared(sample, x) - r_squared(slice(None), x) for sample, x in zip(samples, xs, strict=True)]
    assert [found.optimism, found.apparent] == pytest.approx([np.mean(gains), model.summary.r_squared])


def test_threads_and_the_order_of_the_rows_change_nothing():
    first, second = (
        scot.fit("ill ~ age + dose + ward", frame, standardize=True).bootstrap(4, threads=threads)
        for frame, threads in ((FRAME, 1), (FRAME[::-1], 2))
    )
    pd.testing.assert_frame_equal(first.table, second.table)
    fitted = FRAME.age * first.table.coefficient["age"] + FRAME.ward.map(
        lambda ward: first.table.coefficient.get(f"ward={ward}", 0)
    )
    assert first.measure == "AUC" and first.apparent == pytest.approx(roc_auc_score(FRAME.ill, fitted))


def test_a_sample_that_lacks_a_level_says_nothing_of_it():
    frame = FRAME.assign(ward=["rare", *FRAME.ward[1:]], y=FRAME.y + 50 * (FRAME.index == 0))
    assert scot.fit("y ~ age", frame, include="ward").bootstrap(8).table.low["ward=rare"] > 45


def test_samples_without_a_best_model_are_counted():
    frame = FRAME.assign(ill=(FRAME.age > 50) ^ (FRAME.index == FRAME.age.argmin()))
    with pytest.warns(UserWarning, match="samples are left out: these features separate"):
        found = scot.fit("ill ~ age", frame).bootstrap(6)
    assert found.failed > 0 and found.count + found.failed == 6


def test_a_model_may_have_nothing_in_it():
    model = scot.fit("days ~ dose", FRAME, event="status", event_value="dead", l0=1e3)
    assert model.terms == [] and model.table().empty and model.bootstrap(2).inclusion.to_dict() == {"dose": 0}


def test_ctrl_c_keeps_the_samples_that_are_done(monkeypatch):
    model, solve, done = scot.fit("y ~ age + dose", FRAME), scot._fit.fitting.Fitting.solve, []

    def counted(fitting):
        done.append(threading.current_thread())
        if len(done) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return solve(fitting)

    monkeypatch.setattr("scot._fit.fitting.Fitting.solve", counted)
    with pytest.warns(UserWarning, match="stopped after"):
        found = model.bootstrap(10**6, threads=1)
    assert not found.is_complete and 2 <= found.count <= len(done)


def test_cross_validation_scores_the_best_model_of_each_fold():
    model = scot.fit("y ~ age + dose + years", FRAME, k=2, cv=3, ridges=[0.5, 800], threads=1)
    pooled = model._asked.pooled("")
    [(X, y, *_)], folds = pooled.dataset.shards, folds_of(pooled)

    def held_out(ridge, k, fold):
        def fit(columns):
            train = X[folds != fold][:, columns], y[folds != fold]
            fitted = Ridge(ridge / 2).fit(*train)
            objective = np.sum((fitted.predict(train[0]) - train[1]) ** 2) + ridge / 2 * fitted.coef_ @ fitted.coef_
            return objective, -np.mean((fitted.predict(X[folds == fold][:, columns]) - y[folds == fold]) ** 2)

        return min(map(fit, combinations(range(3), k)))[1]

    scores = model.validation.set_index(["ridge", "k"]).score
    for ridge, k in [(0.5, 1), (800, 2)]:
        assert scores[ridge, k] == pytest.approx(np.mean([held_out(ridge, k, fold) for fold in range(3)]))
    assert (model.ridge, model.result.k) == scores.idxmax() and model.bootstrap(1).inclusion["age"] == 1


def test_every_fold_gets_its_share_of_the_events():
    model = scot.fit("days ~ age", FRAME, event="status", event_value="dead", cv=4, ridge=0.0, threads=1)
    pooled = model._asked.pooled("")
    assert np.ptp(np.bincount(folds_of(pooled), pooled.dataset.shards[0].companions["event"])) <= 1
    assert model.terms == ["age"] and model.validation.score[0] == 0.5


def test_plots_draw_the_figures_of_the_tables():
    model = scot.fit("ill ~ age + dose + ward", FRAME, include="ward", criterion="aic")
    table, samples, path = model.table().drop(index="(intercept)"), model.bootstrap(3), model.path(2)
    ax = plot_forest(model, Figure().add_subplot())
    intervals = [segment[:, 0] for segment in ax.collections[0].get_segments() if len(segment)]
    np.testing.assert_allclose(intervals, table[["ratio_low", "ratio_high"]])
    assert ax.get_xscale() == "log" and "odds ratio" in ax.get_xlabel()
    assert "bootstrap" in plot_forest(samples, Figure().add_subplot()).get_xlabel()
    assert [bar.get_width() for bar in plot_inclusion(samples, Figure().add_subplot(), most=1).patches] == [1, 1]
    ax = plot_path(path, Figure().add_subplot())
    assert ax.get_ylabel() == "AIC" and ax.lines[0].get_ydata().tolist() == path.aic.tolist()
    assert path.aic.min() == pytest.approx(model.summary.aic)
