"""An open part of the search."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from scot._cuts.curvature import Minorants
from scot._model.structure import Structure
from scot._util.types import Indices, Support
from scot_native.trees.rules import Propagator


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The supports that hold every `forced` group, and fill their other places from the `free` ones."""

    forced: Support
    free: Indices
    budget: int
    bound: float
    #: Whether a dense tree met a feature here that its Gram matrix cannot tell from the forced ones.
    is_stuck: bool = False
    #: Whether certified models have proved too weak, here or in a subproblem that holds this one.
    needs_fits: bool = False
    #: Models that hold at all of its points below the cutoff.
    minorants: Minorants | None = None

    @classmethod
    def root(cls, structure: Structure, k: int, bound: float = -np.inf) -> Self:
        forced = structure.required
        free = np.delete(np.arange(structure.group_count), forced)
        return cls(forced, free, min(k, structure.group_count) - len(forced), bound)

    def columns(self, structure: Structure) -> Indices:
        return structure.columns(np.append(self.free, np.array(self.forced, dtype=np.intp)))

    def propagator(self, structure: Structure) -> Propagator | None:
        """For a tree on the free groups, unless no choice among them can break a rule."""
        rules = structure.rules
        if rules is None or not len(rules.contested(self.forced, self.free)):
            return None
        return rules.propagator(self.forced, self.free)

    def narrowed(self, forced: Iterable[int], free: Indices, bound: float = -np.inf) -> Self:
        now_forced = (*self.forced, *map(int, forced))
        budget = self.budget - (len(now_forced) - len(self.forced))
        return replace(self, forced=now_forced, free=np.sort(free), budget=budget, bound=max(self.bound, bound))

    def branched(self, group: int, bound: float = -np.inf) -> list[Self]:
        """The branch that drops a group and the one that forces it, which is to be searched first."""
        rest = self.free[self.free != group]
        return [self.narrowed([], rest, bound), self.narrowed([group], rest, bound)]


class WideNode(NamedTuple):
    """An open node of the wide tree, which has too many free groups to list them for each."""

    forced: Support
    #: Sorted, and shared with its relatives. The groups in `decided` are free no longer.
    free: Indices
    decided: Indices
    budget: int
    bound: float


#: What a search can save to a file, or lend to another rank.
type OpenNode = Subproblem | WideNode


def weight_of(node: OpenNode, cutoff: float) -> float:
    """Grows with the work that a node is likely to take. The powers gave the best estimates on a few searches."""
    free = max(len(node.free) - (len(node.decided) if isinstance(node, WideNode) else 0), node.budget)
    log_supports = math.lgamma(free + 1) - math.lgamma(node.budget + 1) - math.lgamma(free - node.budget + 1)
    room = cutoff - node.bound
    return room * room * math.exp(min(log_supports / 4, 300))
