"""When to guess: before the search, and then with a share of its work for as long as it runs."""

import itertools

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.guesses.guesser import Guesser
from scot._masters.native.guesses.wide import WideGuesser
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._oracle.oracle import WideOracle
from scot._util.types import Array, Support
from scot._util.work import MATRIX_SPEEDUP, MILLISECOND

#: The share of the search's work that goes to guesses. An expansion often misjudges a whole group, so there more are
#: needed, and so it is with many sizes.
_SHARE, _LARGER_SHARE = 0.03, 0.1
#: They get a share of their own while they have taken less than so many times the work of their last improvement.
_FRUITFUL_SHARE, _FRUITFUL = 0.6, 5
#: The first turn waits until their share has come to this, and to the Hessian that it takes, so that a quick search
#: has none.
_FIRST_TURN_AFTER = 3 * MILLISECOND
#: Guesses know nothing of constraints. With so few variables, a tree's first dive is quicker than a guess's fit.
_QUICK_DIVE = 100
#: Stepwise selection from no groups and from all takes at most about this times the cube of the variables.
_STEPWISE = 10
#: The most that the walk takes at a time, and on one expansion of a loss that is not quadratic.
_LONGEST_TURN, _TURN_AT_A_CENTRE = 100 * MILLISECOND, 4 * MILLISECOND


class Guesses:
    def __init__(self, referee: Referee, models: Models) -> None:
        self._referee, self._models = referee, models
        self._guesser = (WideGuesser if isinstance(referee.oracle, WideOracle) else Guesser)(referee, models)
        oracle = referee.oracle
        takes_hessians = not (oracle.is_quadratic or isinstance(oracle, WideOracle))
        hessian_work = takes_hessians * oracle.rows * oracle.structure.size**2 / MATRIX_SPEEDUP
        self._credit, self._is_seeded = -max(_FIRST_TURN_AFTER, hessian_work), False
        #: The work of all turns, and of those up to the last that improved the incumbent.
        self._spent = self._spent_to_improve = 0.0
        self._turns = itertools.count()
        #: The supports that engines have offered since one improved the incumbent.
        self._offers = 0

    def seed_unless_diving(self) -> None:
        oracle, structure = self._referee.oracle, self._referee.oracle.structure
        is_quick = oracle.is_quadratic and not structure.has_room_at_zero and structure.size <= _QUICK_DIVE
        if not is_quick and self._referee.selection.fewest < structure.group_count:
            self.seed()

    def seed(self) -> None:
        """Give the referee a good incumbent and a finite cutoff."""
        fewest, most = self._referee.selection.fewest, self._referee.selection.most
        self._is_seeded = fewest <= most
        if self._is_seeded and self._walks_all_sizes:
            self._guesser.seed(fewest, most)
            if fewest < most and not (isinstance(self._guesser, WideGuesser) or self._referee.should_stop()):
                size = self._referee.oracle.structure.size
                self._guesser.try_again(fewest, most, min(_STEPWISE * size**2 * (size + 100), _LONGEST_TURN))
        elif self._is_seeded:
            self._seed_by_size(fewest, most)

    def after(self, work: float) -> None:
        """Spend a share of the `work` that the search has just taken."""
        referee, cluster = self._referee, self._referee.oracle.cluster
        is_fruitful = self._spent < _FRUITFUL * self._spent_to_improve
        self._credit += (_FRUITFUL_SHARE if is_fruitful else self._share) * work
        while self._credit > 0 and self._is_seeded and not referee.should_stop():
            before, incumbent = cluster.work, referee.incumbent
            self._take_turn()
            spent = cluster.work - before
            self._spent += spent
            if referee.incumbent is not incumbent:
                self._spent_to_improve = self._spent
            # A turn that found nothing to do would find nothing if it were repeated.
            self._credit = self._credit - spent if spent > MILLISECOND else min(self._credit - spent, 0.0)

    @property
    def _share(self) -> float:
        oracle = self._referee.oracle
        is_hard = self._referee.selection.has_sizes or (oracle.structure.is_grouped and not oracle.is_quadratic)
        return _LARGER_SHARE if is_hard else _SHARE

    def _take_turn(self) -> None:
        referee, fewest, most = self._referee, self._referee.selection.fewest, self._referee.selection.most
        if not self._walks_all_sizes:
            size, turn = len(referee.incumbent.support) if referee.incumbent else most, next(self._turns)
            size += (0, 1, -1, 0, 2, -2, 0, 3 + turn // 8 % 9)[turn % 8]
            fewest = most = int(np.clip(size, fewest, most))
        longest = _LONGEST_TURN if referee.oracle.is_quadratic else _TURN_AT_A_CENTRE
        self._guesser.try_again(fewest, most, min(self._credit + MILLISECOND, longest))

    @property
    def _walks_all_sizes(self) -> bool:
        """The local search cannot weigh sizes against each other if constraints or least sizes decide among them."""
        structure = self._referee.oracle.structure
        return structure.has_room_at_zero and structure.min_abs is None

    def _seed_by_size(self, fewest: int, most: int) -> None:
        """In steps that double until they lead nowhere, and then by halving the gaps on each side of the best."""
        referee, size, tried = self._referee, fewest, [fewest - 1, most + 1]

        def best_after(size: int) -> int:
            tried.append(size)
            self._guesser.seed(size, size)
            return size if referee.incumbent is None else min(max(len(referee.incumbent.support), fewest), most)

        while (best := best_after(size)) - fewest >= (size - fewest) // 2 and size < most:
            size = min(2 * size - fewest + 1, most)
        while referee.incumbent is not None and not referee.should_stop():
            below, above = max(at for at in tried if at < best), min(at for at in tried if at > best)
            if above - below <= 2:
                return
            best = best_after((below + best) // 2 if best - below > above - best else (best + above) // 2)

    def consider(self, support: Support) -> None:
        """One that an engine has come upon. While they bring nothing, ever fewer are fitted."""
        incumbent, self._offers = self._referee.incumbent, self._offers + 1
        if self._offers.bit_count() == 1:
            self._guesser.consider(support)
            self._offers *= self._referee.incumbent is incumbent

    def round(self, point: Array) -> None:
        """A relaxation's minimiser. A search that has come so far is no longer quick, and gets its share of guesses."""
        self._is_seeded = True
        if not isinstance(self._guesser, WideGuesser):
            self._guesser.round(point)

    def point_in(self, region: Region) -> Array:
        """A point that is about the best in a region of one size."""
        return self._guesser.point_in(region)

    def persist(self) -> None:
        """For wide data on which no proof can be had."""
        if isinstance(self._guesser, WideGuesser):
            self._guesser.persist()

    def use_matrices(self) -> None:
        """For wide data, once the search has turned to a matrix over all variables."""
        if isinstance(self._guesser, WideGuesser):
            self._guesser = Guesser(self._referee, self._models)
            self.seed()
