from scot_native.losses.shard import Shard, _Array

class DampedRows:
    def __init__(self, shards: list[Shard], ridge: _Array) -> None: ...
