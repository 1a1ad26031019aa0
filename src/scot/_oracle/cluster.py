"""Rank 0 asks and the other ranks serve, so that no limit or thread can make ranks disagree."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from scot._model.structure import Structure
from scot._network.network import Network
from scot._objectives.node import Node
from scot._util.types import Array
from scot._util.work import MATRIX_SPEEDUP, MILLISECOND

_REQUEST_WORK, _ROW_WORK = 0.03 * MILLISECOND, 30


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
    """Rank 0's handle on every site. A task is a module-level function that takes a site and then the arguments.

    If a task raises on any rank, the call raises here and the other ranks go on serving.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        #: The work counted on this rank so far. Each sum adds that of a pass over `rows`, and a search adds its own.
        self.work, self.rows = 0.0, 0
        #: The share of the data's entries that are stored.
        self.density = 1.0

    def run[T](self, task: Callable[..., T], *arguments: Any) -> T:
        """Run a task that does its own communication on every rank, and return rank 0's value."""
        return cast(T, self._ask(_done, task, arguments))

    def sum(self, length: int, task: Callable[..., Array], *arguments: Any) -> Array:
        self.work += _REQUEST_WORK + length + self.rows * (self.density * length / MATRIX_SPEEDUP + _ROW_WORK)
        return self._ask(_summed, length, task, arguments)

    def gather[T](self, task: Callable[..., T], *arguments: Any) -> list[T]:
        """One value for each rank."""
        return self._ask(_gathered, task, arguments)

    def _ask[T](self, collective: Callable[..., T], *arguments: Any) -> T:
        self.site.network.announce((collective, arguments))
        return collective(self.site, *arguments)


def lead[T](site: Site, work: Callable[[Cluster], T]) -> T:
    """Call on every rank. Rank 0 does `work` while the others serve it; all get its value or its exception."""

    def direct() -> T:
        try:
            return work(Cluster(site))
        finally:
            site.network.announce(None)

    outcomes: list[Any] = site.network.all_gather(direct if site.network.rank == 0 else lambda: _serve(site))
    return cast(T, outcomes[0])


def _serve(site: Site) -> None:
    while True:
        unpack = site.network.listen()
        # Rank 0 has the same exception, and either recovers from it or ends the solve with it.
        with suppress(Exception, KeyboardInterrupt):
            try:
                request = unpack()
            except Exception:
                site.network.all_do(unpack)  # Fails again, this time where the other ranks hear of it.
                continue
            if request is None:
                return
            collective, arguments = request
            collective(site, *arguments)


def _done[T](site: Site, task: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    return site.network.all_do(lambda: task(site, *arguments))


def _summed(site: Site, length: int, task: Callable[..., Array], arguments: tuple[Any, ...]) -> Array:
    return site.network.all_sum(lambda: task(site, *arguments), length)


def _gathered[T](site: Site, task: Callable[..., T], arguments: tuple[Any, ...]) -> list[T]:
    return site.network.gather(lambda: task(site, *arguments))
