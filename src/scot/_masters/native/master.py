"""The native master: choose an engine for each region, and pass on the supports that the trees cannot exclude."""

from dataclasses import replace

import numpy as np

from scot._masters.master import Capabilities, Master, Referee
from scot._masters.native.engines.certified import Certified
from scot._masters.native.engines.cores import Cores
from scot._masters.native.engines.dense import Dense
from scot._masters.native.engines.engine import Engine, Opened, StartAgain
from scot._masters.native.engines.feasibility import Feasibility
from scot._masters.native.engines.fits import Fits
from scot._masters.native.engines.general import General
from scot._masters.native.engines.leaf import Leaf
from scot._masters.native.engines.linear import Linear
from scot._masters.native.engines.ruled import Ruled
from scot._masters.native.engines.wide import Wide
from scot._masters.native.guesses.linear import guesses_for
from scot._masters.native.models import Models
from scot._masters.native.pool import Peers, Pool
from scot._masters.native.region import Region
from scot._masters.native.subtree import Subtree, support_in
from scot._oracle.oracle import WideOracle
from scot._primal.primal import Fit
from scot._util.types import Array, Indices, Support
from scot._util.work import MILLISECOND

#: The first that suits a region takes it. The last suits all.
ENGINES: list[type[Engine]] = [Leaf, Ruled, Feasibility, Linear, Wide, Dense, General, Certified, Cores, Fits]
#: The fit of all groups is made once the search has taken this much work, and so many Gram matrices and inverses.
_BEFORE_RELAXING, _MATRICES_BEFORE_RELAXING = 100 * MILLISECOND, 5
#: For another loss than a quadratic, each of those takes about so many Hessians.
_NEWTON_STEPS = 20


class NativeMaster(Master):
    capabilities = Capabilities(lazy_cuts=True, quadratic_cuts=True, refines_itself=True)

    def __init__(self, referee: Referee) -> None:
        self._referee, self._models = referee, Models(referee)
        self._guesses = guesses_for(referee, self._models)
        self._engines = [engine(referee, self._models, self._guesses) for engine in ENGINES]
        self._stop_at_improvement = False
        self._resumed: list[Region] | None = None
        self._pool: Pool | None = None
        oracle, size = referee.oracle, referee.oracle.structure.size
        matrices = (
            _MATRICES_BEFORE_RELAXING * size**2 * (size + _NEWTON_STEPS * oracle.rows * (not oracle.is_quadratic))
        )
        is_root_enough = isinstance(oracle, WideOracle) or self._models.is_linear
        self._until_relaxing = np.inf if is_root_enough else _BEFORE_RELAXING + matrices

    def resume(self, regions: list[Region] | None) -> None:
        """Search only these, which an earlier search left open."""
        self._resumed = regions

    def open_regions(self) -> list[Region] | None:
        """All that is left to search, at any moment. None if that is everything."""
        return self._resumed if self._pool is None else self._pool.open_regions()

    def add_cuts(self, fit: Fit, *, quadratic: bool) -> None:
        """Each new tree makes its own model, at the incumbent."""

    def propose(self) -> list[Support]:
        """The tree ends at the first support that beats the incumbent, where the next one will take its tangent."""
        self._guesses.seed_unless_diving()
        before, self._stop_at_improvement = self._referee.incumbent, True
        if self._run() or self._referee.incumbent is before or self._referee.incumbent is None:
            return []
        return [self._referee.incumbent.support]

    def search(self) -> None:
        self._guesses.seed_unless_diving()
        self._stop_at_improvement = False
        self._run()

    def close(self) -> None:
        """The pool refers to this master, and such a circle would keep the data until the next collection."""
        self._pool = None

    def _run(self) -> bool:
        pool = self._new_pool()
        pool.add(Region.roots(self._referee) if self._resumed is None else self._resumed)
        self._pool = pool
        return self._search_in(pool)

    def _new_pool(self) -> Pool:
        return Pool(self._referee, self._open, self._examine, self._after)

    def _search_in(self, pool: Pool) -> bool:
        return pool.run(Peers())

    def _engine[Kind: Engine](self, kind: type[Kind]) -> Kind:
        return next(engine for engine in self._engines if isinstance(engine, kind))

    def _open(self, region: Region) -> Opened:
        assert self._pool is not None
        if region.has_range and not region.is_wide:
            region = self._models.sizes.trimmed(region)
        if not region.is_live(self._referee.cutoff):
            return []
        for engine in (engine for engine in self._engines if engine.suits(region)):
            if region.has_range and not engine.takes_ranges:
                return self._models.sizes.split(region)
            try:
                if (opened := engine.open_with(region, self._pool.take_more)) is not None:
                    if isinstance(opened, Subtree):
                        opened.patience = min(opened.patience, *(other.patience for other in self._engines))
                    return opened
            except StartAgain:
                bound = self._pool.bound
                self._pool.take_all()
                return [replace(root.raised(bound), is_wide=False) for root in Region.roots(self._referee)]
        raise AssertionError("the last engine takes every region")

    def _examine(self, subtree: Subtree) -> bool:
        referee, before = self._referee, self._referee.incumbent
        (supports, bounds), starts = subtree.take_candidates(), None
        if subtree.screen is not None and len(supports):
            bounds, starts = subtree.screen(subtree, supports, bounds)
            if subtree.successor is not None:
                return True
        if not self._examine_each(supports, bounds, starts):
            return False
        return not (self._stop_at_improvement and referee.incumbent is not before and referee.count == 1)

    def _examine_each(self, supports: Indices, bounds: Array, starts: Array | None) -> bool:
        """Returns False if it was stopped."""
        referee = self._referee
        for number in np.argsort(bounds)[: np.count_nonzero(bounds < referee.cutoff)]:
            if bounds[number] < referee.cutoff:
                if referee.should_stop():
                    return False
                referee.examine(support_in(supports[number]), None if starts is None else starts[number])
        return True

    def _after(self, work: float) -> None:
        self._guesses.after(work)
        self._until_relaxing -= work
        if self._until_relaxing < 0:
            # Not every engine's bounds know it, and a stopped search should report no less.
            self._until_relaxing = np.inf
            self._referee.relax()
