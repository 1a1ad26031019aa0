"""The local solver for problems without linear constraints."""

from collections.abc import Callable
from functools import partial

from scot._primal.local.solver import LocalProblem, LocalSolver
from scot._util.types import Array
from scot_native.solvers.newton_cg import Minimiser

#: A node keeps its Hessian as a matrix up to the first width, and up to the second if it has as many rows.
_NARROW_MATRIX, _WIDEST_MATRIX = 100, 2000


class NewtonCg(LocalSolver):
    def __init__(self, problem: LocalProblem) -> None:
        node, columns = problem.node, problem.columns
        self._minimiser = Minimiser(
            lambda x: node.expand(columns, x, 1)[:2],
            partial(_curvature, problem),
            problem.metric,
            node.is_quadratic,
            problem.should_stop,
        )

    def minimise(self, x: Array, weights: Array, pull: Array) -> None:
        self._minimiser.minimise(x, weights, pull)


def _curvature(problem: LocalProblem, x: Array) -> Array | Callable[[Array], Array]:
    node, columns = problem.node, problem.columns
    width = len(columns)
    if (width <= max(node.rows, _NARROW_MATRIX) if node.has_rows else node.is_quadratic) and width <= _WIDEST_MATRIX:
        return node.expand(columns, x, 2).hessian
    return partial(node.hessian_product, columns, x)
