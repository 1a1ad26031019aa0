"""The abstract MIP interface, and what a master may ask of the search that it serves."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Protocol, TypeGuard

from scot._model.selection import Selection
from scot._model.structure import Structure
from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import Fit
from scot._util.types import Array, Support

#: A fit of more variables than this would take seconds.
_WIDEST_RELAXED, _WIDEST_CONSTRAINED = 1000, 400


def is_quick_to_relax(structure: Structure) -> bool:
    return structure.size <= (_WIDEST_CONSTRAINED if structure.is_constrained else _WIDEST_RELAXED)


class VectorReferee(Protocol):
    """The bounds of a search, which are scores. Call it from the master's thread, or while that thread waits."""

    selection: Selection
    #: The most groups in a support.
    k: int
    #: How many of the best supports are wanted.
    count: int
    counts: Counter[str]
    #: Every support examined so far. The referee answers for these, so a master may exclude them.
    fits: dict[Support, Fit]
    #: No support has a smaller value.
    least_value: float
    #: A size, and a score that no support of at most that size is below, as an earlier search has proved.
    smaller_bound: tuple[int, float]

    @property
    def oracle(self) -> VectorOracle: ...

    @property
    def incumbent(self) -> Fit | None:
        """The best feasible fit so far."""

    @property
    def cutoff(self) -> float:
        """A support that cannot go below this need not be examined. It never rises."""

    @property
    def seconds_left(self) -> float: ...

    def examine(self, support: Support, start: Array | None = None, *, is_guess: bool = False) -> Fit:
        """Fit a support of at most k groups, or recall its fit, and update the incumbent. May raise `Stopped`.

        The master still answers for a guess, unless it then appears in `fits`.
        """

    def raise_bound(self, bound: float) -> None:
        """Record that every support not yet examined has a score of at least `min(bound, cutoff)`."""

    def relax(self) -> object:
        """Raise `least_value` by a fit of all groups."""

    def note_weight(self, weight: float) -> None:
        """Record a measure of the work that is left, from which to estimate progress."""

    def give_up(self, hindrance: str) -> None:
        """Stop as at the time limit, and tell the user why."""

    def should_stop(self) -> bool:
        """Whether the search is proved, out of time or interrupted. Also reports progress, so call it often."""


class Referee(VectorReferee, Protocol):
    """One whose oracle gives matrices, as the native master needs."""

    @property
    def oracle(self) -> Oracle: ...


def has_matrices(referee: VectorReferee) -> TypeGuard[Referee]:
    return isinstance(referee.oracle, Oracle)


@dataclass(frozen=True)
class Capabilities:
    lazy_cuts: bool = False
    quadratic_cuts: bool = False
    sos1: bool = False
    #: It builds stronger models inside its tree than a multi-tree phase could give it.
    refines_itself: bool = False


class Master(ABC):
    """A relaxation of the choice of support. It reports each bound that it proves to the referee."""

    capabilities: Capabilities
    formulation_name = "perspective"

    @abstractmethod
    def add_cuts(self, fit: Fit, *, quadratic: bool) -> None:
        """Tighten the relaxation around a fit: that of an examined support, or of the integer relaxation."""

    @abstractmethod
    def propose(self) -> list[Support]:
        """Solve the relaxation with a new tree, and return supports to examine, the best first.

        An empty list means that the master is finished: nothing is left below the cutoff, or it was told to stop.
        """

    def search(self) -> None:
        """Finish in a single tree, examining supports as they are met. Needs `capabilities.lazy_cuts`."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Free whatever the solver holds."""
