from scot_native.losses.shard import _Array

def project_moments(
    first: _Array,
    second: _Array,
    least: _Array,
    lower: _Array,
    upper: _Array,
    prices: _Array,
    budget: float,
    price: float,
    x: _Array,
    s: _Array,
) -> float: ...
