import numpy as np
from numpy.typing import NDArray

from scot_native.losses.design import Design
from scot_native.losses.joint import JointShard
from scot_native.losses.shard import _Array, _Indices

class Cox(JointShard):
    def __init__(
        self,
        design: Design,
        weights: _Array,
        is_event: NDArray[np.bool_],
        older: _Indices,
        newer: _Indices,
        of_occasion: _Indices,
        ties: int,
        events: _Indices,
        mean_weights: _Array,
        is_efron: bool,
    ) -> None: ...
    def roots(self, memory: _Array, columns: _Array) -> _Array: ...
    def log_jumps(self, margins: _Array) -> _Array: ...
