"""Branch and bound on the linear relaxation."""

from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from scot._masters.native.linear.branching import Branching
from scot._masters.native.linear.relaxation import Node, Relaxation, Relaxed
from scot._objectives.pieces import Pieces
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit
from scot._util.types import Array, Indices, Mask, Support

#: A share within this of 0 or 1 is whole.
_WHOLE = 1e-6


class _Visit(NamedTuple):
    node: Node
    #: Its parent's relaxation, and the group that was branched on.
    origin: tuple[Relaxed, int] | None = None


class Judge(Protocol):
    """What the tree needs of a referee."""

    counts: Counter[str]

    @property
    def cutoff(self) -> float: ...

    def examine(self, support: Support, start: Array | None = None) -> Fit: ...

    def should_stop(self) -> bool: ...


class LinearTree:
    """It keeps its basis, its cuts and what it has learnt about branching from one node for the next.

    With None for the groups' `prices`, each costs 1, and any support that is small enough is examined.
    """

    def __init__(self, referee: Judge, oracle: VectorOracle, pieces: Pieces, prices: Array | None) -> None:
        self._referee, self._cluster = referee, oracle.cluster
        self.relaxation = Relaxation(pieces, oracle.structure, prices, oracle.cluster)
        self._branching = Branching(self.relaxation)
        #: The relaxation at the top of the latest descent.
        self.top: Relaxed | None = None

    def node_of(self, forced: Support, free: Indices, fewest: int, most: int, bound: float = -np.inf) -> Node:
        """`fewest` to `most` of the free groups are chosen."""
        is_forced, is_allowed = np.zeros((2, self.relaxation.structure.group_count), dtype=bool)
        is_forced[list(forced)] = is_allowed[list(forced)] = is_allowed[free] = True
        return Node(is_forced, is_allowed, len(forced) + fewest, len(forced) + most, bound)

    def advance(self, node: Node, work: float, *, is_guess: bool = False) -> list[Node]:
        """Search depth first, for so much work after the first node. Returns the open nodes, the deepest last."""
        referee, stack, limit = self._referee, [_Visit(node)], np.inf
        while stack and self._cluster.work < limit and not referee.should_stop():
            visit = stack.pop()
            if visit.node.bound < referee.cutoff and (settled := visit.node.settled()) is not None:
                stack += self._visit(settled, visit.origin, is_top=limit == np.inf and not is_guess)
                limit = min(limit, self._cluster.work + work)
        return [visit.node for visit in stack]

    def _visit(self, node: Node, origin: tuple[Relaxed, int] | None, *, is_top: bool) -> list[_Visit]:
        referee, relaxation = self._referee, self.relaxation
        referee.counts["nodes"] += 1
        if origin is not None and node.free.any() and node.forced[origin[1]] and relaxation.has_room(node, origin[0]):
            relaxed = origin[0]
        else:
            relaxed = (relaxation.solve_with_cuts if is_top else relaxation.solve)(node, referee.cutoff)
            if origin is not None and node.free.any():
                self._branching.learn(*origin, bool(node.forced[origin[1]]), min(relaxed.bound, referee.cutoff))
        if is_top and relaxed.solution.point is not None:
            self.top = relaxed
        node = node._replace(bound=max(node.bound, relaxed.bound))
        is_used = node.free & ((relaxed.amounts > 0) | (relaxed.shares > _WHOLE))
        is_undecided = is_used & (relaxed.shares < 1 - _WHOLE)
        if node.bound < referee.cutoff and (relaxation.is_plain or not is_undecided.any()):
            self._examine(node, node.forced | is_used, relaxed)
        if node.bound >= referee.cutoff or not node.free.any():
            return []
        node = _fixed(node, relaxed, referee.cutoff)
        if not node.free.any():
            return [_Visit(node)]
        choices = next(each for each in (is_undecided & node.free, is_used & node.free, node.free) if each.any())
        group, children = self._branching.branch(node, relaxed, np.flatnonzero(choices), referee.cutoff)
        return [_Visit(child, (relaxed, group) if len(children) > 1 else None) for child in children]

    def _examine(self, node: Node, support: Mask, relaxed: Relaxed) -> None:
        """The relaxation's own support, if the node holds it. At a leaf it does."""
        if (size := int(support.sum())) <= node.largest:
            support[np.flatnonzero(node.allowed & ~support)[: max(node.smallest - size, 0)]] = True
            start = None if relaxed.solution.point is None else self.relaxation.x(relaxed)
            self._referee.examine(tuple(np.flatnonzero(support).tolist()), start)


def _fixed(node: Node, relaxed: Relaxed, cutoff: float) -> Node:
    """A share that moves to its other bound adds its reduced cost to the relaxation's bound."""
    is_fixed = node.free & (relaxed.bound + np.abs(relaxed.reduced) * (1 - 1e-9) >= cutoff)
    forced, dropped = is_fixed & (relaxed.reduced < 0), is_fixed & (relaxed.reduced > 0)
    return node._replace(forced=node.forced | forced, allowed=node.allowed & ~dropped)
