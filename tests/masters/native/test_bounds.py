"""Each bound and each fixing, at random nodes, against enumeration. tests/support/inflate.py shows that these bite.

The cutoff is held just above the value of one of the node's supports, which no tree or screen may then lose.
"""

import numpy as np
import pytest

from hard_cases import FAMILIES, hard_case
from nodes import close_case, idle_search
from random_nodes import Nodes, pruned_share
from scot._cuts.curvature import on_level_set
from scot._masters.native.engines.certified import Certified
from scot._masters.native.engines.dense import Dense
from scot._masters.native.engines.fits import Fits
from scot._masters.native.engines.general import General
from scot._masters.native.screen import screen, screen_by_fits
from scot._masters.native.tighten import tightened


@pytest.mark.parametrize(("shared", "n", "k"), [(0, 15, 6), (0, 26, 3), (2, 14, 6), (2, 13, 9)])
def test_the_dense_tree(shared, n, k):
    assert pruned_share(close_case(n, n=n, k=k, shared=shared, rows=600), [Dense], 30) > 0.9


@pytest.mark.parametrize(("difference", "k"), [(0, 8), (1e-8, 10), (1e-10, 8)])
def test_the_dense_tree_on_dependent_columns(difference, k):
    case = close_case(1, n=11, k=k, rows=600, intercept=True)
    case.X[:, 1:3] = case.X[:, [0]] + case.X[:, 3:5] + difference * case.X[:, 1:3]
    assert pruned_share(case, [Dense], 12) > 0


def test_the_dense_tree_on_a_nearly_exact_fit():
    case = close_case(2)
    case.y = 1e7 * case.X[:, 0] + case.y
    assert pruned_share(case, [Dense], 12) > 0.5


@pytest.mark.parametrize("shared", [0, 2])
@pytest.mark.parametrize("limits", ["none", "signs", "sum", "rows that few supports meet"])
def test_the_general_tree(shared, limits):
    case = close_case(3, n=11, k=4, shared=shared, ridge=np.linspace(0, 50, 11))
    case.y += case.X.mean(axis=1) / 4
    if limits not in ("none", "sum"):
        case.lower, case.upper = np.zeros(11), np.full(11, np.inf)
    if limits not in ("none", "signs"):
        case.rows = np.array([np.ones(11), np.arange(11) ** 3 / 1000])[: 1 if limits == "sum" else 2]
        case.row_lower = case.row_upper = np.array([0.1, 0.07])[: len(case.rows)]
    assert pruned_share(case, [General], 12) > 0.5


def test_the_general_tree_where_only_drop_costs_prune():
    """These columns are too correlated for any diagonal to be of use."""
    assert pruned_share(close_case(3, rows=600, n=11, k=6, shared=30), [General], 12) > 0.5


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize(("kind", "rows", "ridge"), [(Certified, 1000, 0), (Fits, 100, 0), (Fits, 100, 60)])
def test_the_trees_for_other_losses(loss, kind, rows, ridge):
    assert pruned_share(close_case(4, loss, rows, n=9, k=4, ridge=ridge), [kind], 8) > 0.5


@pytest.mark.parametrize("family", dict.fromkeys(FAMILIES), ids=lambda family: family.__name__)
def test_every_tree_on_hard_problems(family):
    shares = [pruned_share(hard_case(seed, family)[0], [Dense, General, Certified, Fits], 3) for seed in range(3)]
    assert max(shares) > 0.5


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("difference", [1, 1e-4, 1e-9])
def test_the_screens(loss, difference):
    case = close_case(5, loss, n=8, k=3, intercept=True)
    case.X[:, 1] = case.X[:, 0] + difference * case.X[:, 1]
    with idle_search(case.problem()) as search:
        nodes = Nodes(case, search)
        search.cutoff = np.quantile(nodes.values, 0.1)
        bounds, starts = screen(search, nodes.models.exact_expansion(), nodes.supports, search.cutoff)
        for found in (bounds, screen_by_fits(search, nodes.supports, starts, search.cutoff)[0]):
            assert (found <= nodes.values).all() and np.mean(found >= search.cutoff) > 0.3


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_ellipsoids_hold_the_better_points_and_their_models_stay_below(loss):
    case, tightenings = close_case(6, loss, 1500, n=12, k=2), 0
    with idle_search(case.problem()) as search:
        nodes = Nodes(case, search)
        for node in nodes.at_random(6):
            columns, tangent = node.columns(search.oracle.structure), nodes.guesses.point_in(node)
            points, values = nodes.points[nodes.wanted(node)], nodes.values[nodes.wanted(node)]
            found = on_level_set(search.oracle, nodes.models.expansion.restricted(columns), tangent, search.cutoff)
            while found is not None:
                steps = np.linalg.solve(found.inverse_root.T, (points[:, columns] - found.at_centre.point).T)
                assert np.linalg.norm(steps, axis=0).max() <= found.radius
                assert ([max(found.at_centre(x), found.at_tangent(x)) for x in points] <= values).all()
                found = tightened(search.oracle, node, found, tangent, search.cutoff)
                tightenings += found is not None
    assert tightenings
