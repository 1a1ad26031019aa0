"""A norm constraint's checks, and what the structure makes of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import scot
from scot._model.problem import structure_of


def structure(*constraints, labels=(), **keywords):
    return structure_of(scot.Problem(scot.Linear([1.0, 2, 3]), constraints=constraints, **keywords), 3, labels)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
def test_feasibility(form):
    cone = scot.NormConstraint(form(np.eye(3)[:2]), [1, 0], limit=-1, slope=[0, 0, 2])
    built = structure(cone, intercept=True)
    assert built.is_constrained and not built.has_room_at_zero
    assert built.is_feasible(np.array([4.0, 4, 3, 7])) and built.is_feasible(np.array([0.0, 0, 1, 0]))
    for x in ([4, 4.000001, 3, 0], [0, 0, 0.99, 0], [1, 0, 0, 0], [np.nan, 0, 9, 0]):
        assert not built.is_feasible(np.array(x))


def test_labels_are_matched():
    F, slope = pd.DataFrame([[3.0, 1, 2], [1, 0, 0]], columns=list("cab")), pd.Series([5.0, 6, 4], list("bca"))
    (norm,) = structure(scot.NormConstraint(F, slope=slope), labels=tuple("abc")).norms
    assert (norm.factor.tolist(), norm.slope.tolist()) == ([[1, 2, 3], [0, 0, 1]], [4, 5, 6])


def test_a_linear_one_becomes_rows():
    constant = scot.NormConstraint(np.zeros((2, 3)), [3, 4], limit=1, slope=[1, 1, 1])
    built = structure(scot.NormConstraint([1, 0, 1], [2]), constant)
    assert not built.norms
    assert (built.row_lower.tolist(), built.row_upper.tolist()) == ([2, 4], [2, np.inf])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"F": np.eye(2), "limit": 1}, r"shape \(2, 2\), but there are 3"),
        ({"F": np.ones((1, 1, 3))}, "must be a matrix"),
        ({"F": [[1, np.nan, 0]]}, "NaN"),
        ({"F": np.eye(3), "centre": [1, 2]}, "centre"),
        ({"F": np.eye(3), "slope": [1, 2]}, "slope"),
        ({"F": np.eye(3), "limit": -1}, "no norm is negative"),
        ({"F": np.eye(3), "limit": np.inf}, "finite"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(scot.InputError, match=cause):
        structure(scot.NormConstraint(**arguments))


def test_a_linear_term():
    c = pd.Series([-1.0, -3, -2, 5], list("abcd"))
    limits = {"constraints": LinearConstraint(np.ones(4), 1, 1), "bounds": Bounds(0, 0.6)}
    result = scot.solve(scot.Problem(scot.Linear(c, 10.0), 2, **limits))
    assert (result.status, result.feature_names) == ("optimal", tuple("abcd"))
    assert [*result.x, result.objective] == pytest.approx([0, 0.6, 0.4, 0, 7.4])
    assert scot.solve(scot.Problem(scot.Linear(c), 2)).status == "unbounded"
    with pytest.raises(scot.InputError, match="must be a vector"):
        scot.Linear(np.eye(2))
