"""The interface of a solver for one fixed support."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from scot._model.structure import Structure
from scot._util.types import Array, Support


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of minimising over the variables that `support` allows."""

    support: Support
    #: In all variables. Feasible whenever `value` is finite.
    x: Array
    #: The objective at `x`, or infinity if no feasible point was found.
    value: float
    #: Nothing on this support is smaller. Infinity proves the support infeasible.
    lower: float
    #: How far rounding may have moved `value`.
    rounding: float = 0.0
    #: For each linear constraint: positive at its upper limit, negative at its lower one. For an infeasible support,
    #: a ray y that proves it: `y @ rows @ x` exceeds what the limits allow for every x on the support within bounds.
    multipliers: Array | None = None
    #: Whether the objective falls for ever along a feasible ray, so that no minimiser exists.
    unbounded: bool = False
    #: Why `lower` falls short of `value`, if it does, and what the user can do about it.
    cause: str = ""
    #: For each norm constraint, what `norm.short.cut` turns into a row. With a multiplier of 1, each joins the others.
    duals: tuple[Array, ...] = ()

    @property
    def is_infeasible(self) -> bool:
        return self.lower == np.inf

    @classmethod
    def infeasible(cls, support: Support, size: int, ray: Array | None = None, duals: tuple[Array, ...] = ()) -> Self:
        return cls(support, np.zeros(size), np.inf, np.inf, multipliers=ray, duals=duals)

    @classmethod
    def at_zero(cls, support: Support, structure: Structure, value: float) -> Self:
        """For a support that allows no variable."""
        if structure.is_feasible(x := np.zeros(structure.size)):
            return cls(support, x, value, value, multipliers=np.zeros(len(structure.row_lower)))
        return cls.infeasible(support, structure.size, 1.0 * (structure.row_upper < 0) - (structure.row_lower > 0))


def gap_scale(value: float, least: float) -> float:
    """What a relative gap is a share of. A constant in the objective, such as Poisson's, must not make it coarser."""
    return min(abs(value), max(value - least, 0.0))


class Primal(ABC):
    @abstractmethod
    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        """Minimise on `support`, which may hold more than k groups, from `start`, a point in all variables.

        A solver may end as soon as its bound reaches `cutoff`.
        Raises `Stopped` if the site says to stop before there is anything to return.
        """

    def relax(self, everything: Support, start: Array | None = None) -> Fit:
        """Fit all the groups. That serves as a bound and a guide, so it need be no more exact than the gap asks."""
        return self.fit(everything, start)
