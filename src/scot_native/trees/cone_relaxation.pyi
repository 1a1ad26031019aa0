from collections.abc import Sequence
from typing import Any

from scot_native.losses.shard import _Array
from scot_native.trees.box_relaxation import BoxRelaxation

class ConeRelaxation(BoxRelaxation):
    def __init__(
        self,
        model: Any,
        split: _Array | None,
        parts: Sequence[Any],
        limits: _Array,
        ranges: _Array,
        scales: _Array,
        multipliers: _Array,
        is_lost: bool,
    ) -> None: ...
