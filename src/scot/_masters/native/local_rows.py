"""The objective for a compiled tree that reads the rows itself, when they are all in this process."""

from typing import NamedTuple, Self

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._objectives.joint_node import JointNode
from scot._objectives.row_node import RowNode
from scot._oracle.oracle import Oracle
from scot._util.stoppable import cholesky, solve_triangle
from scot._util.types import Array, Indices
from scot_native.losses.damped import DampedRows
from scot_native.losses.design import Design
from scot_native.losses.loss import Loss
from scot_native.losses.merger import Merger
from scot_native.losses.objective import LocalObjective
from scot_native.losses.shard import Shard, Workspace

#: A longer pass is better left to the nodes, which split it among threads and can be stopped.
_LONGEST_PASS = 2e9
_MOST_ENTRIES_COPIED = 2e6
#: A sample has this many rows for each variable.
_SAMPLED = 6
#: Rows are merged by columns that have no more values than this.
_FEW_VALUES = 32
#: So many rows are looked at to tell which columns those may be.
_FIRST_ROWS = 1000
#: Merging fewer rows saves less than it costs.
_FEWEST_MERGED = 200


def local_nodes(oracle: Oracle) -> list[RowNode] | None:
    """None unless all are here, and a pass over them is short."""
    site = oracle.cluster.site
    nodes = [node for node in site.nodes if isinstance(node, RowNode)]
    return nodes if len(nodes) == site.node_count and oracle.rows * oracle.structure.size**2 <= _LONGEST_PASS else None


def local_objective(oracle: Oracle, negligible: float, copies: list[Arranged] | None = None) -> LocalObjective | None:
    """For one thread. It reads the `copies` in place of the nodes' own rows."""
    if (nodes := local_nodes(oracle)) is None:
        return None
    shards, ridge = [node.shard_for(negligible) for node in nodes], oracle.structure.ridge
    if copies is None:
        return LocalObjective(shards, ridge)
    shards = [copy.shard(own.loss) for copy, own in zip(copies, shards, strict=True)]
    mergers = [copy.codes and Merger(shard, *copy.codes) for copy, shard in zip(copies, shards, strict=True)]
    return LocalObjective(shards, ridge, [copy.sampled for copy in copies], mergers)


def damped_rows(oracle: Oracle, copies: list[Arranged] | None) -> DampedRows | None:
    """For one thread. None unless there are `copies`, and every loss is self-concordant."""
    losses = [node.shard.loss for node in local_nodes(oracle) or ()]
    if copies is None or not all(loss.is_self_concordant for loss in losses):
        return None
    return DampedRows([copy.shard(loss) for copy, loss in zip(copies, losses, strict=True)], oracle.structure.ridge)


def has_categories(oracle: Oracle) -> bool:
    """Whether some feature seems to be an indicator, by the first rows of a node that is here."""
    for node in local_nodes(oracle) or ():
        block = node.design.block(np.arange(node.design.features), 0, min(node.rows, _FIRST_ROWS))
        if (_value_counts(block) == 2).any():
            return True
    return False


def arranged(oracle: Oracle, expansion: QuadraticModel) -> list[Arranged] | None:
    """A copy of each node's rows, if they are few enough, and each has one margin. `expansion` has all variables."""
    nodes, size = local_nodes(oracle), oracle.structure.size
    if nodes is None or oracle.rows * size > _MOST_ENTRIES_COPIED:
        return None
    if any(isinstance(node, JointNode) or not node.total_weight for node in nodes):
        return None
    root = cholesky(expansion.hessian / oracle.scale / oracle.scale[:, None] + 1e-8 * np.eye(size))
    oracle.cluster.work += oracle.rows * size * (size + 100)
    return None if root is None else [Arranged.of(node, oracle, expansion.point, root) for node in nodes]


class Arranged(NamedTuple):
    """A node's rows with equal ones merged, and those first that bend the objective most. So the `sampled` first ones
    have a Hessian that is large in every direction, that of a rare category too."""

    #: The design, the target, the weights and the offset.
    rows: tuple[Design, Array, Array, Array | None]
    sampled: int
    #: What a `Merger` takes, unless rows would seldom agree.
    codes: tuple[np.typing.NDArray[np.uint8], Indices, Indices] | None

    def shard(self, loss: Loss) -> Shard:
        return Shard(*self.rows[:3], loss, self.rows[3])

    @classmethod
    def of(cls, node: RowNode, oracle: Oracle, x: Array, root: Array) -> Self:
        """`root` is the Cholesky factor of the Hessian at `x`, in the oracle's scale."""
        features, everything = node.design.features, oracle.everything
        block = node.design.block(np.arange(features + 1), 0, node.rows)
        outcomes = _numbered(node.target if node.offset is None else node.target + 1j * node.offset)
        codes, value_counts = _codes(block)
        kept, weights = np.flatnonzero(node.weights), node.weights[node.weights > 0]
        if value_counts.all():
            keys = np.hstack([codes.T[kept], outcomes[kept, None].view(np.uint8)]).copy("C")
            _, first, cells = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_index=True, return_inverse=True)
            kept, weights = kept[first], np.bincount(cells, weights)
        curvatures = node.shard.curvatures(Workspace(features), 0, node.rows, everything, x)[kept] / node.weights[kept]
        spread = solve_triangle(root, (block[kept[:, None], everything] / oracle.scale).T)
        # That is the leverage, but for the power, which prefers the rows that a step is least likely to bend too far.
        order = np.argsort(-np.einsum("ij,ij->j", spread, spread) * weights * curvatures**1.25, kind="stable")
        kept, weights = kept[order], weights[order]
        design = Design(block[kept, :features], np.zeros(features), True)
        rows = design, node.target[kept], weights, None if node.offset is None else node.offset[kept]
        sampled = min(8 * (_SAMPLED * len(everything) * node.rows // oracle.rows // 8 + 1), len(kept) // 8 * 8)
        outcomes = _numbered(outcomes[kept])
        may_merge = value_counts[:features].any() and len(kept) >= max(_FEWEST_MERGED, 16 * int(outcomes.max()))
        return cls(rows, sampled, (codes.take(kept, axis=1), value_counts, outcomes) if may_merge else None)


def _numbered(values: np.typing.NDArray[np.generic]) -> Indices:
    """Zeros of opposite signs differ, since a binomial target keeps its outcome there."""
    return np.unique(values.view(f"V{values.itemsize}"), return_inverse=True)[1]


def _value_counts(block: Array) -> Indices:
    steps = np.diff(np.sort(block, axis=0), axis=0)
    return np.asarray(1 + np.count_nonzero(steps, axis=0))


def _codes(block: Array) -> tuple[np.typing.NDArray[np.uint8], Indices]:
    """Each column's values by number, and how many they are. That is zero for a column with many."""
    codes, counts = np.zeros(block.shape[::-1], np.uint8), np.zeros(block.shape[1], np.intp)
    for column in np.flatnonzero(_value_counts(block[:_FIRST_ROWS]) <= _FEW_VALUES):
        if len(values := np.unique(block[:, column])) <= _FEW_VALUES:
            codes[column], counts[column] = np.searchsorted(values, block[:, column]), len(values)
    return codes, counts
