"""The wide engine, for a loss over rows whose variables a ridge or bounds confine. It forms no matrix over them all."""

import math
from dataclasses import replace
from functools import cached_property

from scot._masters.master import Referee
from scot._masters.native.engines.certified import Certified
from scot._masters.native.engines.engine import Engine, Opened, StartAgain, TakeMore
from scot._masters.native.engines.fits import Fits
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._masters.native.wide.rounds import WideRounds
from scot._masters.native.wide.strength import share_closed
from scot._oracle.oracle import ColumnOracle, WideOracle
from scot._util.work import MATRIX_SPEEDUP, MILLISECOND
from scot_native.losses.columns import POINTS

#: Each plane takes a Newton step in all variables that nothing confines, such as an intercept.
_MOST_UNCONFINED = 100
#: With so few free groups, a quadratic's own matrix is cheap, and the trees on it are quicker. With at most three
#: more to choose they enumerate, and take more.
_NARROW, _NARROW_FOR_THREE = 150, 500
#: Supports that those trees enumerate in seconds.
_ENUMERABLE = 3e9
#: Up to this width they may also finish by their bounds, on data with no ridge and fewer rows than features.
_WIDEST_UNCONFINED = 5000
#: On data that is not wide, the tree of fits has the cheaper nodes. This engine is ahead if the number of groups,
#: times the share of a full fit's gap that the ridge and the bounds close, is above this.
_STRONG = 40
#: Even then the tree of fits first gets this work over the number of variables, and these supports.
_TRIAL, _TRIAL_SUPPORTS = 15_000 * MILLISECOND, 300

NEEDS_A_RIDGE = "a proof among so many features needs a ridge, or finite bounds on x"


class Wide(Engine):
    """It first marks a region as its own or not, which the region's parts inherit."""

    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        oracle = self._oracle
        self._is_wide_data = isinstance(oracle, WideOracle)
        # With fewer variables than rows, a tree on their matrix may be quicker, which is found out for each size.
        self.takes_ranges = (
            self._is_wide_data and oracle.structure.size >= oracle.rows and referee.selection.is_additive
        )
        #: Whether other ranks have some of its regions, so that starting again would repeat their work.
        self.is_shared = False
        self._work = 0.0

    def suits(self, region: Region) -> bool:
        if region.is_wide is not None:
            return region.is_wide
        if self._is_wide_data or self._oracle.is_quadratic or not isinstance(self._oracle, ColumnOracle):
            return self._is_wide_data
        return self._structure.group_count > _STRONG and self._is_confined

    def open(self, region: Region) -> Opened | None:
        """Decide whether to take it."""
        left = replace(region, is_wide=False)
        if not self._is_wide_data:
            if not self._is_strong(region):
                return [left]
            return self._open_quicker(left) or [replace(region, is_wide=True)]
        if self._is_confined:
            return [replace(region, is_wide=True)]
        if not self._others_may_finish(region):
            self._guesses.persist()
            self._referee.give_up(f"no time would be enough to prove it; {NEEDS_A_RIDGE}")
            return [region]
        self._guesses.use_matrices()
        return [left]

    def open_with(self, region: Region, take_more: TakeMore) -> Opened | None:
        if not region.is_wide:
            return self.open(region)
        if self._is_narrow(region):
            return [replace(region.narrowed([], region.free), is_wide=False, start=None)]
        if not self.is_shared and self._is_outdone():
            self._guesses.use_matrices()
            raise StartAgain
        others = take_more(POINTS - 1, lambda other: bool(other.is_wide) and not self._is_narrow(other))
        work = self._oracle.cluster.work
        children = self._rounds.advance([region, *others])
        self._work += self._oracle.cluster.work - work
        return children

    def may_lend(self, region: Region) -> bool:
        """Not what it has yet to decide on, nor anything while it is on trial."""
        if not self._is_wide_data or region.is_wide is False:
            return True
        return bool(region.is_wide) and not (self._could_be_outdone and self._work < 2 * self._gram_work)

    @cached_property
    def _rounds(self) -> WideRounds:
        return WideRounds(self._referee, self._guesses.consider)

    @property
    def _is_confined(self) -> bool:
        return len(self._oracle.unconfined) <= min(_MOST_UNCONFINED, self._oracle.rows / 2, self._structure.size / 2)

    def _is_narrow(self, region: Region) -> bool:
        most_free = _NARROW_FOR_THREE if region.most <= 3 else _NARROW
        return self._oracle.is_quadratic and 0 < region.most == region.fewest and region.free_count <= most_free

    def _is_strong(self, region: Region) -> bool:
        return self._structure.group_count * share_closed(self._referee, region, self._models.expansion) > _STRONG

    def _open_quicker(self, region: Region) -> Opened | None:
        """A tree on a certified model if there is one, or else a tree of fits that has finished its trial."""
        referee, parts = self._referee, (self._referee, self._models, self._guesses)
        if (certified := Certified(*parts)).suits(region) and (opened := certified.open(region)) is not None:
            return opened or [region.raised(math.inf)]
        subtree = Fits(*parts).open(region)
        subtree.run(referee.cutoff, _TRIAL / self._structure.size, _TRIAL_SUPPORTS, referee.seconds_left)
        return None if subtree.tree.open_nodes else subtree

    def _is_enumerable(self, free: int, size: int) -> bool:
        return self._oracle.is_quadratic and size <= 3 and math.comb(free, size) <= _ENUMERABLE

    def _others_may_finish(self, region: Region) -> bool:
        size = self._structure.size
        has_bounds = size <= _WIDEST_UNCONFINED or size < self._oracle.rows
        is_easy = region.most == 1 or self._is_enumerable(region.free_count, region.most)
        return self._oracle.has_room_for_matrices and (has_bounds or is_easy)

    def _is_outdone(self) -> bool:
        """Whether this engine has taken as much work as a Gram matrix would, and a tree on that is likely to do better:
        by enumerating, or because the rows determine all variables and the relaxation here keeps few at zero."""
        is_due = self._could_be_outdone and self._work >= self._gram_work
        return is_due and self._rounds.densest > min(self._structure.size, self._oracle.rows) / 2

    @cached_property
    def _could_be_outdone(self) -> bool:
        oracle, structure, required = self._oracle, self._structure, len(self._structure.required)
        is_enumerable = self._is_enumerable(structure.group_count - required, self._referee.k - required)
        return self._is_wide_data and (structure.size < oracle.rows or is_enumerable) and oracle.has_room_for_matrices

    @property
    def _gram_work(self) -> float:
        return (self._oracle.rows + 1000) * self._structure.size**2 / MATRIX_SPEEDUP
