from typing import Protocol

from scot_native.losses.shard import _Array, _Indices
from scot_native.trees.rules import Propagator
from scot_native.trees.tree import Tree

class _Reduced(Protocol):
    @property
    def value(self) -> float: ...
    @property
    def g(self) -> _Array: ...
    @property
    def S(self) -> _Array: ...

class _Inverse(Protocol):
    @property
    def relaxed(self) -> float: ...
    @property
    def beta(self) -> _Array: ...
    @property
    def M(self) -> _Array: ...

class _NullSpace(Protocol):
    @property
    def vectors(self) -> _Array: ...
    @property
    def pivots(self) -> _Indices: ...

class _Tariff(Protocol):
    @property
    def paid(self) -> float: ...
    @property
    def prices(self) -> _Array: ...
    @property
    def per_parameter(self) -> float: ...
    @property
    def may_skip(self) -> bool: ...
    @property
    def floor(self) -> float | None: ...

class DenseTree(Tree):
    def __init__(
        self,
        fewest: int,
        most: int,
        widths: _Indices,
        reduced: _Reduced,
        inverse: _Inverse | None,
        null_space: _NullSpace | None,
        tariff: _Tariff,
        rules: Propagator | None,
        deepest: int,
    ) -> None: ...
