"""Tables become a problem's arrays in the same way, however their rows are split among files."""

import numpy as np
import pandas as pd
import pytest

from scot import InputError
from scot._io.cells.table import ReadOptions
from scot._io.formats.read import read_table
from scot._io.matrix.dataset import build_dataset
from scot._io.matrix.roles import Request
from scot._network.network import OneProcess

PEOPLE = pd.DataFrame(
    {
        "name": ["Ann", "Bo", "Cy", "Di", "Ed", "Flo"],
        "Body Mass": [60.5, 80.0, 70.25, 55.0, 90.0, 65.0],
        "city": ["Oslo", "Oslo", "Rome", "Rome", "Bern", "Rome"],
        "smokes": ["yes", "No", "no", "TRUE", "false", "yes"],
        "y": [1.0, 2.0, 3.0, 4.0, 5.0, 7.0],
    }
)
MATRIX = [[60.5, 1, 0, 1], [80, 1, 0, 0], [70.25, 0, 1, 0], [55, 0, 1, 1], [90, 0, 0, 0], [65, 0, 1, 1]]


@pytest.fixture
def notices():
    return []


@pytest.fixture
def build(tmp_path, notices):
    def build(*frames, target="y", categorical=(), **request):
        for number, frame in enumerate(frames):
            frame.to_csv(tmp_path / f"{number}.csv", index=False)
        options = ReadOptions(categorical=categorical)
        tables = [read_table(str(tmp_path / f"{number}.csv"), options) for number in range(len(frames))]
        return build_dataset(tables, Request(target=target, **request), OneProcess(), notices.append)

    return build


def matrix(dataset):
    return np.vstack([shard.X for shard in dataset.shards])


def test_text_columns(build, notices):
    dataset = build(PEOPLE)
    assert dataset.encoding.names == ("Body Mass", "city=Oslo", "city=Rome", "smokes")
    assert dataset.encoding.groups == ["Body Mass", "city", "city", "smokes"]
    assert matrix(dataset).tolist() == MATRIX
    assert [sum(repr(name) in notice for notice in notices) for name in PEOPLE] == [1, 0, 1, 1, 0]


def test_every_category_has_an_indicator_without_an_intercept(build):
    assert build(PEOPLE, intercept=False).encoding.names[1:4] == ("city=Bern", "city=Oslo", "city=Rome")


@pytest.mark.parametrize("cuts", [[2], [1, 2, 3, 4, 5], [3, 3]])
def test_files_match_by_name_and_agree_on_categories(build, cuts):
    first, *others = (PEOPLE.iloc[rows] for rows in np.split(np.arange(6), cuts))
    dataset = build(first, *(part.iloc[:, ::-1].rename(columns=str.upper) for part in others))
    assert dataset.encoding == build(PEOPLE).encoding
    assert matrix(dataset).tolist() == MATRIX


def test_flags_choose_columns_by_loosely_typed_names(build):
    assert build(PEOPLE, target=" bodymass", columns=["Y", "smokes"]).encoding.names == ("smokes", "y")
    assert build(PEOPLE, exclude=["city,SMOKES"]).encoding.names == ("Body Mass",)
    assert build(PEOPLE, columns=["smokes"], include=["city"]).include == [0, 1]
    assert build(PEOPLE, PEOPLE.assign(extra=1), exclude=["extra"]).rows_used == 12
    coded = PEOPLE.assign(code=[10, 9, 9, 2, "3+", 2])
    assert build(coded, columns=["code"], categorical=["code"]).encoding.names == ("code=9", "code=10", "code=3+")


def test_flags_take_patterns(build):
    frame = PEOPLE.assign(**{"g1": 1, "g2": 2, "g10": 3, "g[1]": 4})
    assert build(frame, columns=["g?"]).encoding.names == ("g1", "g2")
    assert build(frame, columns=["G*"], exclude=["*0,g[2-9]"]).encoding.names == ("g1", "g[1]")
    assert build(frame, columns=["g[1]"]).encoding.names == ("g[1]",)


def test_a_column_that_counts_the_rows_is_pointed_out(build, notices):
    frame = pd.DataFrame({"id": np.arange(101, 113)[::-1], "age": np.arange(12) ** 2, "y": np.arange(12)})
    assert build(frame[::2], frame[1::2]).encoding.names == ("id", "age")
    assert notices == ["column 'id' only counts the rows, yet it is a feature; --exclude leaves it out"]


def test_the_flag_that_a_refusal_offers_keeps_the_rows(build, notices):
    frame = PEOPLE.assign(a=[1, 2, *[None] * 4], b=[None, 3, 1, 4, 1, 5])
    with pytest.raises(InputError, match=r"--max-missing 0\.5 "):
        build(frame)
    assert build(frame, max_missing=0.5).rows_used == 5
    assert "left out 'a', for lacking a value in more than 50% of the rows" in notices


def test_letters_are_yes_and_no_only_in_their_pairs(build):
    frame = pd.DataFrame({"yn": list("YNYN"), "nf": list("NFNF"), "y": [1, 2, 3, 4]})
    assert build(frame).encoding.names == ("yn", "nf=N")


