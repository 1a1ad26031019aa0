"""The objective at a point whose large coefficients cancel, where a plain pass would lose the digits of a proof."""

from typing import Protocol, runtime_checkable

import numpy as np

from scot._objectives.least_squares import rounding_of_squares
from scot._objectives.node import Node
from scot._objectives.row_node import RowNode
from scot._oracle.cluster import Site
from scot._oracle.vectors import VectorOracle
from scot._util.errors import Stopped
from scot._util.types import EPSILON, Array, Indices
from scot_native.bounds.precise import loss_at_margins, precise_product

_MOST_CANCELLED = 1e5
_BLOCK_ENTRIES = 2**19
_BLOCKS_BETWEEN_STOP_CHECKS = 50


@runtime_checkable
class _Precise(Protocol):
    """A node that has a precise pass of its own."""

    def precise_tangent(self, columns: Indices, x: Array, negligible: float) -> tuple[float, Array, float]: ...


def plain_error(oracle: VectorOracle, x: Array, value: float, curvatures: Array) -> float:
    """How far a plain pass may be off in its value at `x`. `curvatures` is about the Hessian's diagonal there."""
    if not np.isfinite(value):
        return 0.0
    value, terms = abs(value), float(np.sqrt(np.abs(curvatures)) @ np.abs(x))
    if oracle.is_squares:
        return rounding_of_squares(terms + value**0.5, value)
    # Margins lose digits in proportion to their terms. A matrix among the nodes loses them to the square.
    if oracle.is_quadratic or oracle.least_value == -np.inf or terms * terms > _MOST_CANCELLED * value:
        return 4 * EPSILON * (value + terms * terms)
    return float(8 * EPSILON * (value + terms * value**0.5))


def precise_tangent(
    oracle: VectorOracle, columns: Indices, x: Array, negligible: float = 0.0
) -> tuple[float, Array, float]:
    """The value, the gradient, and how far the value may still be off."""
    packed = oracle.cluster.sum(2 + len(columns), _sum_over_nodes, columns, x, negligible)
    pull = oracle.structure.ridge[columns] * x
    penalty = float(pull @ x) / 2
    return float(packed[0]) + penalty, packed[2:] + pull, float(packed[1]) + 4 * EPSILON * penalty


def _sum_over_nodes(site: Site, columns: Indices, x: Array, negligible: float) -> Array:
    packed = np.zeros(2 + len(columns))
    for node in site.nodes:
        value, gradient, error = _tangent(site, node, columns, x, negligible)
        packed += np.append([value, error], gradient)
    return packed


def _tangent(site: Site, node: Node, columns: Indices, x: Array, negligible: float) -> tuple[float, Array, float]:
    if isinstance(node, _Precise):
        return node.precise_tangent(columns, x, negligible)
    if isinstance(node, RowNode):
        return _of_rows(site, node, columns, x, negligible)
    if node.is_quadratic:
        return _of_quadratic(node, columns, x)
    value, gradient, _ = node.expand(columns, x, 1, negligible)
    return value, gradient, 8 * EPSILON * abs(value)


def _of_rows(site: Site, node: RowNode, columns: Indices, x: Array, negligible: float) -> tuple[float, Array, float]:
    """Only the margins need the extra digits: the sums after them cancel no more than they do at any other point."""
    value, size, gradient = 0.0, 0.0, np.zeros(len(columns))
    height = 8 * (_BLOCK_ENTRIES // (8 * len(columns) + 8) + 1)
    for number, start in enumerate(range(0, node.rows, height), 1):
        if number % _BLOCKS_BETWEEN_STOP_CHECKS == 0 and site.should_stop():
            raise Stopped
        block = node.design.block(columns, start, min(start + height, node.rows))
        part, terms, slopes = loss_at_margins(node.shard, start, *precise_product(block, x), negligible)
        with np.errstate(invalid="ignore", over="ignore"):
            value, size, gradient = value + part, size + terms, gradient + slopes @ block
    return (value if np.isfinite(value) else np.inf), gradient, 8 * EPSILON * size


def _of_quadratic(node: Node, columns: Indices, x: Array) -> tuple[float, Array, float]:
    constant, linear, matrix = node.expand(columns, np.zeros(len(x)), 2)
    gradient, rest = precise_product(np.column_stack([matrix, linear]), np.append(x, 1.0))
    twice = precise_product(np.hstack([gradient, rest, linear, constant])[None], np.hstack([x, x, x, 2.0]))[0]
    value = float(twice[0]) / 2
    terms = np.abs(x) @ (np.abs(matrix) @ np.abs(x) + np.abs(linear)) + abs(constant)
    return value, gradient, float(2 * EPSILON * (abs(value) + len(x) * EPSILON * terms))
