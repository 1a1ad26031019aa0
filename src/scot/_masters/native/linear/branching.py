"""Which group to branch on: by pseudo-costs, which probes of both branches start off."""

import numpy as np

from scot._masters.native.linear.relaxation import Node, Relaxation, Relaxed
from scot._util.types import Array, Indices

#: A branch counts as raising the bound by at least this share of what the best one does.
_LEAST_RISE = 1e-3
_MOST_PROBED = 8
#: A probe may take so many iterations. Those beyond are held to a number and a share of all.
_SHORT_PROBE, _FIRST_ITERATIONS, _SHARE_OF_ITERATIONS = 20, 300, 0.1


class Branching:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        #: The bound's rises for each unit of a group that was dropped, in row 0, or made up to a whole, in row 1.
        self._sums, self._counts = np.zeros((2, 2, relaxation.structure.group_count))
        self._excess_iterations = 0

    def learn(self, parent: Relaxed, group: int, is_forced: bool, bound: float) -> None:
        distance = _distances(parent, np.array([group]))[int(is_forced), 0]
        if np.isfinite(bound) and np.isfinite(parent.bound) and distance > 1e-6:
            self._sums[int(is_forced), group] += max(bound - parent.bound, 0.0) / distance
            self._counts[int(is_forced), group] += 1

    def branch(self, node: Node, relaxed: Relaxed, groups: Indices, cutoff: float) -> tuple[int, list[Node]]:
        """One of `groups`, and its branches that may be live. The last is to be searched first."""
        rises = np.minimum(self._expected_rises(relaxed, groups), cutoff - node.bound)
        bounds = np.full(rises.shape, node.bound)
        # While the budget is slack, forcing a group changes nothing, and the dearest drop decides.
        probed = (0,) if self._relaxation.has_room(node, relaxed, 1 - relaxed.shares[groups].max()) else (0, 1)
        rises[len(probed) :] = 0.0
        for place in np.argsort(-_merits(rises, relaxed.amounts[groups]), kind="stable")[:_MOST_PROBED]:
            group = int(groups[place])
            if not self._is_worth_probing(relaxed, group, probed):
                continue
            for side in probed:
                bounds[side, place] = bound = max(self._probe(node.branch(group, bool(side)), cutoff), node.bound)
                rises[side, place] = bound - node.bound
                self.learn(relaxed, group, bool(side), min(bound, cutoff))
                if bound >= cutoff:
                    return group, [node.branch(group, not side)._replace(bound=bounds[1 - side, place])]
        group = int(groups[best := np.argmax(_merits(rises, relaxed.amounts[groups]))])
        sides = (0, 1) if self._relaxation.is_plain or rises[1, best] <= rises[0, best] else (1, 0)
        return group, [node.branch(group, bool(side))._replace(bound=bounds[side, best]) for side in sides]

    def _expected_rises(self, relaxed: Relaxed, groups: Indices) -> Array:
        """A group that was never tried gets the mean of the others."""
        counts, totals = self._counts[:, groups], self._counts.sum(axis=1, keepdims=True)
        usual = np.where(totals > 0, self._sums.sum(axis=1, keepdims=True) / np.maximum(totals, 1), 1.0)
        return np.where(counts > 0, self._sums[:, groups] / np.maximum(counts, 1), usual) * _distances(relaxed, groups)

    def _is_worth_probing(self, relaxed: Relaxed, group: int, sides: tuple[int, ...]) -> bool:
        allowed = _FIRST_ITERATIONS + _SHARE_OF_ITERATIONS * self._relaxation.solver.iterations
        is_known = self._counts[sides, group].all() or relaxed.shares[group] == 1
        return not is_known and relaxed.bound > -np.inf and self._excess_iterations <= allowed

    def _probe(self, node: Node, cutoff: float) -> float:
        before = self._relaxation.solver.iterations
        bound = self._relaxation.solve(node, cutoff, is_probe=True).bound
        self._excess_iterations += max(self._relaxation.solver.iterations - before - _SHORT_PROBE, 0)
        return bound


def _merits(rises: Array, amounts: Array) -> Array:
    """The product of the two branches' rises. Where nothing rises, it favours the groups that are used most."""
    floor = _LEAST_RISE * (rises.max() or 1.0) * (1 + amounts / (amounts.max() or 1.0))
    return np.asarray(np.maximum(rises, floor).prod(axis=0))


def _distances(relaxed: Relaxed, groups: Indices) -> Array:
    amounts, shares = relaxed.amounts[groups], relaxed.shares[groups]
    return np.array([np.where(amounts > 0, amounts, shares), 1 - shares])
