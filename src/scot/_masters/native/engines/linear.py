"""The engine for linear and piecewise-linear objectives, and for separable squares under many rows."""

from typing import TYPE_CHECKING

import numpy as np

from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.region import Region
from scot._util.work import MILLISECOND

if TYPE_CHECKING:
    from scot._masters.native.linear.tree import LinearTree

#: The work of one descent, after which the search goes on from the region with the lowest bound.
_DESCENT = 60 * MILLISECOND


class Linear(Engine):
    takes_ranges = True

    def suits(self, region: Region) -> bool:
        return self._models.is_linear

    def open(self, region: Region) -> Opened:
        tree = self._models.linear_tree
        return [region.narrowed(*parts) for parts in advanced(tree, region, region.bound)]


def advanced(tree: LinearTree, region: Region, bound: float) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """What one descent leaves open: the groups that each part forces, its free ones and its bound."""
    node = tree.node_of(region.forced, region.free, region.fewest, region.most, bound)
    left = tree.advance(node, _DESCENT)
    return [(np.flatnonzero(part.forced & ~node.forced), np.flatnonzero(part.free), part.bound) for part in left]
