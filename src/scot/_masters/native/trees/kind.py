"""What the native master asks of a kind of tree."""

from abc import ABC, abstractmethod

from scot._masters.master import Referee
from scot._masters.native.guess import Guesser
from scot._masters.native.subproblem import Subproblem
from scot._masters.native.subtree import Subtree

#: A tree at work, or the smaller subproblems that are left open.
type Opened = Subtree | list[Subproblem]


class TreeKind(ABC):
    """One instance serves a whole search, so it may learn from one subproblem for the next."""

    def __init__(self, referee: Referee, guesser: Guesser) -> None:
        self._referee, self._guesser = referee, guesser
        self._oracle, self._structure = referee.oracle, referee.oracle.structure

    @abstractmethod
    def suits(self, subproblem: Subproblem) -> bool: ...

    @abstractmethod
    def open(self, subproblem: Subproblem) -> Opened | None:
        """None if the numbers show that it does not suit after all."""
