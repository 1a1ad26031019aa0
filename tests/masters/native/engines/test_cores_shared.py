"""The tree of cores alone, on real ranks and through a checkpoint, against enumeration."""

import numpy as np
import pytest

from cores_scenarios import COUNT, PRICE, best, in_pieces
from factor_tables import aliased, rare, table
from ranks import run_script

CASES = [(aliased, "logistic"), (rare, "poisson")]
SCRIPT = """
from cores_scenarios import *
from factor_tables import aliased, rare, table

result = []
for columns, loss in [(aliased, "logistic"), (rare, "poisson")]:
    problem = own_rows(table(columns, loss, supports=())[0], comm)
    result.append({share: best(problem, comm=comm, share=share, threads=1) for share in ("rows", "matrices")})
    result[-1]["pieces"] = in_pieces(problem, f"{loss}.gz", comm=comm, share="rows", threads=1)
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return run_script(3, SCRIPT, cwd=tmp_path_factory.mktemp("cores"))


def assert_best(results, fits):
    scores = np.sort([value + PRICE * len(support) for support, (value, _) in fits.items()])
    assert {result.status for result in results} == {"optimal"}
    assert [result.objective for result in results] == pytest.approx(scores[:COUNT], abs=1e-4)
    assert results[0].lower_bound <= scores[0] + 1e-8


@pytest.mark.parametrize("number", range(len(CASES)))
def test_ranks_lose_no_support(seen, number):
    fits = table(*CASES[number])[1]
    for of_rank in seen:
        for results, _ in of_rank[number].values():
            assert_best(results, fits)
    opened = {share: [of_rank[number][share][1] > 0 for of_rank in seen] for share in ("rows", "matrices")}
    assert opened["rows"][0] and any(opened["rows"][1:]) and opened["matrices"] == [True, False, False]
    assert seen[0][number]["pieces"][1] > 0


@pytest.mark.parametrize(("columns", "loss"), CASES)
def test_stops_lose_no_support(columns, loss, tmp_path):
    problem, fits = table(columns, loss)
    results, resumed = in_pieces(problem, tmp_path / "search.gz", threads=2)
    assert_best(results, fits)
    assert resumed > 1 and best(problem)[1] > 0
