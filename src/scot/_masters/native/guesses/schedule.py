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
from scot._util.work import MILLISECOND

#: The share of the search's work that goes to guesses. An expansion often misjudges a whole group, so there more are
#: needed, and so it is with many sizes.
_SHARE, _LARGER_SHARE = 0.03, 0.15
#: Guesses know nothing of constraints. With so few variables, a tree's first dive is quicker than a guess's fit.
_QUICK_DIVE = 100


class Guesses:
    def __init__(self, referee: Referee, models: Models) -> None:
        self._referee, self._models = referee, models
        self._guesser = (WideGuesser if isinstance(referee.oracle, WideOracle) else Guesser)(referee, models)
        self._credit, self._is_seeded = -MILLISECOND, False
        self._turns = itertools.count()

    def seed_unless_diving(self) -> None:
        oracle, structure = self._referee.oracle, self._referee.oracle.structure
        is_quick = oracle.is_quadratic and not structure.has_room_at_zero and structure.size <= _QUICK_DIVE
        if not is_quick and self._referee.selection.fewest < structure.group_count:
            self.seed()

    def seed(self) -> None:
        """Give the referee a good incumbent and a finite cutoff. Sizes are tried in steps that double until they lead
        nowhere, and then by halving the gaps on each side of the best."""
        referee, fewest, most = self._referee, self._referee.selection.fewest, self._referee.selection.most
        self._is_seeded, size, tried = True, fewest, [fewest - 1, most + 1]

        def best_after(size: int) -> int:
            tried.append(size)
            self._guesser.seed(size)
            return size if referee.incumbent is None else min(max(len(referee.incumbent.support), fewest), most)

        if fewest > most:
            return
        while (best := best_after(size)) - fewest >= (size - fewest) // 2 and size < most:
            size = min(2 * size - fewest + 1, most)
        while referee.incumbent is not None and not referee.should_stop():
            below, above = max(at for at in tried if at < best), min(at for at in tried if at > best)
            if above - below <= 2:
                return
            best = best_after((below + best) // 2 if best - below > above - best else (best + above) // 2)

    def after(self, work: float) -> None:
        """Spend a share of the `work` that the search has just taken, on sizes near the incumbent's."""
        referee, selection, cluster = self._referee, self._referee.selection, self._referee.oracle.cluster
        self._credit += (_LARGER_SHARE if self._guesser.misjudges or selection.has_sizes else _SHARE) * work
        if self._credit > 0 and self._is_seeded:
            before, turn = cluster.work, next(self._turns)
            size = len(referee.incumbent.support) if referee.incumbent else selection.most
            size += (0, 1, -1, 0, 2, -2, 0, 3 + turn // 8 % 9)[turn % 8]
            self._guesser.try_again(int(np.clip(size, selection.fewest, selection.most)))
            self._credit -= cluster.work - before

    def consider(self, support: Support) -> None:
        """One that an engine has come upon."""
        self._guesser.consider(support)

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
