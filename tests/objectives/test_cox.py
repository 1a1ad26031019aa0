"""Cox's loss with strata, weights and late entry, against its definition and statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import scot
from ranks import run_script
from scot._objectives.cox_baseline import baseline_hazards
from scot._objectives.term import Agreement

PARTS = [(), ("strata",), ("weights",), ("entry",), ("strata", "weights", "entry")]


def study(seed, parts=PARTS[-1], rows=60, features=4):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, features))
    time = np.ceil(rng.exponential(np.exp(X[:, 1] - X[:, 3] / 2)) * (4 if seed % 2 else 1000))
    extras = {
        "strata": rng.choice(["a", "b", "c"], rows),
        "weights": rng.choice([0, 0.01, 0.5, 1, 3], rows),
        "entry": np.floor(time * rng.uniform(-0.3, 1, rows)),
    }
    return X, time, rng.random(rows) < 0.7, {name: extras[name] for name in parts}


def terms_of(time, event, ties, strata=None, weights=None, entry=None):
    """For each event: its stratum, its time, its factor, and every row's weight in its risk set."""
    strata, weights = (
        np.zeros(len(time)) if strata is None else strata,
        np.ones(len(time)) if weights is None else weights,
    )
    for stratum, when in sorted(set(zip(strata[event & (weights > 0)], time[event & (weights > 0)], strict=True))):
        at_risk = weights * (strata == stratum) * (time >= when) * (True if entry is None else entry < when)
        is_tied = (at_risk > 0) & event & (time == when)
        for done in np.arange(is_tied.sum()) / is_tied.sum() * (ties == "efron"):
            yield stratum, when, weights[is_tied].mean(), at_risk * (1 - done * is_tied)


def definition(X, x, time, event, ties, **extras):
    """The value, the gradient and the Hessian."""
    own = event * extras.get("weights", 1.0)
    value, gradient, hessian = -own @ X @ x, -own @ X, 0.0
    for _, _, factor, weights in terms_of(time, event, ties, **extras):
        rows, logs = X[weights > 0], X[weights > 0] @ x + np.log(weights[weights > 0])
        shares = softmax(logs)
        value, gradient = value + factor * logsumexp(logs), gradient + factor * shares @ rows
        hessian += factor * (rows - shares @ rows).T * shares @ (rows - shares @ rows)
    return value, gradient, hessian


