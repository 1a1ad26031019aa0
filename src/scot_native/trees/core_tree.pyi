from scot_native.losses.shard import _Array
from scot_native.trees.additive import AdditiveBound
from scot_native.trees.baskets import BasketPrices
from scot_native.trees.cores import CorePlanner
from scot_native.trees.rules import Propagator
from scot_native.trees.subset_fit import SubsetFit
from scot_native.trees.tree import Tree

class CoreTree(Tree):
    def __init__(
        self,
        fit: SubsetFit,
        planner: CorePlanner,
        pricing: BasketPrices,
        start: _Array,
        rules: Propagator | None = None,
        additive: AdditiveBound | None = None,
    ) -> None: ...
