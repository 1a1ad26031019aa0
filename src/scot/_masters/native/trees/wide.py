"""The wide tree, for a loss over rows whose variables a ridge or bounds hold. It needs no matrix over all of them."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from scot._masters.native.subproblem import OpenNode, Subproblem, WideNode
from scot._masters.native.trees.certified import Certified
from scot._masters.native.trees.fits import Fits
from scot._masters.native.trees.kind import Opened, TreeKind
from scot._masters.native.wide.guess import WideGuesser
from scot._masters.native.wide.strength import share_closed
from scot._masters.native.wide.tree import WideTree
from scot._oracle.oracle import ColumnOracle, WideOracle
from scot._oracle.vectors import VectorOracle

#: Each plane takes a Newton step in all variables that nothing holds, such as an intercept.
_MOST_UNHELD = 100
#: With so few free groups, a quadratic's own matrix is cheap, and the trees on it are quicker. With at most three
#: places left they enumerate, and take more.
_NARROW, _NARROW_FOR_THREE = 150, 500
#: Supports that those trees enumerate in seconds.
_ENUMERABLE = 3e9
#: Up to this width they may also finish by their bounds, on data with no ridge and fewer rows than features.
_WIDEST_UNHELD = 5000
#: Multiplications that a thread does in a second, in forming a Gram matrix.
_GRAM_SPEED = 2e10
#: On data that is not wide, the tree of fits has the cheaper nodes. This tree is ahead if the number of groups,
#: times the share of a full fit's gap that the ridge and the bounds close, is above this.
_STRONG = 40
#: Even then the tree of fits first gets these seconds over the number of variables, and these supports.
_TRIAL = 15.0
_TRIAL_SUPPORTS = 300


def is_held(oracle: VectorOracle) -> bool:
    """Whether a ridge or bounds hold enough of the variables for this tree."""
    return len(oracle.unheld) <= min(_MOST_UNHELD, oracle.rows / 2, oracle.structure.size / 2)


def _is_narrow(free: int, budget: int) -> bool:
    return free <= (_NARROW_FOR_THREE if budget <= 3 else _NARROW)


class Wide(TreeKind):
    """The tree keeps its own open nodes. Each opening runs it for a round, and returns a subproblem that stands for
    them, along with the nodes that fixing has made narrow."""

    _rest: Subproblem | None = None
    _has_declined = False
    #: Whether the search began elsewhere, so that no subproblem here is the root.
    _has_adopted = False
    #: Whether other ranks have some of its nodes, so that no other tree can start again at the root.
    is_shared = False
    _seconds = 0.0

    def suits(self, subproblem: Subproblem) -> bool:
        if self._has_declined or not isinstance(self._oracle, ColumnOracle):
            return False
        if self._has_adopted:
            return subproblem is self._rest
        if not isinstance(self._oracle, WideOracle):
            return not self._oracle.is_quadratic
        return self._rest is None or not self._is_handed_over(subproblem)

    def open(self, subproblem: Subproblem) -> Opened | None:
        if self._rest is None and isinstance(self._oracle, WideOracle):
            self._wide_guesser.seed()
            if not is_held(self._oracle) and not self._others_may_finish(subproblem):
                self._wide_guesser.persist()
                self._referee.give_up()
            if self._referee.should_stop():
                return [subproblem]
        if subproblem is not self._rest:
            if not (is_held(self._oracle) and (isinstance(self._oracle, WideOracle) or self._is_strong(subproblem))):
                return self._decline()
            if not isinstance(self._oracle, WideOracle) and (opened := self._open_quicker(subproblem)) is not None:
                self._has_declined = True
                return opened
            self._tree = self._new_tree(subproblem)
        elif not self.is_shared and self._is_outdone(subproblem):
            return self._decline()
        return self._advance(subproblem)

    def stands_for_nodes(self, subproblem: Subproblem) -> bool:
        return subproblem is self._rest and not self._has_declined

    def open_nodes(self, *, is_in_round: bool) -> list[WideNode]:
        return self._tree.open_nodes(is_in_round=is_in_round)

    def adopt(self, nodes: Sequence[OpenNode]) -> Subproblem | None:
        self._has_adopted, mine = True, [node for node in nodes if isinstance(node, WideNode)]
        if not mine:
            is_undecided = isinstance(self._oracle, WideOracle) and self._rest is None and not self._has_declined
            if is_undecided and not all(map(self._is_handed_over, nodes)):
                self._decline()  # As the search that left them had.
            return None
        root = Subproblem.root(self._structure, self._referee.k)
        if self._rest is None:
            self._tree = self._new_tree(root, is_empty=True)
        self._tree.adopt(mine)
        self._has_declined, self._rest = False, replace(root, bound=self._tree.bound)
        return self._rest

    @property
    def spare_nodes(self) -> int:
        """Without the rows, other ranks help more by their share of each pass."""
        if self._rest is None or self._has_declined or self._oracle.cluster.site.network.size > 1:
            return 0
        may_be_outdone = (
            isinstance(self._oracle, WideOracle) and not self.is_shared and self._seconds < 2 * self._gram_seconds
        )
        return 0 if may_be_outdone and self._could_be_outdone(self._rest) else max(self._tree.size - 1, 0)

    def give(self, count: int) -> list[WideNode]:
        self.is_shared = True
        return self._tree.give(count)

    @cached_property
    def _wide_guesser(self) -> WideGuesser:
        return WideGuesser(self._referee)

    def _new_tree(self, root: Subproblem, *, is_empty: bool = False) -> WideTree:
        return WideTree(self._referee, root, _is_narrow if self._oracle.is_quadratic else None, is_empty=is_empty)

    def _is_handed_over(self, node: OpenNode) -> bool:
        return not len(node.free) or (self._oracle.is_quadratic and _is_narrow(len(node.free), node.budget))

    def _advance(self, subproblem: Subproblem) -> list[Subproblem]:
        started = time.perf_counter()
        narrow = self._tree.advance()
        self._seconds += (seconds := time.perf_counter() - started)
        (self._wide_guesser if isinstance(self._oracle, WideOracle) else self._guesser).keep_trying(seconds)
        self._rest = replace(subproblem, bound=max(subproblem.bound, self._tree.bound))
        return [self._rest, *narrow]

    def _decline(self) -> Opened | None:
        self._has_declined = True
        if isinstance(self._oracle, WideOracle):
            self._guesser.seed()
        return None

    def _is_strong(self, root: Subproblem) -> bool:
        groups = self._structure.group_count
        return groups > _STRONG and groups * share_closed(self._referee, root, self._guesser.expansion) > _STRONG

    def _open_quicker(self, root: Subproblem) -> Opened | None:
        """A tree on a certified model if there is one, or else a tree of fits that has finished its trial."""
        certified = Certified(self._referee, self._guesser)
        if certified.suits(root) and (opened := certified.open(root)) is not None:
            return opened
        subtree = Fits(self._referee, self._guesser).open(root)
        seconds = min(_TRIAL / self._structure.size, self._referee.seconds_left)
        subtree.tree.run(self._referee.cutoff, seconds, _TRIAL_SUPPORTS)
        return None if subtree.tree.open_nodes else subtree

    def _is_enumerable(self, root: Subproblem) -> bool:
        return self._oracle.is_quadratic and root.budget <= 3 and math.comb(len(root.free), root.budget) <= _ENUMERABLE

    def _others_may_finish(self, root: Subproblem) -> bool:
        size = self._structure.size
        has_bounds = size <= _WIDEST_UNHELD or size < self._oracle.rows
        return self._oracle.has_room_for_matrices and (has_bounds or root.budget == 1 or self._is_enumerable(root))

    def _is_outdone(self, root: Subproblem) -> bool:
        """Whether this tree has taken as long as a Gram matrix would, and a tree on that is likely to do better: by
        enumerating, or because the rows determine all variables and the relaxation here keeps few at zero."""
        if (
            not isinstance(self._oracle, WideOracle)
            or self._seconds < self._gram_seconds
            or not self._could_be_outdone(root)
        ):
            return False
        return self._tree.densest > min(self._structure.size, self._oracle.rows) / 2

    def _could_be_outdone(self, root: Subproblem) -> bool:
        oracle = self._oracle
        return (self._structure.size < oracle.rows or self._is_enumerable(root)) and oracle.has_room_for_matrices

    @property
    def _gram_seconds(self) -> float:
        return (self._oracle.rows + 1000) * self._structure.size**2 / (_GRAM_SPEED * self._oracle.cluster.site.threads)
