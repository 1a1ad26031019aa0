"""The collective operations that the solver needs, and their trivial form in one process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

from scot._util.types import Array

#: Some of the ranks, in increasing order.
Team = tuple[int, ...]


class Network(ABC):
    """Every rank must call the same methods in the same order.

    If `produce` raises on any rank, every rank raises the same error, which names that rank. `produce` may itself
    use the network, but must not catch what the network raises: the rank at fault has already left it.
    """

    rank = 0
    size = 1
    #: How many ranks share this rank's machine.
    neighbours = 1
    #: The cores that those ranks have between them, or None if they are this process's own.
    cores: int | None = None
    #: Whether other threads of this rank are searching, so that a wait must leave them the core.
    is_busy = False
    #: Collective operations that this rank has joined, and the bytes of content it has sent and received in them.
    rounds = 0
    bytes = 0

    @abstractmethod
    def all_gather[T](self, produce: Callable[[], T]) -> list[T]:
        """Every rank's `produce()`, on every rank."""

    @abstractmethod
    def gather[T](self, produce: Callable[[], T]) -> list[T]:
        """Every rank's `produce()`, on rank 0. The other ranks get an empty list."""

    @abstractmethod
    def all_sum(self, produce: Callable[[], Array], length: int) -> Array:
        """The sum of every rank's `produce()`, a vector of `length` entries."""

    @abstractmethod
    def all_do[T](self, work: Callable[[], T]) -> T:
        """This rank's `work()`, once it has succeeded on every rank."""

    def broadcast(self, message: Any) -> Any:
        """Rank 0's message, on every rank."""
        return self.all_gather(lambda: message if self.rank == 0 else None)[0]

    def announce(self, request: Any) -> None:  # noqa: B027
        """On rank 0: send a request to the other ranks, which must be in `listen`."""

    def listen(self) -> Callable[[], Any]:
        """Wait for rank 0 to announce a request. The result unpacks it, which unlike the waiting may fail."""
        raise RuntimeError("rank 0 does not listen to itself")

    def form_teams(self, teams: Sequence[Team]) -> None:  # noqa: B027
        """Prepare for `team_sums`. Every rank passes the same teams, whether or not it belongs to them."""

    def team_sums(self, teams: Sequence[Team], vectors: Array) -> None:  # noqa: B027
        """Replace each row of `vectors` by its sum over a team that holds this rank. No other rank takes part.

        No failure spreads through this: a rank that has one must still call it, and raise in the next `all_sum`.
        """

    def request_stop(self) -> None:  # noqa: B027
        """Tell rank 0, outside the collectives, that this rank has had a signal."""

    def stop_requested(self) -> bool:
        """On rank 0: whether another rank has called `request_stop`."""
        return False

    def close(self) -> None:  # noqa: B027
        """Free whatever the network holds. Ranks that are still waiting for this one raise."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class OneProcess(Network):
    def __init__(self, neighbours: int = 1) -> None:
        self.neighbours = neighbours

    def all_gather[T](self, produce: Callable[[], T]) -> list[T]:
        return [produce()]

    def gather[T](self, produce: Callable[[], T]) -> list[T]:
        return [produce()]

    def all_sum(self, produce: Callable[[], Array], length: int) -> Array:
        return produce()

    def all_do[T](self, work: Callable[[], T]) -> T:
        return work()
