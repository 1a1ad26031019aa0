from typing import Any

import numpy as np
from numpy.typing import NDArray

def instruction_set() -> str: ...

class Design:
    rows: int
    features: int
    def __init__(self, X: Any, shift: NDArray[np.float64], cached: bool) -> None: ...
    def block(self, columns: NDArray[np.intp], start: int, stop: int) -> NDArray[np.float64]: ...
