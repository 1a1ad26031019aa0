"""What must hold for every loss over rows. A new one joins by an entry in `outcomes.OUTCOMES`."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import scot
from forcing import forced_wide
from nodes import engine_parts, idle_search, wide_bound
from outcomes import OUTCOMES, sample, solve_and_check
from ranks import run_script
from scot._masters.native.engines.certified import Certified
from scot._masters.native.engines.fits import Fits
from scot._masters.native.engines.general import General
from scot._masters.native.region import Region
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import Oracle
from scot._primal.precise import precise_tangent
from scot._solve.intercept import user_point
from scot._solve.session import open_session

every_loss = pytest.mark.parametrize("name", OUTCOMES)


def nodes_of(case, terms=None):
    """The nodes, their variables, and the reference's loss as a function of those."""
    with open_session(case.problem(terms), {"threads": 1}) as session:
        agreement = session.agreement
    return session.site.nodes, np.arange(session.site.structure.size), lambda x: case.value(*user_point(agreement, x))


def summed(nodes, columns, x):
    return [sum(parts) for parts in zip(*(node.expand(columns, x, 2) for node in nodes), strict=True)]


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@every_loss
def test_the_derivatives_are_those_of_the_definition(name, convert):
    case, rng = sample(name, 0, rows=420, n=4), np.random.default_rng(0)
    case.X[:, 1] += 50
    nodes, everything, value_at = nodes_of(case, case.terms(convert))
    for columns in (everything, everything[[0, -1]]):
        x, vector = rng.normal(size=(2, len(columns))) / 3
        steps = 1e-6 * np.eye(len(columns))
        value, gradient, hessian = summed(nodes, columns, x)
        values = [value_at(np.bincount(columns, point, len(everything))) for point in (x, *(x + steps), *(x - steps))]
        assert value == pytest.approx(values[0], rel=1e-11)
        assert gradient == pytest.approx(np.subtract(*np.split(np.array(values[1:]), 2)) / 2e-6, rel=1e-5, abs=1e-4)
        changes = [summed(nodes, columns, x + step)[1] - summed(nodes, columns, x - step)[1] for step in steps]
        np.testing.assert_allclose(hessian, np.array(changes) / 2e-6, atol=1e-4)
        root = np.vstack([node.hessian_root(columns, x) for node in nodes])
        np.testing.assert_allclose(root.T @ root, hessian, atol=1e-9)
        np.testing.assert_allclose(sum(node.hessian_product(columns, x, vector) for node in nodes), hessian @ vector)
        np.testing.assert_allclose(sum(node.hessian_diagonal(columns, x) for node in nodes), np.diag(hessian))


@every_loss
def test_wide_panels_long_passes_and_precise_ones_give_the_same_sums(name):
    """Without a copy by columns, a wide panel is stored by rows. A long pass is cut into runs and shares."""
    case = sample(name, 0, rows=4200, n=50, intercept=False)
    case.X, case.shards = case.X.astype(np.float32), [np.arange(4200)]
    with open_session(case.problem(), {"threads": 2}) as session:
        (term,), columns = case.terms(), np.arange(session.site.structure.size)
        node, x = term._node(replace(session.agreement, may_copy=False)), np.sin(columns) / 9
        value, gradient, hessian = node.expand(columns, x, 2)
        product = session.site.nodes[0].hessian_product(columns, x, x + 1)
        precise = precise_tangent(Oracle(Cluster(session.site)), columns, x)
    np.testing.assert_allclose([value, *gradient, *hessian @ (x + 1)], [precise[0], *precise[1], *product], atol=1e-8)


@pytest.mark.parametrize("negligible", [0, 1e-3])
@every_loss
def test_a_tangent_lowered_by_its_remainder_is_below_the_loss(name, negligible):
    """A step of zero makes this a test of convexity. With so few rows, no row's error is hidden by the others."""
    finite = 0
    for seed in range(6):
        case, rng = sample(name, seed, rows=5 + 5 * (seed % 2), n=2), np.random.default_rng(seed)
        case.shards = [np.arange(len(case.X))]
        (node,), columns, value_at = nodes_of(case)
        x = rng.normal(size=len(columns)) * (1, 1, 6)[seed % 3]
        value, gradient, hessian = node.expand(columns, x, 2, negligible)
        steps = rng.normal(size=(6, len(x))) * np.array([0, 0.01, 0.1, 0.3, 0.6, 1.5])[:, None]
        for step, remainder in zip(steps, node.remainder(columns, x, steps, negligible), strict=True):
            finite += remainder < np.inf
            slope, height = gradient + hessian @ step, value - step @ hessian @ step / 2 - remainder
            # The plane is nearest to the loss where they have the same slope, which Newton's method looks for.
            there = x + step
            for _ in range(6 * (remainder < np.inf)):
                true, pull, bend = value_at(there), *node.expand(columns, there, 2)[1:]
                assert node.least_value <= true and height + slope @ (there - x) <= true + 1e-11 * (abs(true) + 1)
                there = there + np.clip(np.linalg.lstsq(bend, slope - pull, rcond=1e-9)[0], -2, 2)
    assert finite >= 15


