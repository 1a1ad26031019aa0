from typing import Any

import numpy as np
from numpy.typing import NDArray

type _Array = NDArray[np.float64]
type _Indices = NDArray[np.intp]

def activities(starts: _Indices, columns: _Indices, values: _Array, point: _Array) -> _Array: ...
def substitute(
    rows: Any, definitions: Any, places: _Indices, cancelled: float
) -> tuple[_Indices, _Indices, _Array]: ...
