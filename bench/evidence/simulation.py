"""Simulate a long search on many ranks, with the solver's own plan for each exchange.

A node is an amount of work. A rank takes its largest, and after a slice of time dissolves what is left into one node
for each level of a depth-first stack. Each level takes a random share of what the levels above it leave, so most nodes
are tiny. The cutoff never changes, so sharing adds no work but the opening of nodes.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from scot._algorithms.ranks import leader
from scot._algorithms.ranks.plan import LOAN, REQUEST, plan, share_for
from scot._masters.native import pool
from scot._util.work import MILLISECOND

_LEVELS, _OPENING = 15, 1e-3
#: An exchange is four collectives, and a searching rank may sleep this long before each hop of them.
_COLLECTIVES, _SLEEP = 4, 2e-3


@dataclass(frozen=True)
class Costs:
    """Rank 0's seconds for each rank in an exchange and for each node that it deals out, and that node's bytes."""

    per_rank: float
    per_node: float
    node_bytes: float
    latency: float = 50e-6
    bytes_per_second: float = 1.25e9

    def of_exchange(self, ranks, nodes):
        hops = math.ceil(math.log2(ranks))
        on_wire = hops * (_COLLECTIVES * (self.latency + _SLEEP) + nodes * self.node_bytes / self.bytes_per_second)
        return on_wire + ranks * self.per_rank + nodes * self.per_node


class _Rank:
    def __init__(self, random):
        self.waiting, self.searched, self._random = [], 0.0, random
        #: When the running tree's slice ends, and the work that it will then have left.
        self.until, self.left = math.inf, 0.0

    @property
    def load(self):
        return len(self.waiting) + (self.until < math.inf)

    def adopt(self, nodes, now):
        for work in nodes:
            heapq.heappush(self.waiting, -work)
        if self.until == math.inf:
            self._open(now)

    def advance(self, now):
        while self.until <= now:
            if self.left:
                shares = self._random.beta(1, 2, _LEVELS)
                shares[-1] = 1
                for work in self.left * shares * np.append(1, np.cumprod(1 - shares[:-1])):
                    heapq.heappush(self.waiting, -work)
            self._open(self.until)

    def give(self, most, share, is_urgent, now):
        if is_urgent and not self.waiting and now + 4 * _OPENING < self.until < math.inf:
            rest = self.until - now + self.left
            heapq.heappush(self.waiting, -(shed := rest * self._random.beta(1, 2)))
            self.until = min(self.until, now + rest - shed)
            self.left = max(rest - shed - (self.until - now), 0.0)
        offered = [-heapq.heappop(self.waiting) for _ in range(min(len(self.waiting), math.ceil(most / share)))]
        count = (math.ceil if is_urgent else math.floor)(share * len(offered))
        places = {place * len(offered) // count for place in range(count)}
        self.adopt([work for place, work in enumerate(offered) if place not in places], now)
        return [offered[place] for place in sorted(places)]

    def _open(self, now):
        self.until = math.inf
        if self.waiting:
            work = -heapq.heappop(self.waiting)
            seconds = min(work, max(pool._SHORTEST_SLICE / (1000 * MILLISECOND), self.searched**0.5 / 2))
            self.until, self.left, self.searched = now + _OPENING + seconds, work - seconds, self.searched + seconds


def simulate(count, hours, costs, seed=0):
    """The efficiency, and the number of nodes that rank 0 dealt out."""
    random = np.random.default_rng(seed)
    ranks = [_Rank(random) for _ in range(count)]
    ranks[0].adopt([hours * 3600], 0.0)
    now, lent, in_transit = 0.0, 0, []
    loads, is_free = np.zeros(count, dtype=int), np.ones(count, dtype=bool)
    while in_transit or any(rank.load for rank in ranks):
        loads[0] = ranks[0].load
        takers, donors, is_urgent = plan(loads - 1, is_free)
        loans = ranks[0].give(LOAN * len(takers), share_for(len(takers)), is_urgent, now) if len(takers) else []
        now += (seconds := costs.of_exchange(count, len(loans)))
        for rank in ranks:
            rank.advance(now)
        # Reports are written before this exchange's orders are read.
        loads, is_free = np.array([rank.load for rank in ranks]), np.ones(count, dtype=bool)
        ranks[0].adopt(in_transit, now)
        for place, taker in enumerate(takers[: len(loans)]):
            ranks[taker].adopt(loans[place :: len(takers)], now)
        in_transit = [work for donor in donors for work in ranks[donor].give(REQUEST, share_for(1), is_urgent, now)]
        is_free[takers[: len(loans)]] = is_free[donors] = False
        lent += len(loans)
        now += leader.pause_after(seconds, now, is_needy=is_urgent or not is_free.all())
        ranks[0].advance(now)
    assert math.isclose(sum(rank.searched for rank in ranks), hours * 3600, rel_tol=1e-2)
    return hours * 3600 / count / now, lent
