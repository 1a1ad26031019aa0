"""Find the minimisers of a batch of nodes' relaxations, on the working set. This proves nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scot._masters.master import Referee
from scot._oracle.oracle import by_columns
from scot._util.threads import map_in_threads
from scot._util.types import Array, Indices
from scot_native.solvers.perspective import STATES, WorkingSetSolver

DROPPED, FREE, FORCED = STATES
#: A node that must branch is solved to this share of its distance from the cutoff.
_SLACK = 0.15
#: Seconds for one solve on the model, and the most such solves for a loss that is not quadratic.
_LONGEST_SOLVE, _MOST_STEPS = 0.1, 30


@dataclass(frozen=True, eq=False)
class Node:
    """A subproblem that costs little however wide it is, and the point from which to solve it."""

    forced: Indices
    #: Sorted, and shared with its relatives. The groups in `decided` are free no longer.
    free: Indices
    decided: Indices
    budget: int
    bound: float
    columns: Indices
    values: Array
    multipliers: Array


@dataclass(eq=False)
class Point:
    """A node's point in the working set, and its model: the loss's expansion at `centre`, with `scale` times the
    working set's Hessian."""

    node: Node
    #: Each group's, after that of the uncounted variables.
    state: np.typing.NDArray[np.int8]
    budget: int
    x: Array
    multipliers: Array
    value: float
    gradient: Array
    centre: Array
    scale: float = 1.0
    #: At `x`: the relaxation's value, and the model's.
    relaxed: float = np.inf
    modelled: float = np.inf


class Relaxations:
    def __init__(self, referee: Referee, fee: float = 0.0) -> None:
        self._referee, self._held, self._fee = referee, by_columns(referee.oracle).working_set, fee
        self._solvers: list[WorkingSetSolver] = []
        self._version = -1

    def solve(self, nodes: Sequence[Node]) -> list[Point]:
        points = [self._start(node) for node in nodes]
        if self._referee.oracle.is_quadratic:
            self.in_threads(self.improve, points)
        else:
            self._descend(points)
        return points

    def improve(self, point: Point, thread: int) -> None:
        """Solve on the point's model, until its node's fate is clear."""
        model = point.value, point.gradient, point.centre, point.scale
        paid = self._paid(point)
        limits = self._referee.cutoff - paid, _SLACK, min(_LONGEST_SOLVE, self._referee.seconds_left)
        point.relaxed, point.modelled = self._solvers[thread].solve(
            point.state, point.budget, *model, point.x, point.multipliers, *limits
        )
        point.relaxed += paid

    def in_threads[T](self, work: Callable[[Point, int], T], points: Sequence[Point]) -> list[T]:
        """`work(point, thread)` for each point."""
        threads = min(self._referee.oracle.cluster.site.threads, len(points))
        if self._version != self._held.version:
            self._solvers, self._version = [], self._held.version
        self._solvers += [WorkingSetSolver(self._held, self._fee) for _ in range(len(self._solvers), threads)]
        queue = enumerate(points)
        done = map_in_threads(lambda thread: {at: work(point, thread) for at, point in queue}, range(threads))
        results = {at: result for share in done for at, result in share.items()}
        return [results[at] for at in range(len(points))]

    def _paid(self, point: Point) -> float:
        """The fees of the forced groups, which the solver leaves out."""
        return self._fee and self._fee * int(np.count_nonzero(point.state[1:] == FORCED))

    def _start(self, node: Node) -> Point:
        held = self._held
        state, x = np.full(len(held.groups) + 1, DROPPED, dtype=np.int8), np.zeros(len(held.columns))
        if node.budget:
            state[1:][node.free.take(np.searchsorted(node.free, held.groups), mode="clip") == held.groups] = FREE
        state[held.number[node.decided] + 1] = DROPPED
        state[held.number[node.forced] + 1] = state[0] = FORCED
        places = held.place[node.columns]
        x[places[places >= 0]] = node.values[places >= 0]
        x[state[held.group_of + 1] == DROPPED] = 0.0
        return Point(node, state, node.budget, x, node.multipliers.copy(), held.value, held.gradient, held.centre)

    def _descend(self, points: list[Point]) -> None:
        """Proximal steps with the working set's Hessian, scaled by the curvature that the last step met."""
        held, cutoff, none = self._held, self._referee.cutoff, np.arange(0)
        values, gradients, _ = held.tangents(np.array([point.x for point in points]), none)
        for point, value, gradient in zip(points, values, gradients, strict=True):
            if np.isfinite(value):
                point.value, point.gradient, point.centre = float(value), gradient, point.x.copy()
        for _ in range(_MOST_STEPS):
            self.in_threads(self.improve, points)
            values, gradients, _ = held.tangents(np.array([point.x for point in points]), none)
            outcomes = zip(points, values.tolist(), gradients, strict=True)
            points = [point for point, *tangent in outcomes if not self._settles(point, cutoff, *tangent)]
            if not points or self._referee.should_stop():
                return

    def _settles(self, point: Point, cutoff: float, value: float, gradient: Array) -> bool:
        """Accept or refuse the step to `x`. Returns whether the node's fate is clear."""
        step = point.x - point.centre
        linear = point.value + float(point.gradient @ step)
        rise, modelled = value - linear, point.modelled - linear
        point.relaxed += rise - modelled
        noise = 1e-13 * abs(point.value)
        if not rise <= 1.9 * modelled + noise:
            point.scale *= min(rise / modelled, 8.0) if modelled > 0 and rise > 0 else 8.0
            point.x[:] = point.centre
            return False
        if modelled > 100 * noise:
            point.scale = point.scale * max(float((gradient - point.gradient) @ step) / (2 * modelled), 0.125)
        point.value, point.gradient, point.centre = float(value), gradient, point.x.copy()
        model = value, gradient, point.x, point.scale
        bound = self._solvers[0].estimate(point.state, point.budget, *model, point.multipliers) + self._paid(point)
        gap, size = point.relaxed - bound, abs(point.relaxed)
        return bool(bound - cutoff >= gap or gap <= max(2 * _SLACK * min(cutoff - point.relaxed, size), 1e-10 * size))
