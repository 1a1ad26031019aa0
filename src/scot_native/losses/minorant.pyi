from scot_native.losses.shard import Shard, Workspace, _Array, _Indices

def leverages(
    shard: Shard,
    work: Workspace,
    start: int,
    stop: int,
    columns: _Indices,
    triangle: _Array,
    is_diagonal: bool,
    out: _Array,
) -> None: ...
def minorant(
    shard: Shard,
    work: Workspace,
    start: int,
    stop: int,
    columns: _Indices,
    points: _Array,
    below: _Array,
    above: _Array,
    radius: float,
) -> _Array: ...
