from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

type _Array = NDArray[np.float64]

class Minimiser:
    def __init__(
        self,
        tangent: Callable[[_Array], tuple[float, _Array]],
        curvature: Callable[[_Array], _Array | Callable[[_Array], _Array]],
        diagonal: _Array,
        is_quadratic: bool,
        should_stop: Callable[[], bool],
    ) -> None: ...
    def minimise(self, x: _Array, weights: _Array, pull: _Array) -> None: ...
