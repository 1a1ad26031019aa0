from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from scot_native.losses.shard import Shard

type _Array = NDArray[np.float64]

class Function: ...

class DenseQuadratic(Function):
    def __init__(self, hessian: _Array, slope: _Array) -> None: ...

class RowLoss(Function):
    def __init__(self, shard: Shard, columns: NDArray[np.intp]) -> None: ...

class Called(Function):
    def __init__(
        self, width: int, tangent: Callable[[_Array], tuple[float, _Array]], product: Callable[[_Array, _Array], _Array]
    ) -> None: ...

class Minimiser:
    def __init__(self, function: Function, diagonal: _Array, should_stop: Callable[[], bool]) -> None: ...
    def minimise(self, x: _Array, weights: _Array, pull: _Array, reduction: float) -> None: ...
