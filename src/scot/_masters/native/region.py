"""An open part of the search. It is all that is queued, given to a thread, lent to a rank or saved."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from scot._cuts.curvature import Minorants
from scot._masters.master import VectorReferee
from scot._model.structure import Structure
from scot._util.types import Array, Indices, Support
from scot_native.trees.rules import Propagator

_NONE: Indices = np.arange(0)


class Start(NamedTuple):
    """A sparse point and the rows' multipliers, from which to solve a relaxation."""

    columns: Indices
    values: Array
    multipliers: Array


@dataclass(frozen=True, eq=False)
class Region:
    """The supports that hold every `forced` group, and from `fewest` to `most` of the `free` ones."""

    forced: Support
    #: Sorted. Relatives share the list, so that a wide one takes little memory; those `decided` are free no longer.
    listed: Indices
    fewest: int
    most: int
    #: None of its supports scores less, unless it reaches the cutoff.
    bound: float = -np.inf
    decided: Indices = field(default_factory=lambda: _NONE)
    start: Start | None = None
    #: Whether the wide engine has taken it or left it to the others. None until it has been asked.
    is_wide: bool | None = None
    #: Whether a dense tree met a feature here that its Gram matrix cannot tell from the forced ones.
    is_stuck: bool = False
    #: Whether certified models have proved too weak, here or in a region that holds this one.
    needs_fits: bool = False
    #: Models that hold at all of its points below the cutoff.
    minorants: Minorants | None = None

    @classmethod
    def root(cls, structure: Structure, fewest: int, most: int, bound: float = -np.inf) -> Self:
        """All supports of so many groups."""
        forced, groups = structure.required, structure.group_count
        free = np.delete(np.arange(groups), forced) if forced else np.arange(groups)
        return cls(forced, free, max(min(fewest, groups) - len(forced), 0), min(most, groups) - len(forced), bound)

    @classmethod
    def roots(cls, referee: VectorReferee) -> list[Self]:
        """All that a search is to cover."""
        structure, selection, (size, bound) = referee.oracle.structure, referee.selection, referee.smaller_bound
        if selection.fewest > selection.most:
            return []
        least = float(selection.score(referee.least_value, 0.0))
        smaller = selection.fewest, min(size, selection.most), max(bound, least)
        larger = max(size + 1, selection.fewest), selection.most, least
        return [cls.root(structure, *sizes) for sizes in (smaller, larger) if sizes[0] <= sizes[1]]

    @classmethod
    def leaf(cls, support: Support, bound: float) -> Self:
        return cls(support, _NONE, 0, 0, bound)

    @property
    def free(self) -> Indices:
        return np.setdiff1d(self.listed, self.decided, assume_unique=True) if len(self.decided) else self.listed

    @property
    def free_count(self) -> int:
        return len(self.listed) - len(self.decided)

    @property
    def has_range(self) -> bool:
        return self.fewest < self.most

    @property
    def is_leaf(self) -> bool:
        """Whether it holds only one support."""
        return self.most == 0 or self.fewest == self.free_count

    def is_live(self, cutoff: float) -> bool:
        return self.bound < cutoff and self.fewest <= min(self.most, self.free_count)

    def columns(self, structure: Structure) -> Indices:
        return structure.columns(np.append(self.free, np.array(self.forced, dtype=np.intp)))

    def free_columns(self, structure: Structure) -> Indices:
        """One group's after another's."""
        if not structure.is_grouped:
            return structure.first_of_group[self.free]
        columns = structure.columns(self.free)
        return columns[np.argsort(structure.group_of[columns], kind="stable")][len(structure.uncounted) :]

    def propagator(self, structure: Structure) -> Propagator | None:
        """For a tree on the free groups, unless no choice among them can break a rule."""
        rules = structure.rules
        if rules is None or not len(rules.contested(self.forced, self.free)):
            return None
        return rules.propagator(self.forced, self.free)

    def raised(self, bound: float) -> Self:
        return replace(self, bound=bound) if bound > self.bound else self

    def narrowed(self, forced: Iterable[int], free: Indices, bound: float = -np.inf) -> Self:
        return self._with(tuple(map(int, forced)), np.sort(free), _NONE, bound)

    def deciding(self, forced: Support, dropped: Support, bound: float = -np.inf) -> Self:
        """As `narrowed`, but sharing this one's list."""
        return self._with(forced, self.listed, np.append(self.decided, np.array(forced + dropped, np.intp)), bound)

    def branched(self, group: int, bound: float = -np.inf) -> list[Self]:
        """The branch that drops a group and the one that forces it, which is to be searched first."""
        rest = self.free[self.free != group]
        return [self.narrowed([], rest, bound), self.narrowed([group], rest, bound)]

    def halved(self) -> list[Self]:
        """Its larger sizes, and its smaller ones."""
        middle = (self.fewest + self.most) // 2
        return [replace(self, fewest=middle + 1), replace(self, most=middle)]

    def weight(self, cutoff: float) -> float:
        """Grows with the work that it is likely to take. The powers gave the best estimates on a few searches."""
        free, room = self.free_count, cutoff - self.bound
        size = min(max(free // 2, self.fewest), self.most, free)
        log_supports = math.lgamma(free + 1) - math.lgamma(size + 1) - math.lgamma(free - size + 1)
        return room * room * math.exp(min(log_supports / 4, 300))

    def _with(self, forced: Support, listed: Indices, decided: Indices, bound: float) -> Self:
        fewest, most = max(self.fewest - len(forced), 0), min(self.most - len(forced), len(listed) - len(decided))
        bound, forced = max(self.bound, bound), self.forced + forced
        return replace(self, forced=forced, listed=listed, decided=decided, fewest=fewest, most=most, bound=bound)
