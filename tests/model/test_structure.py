"""A structure's shortcuts agree with their definitions, at widths on both sides of where they begin."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import scot
from scot._model.problem import structure_of
from scot._solve.checkpoint.identity import digest_of


def structure(features, **keywords):
    return structure_of(scot.Problem(scot.LeastSquares(np.ones((1, features)), [1]), 3, **keywords), features)


@pytest.mark.parametrize("features", [40, 20_000])
@pytest.mark.parametrize("form", [None, np.array, list, lambda labels: labels.astype(str)])
def test_groups_and_their_columns(features, form):
    rng = np.random.default_rng(0)
    labels = np.arange(features) if form is None else rng.integers(features // 3, size=features)
    built = structure(features, groups=form and form(labels), include=[0, 17], intercept=True)
    numbers = {}
    group_of = [-1 if j in (0, 17) else numbers.setdefault(label, len(numbers)) for j, label in enumerate(labels)]
    assert built.group_of.tolist() == [*group_of, -1]
    assert built.first_of_group[:9].tolist() == [group_of.index(group) for group in range(9)]
    for support in [(), (0,), (1, 4, len(numbers) - 1), tuple(range(len(numbers)))]:
        columns = built.columns(support)
        assert np.array_equal(columns, np.flatnonzero(np.isin(built.group_of, [-1, *support])))
        assert built.support_of(built.expand(columns, np.ones(len(columns)))) == support


def test_feasibility_counts_the_variables_that_are_zero():
    built = structure(3, bounds=Bounds([1, -1, -1], 2), constraints=LinearConstraint([1, 1, 1], 0, 2))
    assert built.required == (0,)
    assert built.is_feasible(np.array([1.0, 0, 1]))
    for x in ([0.0, 0, 1], [1, 0, 1.1], [2, -2, 0], [1, np.nan, 0]):
        assert not built.is_feasible(np.array(x))


def test_sparse_constraints_stay_sparse_and_mean_the_same():
    rows = sparse.random_array((5, 4), density=0.5, rng=0, format="coo")
    term = scot.LeastSquares(np.eye(4), np.arange(4.0))
    held, dense = (
        structure_of(scot.Problem(term, 2, intercept=True, constraints=LinearConstraint(A, -1, 0.3)), 4)
        for A in (rows, rows.toarray())
    )
    assert sparse.issparse(held.matrix) and (held.rows == dense.rows).all() and digest_of(held) == digest_of(dense)
    points = np.random.default_rng(0).normal(size=(50, 5))
    assert {(held.is_feasible(x), dense.is_feasible(x)) for x in points} == {(True, True), (False, False)}
    rows.data[0] = np.nan
    with pytest.raises(scot.InputError, match=f"NaN at index {rows.row[0]}, {rows.col[0]}"):
        scot.Problem(term, constraints=LinearConstraint(rows, -1, 1))
