"""A rank other than 0 searches on a thread of its own, so that its main thread goes on serving rank 0's requests."""

import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue

import numpy as np

from scot._algorithms.ranks.deputy import Deputy, MemberMaster, RowlessMaster
from scot._algorithms.ranks.messages import Bulletin, Order, Report
from scot._algorithms.ranks.plan import RESERVE, share_for
from scot._algorithms.ranks.replica import Unreachable
from scot._masters.native.pool import Peers, Pool
from scot._masters.native.region import Region
from scot._model.selection import Selection
from scot._network.network import OneProcess
from scot._oracle.cluster import Cluster, Site
from scot._oracle.oracle import Oracle, matrix_oracle
from scot._oracle.sums import Sums
from scot._util.errors import Stopped
from scot._util.threads import executor

#: Seconds between two looks for orders.
_STEP = 0.01
#: A member pauses while this many candidates wait for an exchange, since rank 0 may soon lower the cutoff.
_MOST_CANDIDATES = 4096
#: Seconds that the last exchange waits for a member's list. Without it, rank 0 still has an older one.
_PARTING = 0.3


def enlist(site: Site, selection: Selection, count: int, sums: Sums | None) -> int:
    """A task, which starts this rank's search and returns its threads."""
    if site.network.rank:
        site.memory["member"] = Member(site, selection, count, sums)
    return site.threads


def exchange(site: Site, bulletin: Bulletin) -> Report | None:
    """A task. It waits for nothing, so an order is answered in a later exchange."""
    member: Member | None = site.memory.pop("member", None) if bulletin.is_last else site.memory.get("member")
    return None if member is None else member.answer(bulletin)


class Member(Peers):
    are_busy = True

    def __init__(self, site: Site, selection: Selection, count: int, sums: Sums | None) -> None:
        self._network, self._is_dismissed, self._has_ended = site.network, False, False
        self._deputy = Deputy(
            _oracle_for(site, sums), selection, count, lambda: self._is_dismissed or site.should_stop()
        )
        self._master = (RowlessMaster if sums else MemberMaster)(self._deputy)
        self._master.pool.spare = RESERVE
        self._inbox: SimpleQueue[tuple[int, Order, bool]] = SimpleQueue()
        self._accepted = self._unsent = 0
        self._order, self._wants_list = Order([]), False
        #: Guards the report, which the searching thread adds to and the main thread takes.
        self._lock, self._report = threading.Lock(), Report()
        self._searching = site.memory["searching"] = executor().submit(self._search, site.memory.get("searching"))

    def answer(self, bulletin: Bulletin) -> Report:
        deputy, order = self._deputy, bulletin.orders.get(self._network.rank)
        deputy.incumbent, deputy.cutoff = bulletin.incumbent or deputy.incumbent, bulletin.cutoff
        if bulletin.sums:
            deputy.oracle.sums.learn(bulletin.sums)
        self._is_dismissed = bulletin.is_last
        if order or bulletin.wants_lists or bulletin.is_last:
            self._inbox.put((bulletin.number, order or Order([]), bulletin.wants_lists))
        if bulletin.is_last:
            wait([self._searching], _PARTING)
            self._network.is_busy = False
        if self._searching.done() and not self._has_ended:
            self._has_ended = True  # A failure is raised once, and not again by the dismissal that follows.
            self._searching.result()
        with self._lock:
            report, self._unsent = self._report, 0
            self._report = Report(report.accepted, report.bound, report.load, report.weight)
        return report

    def _search(self, earlier: Future[None] | None) -> None:
        """An `earlier` search of a path may still be in its last step, on the same oracle."""
        wait([earlier] if earlier else [])
        try:
            with suppress(Stopped):
                self._master.pool.run(self)
            self._post([], wants_list=True, has_stopped=True)
        finally:
            self._network.is_busy = False
            self._master.close()

    def exchange(self, pool: Pool) -> bool:
        """Answer the last order, now that the pool has had a step with it, and take the next."""
        order = self._order
        given = pool.give(order.wanted, share_for(1), is_urgent=order.is_urgent) if order.wanted else []
        self._post(given, wants_list=self._wants_list or pool.is_empty)
        self._order, self._wants_list, self._network.is_busy = Order([]), False, not pool.is_empty
        while self._unsent >= _MOST_CANDIDATES and not self._deputy.should_stop():
            time.sleep(_STEP)
        with suppress(Empty):
            number, self._order, self._wants_list = self._inbox.get(pool.is_empty and not self._is_dismissed)
            if self._order.loan:
                self._master.borrow(self._order.loan)
            self._accepted = number
        self.due = time.perf_counter() + _STEP
        return True

    def _post(self, given: list[Region], *, wants_list: bool, has_stopped: bool = False) -> None:
        deputy, master, pool = self._deputy, self._master, self._master.pool
        listed = (self._accepted, pool.open_regions()) if wants_list else None
        with self._lock:
            report = self._report
            report.accepted, report.has_stopped, report.listed = self._accepted, has_stopped, listed or report.listed
            report.bound, report.load = (np.inf, 0) if has_stopped else (pool.bound, pool.load)
            report.weight = deputy.weight if report.load else 0.0
            report.handed_back += given
            report.declined += master.declined
            report.candidates += deputy.candidates
            report.counts.update(deputy.counts)
            self._unsent += sum(len(batch.bounds) for batch in deputy.candidates)
        for posted in (master.declined, deputy.candidates, deputy.counts):
            posted.clear()


def _oracle_for(site: Site, sums: Sums | None) -> Oracle:
    if sums:
        alone = OneProcess(site.network.neighbours)
        return matrix_oracle(Unreachable(replace(site, network=alone, nodes=[], nodes_per_rank=[0], memory={})), sums)
    if "oracle" not in site.memory:  # The searches of a path share it.
        site.memory["oracle"] = matrix_oracle(Cluster(site.memory["all rows"]))
    oracle: Oracle = site.memory["oracle"]
    return oracle