@pytest.mark.parametrize("parts", PARTS)
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("seed", range(4))
def test_derivatives_and_bounds_agree_with_the_definition(seed, ties, parts):
    (X, time, event, extras), rng, columns = study(seed, parts), np.random.default_rng(seed), np.arange(4)
    stored = sparse.csr_array(X) if seed == 2 else X
    node = scot.Cox(stored, time, event, ties, **extras)._node(Agreement(False, np.zeros(4)))
    for size in (0, 1, 300):
        x, vector = size * rng.normal(size=4), rng.normal(size=4)
        (value, gradient, hessian), root = definition(X, x, time, event, ties, **extras), node.hessian_root(columns, x)
        ours = (*node.expand(columns, x, 2), root.T @ root, node.hessian_product(columns, x, vector))
        for found, expected in zip(ours, (value, gradient, hessian, hessian, hessian @ vector), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
        assert node.least_value <= value
    # The plane that a remainder promises is below the loss, even where the two are closest.
    x, step = rng.normal(size=4) / 2, rng.normal(size=4) / 10
    value, gradient, hessian = node.expand(columns, x, 2)
    slope, (remainder,) = gradient + hessian @ step, node.remainder(columns, x, step[None])

    def above(point):
        there = node.expand(columns, point, 1)
        return there.value - value - (gradient + slope) @ step / 2 - slope @ (point - x - step), there.gradient - slope

    assert -remainder <= minimize(above, x + step, jac=True, tol=1e-12).fun and remainder < step @ hessian @ step / 4


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_best_pair_is_that_of_statsmodels(ties):
    X, time, event, extras = study(1, ("strata", "entry"), rows=120)
    # Theirs is at risk at its entry too.
    models = {
        pair: sm.PHReg(time, X[:, pair], event, extras["entry"].clip(0) + 0.5, extras["strata"], ties=ties).fit()
        for pair in itertools.combinations(range(4), 2)
    }
    pair = max(models, key=lambda pair: models[pair].llf)
    result = scot.solve(problem := scot.Problem(scot.Cox(X, time, event, ties, **extras), 2))
    assert result.status == "optimal" and result.objective == pytest.approx(-models[pair].llf, rel=1e-9)
    np.testing.assert_allclose(result.x[list(pair)], models[pair].params, atol=1e-6)
    np.testing.assert_allclose(scot.summary(problem, result).standard_errors, models[pair].bse, rtol=1e-5)


def test_whole_weights_are_copies_and_periods_of_a_row_are_the_row():
    X, time, event, _ = study(1)
    counts, cut = np.arange(60) % 3, np.floor(time / 2)
    copies = np.repeat(np.arange(60), counts)
    periods = np.r_[X, X], np.r_[cut, time], np.r_[0 * event, event], "breslow"
    first, *others = (
        scot.solve(scot.Problem(term, 2))
        for term in (
            scot.Cox(X[copies], time[copies], event[copies], "breslow"),
            scot.Cox(X, pd.Series(pd.to_timedelta(time, unit="h")), event, "breslow", weights=counts),
            scot.Cox(*periods, weights=np.r_[counts, counts], entry=np.r_[0 * cut, cut]),
        )
    )
    for result in others:
        assert result.status == "optimal" and [result.objective, *result.x] == pytest.approx(
            [first.objective, *first.x]
        )


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("features", [5, 720])
def test_the_proof_holds_with_a_column_that_is_constant_in_each_stratum(features, store):
    X, time, event, extras = study(0, rows=150, features=features)
    X[:, 4:] /= 2
    X[:, 0], ridge = 0.3 + 7 * (extras["strata"] == "b"), np.append(0, np.full(features - 1, 100.0 * (features > 5)))
    result = scot.solve(scot.Problem(scot.Cox(store(X), time, event, **extras), 2, ridge=ridge, include=[0]))

    def objective(x):
        value, gradient, _ = definition(X[:, result.support], x, time, event, "efron", **extras)
        return value + ridge[1] * x @ x / 2, gradient + ridge[1] * x

    best = minimize(objective, result.x[result.support], jac=True).fun
    assert result.status == "optimal" and result.lower_bound <= best + 1e-9 * abs(best)
    assert result.support[0] == 1 and result.objective == pytest.approx(best)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_baseline_hazards_follow_their_definition_at_any_level(ties):
    X, time, event, extras = study(1)
    baselines = baseline_hazards(X[:, 1] + 2000, time, event, ties, **extras)
    terms, times = list(terms_of(time, event, ties, **extras)), np.arange(0.0, 30)
    for label, baseline in baselines.items():
        hazards = sum(
            (times >= when) * factor / (w @ np.exp(X[:, 1])) for own, when, factor, w in terms if own == label
        )
        np.testing.assert_allclose(baseline.survival(np.array([2000.5]), times)[0], np.exp(-hazards * np.exp(0.5)))
    assert list(baselines) == ["a", "b", "c"]


def test_the_baseline_hazards_are_those_of_statsmodels():
    X, time, event, extras = study(1, ("strata",))
    theirs = sm.PHReg(time, X, event, **extras).fit()
    ours = baseline_hazards(X @ theirs.params, time, event, **extras).values()
    for baseline, (times, just_before, _) in zip(ours, theirs.baseline_cumulative_hazard, strict=True):
        np.testing.assert_allclose(
            [baseline.times[1:], np.exp(baseline.log_hazards[:-1])], [times[1:], just_before[1:]]
        )


def test_ranks_may_hold_any_whole_strata_but_not_part_of_one(tmp_path):
    X, time, event, extras = study(1)
    np.savez(tmp_path / "study.npz", X=X, time=time, event=event, **extras)
    whole = scot.solve(scot.Problem(scot.Cox(X, time, event, **extras), 2), checkpoint=tmp_path / "search")
    script = """
        import numpy as np, scot
        study = dict(np.load("study.npz"))
        def solve(rows, **settings):
            term = scot.Cox(**{name: values[rows] for name, values in study.items()})
            return scot.solve(scot.Problem(term, 2), comm=comm, **settings).objective
        mine = (study["strata"] == "b") == rank
        result = [solve(mine, share=share) for share in ("matrices", "rows", "vectors")]
        result.append(solve(mine, checkpoint="search"))
        try:
            solve(slice(rank, None, 2))
        except scot.InputError as error:
            result.append(str(error))
    """
    for *objectives, refusal in run_script(2, script, cwd=tmp_path):
        assert objectives == pytest.approx([whole.objective] * 4) and "stratum 'a' has rows in terms 0 and 1" in refusal


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"entry": [0, 2, 0]}, "entry must come before time, but row 1 has 2 and 2"),
        ({"entry": [0, np.nan, 0]}, "entry holds NaN at index 1"),
        ({"entry": np.zeros(3, "m8[s]")}, "both be durations"),
        ({"strata": ["a", None, "a"]}, "missing value at index 1"),
        ({"strata": np.array([1, 1, np.nan])}, "missing value at index 2"),
        ({"strata": pd.Series(["a", "a", pd.NA], dtype="string")}, "missing value at index 2"),
        ({"strata": [1, 2]}, "one label for each row"),
        ({"strata": [1, 2, 3]}, "another row of its term and stratum"),
        ({"entry": [0, 1, 2]}, "another row of its term and stratum"),
        ({"weights": [1, -1, 1]}, "weights must not be negative"),
        ({"weights": [0, 0, 0]}, "no events"),
    ],
)
def test_bad_follow_up_is_refused(extras, message):
    with pytest.raises(scot.InputError, match=message):
        scot.solve(scot.Problem(scot.Cox(np.eye(3), [1, 2, 3], [1, 1, 1], **extras), 1))
