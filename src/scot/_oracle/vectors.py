"""The whole objective, as rank 0 sees it when nothing larger than a vector may leave a node."""

from functools import cached_property
from typing import Literal

import numpy as np

from scot._objectives.node import Expansion
from scot._objectives.pieces import Pieces
from scot._oracle import tasks
from scot._oracle.cluster import Cluster, Site
from scot._oracle.sums import Sums
from scot._util.types import Array, Indices

#: A ridge or bounds do not hold a variable if it can move the objective's root by the inverse of this, times its size.
_FAINT = 1e-5
#: Below this, products of a column's entries lose digits to underflow.
_LEAST_SQUARE = 1e-290


class VectorOracle:
    """The methods of `Node` that give no matrix, summed over all nodes and with the ridge added."""

    def __init__(self, cluster: Cluster, sums: Sums | None = None) -> None:
        self.cluster, self.structure, self.node_count = cluster, cluster.site.structure, cluster.site.node_count
        self.everything: Indices = np.arange(self.structure.size)
        self.sums = sums or Sums.start(cluster)
        traits = self.sums.traits
        self.is_quadratic, self.is_squares = traits.is_quadratic, traits.is_squares
        self.has_minorants, self.separation_value = traits.has_minorants, traits.separation_value
        self.has_pieces, self.has_kinks = traits.has_pieces, traits.has_kinks
        self.rows, self.total_weight = traits.rows, traits.total_weight
        #: For each node, a value that it never goes below.
        self.least_values: Array = np.array(traits.least_values)
        self.least_value = float(self.least_values.sum())

    @property
    def value_at_zero(self) -> float:
        if self.sums.value_at_zero is None:
            self.sums.value_at_zero = self.expand(np.arange(0), np.zeros(0), 0).value
        return self.sums.value_at_zero

    @property
    def scale(self) -> Array:
        """About the root of the Hessian's diagonal at zero, or 1 where that is 0: `x * scale` has balanced units."""
        if self.sums.scale is None:
            diagonal = self._diagonal_at_zero()
            if len(faint := np.flatnonzero(diagonal < _LEAST_SQUARE)):
                self.cluster.run(tasks.refuse_underflow, faint)
            self.sums.scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        return self.sums.scale

    @property
    def pieces(self) -> Pieces:
        """If `has_pieces`, the whole objective."""
        if self.sums.pieces is None:
            ridge = Pieces(0.0, np.zeros(self.structure.size), self.structure.ridge)
            gathered = [each for rank in self.cluster.gather(tasks.pieces) for each in rank]
            self.sums.pieces = Pieces.sum_of([ridge, *gathered])
        return self.sums.pieces

    def _diagonal_at_zero(self) -> Array:
        size = self.structure.size
        return self.cluster.sum(size, tasks.hessian_diagonal, self.everything, np.zeros(size)) + self.structure.ridge

    @cached_property
    def unconfined(self) -> Indices:
        """The variables that neither a ridge nor two bounds hold, or that they hold too loosely to help a bound."""
        structure, scale = self.structure, self.scale
        bare = np.flatnonzero(structure.ridge <= _FAINT**2 * scale**2)
        widths = structure.upper[bare] / 2 - structure.lower[bare] / 2
        return bare[np.isinf(widths) | (_FAINT * widths > (abs(self.value_at_zero) ** 0.5 or np.inf) / scale[bare])]

    def expand(self, columns: Indices, x: Array, order: Literal[0, 1], negligible: float = 0.0) -> Expansion:
        if order > 1:
            raise TypeError("a VectorOracle sums no Hessian")
        return self._expand(columns, x, order, negligible)

    def _expand(self, columns: Indices, x: Array, order: int, negligible: float) -> Expansion:
        packed = self.cluster.sum(tasks.packed_length(len(columns), order), tasks.expand, columns, x, order, negligible)
        return self._unpacked(packed, columns, x, order)

    def _unpacked(self, packed: Array, columns: Indices, x: Array, order: int) -> Expansion:
        count, ridge = len(columns), self.structure.ridge[columns]
        value = float(packed[0] + (ridge * x) @ x / 2)
        gradient = packed[1 : 1 + count] + ridge * x if order >= 1 else np.empty(0)
        hessian = np.empty((0, 0))
        if order >= 2:
            hessian = packed[1 + count :].reshape(count, count)
            hessian.flat[:: count + 1] += ridge
        return Expansion(value, gradient, hessian)

    def value(self, x: Array) -> float:
        """The objective at a point given in all variables."""
        columns = np.flatnonzero(x)
        return self.expand(columns, x[columns], 0).value

    def values(self, columns: Indices, points: list[Array]) -> Array:
        """The objective at each of a few points, in one request."""
        summed = self.cluster.sum(len(points), _values, columns, points)
        return summed + np.array([self.structure.ridge[columns] @ x**2 / 2 for x in points])

    def tangents(self, x: Array) -> tuple[Array, Array]:
        """Each node's value and gradient, without the ridge, at a point given in all variables."""
        packed = np.array([row for rank in self.cluster.gather(tasks.tangents, x) for row in rank])
        return packed[:, 0], packed[:, 1:]

    def strong_convexities(self) -> Array:
        """Each node's `strong_convexity`, without the ridge."""
        return np.array([m for rank in self.cluster.gather(tasks.strong_convexities) for m in rank])

    def hessian_product(self, columns: Indices, x: Array, vector: Array) -> Array:
        product = self.cluster.sum(len(columns), tasks.hessian_product, columns, x, vector)
        return product + self.structure.ridge[columns] * vector

    def remainder(self, columns: Indices, x: Array, steps: Array, negligible: float = 0.0) -> Array:
        return self.cluster.sum(len(steps), tasks.remainder, columns, x, steps, negligible)

    def rounding(self, columns: Indices, x: Array) -> float:
        return float(self.cluster.sum(1, tasks.rounding, columns, x)[0])


def _values(site: Site, columns: Indices, points: list[Array]) -> Array:
    return np.concatenate([tasks.expand(site, columns, x, 0, 0.0) for x in points])
