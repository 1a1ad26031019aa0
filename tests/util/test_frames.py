"""Frames of pandas, polars and Arrow state the same problem as their numbers do."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import scot
from scot._objectives.rows import _matrix

rng = np.random.default_rng(0)
COLUMNS = {
    "dose": rng.normal(size=40).tolist(),
    "visits": rng.integers(0, 9, 40).tolist(),
    "smoker": (rng.random(40) < 0.5).tolist(),
    "price": [decimal.Decimal("0.25") * int(quarters) for quarters in rng.integers(1, 99, 40)],
}
X = np.array(list(COLUMNS.values()), dtype=float).T
Y = X @ [1, 0, 3, 0.5] + rng.normal(size=40)
IS_HIGH = Y + 3 * rng.normal(size=40) > np.median(Y)
WORDS = np.where(IS_HIGH, "high", "low").tolist()

FRAMES = {
    "pandas": pd.DataFrame,
    "pandas, nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas on Arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "Arrow": pa.table,
    "Arrow batch": pa.RecordBatch.from_pydict,
    "Arrow with an index": lambda columns: pa.table(pd.DataFrame(columns).rename("row {}".format)),
}
each_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)


def solved(term, **keywords):
    return scot.solve(scot.Problem(term, 2, **keywords))


@each_frame
def test_every_argument_may_come_from_a_frame(frame):
    weights, ridge, groups = np.arange(40) % 3, [1.0, 2.0, 3.0, 4.0], list("abac")
    rows, features = frame({"y": Y, "weights": weights}), frame({"ridge": ridge, "groups": groups})
    term = scot.LeastSquares(frame(COLUMNS), rows["y"], rows["weights"])
    result = solved(term, ridge=features["ridge"], groups=features["groups"], include=frame({"a": ["visits"]})["a"])
    assert result.x == pytest.approx(solved(scot.LeastSquares(X, Y, weights), ridge=ridge, groups=groups, include=1).x)
    assert result.feature_names == tuple(COLUMNS) and repr(term) == "LeastSquares(X of shape (40, 4))"
    labelled = solved(scot.Logistic(frame(COLUMNS), frame({"y": WORDS})))
    assert labelled.x == pytest.approx(solved(scot.Logistic(X, ~IS_HIGH)).x)
    quadratic = solved(scot.Quadratic(frame(dict(zip(COLUMNS, X.T @ X, strict=True))), features["ridge"]))
    assert quadratic.x == pytest.approx(solved(scot.Quadratic(X.T @ X, ridge)).x)
    assert quadratic.feature_names == tuple(COLUMNS)


@each_frame
@pytest.mark.parametrize(
    "values",
    [
        ["u", "v"],
        [1.5, None],
        [1, None],
        [True, None],
        [1.0, np.inf],
        [datetime.date(2020, 1, 1)] * 2,
        [datetime.datetime(2020, 1, 1)] * 2,
        [datetime.timedelta(1)] * 2,
        [[1.0, 2.0]] * 2,
    ],
    ids=str,
)
def test_a_refusal_names_the_column(frame, values):
    with np.errstate(invalid="ignore"):
        X, P = frame({"a": [1.0, 2.0], "culprit": values}), frame({"a": [1.0, 0.0], "culprit": values})
    with pytest.raises(scot.InputError, match="culprit"):
        scot.LeastSquares(X, [1, 2])
    with pytest.raises(scot.InputError, match="culprit"):
        scot.Quadratic(P)


def test_a_column_of_a_large_frame_is_named_too():
    frame = pd.DataFrame(np.ones((400_000, 3)), columns=list("abc"))
    frame.loc[300_000, "b"] = np.nan
    with pytest.raises(scot.InputError, match="NaN in row 300000, column 'b'"):
        solved(scot.LeastSquares(frame, np.arange(400_000)))


@each_frame
def test_a_missing_label_is_refused_by_its_row(frame):
    for labels in (["a", "b", None], [True, False, None]):
        with pytest.raises(scot.InputError, match=r"y holds NaN.* at index 2"):
            scot.Logistic(np.eye(3), frame({"y": labels})["y"])
        with pytest.raises(scot.InputError, match="groups holds NaN"):
            scot.Problem(scot.Quadratic(np.eye(3)), 1, groups=frame({"groups": labels})["groups"])


def test_a_lazy_frame_is_refused():
    with pytest.raises(scot.InputError, match="collect"):
        scot.LeastSquares(pl.LazyFrame(COLUMNS), Y)


def test_a_frame_of_floats_is_read_in_place_and_a_sparse_one_stays_sparse():
    for kind in (np.float32, np.float64):
        values = X.astype(kind)
        assert np.shares_memory(_matrix(pd.DataFrame(values, copy=False)), values)
    frame = pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0))
    assert scipy.sparse.issparse(_matrix(frame))
    assert solved(scot.LeastSquares(frame, Y)).x == pytest.approx(solved(scot.LeastSquares(X, Y)).x)


@pytest.mark.parametrize(("kind", "size"), [(np.int8, 4), (np.uint16, 4), (np.int32, 8)])
def test_whole_numbers_take_the_narrowest_float_that_holds_them(kind, size):
    values = np.array([[np.iinfo(kind).max, 1]], kind)
    for matrix in (_matrix(values), _matrix(pd.DataFrame(values))):
        assert matrix.itemsize == size and matrix.tolist() == values.tolist()


ORDERED = pd.Categorical(WORDS, ["none", "low", "high"], ordered=True)
TARGETS = {
    "categorical": ORDERED,
    "series": pd.Series(ORDERED),
    "frame": pd.DataFrame({"y": ORDERED}),
    "numbers": pd.Categorical(np.where(IS_HIGH, 1, 2), [2, 1], ordered=True),
    "booleans": pd.Categorical(~IS_HIGH, [True, False], ordered=True),
    "intervals": pd.cut(np.where(IS_HIGH, 15, 5), [2, 10, 20]),
    "polars": pl.Series(WORDS, dtype=pl.Enum(["low", "high"])),
    "Arrow": pa.array(ORDERED),
    "pandas on Arrow": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(ORDERED))),
}


@pytest.mark.parametrize("y", TARGETS.values(), ids=TARGETS)
def test_ordered_categories_keep_their_order(y):
    assert solved(scot.Logistic(X, y)).x == pytest.approx(solved(scot.Logistic(X, IS_HIGH)).x)


def test_one_order_holds_on_all_nodes():
    expected = solved(scot.Logistic(X, IS_HIGH)).x
    assert solved(scot.Logistic(X, ORDERED.as_unordered())).x == pytest.approx(-expected)
    low, high = scot.Logistic(X[~IS_HIGH], ORDERED[~IS_HIGH]), scot.Logistic(X[IS_HIGH], ["high"] * IS_HIGH.sum())
    assert solved([high, low, scot.Logistic(X[:0], ORDERED[:0])]).x == pytest.approx(expected)
    with pytest.raises(scot.InputError, match="different orders"):
        solved([low, scot.Logistic(X, ORDERED.set_categories(["high", "low"]))])


def test_categories_that_are_taken_as_quantities_are_pointed_out():
    frame = pd.DataFrame({"marital": pd.Categorical([2, 3, 5, 2]), "sex": pd.Categorical([1, 2, 1, 1])})
    with pytest.warns(UserWarning, match="'marital' is categorical") as said:
        scot.solve(scot.Problem(scot.LeastSquares(frame, [1.0, 2, 3, 5]), 1), threads=1)
    assert len({str(warning.message) for warning in said}) == 1
