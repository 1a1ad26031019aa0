"""Type names shared by every layer."""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.intp]
type Mask = NDArray[np.bool_]

#: The groups that may be non-zero, in increasing order. Without `groups`, each counted feature is one.
type Support = tuple[int, ...]

EPSILON = float(np.finfo(np.float64).eps)
