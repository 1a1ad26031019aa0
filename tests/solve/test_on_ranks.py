"""Whole solves on four real ranks, of which the first holds no node and two hold several."""

import numpy as np
import pytest

import reference
from ranks import run_script

SCRIPT = """
from solve_scenarios import *

result = {
    "cases": (cases(), wide_case(), few_rows_case()),
    "topologies": on_topologies(comm),
    "vectors": traffic(comm, wide_case(), share="vectors", topology=TOPOLOGIES[2]),
    "matrices": traffic(comm, wide_case()),
    "no ridge": [(case, *traffic(comm, case, share="vectors")) for case in bare_cases()],
    "few rows": traffic(comm, few_rows_case(), share="vectors"),
    "early failure": failing_function(comm, 1, 0),
    "failure in admm": failing_function(comm, 3, 60, topology=scot.topology.ring(4)),
    "failure in callback": failure_in_gurobi_callback(comm),
    "signal": signal_on_one_rank(comm),
    "mismatches": mismatches(comm),
}
"""


@pytest.fixture(scope="module")
def seen():
    results = run_script(4, SCRIPT, timeout=300)
    return {name: [result[name] for result in results] for name in results[0]}


def test_every_rank_gets_the_optimum_on_every_topology(seen):
    for number, case in enumerate(seen["cases"][0][0]):
        first, *others = (results[number] for results in seen["topologies"])
        reference.check(case, first)
        assert first.method["primal"] == "rhadmm"
        assert first.counts["rounds"] > 0 and first.counts["bytes"] > 0
        assert all(np.array_equal(first.x, other.x) and first.lower_bound == other.lower_bound for other in others)


def test_only_scalars_and_vectors_are_sent(seen):
    case = seen["cases"][0][1]
    variables = case.X.shape[1] + 1
    results, longest, assemblies = zip(*seen["vectors"], strict=True)
    reference.check(case, results[0])
    assert max(longest) == variables + 1  # A value with its gradient.
    assert sum(assemblies) == 0
    assert min(longest for _, longest, _ in seen["matrices"]) > variables**2


@pytest.mark.parametrize("number", range(3))
def test_ranks_certify_curvature_with_vectors_alone(seen, number):
    (case, *_), (result, *_), longest, assemblies = zip(*(rank[number] for rank in seen["no ridge"]), strict=True)
    reference.check(case, result)
    assert result.counts["fits"] < 20
    assert (max(longest), sum(assemblies)) == (case.X.shape[1] + 2, 0)


def test_vectors_suffice_when_no_rank_can_certify_alone(seen):
    case = seen["cases"][0][2]
    results, longest, assemblies = zip(*seen["few rows"], strict=True)
    reference.check(case, results[0])
    assert max(longest) == case.X.shape[1] + 1
    assert sum(assemblies) > 0


@pytest.mark.parametrize(
    ("scenario", "rank"), [("early failure", 1), ("failure in admm", 3), ("failure in callback", 2)]
)
def test_a_failing_function_is_named_on_every_rank(seen, scenario, rank):
    assert seen[scenario] == [(False, f"rank {rank}: OSError: disk on fire")] * 4


def test_a_signal_on_one_rank_stops_all_with_an_answer(seen):
    for result in seen["signal"]:
        assert result.status == "interrupted"
        assert result.x.all() and 0 < result.counts["admm_iterations"] <= 10


@pytest.mark.parametrize(
    "cause", ["k", "features", "ridge", "in ridge", "rel_gap", "unknown setting", "NaN", "topology"]
)
def test_bad_input_on_one_rank_is_named_on_every_rank(seen, cause):
    ((is_input_error, message),) = {outcomes[cause] for outcomes in seen["mismatches"]}
    assert is_input_error and "rank 2" in message and cause in message
