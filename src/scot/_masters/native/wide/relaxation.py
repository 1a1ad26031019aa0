"""Find the minimisers of a batch of regions' relaxations, on the working set. This proves nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.pricing import Pricing, pricing_of
from scot._masters.native.region import Region
from scot._oracle.oracle import by_columns
from scot._util.threads import map_in_threads
from scot._util.types import Array, Indices
from scot._util.work import MILLISECOND
from scot_native.solvers.perspective import STATES, WorkingSetSolver

DROPPED, FREE, FORCED = STATES
#: A region that must branch is solved to this share of its distance from the cutoff.
_SLACK = 0.15
#: The most work of one solve on the model, what Python adds to it, and the most solves for other losses.
_LONGEST_SOLVE, _CALL_WORK, _MOST_STEPS = 100 * MILLISECOND, 0.1 * MILLISECOND, 30


@dataclass(eq=False)
class Point:
    """A region's point in the working set, and its model: the loss's expansion at `centre`, with `scale` times the
    working set's Hessian."""

    region: Region
    #: The region's listed groups that are not free.
    unfree: Indices
    pricing: Pricing
    #: Each group's, after that of the uncounted variables.
    state: np.typing.NDArray[np.int8]
    most: int
    x: Array
    multipliers: Array
    value: float
    gradient: Array
    centre: Array
    scale: float = 1.0
    #: At `x`: the relaxation's value, and the model's.
    relaxed: float = np.inf
    modelled: float = np.inf
    work: float = 0.0


class Relaxations:
    def __init__(self, referee: Referee) -> None:
        self._referee, self._working, selection = referee, by_columns(referee.oracle).working_set, referee.selection
        #: What the relaxations and their certificates charge for each chosen group.
        self.prices = selection.group_prices if selection.is_additive and selection.group_prices.any() else None
        self._solvers: list[WorkingSetSolver] = []
        self._version = -1

    def solve(self, regions: Sequence[tuple[Region, Indices]]) -> list[Point]:
        """Each comes with its listed groups that are not free."""
        points = [self._start(*pair) for pair in regions]
        if self._referee.oracle.is_quadratic:
            self.in_threads(self.improve, points)
        else:
            self._descend(points)
        return points

    def improve(self, point: Point, thread: int) -> None:
        """Solve on the point's model, until its region's fate is clear."""
        model = point.value, point.gradient, point.centre, point.scale
        limits = point.pricing.cutoff(self._referee.cutoff), _SLACK, _LONGEST_SOLVE
        point.relaxed, point.modelled, work = self._solvers[thread].solve(
            point.state, point.most, *model, point.x, point.multipliers, *limits
        )
        point.work += work + _CALL_WORK

    def in_threads[T](self, work: Callable[[Point, int], T], points: Sequence[Point]) -> list[T]:
        """`work(point, thread)` for each point."""
        threads = min(self._referee.oracle.cluster.site.threads, len(points))
        if self._version != self._working.version:
            self._solvers, self._version = [], self._working.version
        prices = None if self.prices is None else self.prices[self._working.groups]
        self._solvers += [WorkingSetSolver(self._working, prices) for _ in range(len(self._solvers), threads)]
        queue = enumerate(points)
        done = map_in_threads(lambda thread: {at: work(point, thread) for at, point in queue}, range(threads))
        results = {at: result for share in done for at, result in share.items()}
        return [results[at] for at in range(len(points))]

    def _start(self, region: Region, unfree: Indices) -> Point:
        working, listed, selection = self._working, region.listed, self._referee.selection
        assert region.start is not None
        state, x = np.full(len(working.groups) + 1, DROPPED, dtype=np.int8), np.zeros(len(working.columns))
        if region.most:
            state[1:][listed.take(np.searchsorted(listed, working.groups), mode="clip") == working.groups] = FREE
        state[working.number[unfree] + 1] = DROPPED
        state[working.number[list(region.forced)] + 1] = state[0] = FORCED
        places = working.place[region.start.columns]
        x[places[places >= 0]] = region.start.values[places >= 0]
        x[state[working.group_of + 1] == DROPPED] = 0.0
        pricing = Pricing(selection, 0.0) if selection.is_additive else pricing_of(selection, region)
        model = working.value, working.gradient, working.centre
        return Point(region, unfree, pricing, state, region.most, x, region.start.multipliers.copy(), *model)

    def _descend(self, points: list[Point]) -> None:
        """Proximal steps with the working set's Hessian, scaled by the curvature that the last step met."""
        working, none = self._working, np.arange(0)
        values, gradients, _ = working.tangents(np.array([point.x for point in points]), none)
        for point, value, gradient in zip(points, values, gradients, strict=True):
            if np.isfinite(value):
                point.value, point.gradient, point.centre = float(value), gradient, point.x.copy()
        for _ in range(_MOST_STEPS):
            self.in_threads(self.improve, points)
            values, gradients, _ = working.tangents(np.array([point.x for point in points]), none)
            outcomes = zip(points, values.tolist(), gradients, strict=True)
            points = [point for point, *tangent in outcomes if not self._settles(point, *tangent)]
            if not points or self._referee.should_stop():
                return

    def _settles(self, point: Point, value: float, gradient: Array) -> bool:
        """Accept or refuse the step to `x`. Returns whether the region's fate is clear."""
        step, cutoff = point.x - point.centre, point.pricing.cutoff(self._referee.cutoff)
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
        bound = self._solvers[0].estimate(point.state, point.most, *model, point.multipliers)
        gap, size = point.relaxed - bound, abs(point.relaxed)
        return bool(bound - cutoff >= gap or gap <= max(2 * _SLACK * min(cutoff - point.relaxed, size), 1e-10 * size))
