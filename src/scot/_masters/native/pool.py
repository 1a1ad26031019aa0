"""The one loop of the native search: take the first region, open it, and run its tree on a thread.

All Python work, and so all use of the network, stays on the calling thread. Counted work decides when a tree pauses and
when it is dissolved. The clock only makes a tree wait while the loop looks for a stop, which changes nothing.
"""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.queue import RegionQueue
from scot._masters.native.region import Region
from scot._masters.native.subtree import Subtree, memory_for_trees
from scot._util.stoppable import SLOW_ORDER
from scot._util.threads import executor
from scot._util.work import MATRIX_SPEEDUP, MILLISECOND

#: Seconds that a tree runs between looks at the cutoff and at idle threads, and between looks for a stop.
_STRETCH, _LONGEST_WAIT = 0.001, 0.15
#: A turn takes about as much work as the search has so far, within these limits.
_SHORTEST_TURN, _LONGEST_TURN = 10 * MILLISECOND, 150 * MILLISECOND
#: The work before it is worth waking other threads.
_ALONE = 10 * MILLISECOND
_SHARED_AFTER_OPENINGS = 12
_LARGEST_BATCH = 1024
#: Depth first, a tree leaves its lower bound alone until it is nearly done. So after a slice of work it is dissolved
#: into its open nodes, and the one with the lowest bound goes on. Slices grow, which bounds the nodes that wait.
_SHORTEST_SLICE, _SLICE_IN_OPENINGS = 300 * MILLISECOND, 200
#: A tree that has just found a better support keeps its dive for at least this long, since the next may be near.
_AFTER_IMPROVING = MILLISECOND
#: What Python takes to open a tree and to pause one. The matrices come on top.
_OPENING_WORK, _PAUSE_WORK = 0.3 * MILLISECOND, 0.05 * MILLISECOND
#: The most bytes of waiting regions, and the largest share of the trees' memory.
_MOST_WAITING_BYTES, _WAITING_SHARE = 300e6, 0.25
#: Seconds before the open nodes are first weighed, and at least between weighings, which take a hundredth of the time.
_FIRST_WEIGHING, _BETWEEN_WEIGHINGS = 0.2, 0.1


class Peers:
    """The other ranks, as the loop sees them. This class stands for none."""

    #: Of the regions that they hold.
    bound, weight = np.inf, 0.0
    #: Whether regions may yet come from them, and the performance count at which they next need attention.
    are_busy, due = False, np.inf

    def exchange(self, pool: Pool) -> bool:
        """Give and take regions. If the pool is empty, wait a little. Returns whether to go on."""
        return True


