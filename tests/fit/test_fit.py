"""`scot.fit`, against statsmodels on the chosen terms and against enumeration."""

import json
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import scot
from patients import patients

FRAME = patients()
TERMS = "age + dose + ward + smoker"
#: The commonest ward is the reference.
THEIRS = "age + dose + C(ward, Treatment('south')) + smoker"
NAMES = ["(intercept)", "ward=east", "ward=north", "smoker", "age", "dose"]


def everything(formula, frame=FRAME, **keywords):
    return scot.fit(formula, frame, criterion=None, threads=1, **keywords)


def assert_table_is(table, theirs, level=0.95):
    expected = np.column_stack([theirs.params, theirs.bse, theirs.conf_int(1 - level)])
    np.testing.assert_allclose(table[["coefficient", "error", "low", "high"]], expected, rtol=2e-4, atol=1e-7)
    if "ratio" in table:
        np.testing.assert_allclose(table[["ratio", "ratio_low", "ratio_high"]], np.exp(expected[:, [0, 2, 3]]), 1e-3)


@pytest.mark.parametrize(
    ("target", "keywords", "rival"),
    [
        ("np.log(cost)", {"weights": "tries"}, lambda formula: smf.wls(formula, FRAME, weights=FRAME.tries)),
        ("ill", {}, lambda formula: smf.glm(formula, FRAME, family=sm.families.Binomial())),
        (
            "visits",
            {"loss": "poisson", "offset": "np.log(years)"},
            lambda formula: smf.glm(formula, FRAME, family=sm.families.Poisson(), exposure=FRAME.years),
        ),
        (
            "wins",
            {"trials": FRAME.tries},
            lambda formula: smf.glm(
                "I(tries - wins) + " + formula,
                FRAME.assign(wins=FRAME.tries - FRAME.wins),
                family=sm.families.Binomial(),
            ),
        ),
    ],
    ids=["least squares", "logistic", "poisson", "binomial"],
)
def test_the_table_equals_statsmodels(target, keywords, rival):
    model, theirs = everything(f"{target} ~ {TERMS}", standardize=True, **keywords), rival(f"{target} ~ {THEIRS}").fit()
    table = model.table(0.9)
    assert_table_is(table.loc[NAMES], theirs, 0.9)
    assert table.loc["ward=east", ["term", "level", "reference"]].tolist() == ["ward", "east", "south"]
    assert ("ratio" in table) == (target != "np.log(cost)") and model.terms == TERMS.split(" + ")
    np.testing.assert_allclose(model.predict(FRAME).iloc[:, -1], theirs.fittedvalues, rtol=1e-4)


def test_many_classes_are_compared_with_the_reference_class():
    model = everything("grade ~ age + dose", reference={"grade": "low"})
    codes = FRAME.grade.map({"low": 0, "fair": 1, "high": 2})
    theirs, table = sm.MNLogit(codes, FRAME[["age", "dose"]].assign(one=1)).fit(disp=False), model.table()
    assert list(table.index[:2]) == ["age [fair]", "age [high]"] and list(table.outcome[:2]) == ["fair", "high"]
    np.testing.assert_allclose(
        table[["ratio", "error"]].T, [np.ravel(np.exp(theirs.params)), np.ravel(theirs.bse)], 1e-4
    )


def test_cox_with_strata_and_late_entry_equals_statsmodels():
    keywords = {"event": "status", "event_value": "dead", "strata": "ward", "entry": "start"}
    model = everything("days ~ age + dose", **keywords)
    theirs = sm.PHReg(
        FRAME.days, FRAME[["age", "dose"]], FRAME.status == "dead", FRAME.start, FRAME.ward, ties="efron"
    ).fit()
    assert_table_is(model.table(), theirs)
    # Breslow's estimator, by its definition.
    rows = FRAME[FRAME.ward == "north"].assign(risk=lambda rows: np.exp(rows[["age", "dose"]] @ theirs.params))
    deaths = rows.days[(rows.status == "dead") & (rows.days <= 300)]
    hazard = sum(1 / rows.risk[(rows.start < day) & (day <= rows.days)].sum() for day in deaths)
    predicted = model.predict(rows, times=pd.to_timedelta([0, 300], unit="D"))
    np.testing.assert_allclose(predicted["survival [300]"], np.exp(-hazard * rows.risk), rtol=1e-4)
    assert (predicted["survival [0]"] == 1).all() and predicted.index.equals(rows.index)


