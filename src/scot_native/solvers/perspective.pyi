from typing import Any

from scot_native.losses.shard import _Array

#: Dropped, free and forced.
STATES: tuple[int, int, int]

class WorkingSetSolver:
    def __init__(self, model: Any, prices: _Array | None = None) -> None: ...
    def solve(
        self,
        state: Any,
        budget: int,
        value: float,
        gradient: _Array,
        centre: _Array,
        scale: float,
        x: _Array,
        multipliers: _Array,
        cutoff: float,
        slack: float,
        most_work: float,
    ) -> tuple[float, float, float]: ...
    def estimate(
        self, state: Any, budget: int, value: float, gradient: _Array, x: _Array, scale: float, multipliers: _Array
    ) -> float: ...
