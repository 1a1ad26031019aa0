from scot_native.losses.shard import _Array, _Indices

def dual_bound(
    starts: _Indices,
    columns: _Indices,
    values: _Array,
    row_lower: _Array,
    row_upper: _Array,
    cost: _Array,
    lower: _Array,
    upper: _Array,
    point: _Array,
    y: _Array,
    far: float,
    level: float,
) -> tuple[float, _Array]: ...
