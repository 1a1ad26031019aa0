from typing import Any

from scot_native.losses.objective import Objective
from scot_native.losses.shard import _Array, _Indices
from scot_native.trees.relaxation import Relaxation

class FitRelaxation(Relaxation):
    def __init__(
        self,
        model: Any,
        split: _Array | None,
        objective: Objective,
        columns: _Indices,
        negligible: float,
        costs: _Array,
        groups: _Indices,
        may_estimate: bool,
        defers_leaves: bool,
        rows: float,
    ) -> None: ...
