"""A model from products of constraints stays below its quadratic, however early its solver stops."""

import numpy as np
import pytest

from scot._cuts.model import QuadraticModel
from scot._cuts.products import lower_model
from scot._cuts.semidefinite import SemidefiniteRelaxation, Sparsity
from scot._model.limits import Limits

KINDS = ["simplex", "singular", "cash", "dependent rows", "floor", "mixed signs", "no bounds", "short"]


def market(kind, n=12, seed=0):
    """A model, its limits, and feasible points with three non-zeros, in variables whose scales differ by 1e8."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(n // 2 if kind == "singular" else 3 * n, n + 1))
    returns = returns[:, 1:] + returns[:, :1]
    returns[:, 0] *= kind != "cash"
    points = np.array([rng.permutation(np.pad(rng.dirichlet(np.ones(3)), (0, n - 3))) for _ in range(400)])
    points = 2 * points - np.sign(points) / 3 if kind == "short" else points
    rows, ends = np.ones((1, n)), np.ones((2, 1))
    if kind == "dependent rows":
        rows, ends = np.outer([1, 3], np.ones(n)), np.array([[1.0, 3], [1, 3]])
    elif kind == "floor":
        rows, ends = np.vstack([rows, np.arange(n)]), np.array([[1, n / 2], [1, np.inf]])
        points = points[points @ rows[1] >= n / 2]
    elif kind == "no bounds":
        rows, ends = rows[:0], ends[:, :0]
    units = 10 ** rng.uniform(-4, 4, n) * np.where((np.arange(n) % 3 == 0) & (kind == "mixed signs"), -1, 1)
    box = np.sort(np.outer([-2 * (kind == "short"), np.inf if kind == "no bounds" else 2], 1 / units), axis=0)
    X, y = returns * units, returns.mean(axis=1)
    model = QuadraticModel(np.arange(n), np.zeros(n), y @ y, -2 * y @ X, 2 * X.T @ X)
    return model, Limits(*box, rows * units, *ends), points / units


def solved(model, limits, points, steps):
    n = len(model.point)
    sparsity = Sparsity(np.ones(n, dtype=bool), 3, np.zeros(n), np.zeros(n))
    solver = SemidefiniteRelaxation(model, limits, sparsity, points.mean(axis=0), np.zeros(len(limits.rows)))
    for _ in range(steps):
        solver.step()
    return solver.products()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("steps", [0, 3, 80])
def test_the_model_is_below_the_quadratic_and_above_its_diagonal(kind, steps):
    model, limits, points = market(kind)
    products = solved(model, limits, points, steps)
    if products is None:
        assert kind == "no bounds" and steps < 80
        return
    lowered = lower_model(model, limits, products)
    assert all(lowered(x) <= model(x) * (1 + 1e-12) for x in points)
    roots = np.sqrt(lowered.hessian.diagonal())
    assert np.linalg.eigvalsh((lowered.hessian - np.diag(products.diagonal)) / roots / roots[:, None])[0] > 0
    assert steps < 80 or kind in ("no bounds", "short") or max(lowered(x) / model(x) for x in points) > 0.99


def test_tracked_eigenvectors_find_a_diagonal_where_a_singular_matrix_has_none():
    model, limits, points = market("singular", n=130)
    products = solved(model, limits, points, 60)
    lowered = lower_model(model, limits, products)
    assert all(lowered(x) <= model(x) for x in points)
    assert np.median(products.diagonal / model.hessian.diagonal()) > 0.1


def test_products_that_prove_nothing_are_refused():
    model, limits, points = market("floor")
    good = solved(model, limits, points, 40)
    assert lower_model(model, limits, good) is not None
    for change in (
        {"diagonal": 1.01 * good.diagonal},
        {"pairs": good.pairs - 1e-20},
        {"pairs": np.triu(good.pairs)},
        {"ranges": good.ranges - 1e-20},
        {"equalities": np.array([1])},
        {"sides": np.array([3])},
        {"multipliers": np.nan * good.multipliers},
    ):
        assert lower_model(model, limits, good._replace(**change)) is None


def test_a_box_holds_what_the_rows_allow():
    rows = np.array([[1.0, 2, 0], [1, 0, -1]])
    limits = Limits(np.array([0, 0, -np.inf]), np.full(3, np.inf), rows, np.array([-np.inf, 0]), np.array([4.0, 1]))
    lower, upper = limits.box()
    assert [*lower, *upper] == pytest.approx([0, 0, -1, 4, 2, 4]) and lower[2] <= -1 and (upper >= [4, 2, 4]).all()
