from scot_native.losses.shard import _Array

def solve_qp(
    value: float,
    gradient: _Array,
    hessian: _Array,
    centre: _Array,
    diagonal: _Array,
    unit: _Array,
    magnitude: float,
    least_curvature: float,
    may_slope: bool,
    lower: _Array,
    upper: _Array,
    rows: _Array,
    row_lower: _Array,
    row_upper: _Array,
    given: tuple[_Array, _Array] | None = None,
) -> tuple[_Array | None, _Array, float]: ...
