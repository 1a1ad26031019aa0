"""The native master: choose a tree for each subproblem, and pass on the supports that the trees cannot exclude."""

import numpy as np

from scot._masters.master import Capabilities, Master, Referee
from scot._masters.native.guess import Guesser
from scot._masters.native.pool import Pool
from scot._masters.native.subproblem import OpenNode, Subproblem
from scot._masters.native.subtree import Subtree
from scot._masters.native.trees.certified import Certified
from scot._masters.native.trees.dense import Dense
from scot._masters.native.trees.fits import Fits
from scot._masters.native.trees.general import General
from scot._masters.native.trees.kind import Opened, TreeKind
from scot._masters.native.trees.leaf import Leaf
from scot._masters.native.trees.ruled import Ruled
from scot._masters.native.trees.wide import Wide
from scot._oracle.oracle import WideOracle
from scot._primal.primal import Fit
from scot._util.types import Array, Indices, Support

#: The first that suits a subproblem takes it. The last suits all.
TREES: list[type[TreeKind]] = [Leaf, Ruled, Wide, Dense, General, Certified, Fits]
#: Guesses know nothing of constraints. With so few variables, a tree's first dive is quicker than a guess's fit.
_QUICK_DIVE = 100


class NativeMaster(Master):
    capabilities = Capabilities(lazy_cuts=True, quadratic_cuts=True, refines_itself=True)

    def __init__(self, referee: Referee) -> None:
        self._referee, self._guesser = referee, Guesser(referee)
        self._trees = [kind(referee, self._guesser) for kind in TREES]
        self._stop_at_improvement = False
        self._resumed: list[OpenNode] | None = None
        self._pool: Pool | None = None

    def resume(self, nodes: list[OpenNode] | None) -> None:
        """Search only these, which an earlier search left open."""
        self._resumed = nodes

    def open_nodes(self) -> list[OpenNode] | None:
        """All that is left to search, at any moment. None if that is everything."""
        if self._pool is None:
            return self._resumed
        nodes, root = self._left_in(self._pool), self._root()
        is_whole = any(isinstance(node, Subproblem) and len(node.free) == len(root.free) for node in nodes)
        return None if is_whole else nodes

    def add_cuts(self, fit: Fit, *, quadratic: bool) -> None:
        """Each new tree makes its own model, at the incumbent."""

    def propose(self) -> list[Support]:
        """The tree ends at the first support that beats the incumbent, where the next one will take its tangent."""
        self._seed()
        before, self._stop_at_improvement = self._referee.incumbent, True
        if self._run() or self._referee.incumbent is before or self._referee.incumbent is None:
            return []
        return [self._referee.incumbent.support]

    def search(self) -> None:
        self._seed()
        self._stop_at_improvement = False
        self._run()

    def close(self) -> None:
        """The pool refers to this master, and such a circle would keep the data until the next collection."""
        self._pool = None

    def _seed(self) -> None:
        oracle, structure = self._referee.oracle, self._referee.oracle.structure
        if oracle.is_quadratic and not structure.has_room_at_zero and structure.size <= _QUICK_DIVE:
            return
        if not isinstance(oracle, WideOracle):  # Otherwise the wide tree does, and needs no matrix for it.
            self._guesser.seed()

    def _run(self) -> bool:
        pool = self._new_pool()
        if self._resumed is None:
            pool.add([self._root()])
        else:
            pool.adopt(self._resumed)
        self._pool = pool
        return self._search_in(pool)

    def _new_pool(self) -> Pool:
        return Pool(self._referee, self._open, self._examine, self._kind(Wide))

    def _search_in(self, pool: Pool) -> bool:
        return pool.run()

    def _left_in(self, pool: Pool) -> list[OpenNode]:
        return pool.open_nodes()

    def _root(self) -> Subproblem:
        oracle = self._referee.oracle
        return Subproblem.root(oracle.structure, self._referee.k, oracle.least_value)

    def _kind[Kind: TreeKind](self, kind: type[Kind]) -> Kind:
        return next(tree for tree in self._trees if isinstance(tree, kind))

    def _open(self, subproblem: Subproblem) -> Opened:
        attempts = (tree.open(subproblem) for tree in self._trees if tree.suits(subproblem))
        return next(opened for opened in attempts if opened is not None)

    def _examine(self, subtree: Subtree) -> bool:
        referee, before = self._referee, self._referee.incumbent
        (supports, bounds), starts = subtree.take_candidates(), None
        if subtree.screen is not None and len(supports):
            bounds, starts = subtree.screen(subtree, supports, bounds)
            if subtree.successor is not None:
                return True
        if not self._examine_each(supports, bounds, starts):
            return False
        self._guesser.keep_trying(subtree.last_turn)
        return not (self._stop_at_improvement and referee.incumbent is not before and referee.count == 1)

    def _examine_each(self, supports: Indices, bounds: Array, starts: Array | None) -> bool:
        """Returns False if it was stopped."""
        referee = self._referee
        for number in np.argsort(bounds)[: np.count_nonzero(bounds < referee.cutoff)]:
            if bounds[number] < referee.cutoff:
                if referee.should_stop():
                    return False
                referee.examine(tuple(supports[number].tolist()), None if starts is None else starts[number])
        return True
