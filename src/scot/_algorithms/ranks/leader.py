"""Rank 0's master. It searches as in one process, and now and then exchanges nodes and news with all other ranks."""

import time
from contextlib import suppress
from weakref import WeakSet

import numpy as np

from scot._algorithms.ranks import member
from scot._algorithms.ranks.account import Account
from scot._algorithms.ranks.messages import Bulletin, Candidates, Order, Report
from scot._algorithms.ranks.plan import LOAN, REQUEST, RESERVE, plan, share_for
from scot._algorithms.search import Search
from scot._masters.master import has_matrices
from scot._masters.native.engines.certified import Certified
from scot._masters.native.engines.wide import Wide
from scot._masters.native.master import NativeMaster
from scot._masters.native.pool import Peers, Pool
from scot._masters.native.region import Region
from scot._masters.native.subtree import support_in
from scot._oracle.cluster import Cluster
from scot._oracle.sums import Sums
from scot._primal.primal import Fit
from scot._util.errors import Stopped

#: Seconds of search before it is worth waking other ranks.
_ALONE = 0.02
#: Exchanges are this share of the search's time apart, within these seconds. They are closest while a rank runs low.
_SHARE_BETWEEN, _SHORTEST_PAUSE, _LONGEST_PAUSE = 0.025, 0.01, 0.2
#: For a checkpoint, members list their nodes after each such share of the time, within these seconds.
_SHARE_UNLISTED, _SOONEST_LIST, _LATEST_LIST = 0.05, 0.5, 30.0
#: A certified model is lent only while its trees take this many times as long as the passes that serve them.
_TREES_OVER_PASSES = 1.0


def pause_after(exchanging: float, searching: float, *, is_needy: bool) -> float:
    """The seconds until the next exchange, given those of the last one and of the search so far."""
    return min(max(0.0 if is_needy else _SHARE_BETWEEN * searching, _SHORTEST_PAUSE, exchanging), _LONGEST_PAUSE)


