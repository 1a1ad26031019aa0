"""The regions that wait. The lowest bound goes first, or the newest while they fill their memory."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from scot._masters.native.region import Region

#: What Python takes for a region, beyond the numbers in it.
_REGION_BYTES = 1200


class RegionQueue:
    """Beyond `most_bytes`, new regions go on a stack that is emptied first. That is depth-first search, which holds no
    more than the siblings along one path."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes, self._bytes = most_bytes, 0
        self._heap: list[tuple[float, int, Region]] = []
        self._stack: list[Region] = []
        self._arrivals = itertools.count()
        #: How many regions hold each of the arrays that relatives share.
        self._holders: Counter[int] = Counter()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Region]:
        return itertools.chain(self._stack, (entry[2] for entry in self._heap))

    @property
    def bound(self) -> float:
        return min([self._heap[0][0] if self._heap else np.inf, *(region.bound for region in self._stack)])

    @property
    def first(self) -> Region:
        return self._stack[-1] if self._stack else self._heap[0][2]

    def push(self, region: Region) -> None:
        """Among equal bounds the newest goes first."""
        self._account(region, 1)
        if self._bytes <= self._most_bytes:
            heapq.heappush(self._heap, (region.bound, -next(self._arrivals), region))
        else:
            self._stack.append(region)

    def pop(self) -> Region:
        region = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
        self._account(region, -1)
        return region

    def take_spread(self, most: int, share: float, may_take: Callable[[Region], bool], *, up: bool) -> list[Region]:
        """Remove a share of the first regions, rounded `up` or down and spread evenly among them."""
        first = [self.pop() for _ in range(min(len(self), math.ceil(most / share)))]
        offered = list(filter(may_take, first))
        count = (math.ceil if up or len(offered) < len(first) else math.floor)(share * len(offered))
        taken = [offered[place * len(offered) // count] for place in range(count)]
        for region in reversed(first):
            if region not in taken:
                self.push(region)
        return taken

    def _account(self, region: Region, change: int) -> None:
        start_bytes = 0 if region.start is None else 2 * region.start.values.nbytes
        self._bytes += change * (_REGION_BYTES + 40 * len(region.forced) + region.decided.nbytes + start_bytes)
        models = () if region.minorants is None else (region.minorants.at_tangent.hessian,)
        for shared in (region.listed, *models):
            self._holders[id(shared)] += change
            if self._holders[id(shared)] == (change > 0):
                self._bytes += change * shared.nbytes
            if not self._holders[id(shared)]:
                del self._holders[id(shared)]
