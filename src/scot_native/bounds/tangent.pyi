from typing import Any

from scot_native.bounds.selection import Ranking
from scot_native.losses.shard import _Array, _Indices

class TangentCertificate:
    gains: _Array
    def __init__(self, structure: Any, prices: _Array | None = None) -> None: ...
    def take_plane(
        self,
        height: float,
        gradient: _Array,
        error: float,
        lengths: _Array,
        multipliers: _Array,
        level: _Indices,
        with_ridge: bool = True,
    ) -> None: ...
    def bound(
        self, forced: _Indices, listed: _Indices, decided: _Indices, fewest: int, most: int, ranked: int
    ) -> Ranking: ...
