"""Properties that every loss must have. A new loss is added to `reference.TERMS` and `reference.derivatives`."""

import json
import os
import platform
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import scipy.sparse

import scot
from reference import TERMS, derivatives, random_case
from scot._objectives.term import Agreement

every_loss = pytest.mark.parametrize("loss", TERMS)


def node_of(loss, X, y, weights=None, shift=None, **agreed):
    shift = np.zeros(X.shape[1]) if shift is None else shift
    return TERMS[loss](X, y, weights)._node(Agreement(True, shift, positive_label=1.0, **agreed))


def expansion(loss, A, y, weights, x):
    value, slope, curvature = derivatives(loss, A @ x, y)
    return weights @ value, (weights * slope) @ A, A.T * (weights * curvature) @ A


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X[::-1], 2, axis=0), 3, axis=1)[-2::-2, ::3],
    "float32": lambda X: X.astype(np.float32),
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_matrix,
}


@every_loss
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("may_copy", [True, False])
def test_derivatives_match_the_formulas(loss, layout, may_copy):
    rng = np.random.default_rng(0)
    case = random_case(1, loss, p=1303, n=61)
    X = (case.X * (rng.random(case.X.shape) < 0.7)).astype(np.float32).astype(float)
    weights = rng.choice([0, 0.5, 2], size=len(X))
    for shift in (np.zeros(61), rng.normal(size=61)):
        node = node_of(loss, LAYOUTS[layout](X), case.y, weights, shift, may_copy=may_copy)
        for columns in (np.arange(62), np.arange(61), np.arange(3, 62), np.array([2, 9, 61]), np.array([7])):
            x, vector = rng.normal(size=(2, len(columns))) / 9
            A = np.column_stack([X - shift, np.ones(len(X))])[:, columns]
            expected = expansion(loss, A, case.y, weights, x)
            for order in range(3):
                for found, wanted in zip(node.expand(columns, x, order)[: order + 1], expected, strict=False):
                    np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-9)
            root = node.hessian_root(columns, x)
            np.testing.assert_allclose(root.T @ root, expected[2], atol=1e-8)
            np.testing.assert_allclose(node.hessian_product(columns, x, vector), expected[2] @ vector, atol=1e-9)
            np.testing.assert_allclose(node.hessian_diagonal(columns, x), np.diag(expected[2]))


@every_loss
def test_threads_give_the_same_sums(loss):
    case = random_case(2, loss, p=20011, n=50)
    columns, x = np.arange(51), np.full(51, 0.02)
    alone, shared = (node_of(loss, case.X, case.y, threads=threads).expand(columns, x, 2) for threads in (1, 3))
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-11, atol=1e-9)


@every_loss
@pytest.mark.parametrize("seed", range(10))
def test_a_tangent_lowered_by_its_remainder_is_below_the_loss(loss, seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, loss, p=int(rng.choice([2, 30])), n=2)
    node, columns, x = node_of(loss, case.X, case.y), np.arange(3), rng.normal(size=3)
    value, gradient, hessian = node.expand(columns, x, 2)
    steps = rng.normal(size=(12, 3)) * np.logspace(-2, 0.5, 12)[:, None]
    remainders = node.remainder(columns, x, steps)
    assert np.isfinite(remainders[:4]).all()
    for step, remainder in zip(steps, remainders, strict=True):
        for move in step + rng.normal(size=(60, 3)) * np.logspace(-4, 0.7, 60)[:, None]:
            plane = value + gradient @ step + step @ hessian @ step / 2 + (gradient + hessian @ step) @ (move - step)
            assert plane - remainder <= node.expand(columns, x + move, 0).value + 1e-11 * abs(value)


@every_loss
@pytest.mark.parametrize("seed", range(10))
def test_minorants_are_below_the_loss_on_their_ellipsoid(loss, seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, loss, p=int(rng.choice([2, 40])), n=2)
    node, columns = node_of(loss, case.X, case.y), np.arange(3)
    shape, radius, points = np.tril(rng.normal(size=(3, 3))), 10 ** rng.uniform(-2, 0.5), rng.normal(size=(2, 3))
    shape = np.diag(np.diag(shape)) if seed % 3 == 0 else shape
    node.set_ellipsoid(columns, shape)
    values, gradients, hessian = node.minorant(columns, points, radius)
    assert np.trace(hessian) > 0
    for z in rng.normal(size=(300, 3)):
        x = points[0] + z / np.linalg.norm(z) * radius * min(1, rng.uniform(0, 2)) @ shape
        true = node.expand(columns, x, 0).value
        for value, gradient, step in zip(values, gradients, x - points, strict=True):
            assert value + gradient @ step + step @ hessian @ step / 2 <= true + 1e-11 * (abs(value) + abs(true))


