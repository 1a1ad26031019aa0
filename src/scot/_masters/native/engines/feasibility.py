"""The engine for constraints that few supports meet, or none. It ignores the objective, and minimises the size."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.engines.linear import advanced
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._model.structure import UNCOUNTED
from scot._objectives.pieces import Pieces
from scot._primal.primal import Fit
from scot._util.types import Array, Support
from scot._util.work import MILLISECOND

if TYPE_CHECKING:
    from scot._masters.native.linear.tree import LinearTree

#: The other engines first get this much work to find a feasible support.
_FIRST_CHANCE = 15 * MILLISECOND
#: If so many fits fail where the linear program has a point, it misses what makes them fail.
_MOST_FAILED_FITS = 20


class Feasibility(Engine):
    """Its tree has a referee of its own, whose cutoff is just above k."""

    takes_ranges = True

    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        structure = self._structure
        has_limits = np.isfinite(structure.upper - structure.lower)[structure.group_of != UNCOUNTED].all()
        is_possible = len(structure.row_lower) > 1 and has_limits and not structure.norms
        self._sizes = _SizeReferee(referee, is_over=not (is_possible and referee.k < structure.group_count))
        self._due = self._oracle.cluster.work + _FIRST_CHANCE

    @property
    def patience(self) -> float:
        return _FIRST_CHANCE if self._may_be_needed else np.inf

    @property
    def _may_be_needed(self) -> bool:
        return self._referee.incumbent is None and not self._sizes.is_over

    def suits(self, region: Region) -> bool:
        has_dived = self._oracle.cluster.work >= self._due and self._referee.counts["nodes"] > 2 * self._referee.k
        return self._may_be_needed and has_dived and not region.is_wide

    def open(self, region: Region) -> Opened:
        parts = advanced(self._tree, region, -np.inf)
        return [region] if self._sizes.is_over else [region.narrowed(forced, free) for forced, free, _ in parts]

    @cached_property
    def _tree(self) -> LinearTree:
        from scot._masters.native.linear.tree import LinearTree

        nothing = Pieces(0.0, *np.zeros((2, self._structure.size)))
        return LinearTree(self._sizes, self._oracle, nothing, None)


class _SizeReferee:
    def __init__(self, referee: Referee, *, is_over: bool) -> None:
        self._referee, self.is_over, self._failures = referee, is_over, 0
        self.counts, self.cutoff = referee.counts, referee.k + 1e-6

    def examine(self, support: Support, start: Array | None = None) -> Fit:
        fit = self._referee.examine(support, start)
        self._failures += 1
        self.is_over = fit.value < np.inf or self._failures >= _MOST_FAILED_FITS
        return fit

    def should_stop(self) -> bool:
        return self.is_over or self._referee.should_stop()
