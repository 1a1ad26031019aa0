"""What the native master asks of an engine."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from scot._masters.master import Referee
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._masters.native.subtree import Subtree

#: A tree at work, or the smaller regions that are left open.
type Opened = Subtree | list[Region]
#: Takes up to so many more regions from the queue, as long as they suit.
type TakeMore = Callable[[int, Callable[[Region], bool]], list[Region]]


class StartAgain(Exception):
    """The wide engine has found that another would do better, from the root."""


class Engine(ABC):
    """One instance serves a whole search, so it may learn from one region for the next. Work that it does outside a
    compiled tree and the oracle, it adds to `oracle.cluster.work`."""

    #: Otherwise a region with a range of sizes is first split into single sizes.
    takes_ranges = False

    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        self._referee, self._models, self._guesses = referee, models, guesses
        self._oracle, self._structure = referee.oracle, referee.oracle.structure

    @property
    def patience(self) -> float:
        """The work after which any tree is to give its open nodes back, because this engine may then want them."""
        return math.inf

    @abstractmethod
    def suits(self, region: Region) -> bool: ...

    @abstractmethod
    def open(self, region: Region) -> Opened | None:
        """None if the numbers show that it does not suit after all."""

    def open_with(self, region: Region, take_more: TakeMore) -> Opened | None:
        """For an engine that gains by opening several regions at once."""
        return self.open(region)
