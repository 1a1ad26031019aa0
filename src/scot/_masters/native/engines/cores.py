"""The tree of cores, for a loss over rows with no constraints. It takes groups, prices and all sizes at once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.engines.fits import WORTHWHILE_RIDGE, defers_leaves
from scot._masters.native.local_rows import Arranged, arranged, damped_rows, has_categories, local_objective
from scot._masters.native.pricing import baskets_of, value_cutoff
from scot._masters.native.region import Region
from scot._masters.native.screen import negligible_in_bounds
from scot._masters.native.subtree import Subtree
from scot._objectives.joint_node import JointNode
from scot._objectives.node import NEGLIGIBLE_SHARE
from scot._oracle.oracle import ColumnOracle
from scot._primal.face import RANK_TOLERANCE
from scot._util.types import Array, Indices
from scot._util.work import MATRIX_SPEEDUP
from scot_native.losses.objective import Objective
from scot_native.trees.additive import AdditiveBound
from scot_native.trees.core_tree import CoreTree
from scot_native.trees.cores import CorePlanner
from scot_native.trees.subset_fit import SubsetFit

#: Each level of the tree has a matrix over all variables.
_WIDEST = 700
#: Unit columns that are closer than this to dependent, but not exactly, leave a Hessian that gives no bound.
_NEARLY_DEPENDENT = 3e-6
#: With more such dependencies than this, branching would take too long to break them.
_MOST_NEAR_DEPENDENCIES = 3
#: With no more features to choose, most nodes are leaves, and cores save little.
_FEW_FEATURES = 4
#: With many classes and more variables than this, planning cores then takes longer than the leaves that it saves.
_WIDE_WITH_CLASSES = 200
#: A tree's first fit takes about this many Hessians.
_FIRST_FIT = 8


class Cores(Engine):
    takes_ranges = True

    def suits(self, region: Region) -> bool:
        return self._suits_problem and not region.is_leaf and (region.has_range or not defers_leaves(self._oracle))

    def open(self, region: Region) -> Opened | None:
        referee, oracle, structure = self._referee, self._oracle, self._structure
        region = replace(region, needs_fits=True, minorants=None, is_wide=False)
        free = region.free_columns(structure)
        columns = np.append(free, structure.columns(region.forced))
        exact, near = self._dependencies(columns)
        if len(near):
            return self._branch_on_dependency(region, free, near)
        starts = np.append(0, np.cumsum(structure.group_sizes[region.free]))
        negligible = negligible_in_bounds(oracle, value_cutoff(referee, region))
        objective, unit = local_objective(oracle, negligible, self._copies), oracle.scale[columns]
        row_loss = negligible / NEGLIGIBLE_SHARE
        fit = SubsetFit(
            objective or Objective(oracle), columns, unit, row_loss, oracle.value_at_zero, oracle.least_value
        )
        pricing, prices = baskets_of(referee, region, starts, exact, self._uncounted_dependencies)
        start = np.zeros(len(columns)) if referee.incumbent is None else referee.incumbent.x[columns] * unit
        planner = CorePlanner(len(columns), starts, prices, self._corrections, region.free)
        rows = damped_rows(oracle, self._copies) if prices.any() else None
        additive = None if rows is None else AdditiveBound(fit, rows, starts, self._additive_record)
        tree = CoreTree(fit, planner, pricing, start, region.propagator(structure), additive)
        oracle.cluster.work += _FIRST_FIT * oracle.rows * len(columns) ** 2 / MATRIX_SPEEDUP
        entries = (region.most + 6) * len(columns) + (0 if rows is None else oracle.rows + 8 * len(columns))
        return Subtree(region, tree, calls_oracle=objective is None, bytes=8.0 * entries * len(columns))

    @cached_property
    def _suits_problem(self) -> bool:
        """The tree of fits keeps a strong ridge, for its perspective bound, and most searches for a few features."""
        oracle, structure = self._oracle, self._structure
        if oracle.is_quadratic or oracle.has_kinks or type(oracle) is not ColumnOracle:
            return False
        if structure.is_constrained or structure.min_abs is not None or structure.size > _WIDEST:
            return False
        selection, nodes = self._referee.selection, oracle.cluster.site.nodes
        are_few = not selection.has_sizes and selection.most <= _FEW_FEATURES
        if structure.is_grouped:
            has_classes = any(isinstance(node, JointNode) and node.shard.width > 1 for node in nodes)
            return not (are_few and has_classes and structure.size > _WIDE_WITH_CLASSES)
        shares = (structure.ridge / oracle.scale**2)[: structure.features]
        # Indicators let rows merge, unless a loss joins them, and separate them, unless there is a ridge.
        may_gain = not (shares.all() and any(isinstance(node, JointNode) for node in nodes))
        return float(shares.mean()) <= WORTHWHILE_RIDGE and (not are_few or (may_gain and has_categories(oracle)))

    @cached_property
    def _copies(self) -> list[Arranged] | None:
        return arranged(self._oracle, self._models.expansion)

    @cached_property
    def _corrections(self) -> Array:
        return np.zeros((self._structure.group_count, 2))

    @cached_property
    def _additive_record(self) -> Array:
        return np.array([1.0, 0.0])

    def _dependencies(self, columns: Indices) -> tuple[Array, Array]:
        """Orthonormal rows: the combinations of the columns that vanish, and those that nearly do."""
        oracle = self._oracle
        if oracle.dependent_columns is None:
            return np.zeros((0, len(columns))), np.zeros((0, len(columns)))
        oracle.cluster.work += 10 * len(columns) ** 3
        values, directions = oracle.dependent_columns.spectrum(columns)
        is_exact = values <= RANK_TOLERANCE
        return directions[is_exact], directions[~is_exact & (values < _NEARLY_DEPENDENT)]

    def _branch_on_dependency(self, region: Region, free: Indices, near: Array) -> list[Region] | None:
        parts = np.linalg.norm(near[:, : len(free)], axis=0)
        if len(near) > _MOST_NEAR_DEPENDENCIES or parts.max() < 1e-2:
            return None
        return region.branched(int(self._structure.group_of[free[parts.argmax()]]))

    @cached_property
    def _uncounted_dependencies(self) -> int:
        uncounted = self._structure.uncounted
        return len(self._dependencies(uncounted)[0]) if len(uncounted) > 1 else 0
