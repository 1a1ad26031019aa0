"""A quadratic with a diagonal Hessian, which may be zero."""

import numpy as np

from scot._objectives.node import Expansion, Node
from scot._objectives.pieces import Pieces
from scot._util.types import EPSILON, Array, Indices


class SeparableNode(Node):
    """`curvature @ x**2 / 2 + slope @ x + constant`, in the features."""

    is_quadratic = has_pieces = True

    def __init__(self, curvature: Array, slope: Array, constant: float, has_intercept: bool) -> None:
        self._least_curvature = float(curvature.min())
        self._curvature, self._slope = (np.pad(part, (0, int(has_intercept))) for part in (curvature, slope))
        self._constant = constant
        self.least_value = -np.inf if slope.any() else constant

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        curvature, slope = self._curvature[columns], self._slope[columns]
        value = float(x @ (curvature * x / 2 + slope)) + self._constant
        gradient = curvature * x + slope if order >= 1 else np.empty(0)
        return Expansion(value, gradient, np.diag(curvature) if order >= 2 else np.empty((0, 0)))

    def hessian_product(self, columns: Indices, x: Array, vector: Array) -> Array:
        return self._curvature[columns] * vector

    def hessian_diagonal(self, columns: Indices, x: Array) -> Array:
        return self._curvature[columns]

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        return np.diag(np.sqrt(self._curvature[columns]))

    def strong_convexity(self) -> float:
        return self._least_curvature

    def rounding(self, columns: Indices, x: Array) -> float:
        terms = self._curvature[columns] @ x**2 / 2 + np.abs(x) @ np.abs(self._slope[columns])
        return 4 * EPSILON * (float(terms) + abs(self._constant))

    def pieces(self) -> Pieces:
        return Pieces(self._constant, self._slope, self._curvature)
