"""A member's referee and master. They decide nothing: what they cannot exclude goes to rank 0."""

from collections import Counter
from collections.abc import Callable
from weakref import WeakSet

import numpy as np

from scot._algorithms.ranks.messages import Candidates
from scot._algorithms.ranks.replica import NeedsRowsError, Unreachable
from scot._masters.native.master import NativeMaster
from scot._masters.native.subproblem import OpenNode, Subproblem
from scot._masters.native.subtree import Subtree
from scot._masters.native.trees.dense import open_dense
from scot._masters.native.trees.general import open_general
from scot._masters.native.trees.kind import Opened
from scot._masters.native.trees.leaf import Leaf
from scot._masters.native.trees.wide import Wide
from scot._oracle.oracle import Oracle, WideOracle
from scot._primal.newton import Newton
from scot._primal.primal import Fit
from scot._util.types import Array, Indices, Support


class Deputy:
    """A `Referee` whose cutoff and incumbent are rank 0's, as last heard. A stale cutoff only prunes less."""

    def __init__(self, oracle: Oracle, k: int, count: int, should_stop: Callable[[], bool]) -> None:
        self.oracle, self.k, self.count, self._should_stop = oracle, k, count, should_stop
        self.counts: Counter[str] = Counter()
        self.fits: dict[Support, Fit] = {}
        self.incumbent: Fit | None = None
        self.cutoff = self.seconds_left = np.inf
        self.candidates: list[Candidates] = []
        self._primal = None if isinstance(oracle.cluster, Unreachable) else Newton(oracle)
        self._bound, self.weight = -np.inf, 0.0

    def examine(self, support: Support, start: Array | None = None, *, is_guess: bool = False) -> Fit:
        if self._primal is None:
            fit, starts = Fit(support, np.zeros(self.oracle.structure.size), np.inf, -np.inf), None
        else:
            if start is None and self.incumbent is not None and not self.oracle.is_quadratic:
                start = self.incumbent.x
            fit = self._primal.fit(support, start)
            starts = fit.x[None] if np.isfinite(fit.value) else None
            self.counts["fits"] += 1
        # The bound of the pool covers no guess, and nothing depends on one.
        bound = -np.inf if is_guess or fit.unbounded else max(fit.lower, self._bound)
        if (fit.value if is_guess else bound) < self.cutoff:
            self.candidates.append(Candidates(np.array([support], dtype=np.intp), np.array([bound]), starts))
        return fit

    def raise_bound(self, bound: float) -> None:
        """It holds for this rank's nodes alone, and a new loan may lower it."""
        self._bound = bound

    def bound_other_sizes(self, bound: float, worths: Array) -> None:
        """They are rank 0's concern."""

    def note_weight(self, weight: float) -> None:
        self.weight = weight

    def give_up(self) -> None:
        raise AssertionError("only the root can be hopeless, and it is never lent")

    def should_stop(self) -> bool:
        return self._should_stop()


class MemberMaster(NativeMaster):
    """For a member that holds all rows, and so has every kind of tree."""

    def __init__(self, deputy: Deputy) -> None:
        super().__init__(deputy)
        self._deputy, self.pool = deputy, self._new_pool()
        self.declined: list[Subproblem] = []
        self._kind(Wide).is_shared = True

    def borrow(self, nodes: list[OpenNode]) -> None:
        oracle = self._deputy.oracle
        if not (oracle.is_quadratic or isinstance(oracle, WideOracle)) and self._deputy.incumbent is not None:
            self._guesser.exact_expansion()  # It places the ellipsoids of certified models.
        self.pool.adopt(nodes)


class RowlessMaster(MemberMaster):
    """Searches a quadratic objective, or the certified model that came with a node."""

    def __init__(self, deputy: Deputy) -> None:
        super().__init__(deputy)
        self._borrowed: WeakSet[Subproblem] = WeakSet()

    def borrow(self, nodes: list[OpenNode]) -> None:
        self._borrowed.update(node for node in nodes if isinstance(node, Subproblem))
        self.pool.adopt(nodes)

    def _open(self, subproblem: Subproblem) -> Opened:
        try:
            if subproblem.minorants is None or self._kind(Leaf).suits(subproblem):
                return super()._open(subproblem)
            if subproblem in self._borrowed:  # Otherwise it has outlasted a slice, and a tighter model will pay.
                on_model = self._deputy, subproblem, subproblem.minorants.at_tangent
                if isinstance(opened := open_dense(*on_model), list):
                    self._borrowed.update(opened)
                    return opened
                subtree = opened or open_general(*on_model)
                subtree.screen = _screened_by_all
                return subtree
        except NeedsRowsError:
            pass
        self.declined.append(subproblem)
        return []

    def _examine_each(self, supports: Indices, bounds: Array, starts: Array | None) -> bool:
        if (is_left := bounds < self._deputy.cutoff).any():
            self._deputy.candidates.append(Candidates(supports[is_left], bounds[is_left]))
        return True


def _screened_by_all(_: Subtree, supports: Indices, bounds: Array) -> tuple[Array, None]:
    """Having a screen makes a tree pause only for whole batches."""
    return bounds, None
