"""Outcomes as people keep them: each is read rightly, or pointed out with the flag that settles it."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(200, 2)).round(3), columns=["a", "b"])
SIGNAL, YEARS, TRIALS = 0.9 * X.a - 0.7 * X.b, rng.uniform(1, 40, 200).round(1), rng.integers(5, 30, 200)
DAYS, DIED = np.ceil(30 * rng.exponential(np.exp(-SIGNAL))), rng.random(200) < 0.7
COUNTS, WINS = rng.poisson(YEARS * np.exp(SIGNAL - 2)), rng.binomial(TRIALS, expit(SIGNAL))
EVERY_TENTH = np.arange(200) % 10 == 0


@pytest.fixture
def solve(run):
    def solve(flags, **columns):
        frame = X.assign(**columns)
        frame[:70].to_csv("first.csv", index=False)
        frame[70:].to_csv("rest.csv", index=False)
        frame.to_csv("t.csv", index=False)
        files = "t.csv" if "--event" in flags else "first.csv rest.csv"
        printed = run(f"solve {files} --target y -k 2 --json {flags}")
        return list(json.loads(printed.out)["coefficients"].values()), printed.err

    return solve


@pytest.mark.parametrize(
    ("status", "flags", "said"),
    [
        (1 * DIED, "", "'1' is the event"),
        (1 + DIED, "", "'2' is the event"),
        (DIED, "", "'True' is the event"),
        (1 - DIED, "--event-value 0.0", "'0' is the event"),
        (np.where(DIED, "Dead", "Alive"), "--event-value dead", "'Dead' is the event and 'Alive' is censored"),
        (np.where(DIED, 2, EVERY_TENTH), "--event-value 2", "'0', '1' is censored"),
        (DIED * (1 + EVERY_TENTH), "--event-value 1 --event-value 2", "'1', '2' is the event"),
    ],
)
def test_every_coding_of_the_event_gives_one_model_and_is_announced(solve, status, flags, said):
    found, notices = solve(f"--event status {flags}", y=DAYS, status=status)
    assert found == pytest.approx(sm.PHReg(DAYS, X, DIED, ties="efron").fit().params, rel=1e-5)
    assert said in notices and f"{DIED.sum()} events in 200 rows" in notices


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--event status", f"'Dead' ({DIED.sum()}); say which is the event with --event-value"),
        ("--event status --event-value 1", "holds 'Alive', 'Dead'"),
        ("--event none --exclude status", "no row that is used has an event"),
        ("--event-value Dead", "needs --event"),
        ("--reference status=Gone", "holds 'Alive', 'Dead'"),
        ("--reference status", "as in city=Oslo"),
    ],
)
def test_a_value_that_is_not_settled_is_refused(run, flags, cause):
    X.assign(y=DAYS, status=np.where(DIED, "Dead", "Alive"), none=0).to_csv("t.csv", index=False)
    assert cause in run(f"solve t.csv --target y {flags}", code=2).err


def test_durations_are_days(solve):
    found, notices = solve("--event status", y=pd.to_timedelta(DAYS, unit="h"), status=DIED)
    assert found == pytest.approx(solve("--event status", y=DAYS, status=DIED)[0]) and "in days" in notices


def test_shares_of_the_trials_give_the_model_of_their_counts(solve):
    found, notices = solve("--trials n", y=WINS / TRIALS, n=TRIALS)
    fit = sm.GLM(np.c_[WINS, TRIALS - WINS], sm.add_constant(X), sm.families.Binomial()).fit()
    assert found == pytest.approx(list(fit.params[1:]), rel=1e-5) and "share of 'n'" in notices


def test_a_reference_class_turns_the_odds(solve):
    sick = np.where(SIGNAL + rng.logistic(size=200) > 0, "ill", "well")
    (of_well, _), (of_ill, notices) = solve("", y=sick), solve("--reference y=well", y=sick)
    assert of_ill == pytest.approx(-np.array(of_well), rel=1e-6) and "odds of 'ill'" in notices


@pytest.mark.parametrize(
    ("flags", "columns", "said"),
    [
        ("", {"y": np.where(EVERY_TENTH, -9, 1 + DIED)}, "'-9' (20)"),
        ("", {"y": np.where(EVERY_TENTH, 9, DIED)}, "--missing-value"),
        ("", {"y": np.where(EVERY_TENTH, 999, SIGNAL)}, "--missing-value 999"),
        ("", {"y": np.where(EVERY_TENTH, -9, 100 * YEARS)}, "--missing-value -9"),
        ("--event e", {"y": np.where(EVERY_TENTH, -999, DAYS), "e": DIED}, "20 times in column 'y' are negative"),
        ("--event censored", {"y": DAYS, "censored": 1 - DIED}, "--event-value 0"),
        ("--trials n", {"y": WINS / TRIALS * 100, "n": 200}, "percentage"),
        ("--loss poisson --offset t", {"y": COUNTS, "t": YEARS}, "its logarithm"),
        ("--loss poisson --offset t", {"y": COUNTS, "t": YEARS / 40}, "its logarithm"),
    ],
)
def test_a_doubtful_outcome_is_pointed_out(solve, flags, columns, said):
    assert said in solve(flags, **columns)[1]


@pytest.mark.parametrize(
    ("flags", "columns"),
    [
        ("", {"y": SIGNAL + np.sin(YEARS)}),
        ("", {"y": np.minimum(COUNTS + 60, 99)}),
        ("--loss least-squares", {"y": TRIALS % 3}),
        ("--loss poisson --offset t", {"y": COUNTS, "t": np.log(YEARS)}),
        ("--loss poisson --offset t", {"y": COUNTS, "t": np.log(365 * YEARS)}),
        ("--trials n", {"y": WINS, "n": TRIALS}),
    ],
)
def test_a_sound_outcome_gets_no_notice(solve, flags, columns):
    assert solve(flags, **columns)[1] == ""
