from typing import Any

from scot_native.objective import Objective
from scot_native.relaxation import Relaxation
from scot_native.shard import _Array, _Indices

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
    ) -> None: ...
