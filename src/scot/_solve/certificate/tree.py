"""A proof as it grows. Each step goes through the checker's own rule, so the bound of the file is always known."""

import gzip
import heapq
import io
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from scot._util.errors import Stopped
from scot._util.types import Array, Indices
from scot_check.functions import require
from scot_check.reader import MOST_BYTES, MOST_DIGITS, MOST_LINE
from scot_check.rules import FORCED, Region, apply, root
from scot_check.statement import Statement

#: The proof is held in memory until it is written, so it stops growing at this size.
_MOST_BYTES = MOST_BYTES // 4
#: What a node takes beside the text of its steps and the arrays of its region.
_BYTES_OF_NODE = 300
#: Steps aim this much past the goal, as a share of it, so that rounding does not leave them just short.
_MARGIN = 1e-11


@dataclass(frozen=True)
class Hints:
    """What a node passes to its children to save them work. No bound rests on it."""

    point: Array | None = None
    #: Each group's share z at that point.
    shares: Array | None = None
    cuts: int = 0
    #: The functions whose splits have products, and the live variables when such splits were last sought.
    with_products: frozenset[int] = frozenset()
    live_at_products: float = np.inf
    #: The variables that have been cut for want of a limit, each with the side, -1 or 1.
    limited: frozenset[tuple[int, int]] = frozenset()


@dataclass(slots=True, eq=False)
class Node:
    region: Region
    hints: Hints
    steps: list[bytes] = field(default_factory=list)
    children: tuple[Node, ...] = ()

    def hint(self, **changes: Any) -> None:
        self.hints = replace(self.hints, **changes)


def _plain(item: Any) -> Any:
    return item.tolist() if isinstance(item, np.ndarray) else str(item)


def line_of(item: Any) -> bytes:
    return json.dumps(item, separators=(",", ":"), default=_plain).encode() + b"\n"


class Proof:
    """Whatever is open counts as closed at its bound, so a proof is whole at every moment."""

    def __init__(
        self, problem: Statement, goal: float, should_stop: Callable[[], bool], report: Callable[[Proof], None]
    ) -> None:
        self.problem, self.goal, self.should_stop, self._report = problem, goal, should_stop, report
        #: The best point of the region at which the goal was last lowered, in the checker's variables.
        self.obstacle: Array | None = None
        self.steps = 0
        self._root = Node(root(problem), Hints())
        self._leaves, self._closed = {self._root}, np.inf
        self._queue, self._order, self._bytes = [(-np.inf, 0, self._root)], count(1), 0

    @property
    def bound(self) -> float:
        return min([self._closed, *(leaf.region.bound for leaf in self._leaves)])

    @property
    def open_regions(self) -> int:
        return len(self._leaves)

    def grow(self, advance: Callable[[Node], None]) -> None:
        """`advance` closes a node or replaces it by others, which it queues. The lowest bound goes first."""
        while self._queue:
            self.pause()
            if not self.closes(node := heapq.heappop(self._queue)[2]):
                advance(node)

    def pause(self) -> None:
        self._report(self)
        held = len(self._leaves) * (8 * len(self.problem.group) + 8 * self.problem.outline["k"] + 1500)
        if self.should_stop() or self._bytes + held > _MOST_BYTES:
            raise Stopped

    def queue(self, *nodes: Node) -> None:
        for node in nodes:
            if not self.closes(node):
                heapq.heappush(self._queue, (node.region.bound, -next(self._order), node))

    def take(self, node: Node, *step: Any, only_to_close: bool = False) -> tuple[Node, ...]:
        """Apply a rule, and return the children if it makes any."""
        closed, regions = apply(node.region, *step)
        if only_to_close and regions[0].bound < self.goal:
            return ()
        # Fractions are long, so those that gain nothing are left out.
        if step[0] == "exact" and (regions[0].scores == node.region.scores).all():
            return ()
        line = line_of(step)
        require(len(line) < (MOST_DIGITS if step[0] in ("exact", "empty") else MOST_LINE), "a reader would refuse it")
        node.steps.append(line)
        self._closed, self.steps, self._bytes = min(self._closed, closed), self.steps + 1, self._bytes + len(line)
        if len(regions) == 1:
            node.region = regions[0]
            return ()
        node.children = tuple(Node(region, node.hints) for region in regions)
        self._leaves.remove(node)
        self._leaves.update(node.children)
        self._bytes += _BYTES_OF_NODE
        del node.region, node.hints
        return node.children

    def closes(self, node: Node) -> bool:
        if is_done := node.region.bound >= self.goal:
            self.take(node, "close")
        return is_done

    def give_up(self, node: Node, point: Array | None) -> None:
        """The node can be taken no further, so nothing is gained by proving more of the others."""
        self.goal, self.obstacle = node.region.bound, point
        self.take(node, "close")

    def open_places(self, region: Region) -> Indices:
        """The numbers of free groups whose bounds are below the goal."""
        return np.flatnonzero(region.scores[region.sizes] < self.goal)

    def needed(self, region: Region) -> Array:
        """For each number of free groups, the objective, prices included, at which the score meets the goal."""
        problem, goal = self.problem, self.goal + _MARGIN * abs(self.goal)
        if problem.criterion is None:
            return np.full(len(region.sizes), goal)
        at_one = problem.score(np.ones(len(region.sizes)), region.sizes, region.ranks)
        is_normal = problem.functions[0].is_quadratic
        return np.asarray(
            np.exp((goal - at_one) / problem.functions[0].row_count) if is_normal else 1 + (goal - at_one) / 2
        )

    def least_prices(self, region: Region) -> Array:
        prices = self.problem.prices
        forced = prices[region.state == FORCED].sum()
        return np.append(forced, np.sort(prices[region.free])).cumsum()[: len(region.sizes)]

    def packed(self, header: dict[str, Any]) -> bytes:
        lines, pending = [line_of(header)], [self._root]
        while pending:
            node = pending.pop()
            lines += [*node.steps, line_of(["close"])] if node in self._leaves else node.steps
            pending += node.children[::-1]
        with gzip.GzipFile(fileobj=(packed := io.BytesIO()), mode="wb", compresslevel=1, mtime=0) as stream:
            stream.write(b"".join(lines))
        return packed.getvalue()
