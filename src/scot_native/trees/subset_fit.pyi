from scot_native.losses.objective import Objective
from scot_native.losses.shard import _Array, _Indices

class SubsetFit:
    def __init__(
        self,
        objective: Objective,
        columns: _Indices,
        unit: _Array,
        row_loss: float,
        value_at_zero: float,
        least_value: float,
    ) -> None: ...