class Pool:
    """`open_region` gives a subtree or smaller regions. `examine` takes a subtree's candidates, and returns whether to
    go on. `after` hears of the work of each step."""

    def __init__(
        self,
        referee: Referee,
        open_region: Callable[[Region], Subtree | list[Region]],
        examine: Callable[[Subtree], bool],
        after: Callable[[float], None],
    ) -> None:
        self._referee, self._cluster = referee, referee.oracle.cluster
        self._threads, self._memory = self._cluster.site.threads, memory_for_trees(self._cluster.site)
        self._open, self._examine, self._after = open_region, examine, after
        self._waiting = RegionQueue(min(_MOST_WAITING_BYTES, _WAITING_SHARE * self._memory))
        self._opening: list[Region] = []
        self._subtrees: list[Subtree] = []
        self._running: dict[Future[bool], Subtree] = {}
        self._is_closing = False
        #: The work in the trees.
        self.searched = 0.0
        #: Which regions another pool could take, and how many of them running trees are to keep waiting.
        self.may_give: Callable[[Region], bool] = lambda _: True
        self.spare = 0
        self._next_weighing = time.perf_counter() + _FIRST_WEIGHING

    @property
    def is_empty(self) -> bool:
        return not (self._waiting or self._subtrees)

    @property
    def load(self) -> int:
        return len(self._waiting) + len(self._subtrees)

    @property
    def bound(self) -> float:
        """No support that is left in this pool is below this."""
        running, opening = [each.bound for each in self._subtrees], [each.bound for each in self._opening]
        return min([self._waiting.bound, *running, *opening])

    def run(self, peers: Peers) -> bool:
        """Returns whether the search is complete."""
        referee = self._referee
        with closing(self):
            while peers.are_busy or not self.is_empty:
                if not peers.exchange(self):
                    return False
                referee.raise_bound(min(self.bound, peers.bound))
                self._weigh_if_due(peers)
                if referee.should_stop() or not self._step(peers.due):
                    return False
        referee.raise_bound(np.inf)
        return True

    def open_regions(self) -> list[Region]:
        """All that is left. It may be asked for in the middle of a step, or after one that raised."""
        running = (region for subtree in self._subtrees for region in subtree.remains())
        return [region for region in (*running, *self._opening, *self._waiting) if region.is_live(self._referee.cutoff)]

    def add(self, regions: Iterable[Region]) -> None:
        for region in regions:
            if region.is_live(self._referee.cutoff):
                self._waiting.push(region)

    def take_more(self, most: int, suits: Callable[[Region], bool]) -> list[Region]:
        """While a region is opened: the next ones, as long as they suit, to be opened with it."""
        first = len(self._opening)
        while self._waiting and len(self._opening) < first + most and suits(self._waiting.first):
            if (region := self._waiting.pop()).is_live(self._referee.cutoff):
                self._opening.append(region)
        return self._opening[first:]

    def take_all(self) -> None:
        """While a region is opened: have what it opens into replace all that waits."""
        self.take_more(len(self._waiting), lambda _: True)

    def could_give(self) -> bool:
        """Whether `give` is likely to find something, once `spare` has asked for it."""
        first = [self._waiting.first] if self._waiting else []
        return any(map(self.may_give, [*first, *(subtree.region for subtree in self._subtrees)]))

    def give(self, most: int, share: float, *, is_urgent: bool) -> list[Region]:
        """Remove a share of the waiting regions, spread evenly over those with the lowest bounds."""
        given = self._waiting.take_spread(most, share, self.may_give, up=is_urgent and bool(self._subtrees))
        return [region for region in given if region.is_live(self._referee.cutoff)]

    def start_turns(self) -> bool:
        """Let the trees run while this thread does something else. Returns whether any does."""
        for subtree in self._subtrees:
            if not subtree.calls_oracle and subtree not in self._running.values():
                self._running[executor().submit(self._turn, subtree)] = subtree
        return bool(self._running)

    def close(self) -> None:
        self._is_closing = True
        wait(self._running, _LONGEST_WAIT)

    def _step(self, until: float) -> bool:
        """Open a region, or run the trees, at most `until` that performance count. Returns whether to go on."""
        work = self._cluster.work
        if self._waiting and len(self._subtrees) < self._useful_threads():
            self._open_next()
        elif not all(self._after_turn(subtree) for subtree in self._take_turns(until)):
            return False
        if self._cluster.work > work and not self.is_empty:
            self._after(self._cluster.work - work)
        return True

    def _weigh_if_due(self, peers: Peers) -> None:
        if (started := time.perf_counter()) >= self._next_weighing:
            cutoff = float(self._referee.cutoff)
            self._referee.note_weight(peers.weight + sum(region.weight(cutoff) for region in self.open_regions()))
            self._next_weighing = started + max(_BETWEEN_WEIGHINGS, 100 * (time.perf_counter() - started))

    def _useful_threads(self) -> int:
        """Where memory is short, fewer threads on the fastest tree beat more on a slower one."""
        subtrees = self._subtrees[:]
        if self.searched < _ALONE or any(subtree.calls_oracle for subtree in subtrees):
            return 1
        largest = max((subtree.bytes for subtree in subtrees), default=0.0)
        return self._threads if largest * self._threads <= self._memory else max(int(self._memory // largest), 1)

    def _needs_work_from(self, subtree: Subtree) -> bool:
        """A shared node must be opened again, which pays only if this tree has outlasted its own opening."""
        spare = self.spare if self.spare and self.may_give(subtree.region) else 0
        has_idle_thread = len(self._subtrees) + len(self._waiting) < self._useful_threads() + spare
        is_worth_it = subtree.tree.work > _SHARED_AFTER_OPENINGS * subtree.cost
        return has_idle_thread and is_worth_it and subtree.tree.open_nodes > 1

    def _open_next(self) -> None:
        self._opening, work = [region := self._waiting.pop()], self._cluster.work
        opened = self._open(region) if region.is_live(self._referee.cutoff) else []
        if isinstance(opened, list):
            self.add(opened)
        else:
            structure = self._cluster.site.structure
            order = structure.size * (region.free_count + len(region.forced)) / max(structure.group_count, 1)
            self._cluster.work += _OPENING_WORK + order**2 * (order / MATRIX_SPEEDUP + 100)
            opened.cost = self._cluster.work - work
            by_age = (250 * MILLISECOND * self.searched) ** 0.5
            opened.patience = min(opened.patience, max(_SHORTEST_SLICE, by_age, _SLICE_IN_OPENINGS * opened.cost))
            self._subtrees.append(opened)
        self._opening = []

    def _take_turns(self, until: float) -> list[Subtree]:
        """Run the trees, and return those whose turns have ended."""
        until = min(until, time.perf_counter() + _LONGEST_WAIT)
        idle = [subtree for subtree in self._subtrees if subtree not in self._running.values()]
        here = [subtree for subtree in idle if self._runs_here(subtree)]
        for subtree in idle:
            if subtree not in here:
                self._running[executor().submit(self._turn, subtree)] = subtree
        ended = [subtree for subtree in here if self._turn(subtree, until)]
        seconds = 0.0 if here else max(until - time.perf_counter(), 0.0)
        done = wait(self._running, seconds, FIRST_COMPLETED).done if self._running else ()
        return ended + [self._running.pop(future) for future in done if future.result()]

    def _runs_here(self, subtree: Subtree) -> bool:
        """One node of a large tree can take seconds, so that tree goes to a thread that a stop need not wait for."""
        is_large = subtree.region.free_count + len(subtree.region.forced) >= SLOW_ORDER
        return subtree.calls_oracle or (len(self._subtrees) == 1 and not is_large)

    def _turn(self, subtree: Subtree, until: float = np.inf) -> bool:
        """Returns whether it has ended. A thread that sleeps is slow to get a core again, so turns are long."""
        referee, tree = self._referee, subtree.tree
        batch = _LARGEST_BATCH if subtree.screen is not None and referee.cutoff < np.inf else 1
        if subtree.turn_ends is None:
            length = min(self.searched + _SHORTEST_TURN, _LONGEST_TURN, subtree.patience - subtree.work)
            subtree.turn_ends = tree.work + length
        while subtree.run(referee.cutoff, subtree.turn_ends - tree.work, batch, _STRETCH):
            if tree.work >= subtree.turn_ends or self._needs_work_from(subtree):
                break
            if self._is_closing or time.perf_counter() > until:
                return False
        return True

    def _after_turn(self, subtree: Subtree) -> bool:
        tree, work, cutoff = subtree.tree, self._cluster.work, self._referee.cutoff
        self._referee.counts["nodes"] += tree.nodes - subtree.counted_nodes
        self.searched += tree.work - subtree.turn_began
        self._cluster.work += tree.work - subtree.turn_began + _PAUSE_WORK
        subtree.counted_nodes, subtree.turn_began, subtree.turn_ends = tree.nodes, tree.work, None
        if not self._examine(subtree):
            return False
        if subtree.successor is not None:
            self.add([subtree.successor])
            self._subtrees.remove(subtree)
            return True
        subtree.work += self._cluster.work - work
        if self._referee.cutoff < cutoff:
            subtree.patience = max(subtree.patience, subtree.work + _AFTER_IMPROVING)
        open_before = tree.open_nodes
        if tree.is_stuck:
            self.add([subtree.take_stuck()])
        if subtree.work > subtree.patience:
            self.add(subtree.dissolve())
        elif self._needs_work_from(subtree):
            self.add([subtree.take_largest()])
        subtree.note_pause(has_shed_nodes=tree.open_nodes < open_before)
        if not tree.open_nodes or subtree.bound >= self._referee.cutoff:
            self._subtrees.remove(subtree)
        return True
