"""How the pool uses threads and memory."""

import numpy as np
import pytest

import scot
from scot._masters.native import pool, subtree
from scot._masters.native.engines import dense


def noise(features, k):
    rng = np.random.default_rng(0)
    return scot.Problem(scot.LeastSquares(rng.normal(size=(2 * features, features)), rng.normal(size=2 * features)), k)


@pytest.fixture
def running(monkeypatch):
    """The bytes of the trees that were open, at each turn."""
    seen, take_turns = [], pool.Pool._take_turns

    def watched(self, *arguments):
        seen.append([each.bytes for each in self._subtrees])
        return take_turns(self, *arguments)

    monkeypatch.setattr(pool.Pool, "_take_turns", watched)
    return seen


def test_many_threads_choose_the_same_tree_as_one(running):
    problem = noise(400, 10)
    assert dense._MOST_BYTES < 64 * 2 * 9 * 8 * 400**2
    scot.solve(problem, threads=64, callback=lambda _: bool(running))
    assert running[0] == [2 * 9 * 8 * 400**2]


@pytest.mark.parametrize("trees", [0.9, 2.5])
def test_dense_trees_keep_to_half_of_the_memory(running, monkeypatch, trees):
    problem, room = noise(70, 9), trees * 2 * 8 * 8 * 70**2
    optimum = scot.solve(problem, threads=1).objective
    running.clear()
    monkeypatch.setattr(subtree, "available_memory", lambda: 2 * room)
    monkeypatch.setattr(pool, "_ALONE", 1e5)
    result = scot.solve(problem, threads=16, callback=lambda _: trees < 1 and bool(running))
    assert result.lower_bound <= optimum <= result.objective * (1 + 1e-9)
    assert (running[0][0] > 0) == (trees > 1)
    assert max(map(sum, running)) <= room
