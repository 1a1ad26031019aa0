"""A compiled tree at work on a region."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scot._masters.native.pricing import Pricing
from scot._masters.native.region import Region
from scot._oracle.cluster import Site
from scot._util.resources import available_memory
from scot._util.types import Array, Indices, Support
from scot._util.work import MILLISECOND
from scot_native.trees.tree import Tree

#: From a subtree's candidates and their bounds to higher bounds, and to points that start their fits.
type Screen = Callable[[Subtree, Indices, Array], tuple[Array, Array | None]]

#: Work that may be done again after a stop, rather than list the open nodes at every pause.
_BETWEEN_NOTES = 10 * MILLISECOND


def memory_for_trees(site: Site) -> float:
    """The bytes that this rank's trees may hold between them. The other half is left for the data."""
    return available_memory() / 2 / site.network.neighbours


def support_in(row: Indices) -> Support:
    """Of a row of candidates, which is sorted, and starts with -1 if it is short."""
    return tuple(row[row >= 0].tolist())


@dataclass(eq=False)
class Subtree:
    """The tree's group i is `region.free[i]`. All bounds that come out of a subtree are scores."""

    region: Region
    tree: Tree
    #: None if the tree itself works in scores.
    pricing: Pricing | None = None
    #: Given if most of the tree's candidates are poor. They are then taken in batches.
    screen: Screen | None = None
    #: Whether the tree calls the oracle, and so must run on the thread that may use the network.
    calls_oracle: bool = False
    #: The most memory that it takes, if that may be much.
    bytes: float = 0.0
    #: The work after which a new tree for each open node is expected to do better than this one.
    patience: float = np.inf
    #: If set, the tree is given up, and this is searched in its place.
    successor: Region | None = None
    #: The work of opening it, and of its finished turns with their candidates.
    cost: float = 0.0
    work: float = 0.0
    #: The tree's own work when its last turn ended, and when the one under way will.
    turn_began: float = 0.0
    turn_ends: float | None = None
    #: The tree's bound when it last paused.
    bound: float = field(init=False)
    counted_nodes: int = 0
    #: The tree's open nodes at an earlier pause, or None before the first, and its `work` then.
    _noted: list[tuple[list[int], list[int], float]] | None = field(default=None, init=False)
    _noted_at: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.bound = float(self._scores(self.tree.bound))

    def run(self, cutoff: float, work: float, batch: int, seconds: float = np.inf) -> bool:
        """As `Tree.run`."""
        return self.tree.run(cutoff if self.pricing is None else self.pricing.cutoff(cutoff), work, batch, seconds)

    def note_pause(self, *, has_shed_nodes: bool) -> None:
        """Call when the tree has paused and its candidates have been examined."""
        self.bound = float(self._scores(self.tree.bound))
        if has_shed_nodes or self.work > self._noted_at + _BETWEEN_NOTES:
            self._noted, self._noted_at = self.tree.describe_open_nodes(), self.work

    def remains(self) -> list[Region]:
        """Regions that hold all that is left to search or to examine, even while the tree runs."""
        return [self.region] if self._noted is None else [self._region(*node) for node in self._noted]

    def take_candidates(self) -> tuple[Indices, Array]:
        """The supports found, as rows for `support_in`, and a lower bound for each."""
        chosen, bounds = self.tree.take_candidates()
        forced = len(self.region.forced)
        groups = np.empty((len(chosen), forced + chosen.shape[1]), np.intp)
        groups[:, :forced], groups[:, forced:] = self.region.forced, np.where(chosen < 0, -1, self.region.free[chosen])
        groups.sort()
        return groups, self._scores(bounds)

    def take_largest(self) -> Region:
        return self._region(*self.tree.take_largest())

    def take_stuck(self) -> Region:
        return replace(self._region(*self.tree.take_current()), is_stuck=True)

    def dissolve(self) -> list[Region]:
        """All open nodes, the deepest last. A lone node is kept, since a new tree on it might get no further."""
        return [self.take_largest() for _ in range(self.tree.open_nodes)] if self.tree.open_nodes > 1 else []

    def _scores(self, bounds: Array | float) -> Array:
        return np.asarray(np.fmax(bounds if self.pricing is None else self.pricing.score(bounds), self.region.bound))

    def _region(self, forced: list[int], free: list[int], bound: float) -> Region:
        groups = self.region.free
        return self.region.narrowed(groups[forced], groups[free], float(self._scores(bound)))
