"""A tree at work on a subproblem."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scot._masters.native.subproblem import Subproblem
from scot._oracle.cluster import Site
from scot._util.resources import available_memory
from scot._util.types import Array, Indices
from scot_native.trees.tree import Tree

#: From a subtree's candidates and their bounds to higher bounds, and to points that start their fits.
type Screen = Callable[["Subtree", Indices, Array], tuple[Array, Array | None]]

#: Seconds of search that may be done again after a stop, rather than list the open nodes at every pause.
_BETWEEN_NOTES = 0.01


def memory_for_trees(site: Site) -> float:
    """The bytes that this rank's trees may hold between them. The other half is left for the data."""
    return available_memory() / 2 / site.network.neighbours


@dataclass(eq=False)
class Subtree:
    """The tree's group i is `subproblem.free[i]`."""

    subproblem: Subproblem
    tree: Tree
    #: Given if most of the tree's candidates are poor. They are then taken in batches.
    screen: Screen | None = None
    #: Whether the tree calls the oracle, and so must run on the thread that may use the network.
    calls_oracle: bool = False
    #: The most memory that it takes, if that may be much.
    bytes: float = 0.0
    #: Seconds after which a new tree for each open node is expected to do better than this one.
    patience: float = np.inf
    #: If set, the tree is given up, and this is searched in its place.
    successor: Subproblem | None = None
    #: Seconds spent in opening it, in searching so far, and in its last turn.
    cost: float = 0.0
    seconds: float = 0.0
    last_turn: float = 0.0
    #: The tree's bound when it last paused.
    bound: float = field(init=False)
    counted_nodes: int = 0
    #: The tree's open nodes at an earlier pause, or None before the first, and its `seconds` then.
    _noted: list[tuple[list[int], list[int], float]] | None = field(default=None, init=False)
    _noted_at: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.bound = max(self.subproblem.bound, self.tree.bound)

    def note_pause(self, *, has_shed_nodes: bool) -> None:
        """Call when the tree has paused and its candidates have been examined."""
        self.bound = max(self.subproblem.bound, self.tree.bound)
        if has_shed_nodes or self.seconds > self._noted_at + _BETWEEN_NOTES:
            self._noted, self._noted_at = self.tree.describe_open_nodes(), self.seconds

    def remains(self) -> list[Subproblem]:
        """Subproblems that hold all that is left to search or to examine, even while the tree runs."""
        return [self.subproblem] if self._noted is None else [self._subproblem(*node) for node in self._noted]

    def take_candidates(self) -> tuple[Indices, Array]:
        """The supports found, one to a row, and a lower bound for each."""
        chosen, bounds = self.tree.take_candidates()
        forced = np.broadcast_to(
            np.array(self.subproblem.forced, dtype=np.intp), (len(chosen), len(self.subproblem.forced))
        )
        return np.sort(np.hstack([forced, self.subproblem.free[chosen]]), axis=1), bounds

    def take_largest(self) -> Subproblem:
        return self._subproblem(*self.tree.take_largest())

    def take_stuck(self) -> Subproblem:
        return replace(self._subproblem(*self.tree.take_current()), is_stuck=True)

    def dissolve(self) -> list[Subproblem]:
        """All open nodes, the deepest last. A lone node is kept, since a new tree on it might get no further."""
        return [self.take_largest() for _ in range(self.tree.open_nodes)] if self.tree.open_nodes > 1 else []

    def _subproblem(self, forced: list[int], free: list[int], bound: float) -> Subproblem:
        groups = self.subproblem.free
        return self.subproblem.narrowed(groups[forced], groups[free], bound)
