"""Rank 0 asks and the other ranks serve, so that no limit or thread can make ranks disagree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from scot._network.network import Network
from scot._objectives.node import Node
from scot._structure import Structure
from scot._types import Array

T = TypeVar("T")


@dataclass
class Site:
    """What one rank holds. Nodes are numbered through the ranks in order."""

    network: Network
    structure: Structure
    nodes: list[Node]
    nodes_per_rank: list[int]
    threads: int = 1
    #: Whether this rank has met the time limit or had a signal. Ranks may disagree, so a task must reduce it.
    should_stop: Callable[[], bool] = lambda: False
    #: What tasks keep between requests, such as warm starts.
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def node_count(self) -> int:
        return sum(self.nodes_per_rank)

    @property
    def first_node(self) -> int:
        return sum(self.nodes_per_rank[: self.network.rank])


class Cluster:
    """Rank 0's handle on every site. A task is a module-level function that takes a site and then the arguments."""

    def __init__(self, site: Site) -> None:
        self.site = site

    def run(self, task: Callable[..., T], *arguments: Any) -> T:
        """Run a task that does its own communication on every rank, and return rank 0's value."""
        self.site.network.broadcast((task, arguments))
        return task(self.site, *arguments)

    def sum(self, length: int, task: Callable[..., Array], *arguments: Any) -> Array:
        return self.run(_summed, length, task, arguments)

    def gather(self, task: Callable[..., T], *arguments: Any) -> list[T]:
        """One value for each rank."""
        return self.run(_gathered, task, arguments)


def lead(site: Site, work: Callable[[Cluster], T]) -> T:
    """Call on every rank. Rank 0 does `work` while the others serve it; all get its value or its exception."""
    network = site.network
    if network.rank == 0:

        def finish() -> T | None:
            try:
                return work(Cluster(site))
            finally:
                network.broadcast(None)

    else:

        def finish() -> T | None:
            while (request := network.broadcast(None)) is not None:
                task, arguments = request
                task(site, *arguments)
            return None

    outcome: Any = network.all_gather(finish)[0]
    return outcome  # type: ignore[no-any-return]


def _summed(site: Site, length: int, task: Callable[..., Array], arguments: tuple[Any, ...]) -> Array:
    return site.network.all_sum(lambda: task(site, *arguments), length)


def _gathered(site: Site, task: Callable[..., T], arguments: tuple[Any, ...]) -> list[T]:
    return site.network.all_gather(lambda: task(site, *arguments))
