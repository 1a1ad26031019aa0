"""Other programs' files give the cells of the same table in CSV, with their labels and their missing values."""

import gzip
import io
import json
import sqlite3
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest
from scipy import sparse
from scipy.io import savemat

from scot import InputError
from tables import cells, frame_cells, written, zipped

FRAME = pd.DataFrame({"A": [1.5, np.nan, 0.0, -4.0], "CITY": ["Bern", "New York", "Bern", "Oslo"], "Y": [1.0, 2, 3, 5]})
CSV = FRAME.to_csv(index=False).encode()
ARFF = """% About
@RELATION t
@attribute A real
@ATTRIBUTE 'CITY' {kind}
@attribute Y\tinteger
@data
1.5, Bern, 1
?,'New York',2
% a remark
0,"Bern",3
-4,Oslo,5
"""


def by_name(write, frame, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        write(frame, f"{folder}/t", **keywords)
        return Path(folder, "t").read_bytes()


def tarred(mode, **members):
    def write(buffer):
        with tarfile.open(fileobj=buffer, mode=mode) as archive:
            for name, content in members.items():
                (member := tarfile.TarInfo(name)).size = len(content)
                archive.addfile(member, io.BytesIO(content))

    return written(write)


MATLAB = {"A": FRAME.A.to_numpy(), "CITY": FRAME.CITY.to_numpy(dtype=object), "Y": FRAME[["Y"]].to_numpy()}
SAME_AS_CSV = {
    **{f"stata {version}": written(FRAME.to_stata, write_index=False, version=version) for version in (114, 118)},
    "spss": by_name(pyreadstat.write_sav, FRAME),
    "spss compressed": by_name(pyreadstat.write_sav, FRAME, compress=True),
    "spss portable": by_name(pyreadstat.write_por, FRAME),
    **{f"sas {version}": by_name(pyreadstat.write_xport, FRAME, file_format_version=version) for version in (5, 8)},
    "feather": written(FRAME.to_feather),
    "matlab": written(savemat, MATLAB | {"rate": 2.0}, do_compression=True),
    "matlab struct": written(savemat, {"data": MATLAB}),
    "matlab with a sparse target": written(savemat, MATLAB | {"Y": sparse.csc_array(MATLAB["Y"])}),
    "arff": ARFF.format(kind="{Bern, 'New York',Oslo}"),
    "arff with carriage returns": ARFF.format(kind="string").replace("\n", "\r"),
    "arff with strings": ARFF.format(kind="string").replace("\n", "\r\n").encode("utf-16"),
    "tar": tarred("w", **{"d/t.csv": CSV, "d/._t.csv": b"\0", "README": b"About"}),
    "gzip in a tar": tarred("w:xz", t=gzip.compress(CSV)),
    "stata in a zip": zipped(t=written(FRAME.to_stata, write_index=False)),
}


@pytest.mark.parametrize("form", SAME_AS_CSV)
def test_same_cells_as_csv(read, form):
    assert cells(read(SAME_AS_CSV[form])) == frame_cells(FRAME)


SURVEY = pd.DataFrame({"risk": [1, 2, 2, 1], "age": [30, 99, 41, 52], "y": [1.0, 2.0, 4.0, 3.0]})
LABELS = {"risk": {1: "low", 2: "high"}, "age": {99: "refused"}}


@pytest.mark.parametrize(
    "content",
    [
        written(SURVEY.to_stata, write_index=False, value_labels=LABELS),
        by_name(pyreadstat.write_dta, SURVEY, variable_value_labels=LABELS),
        by_name(pyreadstat.write_sav, SURVEY, variable_value_labels=LABELS),
    ],
    ids=["stata", "stata with named sets of labels", "spss"],
)
def test_value_labels(read, content):
    table = read(content)
    assert cells(table) == frame_cells(SURVEY) | {"risk": ["low", "high", "high", "low"]}
    assert "'age' is read as numbers, although some have labels ('refused')" in table.notices[0]
    for code in ("refused", "99"):
        assert cells(read(content, missing_values=(code,)))["age"] == [30, None, 41, 52]
    assert cells(read(content, codes=("*",))) == frame_cells(SURVEY)
    assert cells(read(content, categorical=("age",)))["age"] == ["30", "refused", "41", "52"]


def test_declared_missing_values(read):
    spss = by_name(pyreadstat.write_sav, SURVEY, missing_ranges={"age": [{"lo": 90, "hi": 99}]})
    coded = SURVEY.assign(age=[30, "a", 41, 52])
    stata = by_name(pyreadstat.write_dta, coded, missing_user_values={"age": ["a"]})
    assert cells(read(spss))["age"] == cells(read(stata))["age"] == [30, None, 41, 52]


def test_labels_keep_their_order_in_a_target_and_their_meaning_in_predictions(run):
    SURVEY.to_stata("t.dta", write_index=False, value_labels=LABELS)
    ordered = pd.Categorical(SURVEY.risk.map(LABELS["risk"]), ["low", "high"], ordered=True)
    SURVEY.assign(risk=ordered).to_feather("t.feather")
    for name in ("t.dta", "t.feather"):
        assert json.loads(run(f"solve {name} --target risk -k 1 --ridge 1 --json").out)["labels"] == ["low", "high"]
    run("solve t.dta --target y -k 2 -o model.json")
    SURVEY[1:2].to_stata("new.dta", write_index=False, value_labels=LABELS)
    every, one = (json.loads(run(f"predict model.json {name} --json").out) for name in ("t.dta", "new.dta"))
    assert one["prediction"] == every["prediction"][1:2]


def test_a_missing_value_code_is_rounded_as_its_float32_column_was(read):
    frame = pd.DataFrame({"a": np.float32([-999.9, 2]), "y": [float(np.float32(-999.9)), 1]})
    found = cells(read(written(frame.to_parquet), missing_values=("-999.9",)))
    assert found == {"a": [None, 2], "y": frame.y.tolist()}


def test_codes_that_share_a_label_are_pointed_out_and_can_be_kept_apart(read):
    content = written(SURVEY.to_stata, write_index=False, value_labels={"risk": {1: "other", 2: "other"}})
    assert "'risk', codes that share a label ('other') are one category" in read(content).notices[0]
    assert cells(read(content, codes=("risk",), categorical=("risk",)))["risk"] == ["1", "2", "2", "1"]


@pytest.mark.parametrize("version", [5, 8])
def test_each_data_set_of_a_transport_file_is_read_alone(read, version):
    first, second = (
        by_name(pyreadstat.write_xport, frame, file_format_version=version, table_name=name)
        for frame, name in ((FRAME, "ONE"), (SURVEY, "TWO"))
    )
    for content in (first + second[240:], first + second):
        assert cells(table := read(content)) == frame_cells(FRAME)
        assert "several data sets ('ONE', 'TWO')" in table.notices[0]
        assert cells(read(content, sheet="two")) == frame_cells(SURVEY)


def test_a_transport_file_that_is_cut_short(read):
    content = by_name(pyreadstat.write_xport, pd.concat([SURVEY] * 5) + 0.1, file_format_version=5)
    for cut in (13, 80):
        with pytest.raises(InputError, match="cut short within row"):
            read(content[:-cut])
    assert "may be cut short" in read(content[:-24]).notices[0]


WRITERS = {
    "stata": lambda frame: written(frame.to_stata, write_index=False, version=114),
    "spss": lambda frame: by_name(pyreadstat.write_sav, frame),
    "sas": lambda frame: by_name(pyreadstat.write_xport, frame, file_format_version=5),
}


@pytest.mark.parametrize("form", WRITERS)
def test_text_in_a_code_page(read, form):
    content = WRITERS[form](FRAME)
    assert cells(read(content.replace(b"Oslo", "Киев".encode("cp1251")), encoding="windows_1251"))["CITY"][3] == "Киев"
    table = read(content.replace(b"Oslo", "Köln".encode("cp1252")))
    assert cells(table)["CITY"][3] == "Köln" and "read as Windows-1252" in table.notices[0]
    table = read(content.replace(b"Oslo", "Bø ".encode()))
    assert cells(table)["CITY"][3] == "Bø" and not table.notices
    with pytest.raises(InputError, match="not a known text encoding"):
        read(content, encoding="none")


def test_a_far_date_costs_only_its_own_column(read):
    days = pd.DataFrame({"near": [1.0, 2.0], "far": [1.0, 99999999.0], "y": [3.0, 4.0]})
    sas = by_name(pyreadstat.write_xport, days, variable_format={"near": "DATE9", "far": "DATE9"})
    spss = by_name(pyreadstat.write_sav, days * [86400, 86400, 1], variable_format={"near": "DATE11", "far": "DATE11"})
    for content, first in ((sas, "1960-01-02"), (spss, "1582-10-15")):
        table = read(content)
        assert table.header == ["near", "far", "y"] and cells(table)["near"][0] == first
        assert "'far' has a date outside" in table.notices[0]
    stata = by_name(pyreadstat.write_dta, days, variable_format={"near": "%td", "far": "%td"})
    assert cells(read(stata))["near"][0] == "1960-01-02"
    for kind, far in ((pyarrow.date32(), 9999999), (pyarrow.timestamp("s"), 10**12)):
        arrow = pyarrow.table({"far": pyarrow.array([0, far], kind), "y": days.y})
        found = cells(read(written(lambda buffer, arrow=arrow: pyarrow.parquet.write_table(arrow, buffer))))
        assert found["y"] == [3, 4] and found["far"][0] == "1970-01-01"


def test_a_catalog_that_cannot_be_read_leaves_the_codes(read, tmp_path):
    (tmp_path / "formats.sas7bcat").write_bytes(bytes(4096))
    table = read(by_name(pyreadstat.write_xport, SURVEY, variable_format={"risk": "RISK"}))
    assert cells(table) == frame_cells(SURVEY) and "read without labels" in table.notices[0]


def test_arff_quotes_escapes_comments_and_declared_values(read):
    table = read(r"""@relation t
        @attribute 'growth \%' real % in a year
        @attribute region {NA, "5%, or so", '?', O'Brien} % {not, these}
        @attribute note string
        @data
        1,NA,'it\'s' % checked, twice
        2,'5%, or so',"caf\u00e9",{1}
        3 '?' 'a b'
        ?,?,?
        5,O'Brien,it's
        6,EU,"a"
    """)
    assert cells(table) == {
        "growth %": [1, 2, 3, None, 5, 6],
        "region": ["NA", "5%, or so", "?", None, "O'Brien", "EU"],
        "note": ["it's", "café", "a b", None, "it's", "a"],
    }
    assert table.notices[0].endswith("'region' has values that it does not declare ('EU')")


def database():
    (connection := sqlite3.connect(":memory:")).execute("create table t (a)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (database(), "is an SQLite database, which SCOT does not read"),
        (written(FRAME.to_orc), "is an ORC file"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "is an R data file"),
        (b"\x89HDF\r\n\x1a\n\0", "is an HDF5 file"),
        (zipped(**{"mimetype": "", "content.xml": ""}), "is an OpenDocument file"),
        (written(savemat, {"Y": MATLAB["Y"]}, format="4"), "nor in another format that SCOT"),
        (tarred("w:gz", a=CSV, b=CSV), r"an archive of 2 files \('a', 'b'\)"),
        (ARFF.format(kind="string") + "{0 1}", "row 12: this is sparse ARFF"),
        (ARFF.format(kind="string") + "1,a,2,{3}", "row 12: it has a weight in braces"),
        (ARFF.format(kind="relational"), "'CITY' holds tables"),
        (ARFF.format(kind="string") + "1,2", "row 12: there are 2 values for 3 attributes"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_sound_file_that_is_not_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_matlab_file_that_crashes_scipy_is_refused(read):
    content = bytearray(written(savemat, {"y": [1.0, 2.0]}))
    # The type of the last element, which SciPy looks up unchecked.
    content[-24] = 0
    with pytest.raises(InputError, match="as a MATLAB file"):
        read(bytes(content))
