"""The general tree: bounds on x inside its perspective relaxation, and rays."""

import numpy as np
import pytest

import scot
from enumeration import enumerate_supports
from generate import poor_guesses
from nodes import close_case, idle_search
from reference import check
from scot._cuts.model import QuadraticModel
from scot._masters.native import relaxations
from scot._masters.native.region import Region
from scot._masters.native.sparse_qp import SparseQp
from scot_native.trees.general import GeneralTree
from scot_native.trees.relaxation import Relaxation


def boxed_case(seed, n, k, rows):
    limits = np.random.default_rng(seed).uniform(0.05, 0.1, (2, n))
    return close_case(seed, rows=rows, n=n, k=k, lower=-limits[0], upper=limits[1], form="matrix", ridge=seed % 2 / 10)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_supports_match_enumeration(seed):
    case = boxed_case(seed, 16, 3, 12)
    if seed > 3:
        case.rows, case.row_lower, case.row_upper = np.ones((1, 16)), np.array([0.05]), np.array([0.05])
    with poor_guesses():
        results = scot.best_supports(case.problem(), 5, rel_gap=1e-7)
    for result, value in zip(results, np.sort(enumerate_supports(case).values), strict=False):
        check(case, result, value, rel_gap=1e-7)


@pytest.mark.parametrize("distance", [1e13, 1e15, 1e17, 1e20])
def test_a_falling_ray_is_not_pruned_from_a_start_far_along_it(distance):
    flat = np.array([[1.0, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    with idle_search(scot.Problem(scot.Quadratic(flat.T @ flat, [-1, 0, 1, 1]), 2)) as search:
        oracle, root = search.oracle, Region.root(search.oracle.structure, 2, 2)
        qp = SparseQp.of(oracle, root, QuadraticModel.expansion(oracle, oracle.everything, np.zeros(4)))
        tree = GeneralTree(Relaxation(qp, None), 2, 2, distance * np.array([1.0, 1, 0, 0]))
        tree.run(-1e40, np.inf, 100)
        assert [0, 1] in np.sort(tree.take_candidates()[0]).tolist()


def test_the_bounds_save_most_nodes(monkeypatch):
    problem = boxed_case(0, 30, 4, 20).problem()
    boxed = scot.solve(problem, threads=1)
    monkeypatch.setattr(relaxations, "BoxRelaxation", Relaxation)
    plain = scot.solve(problem, threads=1)
    assert boxed.objective == pytest.approx(plain.objective) and 10 * boxed.counts["nodes"] < plain.counts["nodes"]
