"""A member's referee and master. They decide nothing: what they cannot exclude goes to rank 0."""

from collections import Counter
from collections.abc import Callable
from weakref import WeakSet

import numpy as np

from scot._algorithms.ranks.messages import Candidates
from scot._algorithms.ranks.replica import NeedsRowsError, Unreachable
from scot._masters.native.engines.dense import open_dense
from scot._masters.native.engines.engine import Opened
from scot._masters.native.engines.general import open_general
from scot._masters.native.engines.leaf import Leaf
from scot._masters.native.engines.wide import Wide
from scot._masters.native.master import NativeMaster
from scot._masters.native.pool import Pool
from scot._masters.native.region import Region
from scot._masters.native.subtree import Subtree
from scot._model.selection import Selection
from scot._oracle.oracle import Oracle, WideOracle
from scot._primal.allowed import Allowed
from scot._primal.direct import direct_solver
from scot._primal.primal import Fit
from scot._util.types import Array, Indices, Support


class Deputy:
    """A `Referee` whose cutoff and incumbent are rank 0's, as last heard. A stale cutoff only prunes less."""

    def __init__(self, oracle: Oracle, selection: Selection, count: int, should_stop: Callable[[], bool]) -> None:
        self.oracle, self.selection, self.count, self._should_stop = oracle, selection, count, should_stop
        self.k, self.least_value, self.smaller_bound = selection.most, oracle.least_value, (-1, -np.inf)
        self.counts: Counter[str] = Counter()
        self.fits: dict[Support, Fit] = {}
        self.incumbent: Fit | None = None
        self.cutoff = self.seconds_left = np.inf
        self.candidates: list[Candidates] = []
        self._primal = None if isinstance(oracle.cluster, Unreachable) else Allowed(direct_solver(oracle), oracle)
        self._bound, self.weight = -np.inf, 0.0

    def examine(self, support: Support, start: Array | None = None, *, is_guess: bool = False) -> Fit:
        price = self.selection.price(support)
        if self._primal is None:
            fit, starts = Fit(support, np.zeros(self.oracle.structure.size), np.inf, -np.inf), None
        else:
            if start is None and self.incumbent is not None and not self.oracle.is_quadratic:
                start = self.incumbent.x
            fit = self._primal.fit(support, start, self.selection.value_for(self.cutoff, price))
            starts = fit.x[None] if np.isfinite(fit.value) else None
            self.counts["fits"] += 1
        # The bound of the pool covers no guess, and nothing depends on one.
        bound = -np.inf if is_guess or fit.unbounded else max(self.selection.score(fit.lower, price), self._bound)
        if (self.selection.score(fit.value, price) if is_guess else bound) < self.cutoff:
            self.candidates.append(Candidates(np.array([support], dtype=np.intp), np.array([bound]), starts))
        return fit

    def raise_bound(self, bound: float) -> None:
        """It holds for this rank's nodes alone, and a new loan may lower it."""
        self._bound = bound

    def relax(self) -> None:
        """That is rank 0's concern."""

    def note_weight(self, weight: float) -> None:
        self.weight = weight

    def give_up(self, hindrance: str) -> None:
        raise AssertionError("only the root can be hopeless, and it is never lent")

    def should_stop(self) -> bool:
        return self._should_stop()


class MemberMaster(NativeMaster):
    """For a member that holds all rows, and so has every kind of tree."""

    def __init__(self, deputy: Deputy) -> None:
        super().__init__(deputy)
        self._deputy, self._pool = deputy, self._new_pool()
        self.declined: list[Region] = []
        self._engine(Wide).is_shared = True

    @property
    def pool(self) -> Pool:
        assert self._pool is not None
        return self._pool

    def borrow(self, nodes: list[Region]) -> None:
        oracle = self._deputy.oracle
        if not (oracle.is_quadratic or isinstance(oracle, WideOracle)) and self._deputy.incumbent is not None:
            self._models.exact_expansion()  # It places the ellipsoids of certified models.
        self.pool.add(nodes)


class RowlessMaster(MemberMaster):
    """Searches a quadratic objective, or the certified model that came with a node."""

    def __init__(self, deputy: Deputy) -> None:
        super().__init__(deputy)
        self._borrowed: WeakSet[Region] = WeakSet()

    def borrow(self, nodes: list[Region]) -> None:
        self._borrowed.update(nodes)
        self.pool.add(nodes)

    def _open(self, region: Region) -> Opened:
        try:
            if region.minorants is None or self._engine(Leaf).suits(region):
                return super()._open(region)
            if region in self._borrowed:  # Otherwise it has outlasted a slice, and a tighter model will pay.
                on_model = self._deputy, region, region.minorants.at_tangent
                if isinstance(opened := open_dense(*on_model), list):
                    self._borrowed.update(opened)
                    return opened
                subtree = opened or open_general(*on_model)
                subtree.screen = _screened_by_all
                return subtree
        except NeedsRowsError:
            pass
        self.declined.append(region)
        return []

    def _examine_each(self, supports: Indices, bounds: Array, starts: Array | None) -> bool:
        if (is_left := bounds < self._deputy.cutoff).any():
            self._deputy.candidates.append(Candidates(supports[is_left], bounds[is_left]))
        return True


def _screened_by_all(_: Subtree, supports: Indices, bounds: Array) -> tuple[Array, None]:
    """Having a screen makes a tree pause only for whole batches."""
    return bounds, None