@every_loss
def test_weights_are_repeated_rows_and_any_split_or_order_gives_the_same_loss(name):
    case = sample(name, 1, intercept=False)
    if case.outcome.is_separable:
        rows = np.repeat(np.arange(len(case.X)), case.data["weights"].astype(int))
        data = {key: values[rows] for key, values in case.data.items()} | {"weights": np.ones(len(rows))}
        other = replace(case, X=case.X[rows], data=data, shards=np.split(np.arange(len(rows)), [0, 1, 9]))
    else:
        other = replace(case, shards=[rows[::-1] for rows in (*case.shards, np.arange(0))])
    (nodes, columns, _), others = nodes_of(case), nodes_of(other)[0]
    x = np.linspace(-1, 1, len(columns))
    for found, wanted in zip(summed(others, columns, x), summed(nodes, columns, x), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-11)


def random_nodes(search, values, count):
    """Regions, each with the values of its supports."""
    rng, root = np.random.default_rng(0), Region.root(search.oracle.structure, search.k, search.k)
    for _ in range(count):
        order, forced = rng.permutation(root.free), rng.integers(search.k)
        node = root.narrowed(order[:forced], order[forced + rng.integers(2) :])
        allowed = {*node.forced, *node.free}
        inside = {support: value for support, value in values.items() if set(node.forced) <= set(support) <= allowed}
        yield node, {support: value + 1e-9 * abs(value) for support, value in inside.items()}


@every_loss
def test_no_tree_loses_a_support_below_the_cutoff(name):
    case = sample(name, 2, rows=90, strength=0.7, ridge=0.0)
    values, pruned = case.values(), 0
    with idle_search(case.problem()) as search:
        (parts := engine_parts(search))[2].seed()
        for node, inside in random_nodes(search, values, 8):
            search.cutoff = sorted(inside.values())[1]
            for tree in (kind(*parts) for kind in (General, Certified, Fits)):
                if tree.suits(node) and hasattr(subtree := tree.open(node), "tree"):
                    subtree.run(search.cutoff, np.inf, 1000)
                    supports, bounds = subtree.take_candidates()
                    found = dict(zip(map(tuple, supports.tolist()), bounds, strict=True))
                    assert all(min(found.get(each, np.inf), search.cutoff) <= value for each, value in inside.items())
                    pruned += len(inside) - len(found)
    assert pruned > 10


@every_loss
def test_the_wide_trees_plane_at_any_point_is_below_its_node(name):
    case = sample(name, 3, strength=0.3, ridge=200.0)
    values, rng, gaps = case.values(), np.random.default_rng(0), []
    with forced_wide(), idle_search(case.problem()) as search:
        search.oracle.working_set.add(np.arange(6))
        for number, (region, inside) in enumerate(random_nodes(search, values, 8)):
            search.cutoff = least = min(inside.values())
            noise = 1 + number % 2 * rng.normal(size=len(search.oracle.working_set.columns)) / 3
            gaps.append(1 - wide_bound(search, region, lambda x, by=noise: np.multiply(x, by, x)) / least)
    assert 0 <= min(gaps) < 1e-3


@pytest.mark.parametrize("convert", [scipy.sparse.csr_array, np.float32])
@every_loss
def test_the_wide_tree_on_other_layouts_with_a_feature_that_nothing_holds(name, convert):
    case = sample(name, 6, n=5, include=[0])
    case.X = (case.X * (np.abs(case.X) > 0.3)).astype(np.float32).astype(float)
    problem = replace(case.problem(case.terms(convert)), ridge=[0, 9, 9, 9, 9])
    with forced_wide():
        wide = scot.best_supports(problem, 3)
    assert wide[-1].status == "optimal"
    assert [each.objective for each in wide] == pytest.approx(
        [each.objective for each in scot.best_supports(problem, 3)]
    )


@pytest.mark.parametrize("seed", range(2))
@every_loss
def test_random_problems_agree_with_enumeration(name, seed):
    solve_and_check(name, seed + 3 * list(OUTCOMES).index(name))


@every_loss
def test_the_papers_methods_and_a_warm_start_find_the_same_optimum(name):
    case = sample(name, 4, n=4, ridge=5.0)
    best = min(case.values().values())
    case.check(first := scot.solve(case.problem(), master="highs", primal="rhadmm"), best)
    assert scot.solve(case.problem(), warm_start=first, callback=lambda _: True).objective == pytest.approx(best, 1e-5)


@every_loss
def test_a_checkpoint_is_taken_up_again(name, tmp_path):
    case, file = sample(name, 5, n=4), tmp_path / "search"
    case.X += 30
    first = scot.solve(case.problem(), checkpoint=file)
    again = scot.solve(replace(case, shards=case.shards[::-1]).problem(), checkpoint=file)
    assert again.status == "optimal" and again.objective == pytest.approx(first.objective)
    with pytest.raises(scot.InputError, match="checkpoint"):
        scot.solve(replace(case, X=case.X[::-1]).problem(), checkpoint=file)


def test_every_loss_on_ranks():
    """The third rank has no term. With every row on each rank, each term must still be a stratum of its own."""
    script = """
    from outcomes import OUTCOMES, solve_and_check
    result = [solve_and_check(name, 1, comm=comm).objective for name in OUTCOMES]
    result += [solve_and_check(name, 2, comm=comm, share="rows").objective for name in list(OUTCOMES)[-3:]]
    """
    first, *others = run_script(3, script)
    assert others == [first, first]
