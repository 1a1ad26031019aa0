"""The wide tree. In a round it solves a batch of nodes, bounds them all by one pass, and branches."""

import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.subproblem import Subproblem, WideNode
from scot._masters.native.wide.certify import Certifier
from scot._masters.native.wide.relaxation import DROPPED, FORCED, FREE, Node, Point, Relaxations
from scot._oracle.oracle import by_columns
from scot._util.types import Array, Indices, Support
from scot_native.losses.columns import POINTS

#: After a pass, up to this many more groups than a node has places may join the working set, if they are worth this
#: share of its last place. One that is missing later costs a node another pass.
_ENTRANTS, _NEARLY = 40, 0.75
#: A node gets a list of its own free groups if that is this short, or half as long as the one that it shares.
_SHORT_LIST = 1000
#: Seconds after which the rest of a dive waits for another round, so that a large k does not delay a stop.
_LONGEST_DIVE = 0.05
#: A guess keeps the groups whose squared size in a relaxation is above this share of the largest.
_ROUNDED_UP = 0.1
#: With more open nodes than this the search goes depth first, which bounds its memory.
_MOST_WAITING = 100_000


@dataclass
class _Outcome:
    children: list[Node] = field(default_factory=list)
    entrants: Indices = field(default_factory=lambda: np.arange(0))
    #: Nodes whose forced groups alone may be below the cutoff.
    leaves: list[Node] = field(default_factory=list)


