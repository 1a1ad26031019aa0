"""The checker's arithmetic, against fractions and mpmath."""

import itertools
import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from scot_check import arithmetic
from scot_check.arithmetic import Ball

exactly = np.vectorize(Fraction, otypes=[object])


def holds(ball, truth):
    return ((exactly(ball.low) <= truth) & (truth <= exactly(ball.high))).all()


def least_by_fractions(bordered):
    A = exactly(bordered)
    for j in range(len(A) - 1):
        if A[j, j] > 0:
            A = A - np.outer(A[j], A[j]) / A[j, j]
        elif A[j].any():
            return -np.inf
    return A[-1, -1]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
@pytest.mark.parametrize("exponent", [0, -170, 100])
def test_balls_hold_the_exact_result_at_their_corners(operation, exponent):
    rng = np.random.default_rng(exponent % 7)
    for share in (0.0, 1e-16, 0.3):
        mids = rng.normal(size=(2, 6, 6)) * 10.0 ** (exponent + rng.integers(-3, 4, size=(2, 6, 6)))
        radii = share * abs(mids)
        corners = exactly(mids) + exactly(radii * rng.choice([-1, 1], mids.shape))
        assert holds(operation(*map(Ball, mids, radii, strict=True)), operation(*corners))


def test_the_logarithm_is_enclosed_closely():
    rng = np.random.default_rng(0)
    x = np.r_[10 ** rng.uniform(-300, 300, 200), 1 + rng.normal(size=200) * 1e-9, rng.uniform(0.5, 2, 200), 1, 2**0.5]
    ball = arithmetic.log(x)
    with mpmath.workprec(200):
        assert all(low <= mpmath.log(at) <= high for low, at, high in np.c_[ball.low, x, ball.high].tolist())
    assert (ball.radius <= 2e-14 * abs(ball.mid) + 1e-140).all()
    with np.errstate(all="ignore"):
        assert np.isnan(arithmetic.log(np.array([0, -1, np.inf, np.nan])).low).all()


def test_sums_are_rounded_down():
    terms = np.random.default_rng(0).normal(size=300) * 10.0 ** np.tile([0, 8, 16], 100)
    assert (exactly(arithmetic.least_sums(terms)[1:]) <= exactly(terms).cumsum()).all()


@pytest.mark.parametrize("seed", range(12))
@np.errstate(all="ignore")
def test_least_values_are_below_the_exact_ones_however_nearly_dependent_the_columns(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(9, 6))
    X[:, 1:4] = X[:, :1] + 10.0 ** -(seed % 9) * X[:, 1:4]
    X *= 10.0 ** rng.integers(-6, 7, size=6)
    matrix = arithmetic.below(Ball(X.T @ X), np.linalg.norm(X, axis=0))
    for widths, extra in (([], 1), ([1] * 3, 2), ([1] * 5, 3), ([1] * 5, 4), ([1, 1], 3), ([2, 1, 1], 3), ([1, 3], 1)):
        blocks = np.split(np.arange(5 - sum(widths), 5), np.cumsum(widths)[:-1])
        for size, found in enumerate(arithmetic.least_values(matrix, widths, extra).min(axis=1)):
            sets = itertools.combinations(blocks, min(size, len(widths)))
            choices = ([*range(5 - sum(widths)), *itertools.chain(*more), 5] for more in sets)
            truth = min(least_by_fractions(matrix[choice][:, choice]) for choice in choices)
            assert not found > truth
            assert seed % 9 > 2 or found == pytest.approx(float(truth), rel=1e-6)


def test_a_scan_of_many_variables_misses_no_set():
    X = np.random.default_rng(0).normal(size=(30, 20))
    for planted in itertools.combinations((0, 7, 8, 18), 3):
        X[:, -1] = X[:, planted].sum(axis=1)
        with np.errstate(all="ignore"):
            *_, two, three = arithmetic.least_values(X.T @ X, [1] * 19, 3).min(axis=1)
        assert -1e-9 < three <= 0 and two > 1


def test_a_matrix_that_is_only_just_indefinite_is_not_definite():
    with np.errstate(all="ignore"):
        for vector in np.random.default_rng(0).normal(size=(50, 2)):
            matrix = np.outer(vector, vector)
            assert not arithmetic.is_definite(Ball(matrix))
            assert arithmetic.is_definite(Ball(matrix + 1e-12 * np.diag(vector**2)))
        assert not arithmetic.is_definite(Ball(np.eye(2), np.ones((2, 2)) / 2))


@pytest.mark.parametrize("slope, sign", [(0, 1), (1, 1), (0, -1)])
def test_the_exact_minimum_of_a_singular_quadratic(slope, sign):
    X = 1.0 * np.random.default_rng(0).integers(-5, 6, size=(7, 5))
    X[:, 2] = X[:, 0] - X[:, 1]
    matrix = sign * X.T @ X / 8
    matrix[2, -1] = matrix[-1, 2] = matrix[2, -1] + slope
    found = arithmetic.exact_minimum(arithmetic.rational(matrix))
    assert (-np.inf if found is None else Fraction(str(found))) == least_by_fractions(matrix)
    assert (found is None) == (slope != 0 or sign < 0)
