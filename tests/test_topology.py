import doctest

import numpy as np
import pytest

import scot
from scot._network.hypergraph import Hypergraph


def test_documented_layouts():
    outcome = doctest.testmod(scot.topology)
    assert outcome.attempted == 3 and outcome.failed == 0


@pytest.mark.parametrize("nodes", [1, 2, 3, 7, 1000])
def test_every_layout_is_accepted(nodes):
    counts = [count for count in (1, 2, 6) if count < max(nodes, 2)]
    layouts = [scot.topology.star(nodes), scot.topology.ring(nodes)]
    for layout in layouts + [scot.topology.clusters(nodes, count) for count in counts]:
        assert [set(edge) for edge in Hypergraph.of(layout, nodes).edges] == [set(edge) for edge in layout]


def test_default_is_one_hyperedge():
    assert Hypergraph.of(None, 3).edges == ((0, 1, 2),)


def test_teams_skip_ranks_without_nodes():
    graph = Hypergraph.of(np.array([[1, 0], [1, 2], [3, 2]]), 4)
    assert graph.teams([0, 2, 0, 1, 1]) == [(1,), (1, 3), (3, 4)]


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        ([[0, 1], [2, 3]], "not connected.* nodes 0, 1 to nodes 2, 3"),
        ([[0, 1, 3], [2]], "not connected.* nodes 0, 1, 3 to node 2"),
        ([[0, 2]], "leaves out nodes 1, 3"),
        ([], "leaves out nodes 0, 1, 2, 3"),
        ([[0, 1, 2, 3], []], "hyperedge 1 .* is empty"),
        ([[0, 1, 2, 4]], "node 4, .* from 0 to 3"),
        ([[0, 1, 2, -1]], "node -1"),
        ([[0, 1, 2, 3.0]], "node 3.0"),
        ([[0, True, 2, 3]], "node True"),
        ([[0, 1, 2, 3, 1]], "node 1 twice"),
        ([0, 1, 2, 3], "hyperedge 0 .* list of node numbers"),
        ("ring", "list of hyperedges"),
        (np.array(4), "list of hyperedges"),
        (iter([[0, 1, 2, 3]]), "not an iterator"),
    ],
)
def test_bad_topologies_are_refused(topology, message):
    with pytest.raises(scot.InputError, match=message):
        Hypergraph.of(topology, 4)


def test_long_lists_of_nodes_are_shortened():
    with pytest.raises(scot.InputError, match="9, 10 and 989 more"):
        Hypergraph.of([[0]], 1000)


def test_bad_sizes_are_refused():
    with pytest.raises(scot.InputError, match="nodes must be"):
        scot.topology.ring(0)
    with pytest.raises(scot.InputError, match="at least 4 nodes"):
        scot.topology.clusters(3, 3)
