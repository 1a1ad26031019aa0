from scot_native.relaxation import Relaxation
from scot_native.shard import _Array
from scot_native.tree import Tree

class GeneralTree(Tree):
    def __init__(self, relaxation: Relaxation, budget: int, bound: float, start: _Array) -> None: ...
