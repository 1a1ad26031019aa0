from scot_native.losses.shard import _Array
from scot_native.trees.relaxation import Relaxation
from scot_native.trees.rules import Propagator
from scot_native.trees.tree import Tree

class GeneralTree(Tree):
    def __init__(
        self, relaxation: Relaxation, fewest: int, most: int, start: _Array, rules: Propagator | None = None
    ) -> None: ...