@pytest.mark.parametrize("may_copy", [True, False])
@pytest.mark.parametrize("is_diagonal", [True, False])
@pytest.mark.parametrize("width", [9, 60, 61])
def test_leverages_match_the_formula(may_copy, is_diagonal, width):
    case = random_case(4, "logistic", p=700, n=60)
    shape = np.tril(np.random.default_rng(0).normal(size=(width, width)))
    shape = np.diag(np.diag(shape)) if is_diagonal else shape
    total = node_of("logistic", case.X, case.y, may_copy=may_copy).set_ellipsoid(np.arange(width), shape)
    assert total == pytest.approx(np.sum((np.column_stack([case.X, np.ones(700)])[:, :width] @ shape.T) ** 2))


def test_a_sketch_is_exact_but_for_its_hessian():
    case = random_case(5, "logistic", p=30000, n=33)
    node, columns = node_of("logistic", case.X, case.y), np.arange(34)
    sketch, exact = node.sketch(columns), node.expand(columns, np.zeros(34), 2)
    np.testing.assert_allclose([sketch.value, *sketch.gradient], [exact.value, *exact.gradient])
    assert 0 < np.abs(sketch.hessian - exact.hessian).max() < 0.15 * exact.hessian.max()


@every_loss
def test_no_point_is_below_the_least_value(loss):
    case = random_case(3, loss, p=4, n=6, k=6, ridge=1e-9, intercept=True)
    assert node_of(loss, case.X, case.y).least_value <= scot.solve(case.problem()).objective


MARGINS = [0.0, 1e-300, 1e-9, 0.3, 0.88, 0.89, 1.0, 7.5, 36.0, 40.0, 300.0, 700.0]

_ON_ONE_INSTRUCTION_SET = """
import json, sys, numpy as np, scot, scot_native
from scot._objectives.term import Agreement
node = scot.Logistic([[1.0]], [1])._node(Agreement(False, np.zeros(1), positive_label=1))
rows = [node.expand(np.arange(1), np.array([margin]), 2) for margin in json.loads(sys.argv[1])]
rng = np.random.default_rng(0)
X = rng.normal(size=(300, 27)) + rng.normal(size=(300, 1))
y = X[:, :9].sum(axis=1) + 9 * rng.normal(size=300)
terms = scot.LeastSquares(X, y), scot.Logistic(X[:, :13], y > 0)
ranked = [found.objective for term in terms for found in scot.best_supports(scot.Problem(term, 6), 5, rel_gap=0)]
print(json.dumps([scot_native.instruction_set(), [[v, g[0], h[0, 0]] for v, g, h in rows], ranked]))
"""


def test_every_instruction_set_is_accurate_at_any_margin_and_finds_the_same_optima():
    margins = [*MARGINS, *(-margin for margin in MARGINS), 1e4, -1e4, 1e200, -1e200]
    with mpmath.workdps(40):
        odds = [(mpmath.exp(-abs(mpmath.mpf(margin))), margin) for margin in margins]
        exact = [[mpmath.log1p(e) + max(-m, 0), -(e if m > 0 else 1) / (1 + e), e / (1 + e) ** 2] for e, m in odds]
    answers = {}
    for limit in ("portable", "avx2", "avx512"):
        command = [sys.executable, "-c", _ON_ONE_INSTRUCTION_SET, json.dumps(margins)]
        name, rows, answers[limit] = json.loads(subprocess.check_output(command, env=os.environ | {"SCOT_SIMD": limit}))
        assert name == "neon" if platform.machine() in ("aarch64", "arm64") else name <= limit or name == "portable"
        np.testing.assert_allclose(rows, np.array(exact, dtype=float), rtol=2e-15, atol=1e-305)
        np.testing.assert_allclose(answers[limit], answers["portable"], rtol=1e-9)
