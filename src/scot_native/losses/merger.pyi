import numpy as np
from numpy.typing import NDArray

from scot_native.losses.shard import Shard, _Indices

class Merger:
    def __init__(self, source: Shard, codes: NDArray[np.uint8], value_counts: _Indices, outcomes: _Indices) -> None: ...
