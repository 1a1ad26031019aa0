import json

import numpy as np
import pandas as pd
import pytest

from scot import InputError
from tables import cells, frame_cells, written

SAMPLES = pd.DataFrame(np.random.default_rng(0).normal(8, 1, (12, 30)).round(2)).add_prefix("G").rename("S{}".format)


@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
@pytest.mark.parametrize("corner", [None, "gene"])
def test_rows_become_columns(read, form, corner):
    frame = SAMPLES.T.rename_axis(corner)
    content = written(getattr(frame.reset_index() if corner and form == "parquet" else frame, f"to_{form}"))
    assert cells(read(content, transpose=True)) == frame_cells(SAMPLES)


@pytest.mark.parametrize("how", [{}, {"sep": ";", "decimal": ","}])
def test_a_row_of_labels_is_a_variable_and_a_column_of_text_is_not(read, how):
    samples = SAMPLES.assign(kind=["ill", "well"] * 6)[["kind", *SAMPLES]]
    genes = samples.T.assign(about="a protein")[["about", *samples.index]]
    assert cells(read(genes.to_csv(**how), transpose=True)) == frame_cells(samples)


def test_many_samples(read):
    samples = pd.concat([SAMPLES[["G0", "G1", "G2"]]] * 200, ignore_index=True).rename("S{}".format)
    assert cells(read(samples.T.to_csv(), transpose=True)) == frame_cells(samples)


def test_each_row_needs_its_own_name(read):
    with pytest.raises(InputError, match="2 rows named 'G1'"):
        read(SAMPLES.T.rename({"G2": "G1"}).to_csv(), transpose=True)


def test_a_target_that_names_a_row(run):
    SAMPLES.T.to_csv("t.csv")
    assert "add --transpose" in run("solve t.csv --target G7 -k 1", code=2).err
    answer = json.loads(run("solve t.csv --target G7 -k 1 --transpose --json").out)
    assert list(answer["coefficients"]) == [SAMPLES.corr().G7.drop("G7").abs().idxmax()]
