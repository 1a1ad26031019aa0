"""The whole objective, as rank 0 sees it."""

from functools import cached_property

import numpy as np

from scot._checks import check_memory
from scot._network.cluster import Cluster, Site
from scot._objectives.node import Expansion
from scot._types import Array, Indices


class Oracle:
    """The methods of `Node`, summed over all nodes and with the ridge added."""

    def __init__(self, cluster: Cluster, *, shares_matrices: bool = True) -> None:
        self.cluster = cluster
        self.structure = cluster.site.structure
        self.node_count = cluster.site.node_count
        #: If not, nothing larger than a vector over the variables may be asked for.
        self.shares_matrices = shares_matrices
        self.everything: Indices = np.arange(self.structure.size)
        traits = [trait for rank in cluster.gather(_traits) for trait in rank]
        self.is_quadratic = all(quadratic for quadratic, _ in traits)
        #: For each node, a value that it never goes below.
        self.least_values = np.array([least for _, least in traits])

    @cached_property
    def at_zero(self) -> Expansion:
        """The second-order expansion in all variables at zero, which for a quadratic objective is all of it."""
        size = self.structure.size
        check_memory(4 * 8.0 * size**2, f"the Gram matrix of {size:,} variables", "use fewer features")
        return self.expand(self.everything, np.zeros(size), 2)

    @cached_property
    def scale(self) -> Array:
        """The root of the Hessian's diagonal at zero, or 1 where that is 0: `x * scale` has balanced units."""
        size = self.structure.size
        diagonal = self.cluster.sum(size, _hessian_diagonal, self.everything, np.zeros(size)) + self.structure.ridge
        return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        assert order < 2 or self.shares_matrices
        count, ridge = len(columns), self.structure.ridge[columns]
        packed = self.cluster.sum(_packed_length(count, order), _expand, columns, x, order, negligible)
        value = float(packed[0] + ridge @ x**2 / 2)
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

    def tangents(self, x: Array) -> tuple[Array, Array]:
        """Each node's value and gradient, without the ridge, at a point given in all variables."""
        packed = np.array([row for rank in self.cluster.gather(_tangents, x) for row in rank])
        return packed[:, 0], packed[:, 1:]

    def strong_convexities(self) -> Array:
        """Each node's `strong_convexity`, without the ridge."""
        return np.array([m for rank in self.cluster.gather(_strong_convexities) for m in rank])

    def hessian_product(self, columns: Indices, x: Array, vector: Array) -> Array:
        product = self.cluster.sum(len(columns), _hessian_product, columns, x, vector)
        return product + self.structure.ridge[columns] * vector

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        """A square upper-triangular R with R'R the Hessian, accurate where forming the Hessian is not."""
        assert self.shares_matrices
        roots = [root for rank in self.cluster.gather(_hessian_roots, columns, x) for root in rank]
        return np.linalg.qr(np.vstack([*roots, np.diag(np.sqrt(self.structure.ridge[columns]))]), mode="r")

    def excess(self, columns: Indices, x: Array, steps: Array, negligible: float = 0.0) -> Array:
        return self.cluster.sum(len(steps), _excess, columns, x, steps, negligible)


def _packed_length(count: int, order: int) -> int:
    return 1 + count * (order >= 1) + count**2 * (order >= 2)


def _traits(site: Site) -> list[tuple[bool, float]]:
    return [(node.is_quadratic, node.least_value) for node in site.nodes]


def _expand(site: Site, columns: Indices, x: Array, order: int, negligible: float) -> Array:
    packed = np.zeros(_packed_length(len(columns), order))
    for node in site.nodes:
        value, gradient, hessian = node.expand(columns, x, order, negligible)
        packed[0] += value
        packed[1 : 1 + gradient.size] += gradient
        packed[1 + gradient.size :] += hessian.ravel()
    return packed


def _tangents(site: Site, x: Array) -> list[Array]:
    expansions = [node.expand(np.arange(len(x)), x, 1) for node in site.nodes]
    return [np.append(value, gradient) for value, gradient, _ in expansions]


def _strong_convexities(site: Site) -> list[float]:
    return [node.strong_convexity() for node in site.nodes]


def _hessian_diagonal(site: Site, columns: Indices, x: Array) -> Array:
    return sum((node.hessian_diagonal(columns, x) for node in site.nodes), np.zeros(len(columns)))


def _hessian_product(site: Site, columns: Indices, x: Array, vector: Array) -> Array:
    return sum((node.hessian_product(columns, x, vector) for node in site.nodes), np.zeros(len(columns)))


def _hessian_roots(site: Site, columns: Indices, x: Array) -> list[Array]:
    return [node.hessian_root(columns, x) for node in site.nodes]


def _excess(site: Site, columns: Indices, x: Array, steps: Array, negligible: float) -> Array:
    return sum((node.excess(columns, x, steps, negligible) for node in site.nodes), np.zeros(len(steps)))