def test_it_finds_the_least_bic_that_keeps_each_interaction_with_its_main_effects():
    terms = ["age", "ward", "bs(dose, df=4)", "smoker", "age:ward", "smoker:age"]
    choices = [chosen for size in range(7) for chosen in combinations(terms, size)]
    allowed = [
        chosen for chosen in choices if all(set(term.split(":")) <= set(chosen) for term in chosen if ":" in term)
    ]
    fits = {chosen: smf.ols(" + ".join(["curved ~ 1", *chosen]), FRAME).fit() for chosen in allowed}
    best = min(fits, key=lambda chosen: fits[chosen].bic)
    model = pickle.loads(pickle.dumps(scot.fit("curved ~ age:ward + bs(dose, df=4) + smoker:age", FRAME, threads=1)))
    assert set(model.terms) == set(best) == {"age", "ward", "bs(dose, df=4)", "age:ward"}
    assert scot.summary(model).bic == pytest.approx(fits[best].info_criteria("bic", dk_params=1))
    # A spline keeps its knots.
    np.testing.assert_allclose(model.predict(FRAME[:3]).prediction, fits[best].fittedvalues[:3])


def test_it_gives_the_command_lines_model(run):
    frame = FRAME[["age", "dose", "ward", "smoker", "ill"]].assign(age=FRAME.age.mask(FRAME.index % 4 == 0))
    frame.to_csv("t.csv", index=False)
    found = json.loads(run("solve t.csv --target ill --missing impute --reference ward=south --json").out)
    for given in (frame, pl.from_pandas(frame), frame.convert_dtypes(), frame.to_dict("list")):
        model = scot.fit("ill ~ .", given, missing="impute")
        assert model.table().ratio.to_dict() == pytest.approx({row["name"]: row["ratio"] for row in found["table"]})


def test_prediction_repeats_the_imputation():
    gaps = FRAME.assign(dose=FRAME.dose.mask(FRAME.index % 3 == 0))
    model = everything("curved ~ np.sqrt(dose) + ward", gaps, missing="impute")
    filled = gaps.assign(root=np.sqrt(gaps.dose).fillna(np.sqrt(gaps.dose).mean()), gap=gaps.dose.isna())
    theirs = smf.ols("curved ~ root + gap + ward", filled).fit()
    new = gaps[:4].assign(ward=[None, "east", "north", "south"])
    np.testing.assert_allclose(
        model.predict(new).prediction, theirs.predict(filled[:4].assign(ward=new.ward.fillna("south")))
    )
    with pytest.warns(UserWarning, match="dropped 80 of 240 rows for missing values in 'scale"):
        dropping = everything("curved ~ scale(dose)", gaps)
    with pytest.warns(UserWarning, match="2 of 4 rows lack a value"):
        assert dropping.predict(new).prediction.isna().tolist() == [True, False, False, True]


def test_a_dot_leaves_out_what_has_another_part():
    frame = FRAME[["cost", "age", "dose", "years", "tries"]].rename(columns={"age": "age (y)"})
    model = everything("center(cost) ~ . - dose", frame, offset="np.log(years)", weights=frame.tries)
    assert model.terms == ["age (y)"]
    assert everything("cost ~ .", frame, exclude="tries", columns=["d*", "tries"], include="years").terms == [
        "dose",
        "years",
    ]


def test_numbered_columns_are_not_taken_for_the_intercept():
    frame = FRAME[["cost", "age", "dose"]].set_axis(range(3), axis=1)
    assert everything("`0` ~ . - 1", frame).terms == everything("`0` ~ `1` + `2`", frame).terms == ["1", "2"]


