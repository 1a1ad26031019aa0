from typing import Any

from scot_native.losses.merger import Merger
from scot_native.losses.shard import Shard, _Array

class Objective:
    def __init__(self, oracle: Any) -> None: ...

class LocalObjective(Objective):
    def __init__(
        self,
        shards: list[Shard],
        ridge: _Array,
        samples: list[int] | None = None,
        mergers: list[Merger | None] | None = None,
    ) -> None: ...
