import numpy as np
from numpy.typing import NDArray

STATES: tuple[int, int, int]

class Propagator:
    def __init__(
        self,
        group_count: int,
        starts: NDArray[np.intp],
        groups: NDArray[np.intp],
        coefficients: NDArray[np.float64],
        limits: NDArray[np.float64],
    ) -> None: ...
    def narrow(self, state: NDArray[np.int8], fewest: int, most: int) -> bool: ...
