"""One pass over a node's rows, on one thread."""

import numpy as np
import pytest
from scipy.special import expit

import scot
from bench import paper
from bench.instances import Regression
from scot._objectives.term import Agreement

SHAPES = pytest.mark.parametrize(("rows", "features"), [(50_000, 10), (20_000, 200)])


def node_of(term, features):
    return term._node(Agreement(intercept=False, shift=np.zeros(features), positive_label=1, threads=1))


@SHAPES
@pytest.mark.parametrize("order", [0, 1, 2], ids=["value", "gradient", "hessian"])
def test_logistic_pass(benchmark, shrink, rows, features, order):
    X, y = paper.shard("logistic", rows // shrink, features, 0)
    x = np.linspace(-10, 10, features)
    found = benchmark(node_of(scot.Logistic(X, y), features).expand, np.arange(features), x, order)
    assert found.value == pytest.approx(Regression("logistic", [(X, y)], 0).value(x), rel=1e-10)


@SHAPES
def test_logistic_hessian_product(benchmark, shrink, rows, features):
    X, y = paper.shard("logistic", rows // shrink, features, 0)
    x = np.linspace(-10, 10, features)
    found = benchmark(node_of(scot.Logistic(X, y), features).hessian_product, np.arange(features), x, x)
    np.testing.assert_allclose(found, (expit(X @ x) * expit(-X @ x) * (X @ x)) @ X, atol=1e-9)


@SHAPES
def test_gram_matrix(benchmark, shrink, rows, features):
    X, y = paper.shard("least_squares", rows // shrink, features, 0)
    x = np.ones(features)
    found = benchmark(lambda: node_of(scot.LeastSquares(X, y), features).expand(np.arange(features), x, 2))
    assert found.value == pytest.approx(Regression("least_squares", [(X, y)], 0).value(x), rel=1e-10)