def test_expressions_see_the_callers_names_and_choose_references():
    def squared(values):
        return values**2

    cut, C = 50, "not a function"  # noqa: F841
    formula = "cost ~ squared(dose) + I(age > cut) + C(tries) + C(ward, Treatment('east')) - 1"
    model = scot.fit(
        formula, FRAME, k=0, criterion=None, include=["tries", "ward", "I(age>cut)", "sq*"], reference={"tries": 3}
    )
    references = model.table().groupby("term").reference.first().to_dict()
    assert references == {
        "C(tries)": "3",
        "C(ward, Treatment('east'))": "east",
        "I(age > cut)": "",
        "squared(dose)": "",
    }


def test_classes_are_predicted_as_the_frame_holds_them():
    for ill in (FRAME.ill == 1, FRAME.ill + 1, FRAME.ill.map({0: "NA", 1: "ill"}).astype("category")):
        assert set(everything("ill ~ age", FRAME.assign(ill=ill)).predict(FRAME).prediction) == set(ill)


def test_a_level_that_two_factors_share_is_aliased_as_in_r():
    frame = FRAME.assign(room=np.where(FRAME.ward == "east", "none", FRAME.smoker))
    model = everything("curved ~ ward + room", frame, reference={"room": "no"})
    table = model.table()
    assert table.loc["room=none", "coefficient":].isna().all() and "room=none" in str(model).split("Aliased")[1]
    theirs = smf.ols("curved ~ C(ward, Treatment('south')) + I(room == 'yes')", frame).fit()
    assert_table_is(table.loc[["(intercept)", "ward=east", "ward=north", "room=yes"]], theirs)


def test_huber_needs_a_size_and_several_responses_share_their_terms():
    assert scot.fit(f"cost ~ {TERMS}", FRAME, k=1, delta=200).table().error.notna().all()
    table = everything("cost + curved ~ age + ward").table()
    assert_table_is(
        table[table.outcome == "curved"].iloc[[3, 1, 2, 0]],
        smf.ols("curved ~ age + C(ward, Treatment('south'))", FRAME).fit(),
    )


@pytest.mark.parametrize(
    ("formula", "keywords", "cause"),
    [
        ("cost ~ agee", {}, "no column 'agee'; did you mean 'age'"),
        ("cost ~ np.log(ward)", {}, r"the term 'np.log\(ward\)' cannot be evaluated"),
        ("cost ~ np.log(visits)", {}, r"column 'np.log\(visits\)': the value is infinite"),
        ("cost ~ I(age.mean())", {}, "one value for each row"),
        ("cost ~ C(ward, Sum)", {}, "compared with a reference level"),
        ("cost ~ age +", {}, "cannot be read"),
        ("age + dose", {}, "target ~ terms"),
        ("cost ~ age | ward", {}, "target ~ terms"),
        ("cost ~ 1", {}, "no terms"),
        ("cost ~ cost + age", {}, "'cost' cannot be a term"),
        ("cost ~ ward", {"reference": {"ward": "west"}}, "reference= names 'west'"),
        ("cost ~ age", {"include": "height"}, "no term 'height'"),
        ("cost ~ age", {"weights": [1, 2]}, "each of the 240 rows"),
        ("cost ~ age", {"wieghts": "tries"}, "did you mean 'weights'"),
        ("cost ~ age", {"delta": 1.0}, "give k, l0 or cv"),
        ("cost ~ age", {"cv": 3, "criterion": "aic"}, "only one"),
        ("days ~ age", {"event": "status"}, "which is the event with event_value="),
        ("ill ~ I(2 * ill)", {}, "separate the classes"),
    ],
)
def test_bad_input_names_its_cause(formula, keywords, cause):
    with pytest.raises(scot.InputError, match=cause):
        scot.fit(formula, FRAME, **keywords)


def test_new_rows_are_checked():
    model, new = everything("curved ~ ward + bs(dose, df=4)"), FRAME[:2].assign(ward=["west", "east"])
    for frame, cause in [
        (new, "'west' is not a fitted category.*unseen='empty'"),
        (FRAME.assign(dose=99), "extrapolation="),
    ]:
        with pytest.raises(scot.InputError, match=cause):
            model.predict(frame)
    with pytest.warns(UserWarning, match="new category"):
        assert model.predict(new, unseen="empty").prediction.isna().tolist() == [True, False]
