from collections.abc import Iterable

from scot_native.losses.shard import _Array, _Indices

class Walk:
    def __init__(
        self,
        value: float,
        g: _Array,
        S: _Array,
        starts: _Indices,
        fewest: int,
        most: int,
        prices: _Array | None = None,
        rank_prices: _Array | None = None,
        size_prices: _Array | None = None,
        floor: float | None = None,
        rules: tuple[_Indices, _Indices, _Array, _Array] | None = None,
        seed: int = 0,
        ends: _Array | None = None,
    ) -> None: ...
    @property
    def work(self) -> float: ...
    def descend(self, start: Iterable[int], work: float) -> None: ...
    def run(self, work: float) -> None: ...
    def take(self, count: int) -> list[tuple[float, list[int]]]: ...
