"""Each rank's part of the oracle's requests."""

from collections.abc import Callable, Iterator

import numpy as np

from scot._objectives.node import Expansion
from scot._objectives.pieces import Pieces
from scot._objectives.row_node import RowNode
from scot._oracle.cluster import Site
from scot._util.types import Array, Indices


def packed_length(count: int, order: int) -> int:
    return 1 + count * (order >= 1) + count**2 * (order >= 2)


def expand(site: Site, columns: Indices, x: Array, order: int, negligible: float) -> Array:
    return pack((node.expand(columns, x, order, negligible) for node in site.nodes), len(columns), order)


def expand_each(site: Site, columns: Indices, x: Array, negligible: float) -> Array:
    return np.concatenate([expand(site, *point, 2, negligible) for point in zip(columns, x, strict=True)])


def remainder_each(site: Site, columns: Indices, x: Array, steps: Array, negligible: float) -> Array:
    return np.concatenate([remainder(site, *step, negligible) for step in zip(columns, x, steps[:, None], strict=True)])


def sketch(site: Site) -> Array:
    return pack((node.sketch(np.arange(site.structure.size)) for node in site.nodes), site.structure.size, 2)


def pack(expansions: Iterator[Expansion], count: int, order: int) -> Array:
    packed = np.zeros(packed_length(count, order))
    for value, gradient, hessian in expansions:
        with np.errstate(invalid="ignore", over="ignore"):  # A trial point at which a loss overflows is refused later.
            packed[0] += value
            packed[1 : 1 + gradient.size] += gradient
            packed[1 + gradient.size :] += hessian.ravel()
    return packed


def tangents(site: Site, x: Array) -> list[Array]:
    expansions = [node.expand(np.arange(len(x)), x, 1) for node in site.nodes]
    return [np.append(value, gradient) for value, gradient, _ in expansions]


def refuse_underflow(site: Site, columns: Indices) -> None:
    for node in site.nodes:
        node.refuse_underflow(columns)


def pieces(site: Site) -> list[Pieces]:
    return [node.pieces() for node in site.nodes]


def strong_convexities(site: Site) -> list[float]:
    return [node.strong_convexity() for node in site.nodes]


def hessian_diagonal(site: Site, columns: Indices, x: Array) -> Array:
    return sum((node.hessian_diagonal(columns, x) for node in site.nodes), np.zeros(len(columns)))


def hessian_product(site: Site, columns: Indices, x: Array, vector: Array) -> Array:
    return sum((node.hessian_product(columns, x, vector) for node in site.nodes), np.zeros(len(columns)))


def hessian_roots(site: Site, columns: Indices, x: Array) -> list[Array]:
    return [node.hessian_root(columns, x) for node in site.nodes]


def remainder(site: Site, columns: Indices, x: Array, steps: Array, negligible: float) -> Array:
    return sum((node.remainder(columns, x, steps, negligible) for node in site.nodes), np.zeros(len(steps)))


def residual_roots(site: Site, columns: Indices) -> list[Array]:
    return [node.residual_root_on(columns) for node in site.nodes]


def set_ellipsoid(site: Site, columns: Indices, inverse_root: Array) -> Array:
    return np.array([sum(node.set_ellipsoid(columns, inverse_root) for node in site.nodes)], dtype=np.float64)


def set_ranges(site: Site, columns: Indices, point: Array, highest: Callable[[Array], Array]) -> None:
    for node in site.nodes:
        if isinstance(node, RowNode) and not node.is_quadratic:
            node.set_ranges(columns, point, highest)


def minorant(site: Site, columns: Indices, points: Array, radius: float) -> Array:
    packed = np.zeros(len(points) + (len(points) + len(columns)) * len(columns))
    for node in site.nodes:
        packed += np.concatenate([part.ravel() for part in node.minorant(columns, points, radius)])
    return packed


def rounding(site: Site, columns: Indices, x: Array) -> Array:
    return np.array([sum(node.rounding(columns, x) for node in site.nodes)], dtype=np.float64)
