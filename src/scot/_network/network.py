"""The collective operations that the solver needs, and their trivial form in one process."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from scot._types import Array

T = TypeVar("T")


class Network(ABC):
    """Every rank must call the same methods in the same order."""

    rank = 0
    size = 1
    #: How many ranks share this rank's machine.
    neighbours = 1
    #: Collective operations that this rank has joined, and the bytes it has sent and received in them.
    rounds = 0
    bytes = 0

    @abstractmethod
    def broadcast(self, message: Any) -> Any:
        """Rank 0's message, on every rank."""

    @abstractmethod
    def all_gather(self, produce: Callable[[], T]) -> list[T]:
        """Every rank's `produce()`, on every rank. If it raises on any rank, every rank raises, naming that rank."""

    @abstractmethod
    def all_sum(self, produce: Callable[[], Array], length: int) -> Array:
        """The sum of every rank's `produce()`, a vector of `length` entries. Failures spread as in `all_gather`."""

    def request_stop(self) -> None:  # noqa: B027
        """Tell rank 0, outside the collectives, that this rank has had a signal."""

    def stop_requested(self) -> bool:
        """On rank 0: whether another rank has called `request_stop`."""
        return False

    def close(self) -> None:  # noqa: B027
        """Free whatever the network holds."""


class OneProcess(Network):
    def broadcast(self, message: Any) -> Any:
        return message

    def all_gather(self, produce: Callable[[], T]) -> list[T]:
        return [produce()]

    def all_sum(self, produce: Callable[[], Array], length: int) -> Array:
        return produce()
