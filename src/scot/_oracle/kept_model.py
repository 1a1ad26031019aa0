"""A quadratic model whose Hessian stays in pieces, each on the rank whose rows it came from. Only vectors leave."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Self
from weakref import WeakSet

import numpy as np

from scot._oracle import tasks
from scot._oracle.cluster import Site
from scot._oracle.vectors import VectorOracle
from scot._util.types import Array, Indices

_numbers = count()


@dataclass(frozen=True, eq=False)
class KeptHessian:
    """The sum of the ranks' pieces and the ridge, on `columns`. A piece lives for as long as this handle does."""

    oracle: VectorOracle
    columns: Indices
    #: The diagonal without the ridge.
    of_pieces: Array
    _number: int

    @classmethod
    def of_minorants(
        cls, oracle: VectorOracle, columns: Indices, points: Array, radius: float
    ) -> tuple[Array, Array, Self]:
        """As `Oracle.minorant`, in the ball of `set_ball`."""
        cluster, ridge, number = oracle.cluster, oracle.structure.ridge[columns], next(_numbers)
        handles = cluster.site.memory.setdefault("kept handles", WeakSet())
        in_use = [handle._number for handle in handles]
        diagonal = cluster.sum(len(columns), _keep, number, in_use, columns, list(points), radius)
        handles.add(hessian := cls(oracle, columns, diagonal, number))
        tangents = np.array([cluster.sum(1 + len(columns), _tangent, place) for place in range(len(points))])
        return tangents[:, 0] + points**2 @ ridge / 2, tangents[:, 1:] + ridge * points, hessian

    def diagonal(self) -> Array:
        return self.of_pieces + self.oracle.structure.ridge[self.columns]

    def __matmul__(self, vector: Array) -> Array:
        product = self.oracle.cluster.sum(len(vector), _product, self._number, vector)
        return product + self.oracle.structure.ridge[self.columns] * vector

    def below(self, method: Callable[[Array, Array], Array], shape: Array) -> Array:
        """A diagonal below the Hessian's block on which `shape` is positive. It is zero elsewhere.

        `method(piece, shape)` is a module-level function that gives one below a piece's block, so the sum is below all.
        """
        summed = self.oracle.cluster.sum(len(shape), _below, self._number, method, shape)
        return summed + self.oracle.structure.ridge[self.columns] * (shape > 0)


def set_ball(oracle: VectorOracle, columns: Indices, unit: Array) -> float:
    """As `Oracle.set_ellipsoid`, for steps whose length is that of `step * unit`."""
    return float(np.sqrt(oracle.cluster.sum(1, _set_ball, columns, unit)[0] / oracle.total_weight))


def _set_ball(site: Site, columns: Indices, unit: Array) -> Array:
    return tasks.set_ellipsoid(site, columns, np.diag(1 / unit))


def _keep(site: Site, number: int, in_use: list[int], columns: Indices, points: list[Array], radius: float) -> Array:
    packed = tasks.minorant(site, columns, np.array(points), radius)
    gradients, piece = np.split(packed[len(points) :].reshape(-1, len(columns)), [len(points)])
    site.memory["kept"] = {old: site.memory["kept"][old] for old in in_use} | {number: piece}
    site.memory["kept tangents"] = np.column_stack([packed[: len(points)], gradients])
    return np.diag(piece)


def _tangent(site: Site, place: int) -> Array:
    return np.asarray(site.memory["kept tangents"][place])


def _product(site: Site, number: int, vector: Array) -> Array:
    return np.asarray(site.memory["kept"][number] @ vector)


def _below(site: Site, number: int, method: Callable[[Array, Array], Array], shape: Array) -> Array:
    piece, diagonal = site.memory["kept"][number], np.zeros(len(shape))
    # A variable with no curvature on this rank has no cross terms here either.
    if len(used := np.flatnonzero((shape > 0) & (np.diag(piece) > 0))):
        diagonal[used] = method(piece[np.ix_(used, used)], shape[used])
    return diagonal
