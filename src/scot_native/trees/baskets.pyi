from scot_native.losses.shard import _Array, _Indices

class BasketPrices:
    def __init__(
        self,
        fewest: int,
        most: int,
        prices: _Array,
        parameters: _Indices,
        parameter_prices: _Array,
        size_prices: _Array,
        starts: _Indices,
        dependencies: _Array,
    ) -> None: ...
