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
        """Entry (i, j) is the bound on `support` once group j replaces its i-th group."""
        return swap_bounds(self.constants, self.gains, np.array(support, dtype=np.intp))

    def least(self, domain: Domain) -> float:
        """A bound on every support in the domain: the best that any one cut gives."""
        self.narrow(domain, -np.inf)
        largest = -np.sort(-self.gains, axis=1)[:, : domain.budget]
        return float((self.constants - largest.sum(axis=1)).max(initial=-np.inf))

    def narrow(self, domain: Domain, floor: float) -> None:
        """Rewrite the cuts in the domain's free groups alone, and forget those that never rise above `floor`."""
        self.constants[:] -= self.gains[:, domain.forced].sum(axis=1) * (1 + ROUNDING)
        self.gains[:, ~domain.free] = 0.0
        self._keep(self.constants > floor)

    def decide(self, domain: Domain, ceiling: float) -> None:
        """Force each group without which some cut passes `ceiling`, and exclude each with which one does."""
        self.narrow(domain, -np.inf)
        free, budget = domain.free, domain.budget
        if domain.is_empty or domain.only_support() is not None:
            return
        high = self.constants > ceiling
        needed = (self.constants[high] - ceiling)[:, None]
        gains = np.minimum(self.gains[high], 2 * needed)
        ranked = -np.sort(-gains, axis=1)
        best = ranked[:, :budget].sum(axis=1, keepdims=True) * (1 + budget * ROUNDING)
        best_without = best - np.maximum(gains - ranked[:, [budget]], 0.0)
        best_with = best - np.maximum(ranked[:, [budget - 1]] - gains, 0.0)
        domain.forced |= free & (best_without < needed).any(axis=0)
        domain.exclude(free & (best_with < needed).any(axis=0))

    def _keep(self, kept: np.typing.NDArray[np.bool_]) -> None:
        if not kept.all():
            constants, gains = self.constants[kept], self.gains[kept]
            self._count = len(constants)
            self.constants[:], self.gains[:] = constants, gains
