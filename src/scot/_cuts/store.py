"""The store of cuts in the choice of groups."""

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, SupportCut
from scot._util.types import Array, Support
from scot_native.bounds.cuts import swap_bounds

#: When there are this many cuts, the older half is forgotten.
_CAPACITY = 4096


class CutStore:
    """Support cuts, oldest first."""

    def __init__(self, groups: int) -> None:
        #: How many cuts it has ever taken.
        self.added = 0
        self._count = 0
        self._constants = np.empty(0)
        self._gains = np.empty((0, groups))

    def __len__(self) -> int:
        return self._count

    @property
    def constants(self) -> Array:
        return self._constants[: self._count]

    @property
    def gains(self) -> Array:
        return self._gains[: self._count]

    def add(self, cut: SupportCut) -> None:
        if not np.isfinite(cut.constant) or np.isnan(cut.gains).any():
            return
        if self._count == _CAPACITY:
            self._keep(np.arange(_CAPACITY) >= _CAPACITY // 2)
        if self._count == len(self._constants):
            extra = max(self._count, 16)
            self._constants = np.append(self._constants, np.empty(extra))
            self._gains = np.vstack([self._gains, np.empty((extra, len(cut.gains)))])
        self._constants[self._count], self._gains[self._count] = cut.constant, cut.gains
        self._count += 1
        self.added += 1

    def since(self, added: int) -> tuple[Array, Array]:
        """The constants and gains of the cuts that have come in since `added` had that value."""
        first = max(self._count - (self.added - added), 0)
        return self.constants[first:], self.gains[first:]

    def swap_bounds(self, support: Support) -> Array:
        """Entry (i, j) is the bound on `support` once group j replaces its i-th group.

        One more row and one more column stand for no group, and so for adding and dropping.
        """
        nothing = self.gains.shape[1]
        return swap_bounds(self.constants, np.pad(self.gains, ((0, 0), (0, 1))), np.array([*support, nothing], np.intp))

    def least(self, domain: Domain) -> float:
        """A bound on every support in the domain: the best that any one cut gives."""
        self.narrow(domain, -np.inf)
        largest = domain.ranked(self.gains)[:, : domain.budget]
        bounds = self.constants - largest.sum(axis=1) - ROUNDING * np.abs(largest).sum(axis=1)
        return float(bounds.max(initial=-np.inf))

    def narrow(self, domain: Domain, floor: float) -> None:
        """Rewrite the cuts in the domain's free groups alone, and forget those that never rise above `floor`."""
        forced = self.gains[:, domain.forced]
        self.constants[:] -= forced.sum(axis=1) + ROUNDING * np.abs(forced).sum(axis=1)
        self.gains[:, ~domain.free] = 0.0
        self._keep(self.constants + largest_rise(self.gains, domain.budget) > floor)

    def decide(self, domain: Domain, majorant: float) -> None:
        """Force each group without which some cut passes `majorant`, and exclude each with which one does."""
        self.narrow(domain, -np.inf)
        free, budget = domain.free, domain.budget
        if domain.is_empty or domain.only_support() is not None:
            return
        needed = self.constants - majorant
        heights = needed + largest_rise(self.gains, budget)
        high = heights > 0
        gains, needed = np.minimum(self.gains[high], 2 * heights[high, None]), needed[high, None]
        ranked = domain.ranked(gains)
        best = ranked[:, :budget].sum(axis=1, keepdims=True)
        best += budget * ROUNDING * np.abs(ranked[:, : budget + 1]).sum(axis=1, keepdims=True)
        best_without = best - np.maximum(gains - ranked[:, [budget]], 0.0)
        best_with = best - np.maximum(ranked[:, [budget - 1]] - gains, 0.0)
        domain.forced |= free & (best_without < needed).any(axis=0)
        domain.exclude(free & (best_with < needed).any(axis=0))

    def _keep(self, kept: np.typing.NDArray[np.bool_]) -> None:
        if not kept.all():
            constants, gains = self.constants[kept], self.gains[kept]
            self._count = len(constants)
            self.constants[:], self.gains[:] = constants, gains


def largest_rise(gains: Array, most: int) -> Array:
    """For each cut, how far above its constant a support of `most` groups can take it."""
    if not (gains < 0).any():
        return np.zeros(len(gains))
    return np.asarray(-np.sort(np.minimum(gains, 0.0), axis=1)[:, : max(most, 0)].sum(axis=1) * (1 + most * ROUNDING))
