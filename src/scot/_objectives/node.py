"""A term, ready to be evaluated."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from scot._objectives.pieces import Pieces
from scot._util.stoppable import stoppable
from scot._util.types import EPSILON, Array, Indices

#: In a bound, this share of the mean loss of a row counts as negligible.
NEGLIGIBLE_SHARE = 1e-4


class Expansion(NamedTuple):
    """A function's value and derivatives at a point. Those above the order asked for are empty."""

    value: float
    gradient: Array
    hessian: Array


class Node(ABC):
    """A convex function of the variables, without the ridge.

    Every method works on `columns`, a sorted subset of the variables; the others are zero. `x` and the results have
    one entry for each of `columns`.
    """

    #: Whether the Hessian is the same everywhere.
    is_quadratic = False

    #: No point has a smaller value.
    least_value = -np.inf

    #: Whether the function is a sum over rows, how many, how many entries they store, and their total weight.
    has_rows = False
    rows = entries = 0
    total_weight = 0.0

    #: Whether `residual_root_on` may be asked for.
    is_squares = False

    #: Whether `pieces` may be asked for, and whether it has hinges. Only a linear program can minimise those.
    has_pieces = has_kinks = False

    #: A value below this proves that every row is classified correctly.
    separation_value = -np.inf

    @abstractmethod
    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        """The value (order 0), with the gradient (1) and the Hessian (2).

        Rows whose loss and derivatives are all below `negligible` may be left out, which can only lower the function.
        """

    def sketch(self, columns: Indices) -> Expansion:
        """The exact value and gradient at zero, with a Hessian that may be only an estimate."""
        return self.expand(columns, np.zeros(len(columns)), 2)

    def hessian_product(self, columns: Indices, x: Array, vector: Array) -> Array:
        return np.asarray(self.expand(columns, x, 2).hessian @ vector)

    def hessian_diagonal(self, columns: Indices, x: Array) -> Array:
        return np.diag(self.expand(columns, x, 2).hessian).copy()

    def refuse_underflow(self, columns: Indices) -> None:  # noqa: B027
        """These columns' squares vanish. Raise `InputError` if that is only because their entries are tiny."""

    def strong_convexity(self) -> float:
        """An m with `Hessian >= m I` on the features, at every point, whatever the intercept does."""
        return 0.0

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        """A matrix R with R'R the Hessian, found without forming the Hessian if the node can."""
        hessian = self.expand(columns, x, 2).hessian
        scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), np.finfo(float).tiny))
        values, vectors = stoppable(len(scale), lambda: np.linalg.eigh(hessian / np.outer(scale, scale)))
        values[values < 4 * len(values) * np.finfo(float).eps] = 0.0
        root: Array = np.sqrt(values)[:, None] * vectors.T * scale
        return root

    def remainder(self, columns: Indices, x: Array, steps: Array, negligible: float = 0.0) -> Array:
        """For each row d of `steps`, an e such that the tangent plane of the quadratic expansion at `x + d`,
        lowered by e, lies below the function everywhere. Infinity if no such e is known.

        When d minimises the expansion over a convex set, that minimum less e is a lower bound on the set.
        """
        return np.full(len(steps), 0.0 if self.is_quadratic else np.inf)

    def rounding(self, columns: Indices, x: Array) -> float:
        """How far rounding may move the value at `x`."""
        return 8 * EPSILON * (abs(self.expand(columns, x, 0).value) + abs(self.expand(columns, 0 * x, 0).value))

    def residual_root_on(self, columns: Indices) -> Array:
        """A matrix T with `value == ||T @ [*x, -1]||^2`."""
        raise NotImplementedError

    def pieces(self) -> Pieces:
        raise NotImplementedError

    def set_ellipsoid(self, columns: Indices, inverse_root: Array) -> float:
        """Fix the shape for `minorant`: steps `inverse_root.T @ z`, with `inverse_root` lower triangular.

        Returns the sum over rows of weight times the squared change in margin that a unit z can cause.
        """
        return 0.0

    def minorant(self, columns: Indices, points: Array, radius: float) -> tuple[Array, Array, Array]:
        """The values and gradients at `points`, and one Hessian with which each of those expansions lies below the
        function at all steps from the first point that have `||z|| <= radius`."""
        values, gradients, _ = zip(*(self.expand(columns, point, 1) for point in points), strict=True)
        hessian = self.expand(columns, points[0], 2).hessian if self.is_quadratic else np.zeros((len(columns),) * 2)
        return np.array(values), np.array(gradients), hessian