class Leader(NativeMaster, Peers):
    """`cluster` reaches all ranks. If the search's oracle asks another, every rank holds all rows."""

    def __init__(self, search: Search, cluster: Cluster, *, is_saved: bool) -> None:
        assert has_matrices(search)
        super().__init__(search)
        self._search, self._cluster, self._is_saved = search, cluster, is_saved
        self._shares_rows = search.oracle.cluster is not cluster
        self._accounts: list[Account] = []
        self._candidates: list[Candidates] = []
        self._declined: WeakSet[Region] = WeakSet()
        self._sent_sums = Sums(search.oracle.sums.traits)
        self._sent_incumbent: Fit | None = None
        self._exchanges = 0
        #: False from the start of an exchange to its end. One that fails loses reports, so no later one can be used.
        self._is_in_step = True
        self._started = self._lists_due = time.perf_counter()

    def open_regions(self) -> list[Region] | None:
        if (own := super().open_regions()) is None:
            return None
        supports = (pair for batch in self._candidates for pair in zip(*batch[:2], strict=True))
        leaves = [Region.leaf(support_in(support), float(bound)) for support, bound in supports]
        return [*own, *leaves, *(region for account in self._accounts for region in account.open_regions())]

    def exchange(self, pool: Pool) -> bool:
        if pool.is_empty:
            self.due = min(self.due, time.perf_counter() + _SHORTEST_PAUSE)
            time.sleep(max(self.due - time.perf_counter(), 0.0))
        if time.perf_counter() < self.due:
            return True
        self.due, self.are_busy = self._exchange(pool), self._has_busy_members
        return self._examine_reported()

    def _search_in(self, pool: Pool) -> bool:
        if self._stop_at_improvement:
            return super()._search_in(pool)
        self._started, pool.may_give, pool.spare = time.perf_counter(), self._may_lend, RESERVE
        self.due, self._work_before = self._started + _ALONE, self._search.oracle.cluster.work
        try:
            return pool.run(self)
        finally:
            self._dismiss(pool)

    @property
    def _has_busy_members(self) -> bool:
        return any(account.is_busy for account in self._accounts)

    def _may_lend(self, region: Region) -> bool:
        oracle = self._search.oracle
        if not self._engine(Wide).may_lend(region):
            return False
        if self._shares_rows or self._models.is_linear:
            return True
        if region.is_wide or region.needs_fits or region in self._declined:
            return False
        if region.minorants is None:
            return oracle.is_quadratic and oracle.sums.at_zero is not None
        assert self._pool is not None
        served = oracle.cluster.work - self._work_before - self._pool.searched
        return self._pool.searched > _TREES_OVER_PASSES * served

    def _exchange(self, pool: Pool) -> float:
        """Returns when the next is due."""
        started, accounts, network = time.perf_counter(), self._accounts, self._cluster.site.network
        if not accounts and not self._enlist(pool):
            return started + _ALONE
        waiting = [pool.load - self._cluster.site.threads, *(account.load - account.threads for account in accounts)]
        takers, donors, is_urgent = plan(np.array(waiting), np.array([True, *(each.is_free for each in accounts)]))
        loans = pool.give(LOAN * len(takers), share_for(len(takers)), is_urgent=is_urgent) if len(takers) else []
        self._search.counts["lent"] += len(loans)
        self._engine(Wide).is_shared |= any(loan.is_wide for loan in loans)
        orders = {int(rank): Order(loans[place :: len(takers)]) for place, rank in enumerate(takers[: len(loans)])}
        orders |= {int(rank): Order([], REQUEST, is_urgent) for rank in donors}
        for rank, order in orders.items():
            accounts[rank - 1].note_order(self._exchanges + 1, order)
        if self._has_busy_members:
            network.is_busy = pool.start_turns()
            try:
                self._take_in(pool, self._ask(orders))
            finally:
                network.is_busy = False
        now = time.perf_counter()
        is_needy = is_urgent or bool(orders) or not all(account.is_free for account in accounts)
        return now + pause_after(now - started, now - self._started, is_needy=is_needy or bool(self._candidates))

    def _enlist(self, pool: Pool) -> bool:
        """Only once there is something to lend, so that other searches cost no rounds."""
        if not pool.could_give():
            return False
        # From here on some rank may have a member, which must be dismissed.
        self._is_in_step = False
        threads = self._cluster.gather(member.enlist, self._search.selection, self._search.count, self._new_sums())
        self._accounts += [Account(count, self._is_saved) for count in threads[1:]]
        self._is_in_step = True
        return True

    def _new_sums(self) -> Sums | None:
        news = self._search.oracle.sums.since(self._sent_sums)
        self._sent_sums.learn(news)
        return None if self._shares_rows else news

    def _ask(self, orders: dict[int, Order], *, is_last: bool = False) -> list[Report | None]:
        search, now = self._search, time.perf_counter()
        if wants_lists := self._is_saved and now >= self._lists_due:
            self._lists_due = now + min(max(_SHARE_UNLISTED * (now - self._started), _SOONEST_LIST), _LATEST_LIST)
        incumbent = None if search.incumbent is self._sent_incumbent else search.incumbent
        self._sent_incumbent, self._is_in_step = search.incumbent, False
        self._exchanges += 1
        news = search.cutoff, incumbent, None if is_last else self._new_sums()
        return self._cluster.gather(member.exchange, Bulletin(self._exchanges, *news, orders, wants_lists, is_last))[1:]

    def _take_in(self, pool: Pool, reports: list[Report | None], *, is_last: bool = False) -> None:
        """A node is put in its new place before it leaves the old, since a checkpoint may be saved at any point."""
        counts = self._search.counts
        for account, report in zip(self._accounts, reports, strict=True):
            assert report is not None
            self._candidates += report.candidates
            self._declined.update(report.declined)
            counts.update(report.counts)
            if returned := [*report.handed_back, *report.declined]:
                pool.add(returned)
            account.note_report(report)
            if report.has_stopped and not is_last:
                pool.add(account.open_regions())
                account.settle()
        self.bound, self._is_in_step = min(account.bound for account in self._accounts), True
        self.weight = sum(account.weight for account in self._accounts)

    def _examine_reported(self) -> bool:
        """Returns whether to go on."""
        search = self._search
        if not (self._shares_rows or search.oracle.is_quadratic) and self._candidates:
            sizes = sorted({batch.supports.shape[1] for batch in self._candidates})
            self._candidates = [self._screened(size) for size in sizes]
        self._candidates.sort(key=lambda batch: -batch.bounds.min(initial=np.inf))
        while self._candidates:
            if not self._examine_each(*self._candidates[-1]):
                return False
            self._candidates.pop()
        return True

    def _screened(self, size: int) -> Candidates:
        batches = [batch for batch in self._candidates if batch.supports.shape[1] == size]
        supports = np.concatenate([batch.supports for batch in batches])
        bounds = np.concatenate([batch.bounds for batch in batches])
        supports, bounds = supports[bounds < self._search.cutoff], bounds[bounds < self._search.cutoff]
        return Candidates(supports, *self._engine(Certified).screen(None, supports, bounds))

    def _dismiss(self, pool: Pool) -> None:
        if not self._is_in_step:
            with suppress(Exception):  # The first failure is the one to raise.
                self._ask({}, is_last=True)
        elif self._accounts:
            with suppress(Stopped):
                self._take_in(pool, self._ask({}, is_last=True), is_last=True)
            counts, others = self._search.counts, [account.nodes_searched for account in self._accounts]
            counts["nodes_on_busiest_rank"] = max(counts["nodes"] - sum(others), *others)
