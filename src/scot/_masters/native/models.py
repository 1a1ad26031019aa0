"""The models of the objective that engines and guesses share."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.region import Region
from scot._masters.native.sizes import Sizes
from scot._oracle.oracle import WideOracle
from scot._primal.linear.choice import suits_linear_programs
from scot._primal.primal import Fit

if TYPE_CHECKING:
    from scot._masters.native.linear.tree import LinearTree

#: On wide data, a region with no more variables than this gets a matrix of its own, not one over all of them.
_LARGEST_BLOCK = 600


class Models:
    def __init__(self, referee: Referee) -> None:
        self._referee, self._oracle = referee, referee.oracle
        self.sizes = Sizes(referee)
        self.expanded_at: Fit | None = None

    @cached_property
    def expansion(self) -> QuadraticModel:
        """In all variables, at `expanded_at`. Until there is such a fit, its Hessian may be only an estimate."""
        return QuadraticModel(self._oracle.everything, np.zeros(self._oracle.structure.size), *self._oracle.sketch)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the search is on linear programs, and needs none of the quadratic models."""
        oracle = self._oracle
        if oracle.has_kinks or not oracle.has_pieces:
            return oracle.has_kinks
        return suits_linear_programs(oracle.structure, oracle.pieces.slope, oracle.pieces.curvature)

    @cached_property
    def linear_tree(self) -> LinearTree:
        from scot._masters.native.linear.tree import LinearTree  # HiGHS takes a while to load.

        return LinearTree(self._referee, self._oracle, self._oracle.pieces, self._referee.selection.prices)

    def expand_at_incumbent(self) -> bool:
        """Returns whether that changed the expansion."""
        incumbent = self._referee.incumbent
        if self._oracle.is_quadratic or incumbent is None or incumbent is self.expanded_at:
            return False
        self.expansion = QuadraticModel.expansion(self._oracle, self._oracle.everything, incumbent.x)
        self.expanded_at = incumbent
        return True

    def exact_expansion(self) -> QuadraticModel:
        """The objective's own. Needs an incumbent."""
        if self.expanded_at is None:
            self.expand_at_incumbent()
        return self.expansion

    def quadratic_on(self, region: Region) -> QuadraticModel:
        """A quadratic objective itself, in the region's variables and perhaps in others."""
        oracle = self._oracle
        if not isinstance(oracle, WideOracle) or oracle.sums.at_zero is not None:
            return self.expansion
        if len(columns := region.columns(oracle.structure)) > max(oracle.structure.size / 2, _LARGEST_BLOCK):
            return self.expansion
        return QuadraticModel(columns, np.zeros(len(columns)), *oracle.at_zero_on(columns))