def test_rows_with_missing_values_or_no_weight_are_dropped_and_counted(build, notices):
    frame = PEOPLE.assign(y=[1, 2, 3, 4, None, 7], name=[None, *"bcdef"], w=[1, 0, 2, 3, 1, 1])
    dataset = build(frame, weights="w")
    assert dataset.rows_used == 4
    assert dataset.shards[0].weights.tolist() == [1, 2, 3, 1]
    assert dataset.encoding.names == ("Body Mass", "city=Rome", "smokes")
    assert "dropped 1 of 6 rows for missing values in 'y' (1)" in notices


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (["spam", "ham"], ("ham", "spam")),
        (["Yes", "no"], ("no", "Yes")),
        ([True, False], ("False", "True")),
        ([10, 9], ("9", "10")),
        ([1, -1], ("-1", "1")),
    ],
)
def test_two_classes_are_agreed_although_each_file_has_one(build, values, labels):
    dataset = build(*(PEOPLE.assign(y=value) for value in values))
    assert (dataset.encoding.loss, dataset.encoding.labels) == ("logistic", labels)
    assert [shard.y.tolist() for shard in dataset.shards] == [[1] * 6, [0] * 6]


def test_standardizing_uses_the_weighted_rows_of_all_files(build):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"a": random.normal(size=50), "b": 1e9 + random.integers(0, 9, 50), "constant": 0.1})
    frame = frame.assign(w=random.integers(1, 4, 50), y=random.normal(size=50))
    dataset = build(frame[:7], frame[7:], weights="w", standardize=True)
    deviations = [*np.repeat(frame[["a", "b"]].to_numpy() - [0, 1e9], frame.w, axis=0).std(axis=0), 1]
    np.testing.assert_allclose(dataset.scale, deviations, rtol=1e-7)
    np.testing.assert_allclose(matrix(dataset) * dataset.scale, frame.iloc[:, :3], rtol=1e-12)


def test_a_long_table_keeps_its_order(build):
    rows = np.arange(9001)
    dataset = build(pd.DataFrame({"a": rows, "c": np.array(["u", "v", "w"])[rows % 3], "y": -rows}))
    assert (matrix(dataset) == np.c_[rows, rows % 3 == 1, rows % 3 == 2]).all()


MANY = pd.DataFrame({"zip": [f"z{row % 1100}" for row in range(3300)], "y": range(3300)})


@pytest.mark.parametrize(
    ("frames", "asked", "message"),
    [
        ([PEOPLE], {"target": "smoke"}, "no column 'smoke'; did you mean 'smokes'"),
        ([PEOPLE], {"exclude": ["nope"]}, "no column 'nope'"),
        ([PEOPLE.assign(ab=1, AB=2)], {"target": "Ab"}, "could mean any of 'ab', 'AB'"),
        ([PEOPLE], {"exclude": ["z*"]}, r"no column 'z\*'"),
        ([PEOPLE], {"include": ["y"]}, "--include names 'y'"),
        ([PEOPLE[["name", "y"]]], {}, "no column is left"),
        ([PEOPLE[:0]], {}, "no rows of data"),
        ([PEOPLE.assign(a=[1, 2, "oops", 4, 5, 6])], {}, r"0\.csv, row 4, column 'a': 'oops' is not a number"),
        ([PEOPLE.assign(a=[1, *"uuuvv"])], {}, "row 3, column 'a': 'u' is not a number"),
        ([PEOPLE.assign(a=1), PEOPLE.assign(a="u")], {}, r"1\.csv, row 2, column 'a': 'u' is not a number"),
        ([PEOPLE.assign(y=[1, 2, 3, 4, 5, "x"])], {}, "row 7, column 'y': 'x' is not a number"),
        (
            [PEOPLE, PEOPLE.rename(columns={"city": "town"})],
            {},
            r"1\.csv do not match.*lacks 'city' and also has 'town'",
        ),
        ([PEOPLE.assign(a=[1, None, 3, 4, 5, 6])], {"missing": "error"}, "row 3, column 'a': the value is missing"),
        ([PEOPLE.assign(a=[1, 2, *[None] * 4])], {}, r"4 of the 6 rows, more than half.* 'a' \(4\)"),
        ([PEOPLE.assign(w=[1, 1, -2, 1, 1, 1])], {"weights": "w"}, "row 4, column 'w': a weight cannot be negative"),
        ([PEOPLE.assign(w=0)], {"weights": "w"}, "every weight"),
        ([PEOPLE], {"weights": "city"}, "row 2, column 'city': 'Oslo' is not a number"),
        ([PEOPLE.assign(y=1)], {"loss": "logistic"}, "single class"),
        ([PEOPLE], {"loss": "logistic"}, "needs two classes"),
        ([PEOPLE], {"target": "city", "loss": "poisson"}, "holds the categories 'Bern', 'Oslo', 'Rome'"),
        ([PEOPLE.assign(y=-PEOPLE.y)], {"loss": "poisson"}, "row 2, column 'y': a count cannot be negative"),
        ([PEOPLE.assign(**{"city=Rome": 1})], {}, "both a column and an indicator"),
        ([MANY], {}, "'zip' has at least 1,100 categories"),
        ([MANY[MANY.y % 2 == 0], MANY[MANY.y % 2 == 1]], {}, "'zip' has at least 1,100 categories"),
    ],
)
def test_bad_input_names_its_cause(build, frames, asked, message):
    with pytest.raises(InputError, match=message):
        build(*frames, **asked)


def test_indicators_that_cannot_fit_in_memory_are_refused(build, monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 2000}.get)
    with pytest.raises(InputError, match="leave out 'zip' with --exclude"):
        build(MANY[MANY.y % 2 == 0])
