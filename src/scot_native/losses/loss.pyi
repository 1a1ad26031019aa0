from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

class Loss:
    is_self_concordant: bool

class Squared(Loss): ...
class Logistic(Loss): ...

class Called(Loss):
    def __init__(self, derivatives: Callable[..., tuple[NDArray[np.float64], ...]]) -> None: ...
