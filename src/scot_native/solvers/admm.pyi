import numpy as np
from numpy.typing import NDArray

type _Array = NDArray[np.float64]
type _Indices = NDArray[np.intp]

class Updates:
    rho: float
    def __init__(
        self,
        link_nodes: _Indices,
        link_edges: _Indices,
        edge_sizes: _Array,
        metric: _Array,
        lower: _Array,
        upper: _Array,
        rho: float,
        relaxation: float,
        local: _Array,
        fused: _Array,
        duals: _Array,
    ) -> None: ...
    def pulls(self, out: _Array) -> None: ...
    def propose(self, sums: _Array) -> None: ...
    def fuse(self, sums: _Array) -> None: ...
    def squared_norms(self) -> _Array: ...
    def set_rho(self, rho: float) -> None: ...