class WideTree:
    """`hands_over` says whether another tree should take a node with so many free groups and places.

    With a `fee` for each group, places may stay empty, and the bounds and the referee's cutoff include the fees. An
    empty place then acts as a group that is worth just its fee.
    """

    def __init__(
        self,
        referee: Referee,
        subproblem: Subproblem,
        hands_over: Callable[[int, int], bool] | None,
        *,
        is_empty: bool = False,
        fee: float = 0.0,
    ) -> None:
        self._referee, self._structure, oracle = referee, referee.oracle.structure, by_columns(referee.oracle)
        self._held = oracle.working_set
        self._subproblem, self._hands_over, self._fee = subproblem, hands_over, fee
        self._relaxations, self._certifier = Relaxations(referee, fee), Certifier(oracle, fee)
        #: Supports that were examined because a relaxation left all other places empty.
        self._offered: set[Support] = set()
        self._best_first: list[tuple[float, int, Node]] = []
        self._depth_first: list[Node] = []
        self._arrivals, self._entrants = itertools.count(), np.arange(0)
        #: The most variables that a node's relaxation has used.
        self.densest = 0
        #: The nodes that the last round took.
        self._taken: list[Node] = []
        root = WideNode(subproblem.forced, subproblem.free, np.arange(0), subproblem.budget, subproblem.bound)
        self.adopt([] if is_empty else [root])

    def adopt(self, nodes: list[WideNode]) -> None:
        """They are solved from the incumbent."""
        x = np.zeros(0) if self._referee.incumbent is None else self._referee.incumbent.x
        used = np.flatnonzero(x != 0)
        start = used, x[used], np.zeros(len(self._structure.rows))
        for node in nodes:
            self._push(Node(np.array(node.forced, dtype=np.intp), *node[1:], *start))

    def open_nodes(self, *, is_in_round: bool) -> list[WideNode]:
        nodes = [entry[2] for entry in self._best_first] + self._depth_first + (self._taken if is_in_round else [])
        return [_bare(node) for node in nodes]

    def give(self, count: int) -> list[WideNode]:
        """Remove up to `count` nodes, and at most every other one of those with the lowest bounds."""
        lowest = [heapq.heappop(self._best_first) for _ in range(min(2 * count, len(self._best_first)))]
        for entry in lowest[::2]:
            heapq.heappush(self._best_first, entry)
        return [_bare(entry[2]) for entry in lowest[1::2]]

    @property
    def size(self) -> int:
        return len(self._best_first) + len(self._depth_first)

    @property
    def bound(self) -> float:
        lowest = [entry[2] for entry in self._best_first[:1]]
        return min((node.bound for node in lowest + self._depth_first), default=np.inf)

    def advance(self) -> list[Subproblem]:
        """One round. Returns the nodes that it hands over. If it is stopped, the tree must not be used again."""
        nodes, handed_over = self._take_batch()
        if nodes:
            with np.errstate(invalid="ignore", over="ignore"):  # A plane that overflows gives no bound.
                self._process(nodes)
        return handed_over

    def _process(self, nodes: list[Node]) -> None:
        self._hold(nodes)
        points = self._relaxations.solve(nodes)
        self.densest = max(self.densest, *(int(np.count_nonzero(point.x)) for point in points))
        if self._fee and (support := self._rounded(points[0])) not in self._referee.fits:
            # A dive pays a whole fee for each small share, so it seldom reaches a support of another size.
            self._referee.examine(support, is_guess=True)
        needs_pass = not all(map(self._is_held, points))
        self._referee.counts["passes"] += needs_pass
        self._certifier.take_planes(points, needs_pass=needs_pass)
        outcomes = self._relaxations.in_threads(self._settle, points)
        self._referee.counts["nodes"] += len(nodes)
        for outcome in outcomes:
            for child in outcome.children:
                self._push(child)
            for leaf in outcome.leaves:
                if leaf.bound < self._referee.cutoff:
                    start = self._structure.expand(leaf.columns, leaf.values)
                    self._referee.examine(_support(leaf), start)
        self._entrants = np.concatenate([outcome.entrants for outcome in outcomes])
        self._held.add(self._entrants)

    def _push(self, node: Node) -> None:
        if len(self._best_first) < _MOST_WAITING:
            heapq.heappush(self._best_first, (node.bound, -next(self._arrivals), node))
        else:
            self._depth_first.append(node)

    def _take_batch(self) -> tuple[list[Node], list[Subproblem]]:
        nodes: list[Node] = []
        handed_over, self._taken = [], []
        while (self._best_first or self._depth_first) and len(nodes) < POINTS:
            node = self._depth_first.pop() if self._depth_first else heapq.heappop(self._best_first)[2]
            if node.bound >= self._referee.cutoff or (ruled := self._under_rules(node)) is None:
                continue
            node = ruled
            if (choices := len(node.free) - len(node.decided)) < node.budget:
                if not self._fee:
                    continue
                node = replace(node, budget=choices)
            if node.budget == 0 and _support(node) in self._referee.fits:
                continue
            self._taken.append(node)
            if node.budget and self._hands_over and self._hands_over(choices, node.budget):
                free = np.setdiff1d(node.free, node.decided, assume_unique=True)
                forced = node.forced[len(self._subproblem.forced) :]
                handed_over.append(self._subproblem.narrowed(forced, free, node.bound))
            else:
                nodes.append(node)
        return nodes, handed_over

    def _under_rules(self, node: Node) -> Node | None:
        if (rules := self._structure.rules) is None:
            return node
        free = np.setdiff1d(node.free, node.decided, assume_unique=True)
        if (deduced := rules.deduce(node.forced, free, node.budget)) is None:
            return None
        if len(deduced[1]) == len(free):
            return node
        forced, budget = np.append(node.forced, deduced[0]), node.budget - len(deduced[0])
        return replace(node, forced=forced, budget=budget, decided=np.setdiff1d(node.free, deduced[1], True))

    def _hold(self, nodes: list[Node]) -> None:
        """See that the working set has the groups that these nodes use or have asked for, and is not empty."""
        structure = self._structure
        used = structure.group_of[np.concatenate([self._referee.oracle.unheld, *(node.columns for node in nodes)])]
        forced = (node.forced for node in nodes)
        self._held.hold(np.concatenate([used[used >= 0], *forced, self._entrants, nodes[0].free[:1]]))

    def _is_held(self, point: Point) -> bool:
        node = point.node
        return not node.budget or np.count_nonzero(point.state == FREE) == len(node.free) - len(node.decided)

    def _settle(self, point: Point, thread: int) -> _Outcome:
        """Prune the point's node, or keep it for another round with more groups, or branch."""
        node, cutoff = point.node, self._referee.cutoff
        bound, ranked, worth = self._certifier.bound(point, node.budget and 2 * node.budget + _ENTRANTS, thread)
        is_root = len(node.free) - len(node.decided) + len(self._structure.required) == self._structure.group_count
        if is_root and node.budget and np.isfinite(bound) and not self._fee:
            self._referee.bound_other_sizes(bound, worth[node.free])
        if max(bound, node.bound) >= cutoff:
            return _Outcome()
        node = self._moved(replace(node, bound=max(bound, node.bound)), point)
        if not node.budget:
            return _Outcome(leaves=[node])
        last_place = max(float(worth[ranked[node.budget - 1]]), self._fee)
        filled = int(np.count_nonzero(worth[ranked[: node.budget]] >= self._fee))
        is_new = self._held.number[ranked] < 0
        is_near = (worth[ranked] >= _NEARLY * last_place) | (np.arange(len(ranked)) < filled)
        outcome = _Outcome(entrants=ranked[is_new & is_near])
        if bound + last_place > cutoff:
            node = self._without_unworthy(node, worth, bound + last_place - cutoff)
        lacks_groups = np.count_nonzero(point.state == FREE) < filled
        # With fees there are many places, and each of a dive's children would inherit the root's poor bound.
        is_too_early = point.relaxed >= cutoff or cutoff == np.inf or lacks_groups or (is_root and self._fee > 0)
        if not len(node.free):
            outcome.leaves.append(node)
        elif is_new[:filled].any() and is_too_early:
            outcome.children.append(node)
        else:
            self._dive(node, point, thread, _Ranking(bound, node.budget, ranked, worth, self._fee), outcome)
        return outcome

    def _without_unworthy(self, node: Node, worth: Array, least: float) -> Node:
        """A group that is worth less than `least` would lift the bound past the cutoff by taking the last place."""
        is_kept = worth[node.free] >= least * (1 - 1e-9) - 1e-14 * abs(self._referee.cutoff)
        if np.count_nonzero(is_kept) > max(len(node.free) // 2, _SHORT_LIST):
            return node
        return replace(node, free=node.free[is_kept], decided=np.arange(0))

    def _dive(self, node: Node, point: Point, thread: int, ranking: _Ranking, outcome: _Outcome) -> None:
        """Force the largest group in turn, and leave the branches that drop one, until the rest looks prunable."""
        held, cutoff = self._held, self._referee.cutoff
        is_gone = node.free.take(np.searchsorted(node.free, held.groups), mode="clip") != held.groups
        point.state[1:][is_gone & (point.state[1:] == FREE)] = DROPPED
        first, deadline = node.budget, time.monotonic() + min(_LONGEST_DIVE, self._referee.seconds_left)
        while node.budget:
            largest = int((sizes := self._free_sizes(point)).argmax())
            if self._fee and sizes[largest] <= 0 and _support(node) not in self._offered:
                self._offered.add(_support(node))
                outcome.leaves.append(node)
                outcome.children.append(node)
                return
            if sizes[largest] < 0:
                break
            group = int(held.groups[largest - 1])
            node = replace(node, decided=np.append(node.decided, group))
            if (bound := ranking.dropping(group)) < cutoff:
                outcome.children.append(replace(node, bound=max(node.bound, bound)))
            bound = max(node.bound, ranking.force(group))
            node = replace(node, forced=np.append(node.forced, group), budget=node.budget - 1, bound=bound)
            if bound >= cutoff:
                return
            point.state[largest], point.budget = FORCED, node.budget
            self._relaxations.improve(point, thread)
            node = self._moved(node, point)
            if point.relaxed >= cutoff or time.monotonic() > deadline:
                break
        if node.budget == first:
            # Fixing has left only groups that are not held yet.
            outcome.entrants = np.append(outcome.entrants, ranking.groups)
        (outcome.leaves if not node.budget and point.relaxed < cutoff else outcome.children).append(node)

    def _free_sizes(self, point: Point) -> Array:
        """In the order of the point's states, with -1 for a group that is not free."""
        with np.errstate(over="ignore"):
            squares = (point.x * self._referee.oracle.scale[self._held.columns]) ** 2
        return np.where(point.state == FREE, np.bincount(self._held.group_of + 1, squares, len(point.state)), -1.0)

    def _rounded(self, point: Point) -> Support:
        sizes = self._free_sizes(point)
        largest = np.argsort(-sizes)[: point.budget]
        kept = largest[sizes[largest] > _ROUNDED_UP * sizes.max(initial=0.0)]
        return tuple(sorted([*point.node.forced.tolist(), *self._held.groups[kept - 1].tolist()]))

    def _moved(self, node: Node, point: Point) -> Node:
        used = np.flatnonzero(point.x)
        return replace(
            node, columns=self._held.columns[used], values=point.x[used], multipliers=point.multipliers.copy()
        )


def _support(node: Node) -> Support:
    return tuple(sorted(node.forced.tolist()))


def _bare(node: Node) -> WideNode:
    return WideNode(tuple(node.forced.tolist()), node.free, node.decided, node.budget, node.bound)


class _Ranking:
    """One plane's bounds for the nodes of a dive, which differ only in the groups whose worths they count."""

    def __init__(self, bound: float, budget: int, groups: Indices, worth: Array, fee: float) -> None:
        self.groups, self._worth, self._budget = groups, worth, budget
        self._free = dict(zip(groups.tolist(), worth[groups].tolist(), strict=True))
        if fee:
            worthy = {group: value for group, value in self._free.items() if value > fee}
            self._free = worthy | dict.fromkeys(range(-1 - budget, 0), fee)
        self._bound = bound

    def dropping(self, group: int) -> float:
        worths = list(self._free.values())
        if group not in itertools.islice(self._free, self._budget):
            return self._bound
        return self._raised(self._free[group] - worths[self._budget]) if len(worths) > self._budget else np.inf

    def force(self, group: int) -> float:
        if group not in itertools.islice(self._free, self._budget):
            self._bound = self._raised(list(self._free.values())[self._budget - 1] - float(self._worth[group]))
        self._free.pop(group, None)
        self._budget -= 1
        return self._bound

    def _raised(self, gain: float) -> float:
        return self._bound + gain * (1 - 1e-12) - 1e-15 * abs(self._bound) if self._bound > -np.inf else -np.inf
