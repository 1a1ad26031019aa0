from scot_native.losses.damped import DampedRows
from scot_native.losses.shard import _Array, _Indices
from scot_native.trees.subset_fit import SubsetFit

class AdditiveBound:
    def __init__(self, fit: SubsetFit, rows: DampedRows, starts: _Indices, record: _Array) -> None: ...
