import numpy as np
from numpy.typing import NDArray

from scot_native.losses.design import Design
from scot_native.losses.loss import Loss

type _Array = NDArray[np.float64]
type _Indices = NDArray[np.intp]

class Workspace:
    def __init__(self, features: int) -> None: ...

class Shard:
    design: Design
    loss: Loss
    def __init__(
        self, design: Design, target: _Array, weights: _Array, loss: Loss, offset: _Array | None = None
    ) -> None: ...
    def expand(
        self, work: Workspace, start: int, stop: int, columns: _Indices, x: _Array, order: int, negligible: float
    ) -> _Array: ...
    def hessian_product(
        self, work: Workspace, start: int, stop: int, columns: _Indices, x: _Array, vector: _Array
    ) -> _Array: ...
    def remainder(
        self, work: Workspace, start: int, stop: int, columns: _Indices, x: _Array, steps: _Array, negligible: float
    ) -> _Array: ...
    def curvatures(self, work: Workspace, start: int, stop: int, columns: _Indices, x: _Array) -> _Array: ...
