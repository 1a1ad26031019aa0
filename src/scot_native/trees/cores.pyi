from scot_native.losses.shard import _Array, _Indices

class CorePlanner:
    def __init__(self, size: int, starts: _Indices, prices: _Array, corrections: _Array, numbers: _Indices) -> None: ...
