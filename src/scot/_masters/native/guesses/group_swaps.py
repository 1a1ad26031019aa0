"""A good choice of groups for -2 g.x + x'Sx, where S has about a unit diagonal, by forward selection and swaps."""

import time

import numpy as np

from scot._util.types import Array, Indices

#: Added to the diagonal, so that dependent columns gain nothing.
_RIDGE = 1e-9
#: Seconds after which a search makes no more swaps, and fills its places several at a time.
_PATIENCE = 0.2


class GroupSwaps:
    """`LocalSearch` for groups of several variables. `group_of` numbers each variable's group, from zero."""

    def __init__(self, g: Array, S: Array, group_of: Indices, budget: int) -> None:
        self._g, self._S, self._group_of, self._budget = g, S + _RIDGE * np.eye(len(g)), group_of, budget
        sizes, order = np.bincount(group_of), np.argsort(group_of, kind="stable")
        self._count = len(sizes)
        #: For each size of group, the variables of those groups, one to a row.
        self._blocks = [order[sizes[group_of[order]] == size].reshape(-1, size) for size in np.unique(sizes)]
        self._random = np.random.default_rng(0)
        self._offered: set[frozenset[int]] = set()

    def improve(self, start: list[int], kicks: int) -> Indices:
        """With `kicks`, the best choice that it has not offered before, since the quadratic may misjudge its best."""
        deadline = time.monotonic() + _PATIENCE
        seen: dict[frozenset[int], float] = {}
        chosen = start[: self._budget]
        if kicks and len(self._offered) % 2:
            chosen = self._random.permutation(chosen)[2:].tolist()
            chosen.append(int(self._random.choice(np.setdiff1d(np.arange(self._count), chosen))))
        while len(chosen) < self._budget:
            gains = self._gains(chosen)
            at_once = 1 if time.monotonic() < deadline else (self._budget - len(chosen) + 1) // 2
            chosen += np.argsort(-gains)[:at_once].tolist()
        best, unchanged = -np.inf, 0
        while unchanged < self._budget and time.monotonic() < deadline:
            leaving, kept = chosen[0], chosen[1:]
            gains = self._gains(kept)
            seen |= {frozenset([*kept, group]): gains[group] for group in np.argsort(-gains)[:3].tolist()}
            best, entering = max(best, gains[leaving]), int(gains.argmax())
            is_better = gains[entering] > best + 1e-10 * abs(best)
            chosen, unchanged = ([*kept, entering], 1) if is_better else ([*kept, leaving], unchanged + 1)
        fresh = [choice for choice in seen if choice not in self._offered and len(choice) == self._budget]
        offer = max(fresh, key=seen.__getitem__) if kicks and fresh else frozenset(chosen)
        self._offered.add(offer)
        return np.array(sorted(offer), dtype=np.intp)

    def _gains(self, kept: list[int]) -> Array:
        """What the `kept` groups gain together with each other one."""
        inside, gains = np.flatnonzero(np.isin(self._group_of, kept)), np.empty(self._count)
        across = self._S[inside]
        try:
            regressions = np.linalg.solve(across[:, inside], across)
            slopes = self._g - self._g[inside] @ regressions
            for members in self._blocks:
                explained = across[:, members].transpose(1, 2, 0) @ regressions[:, members].transpose(1, 0, 2)
                left = self._S[members[:, :, None], members[:, None, :]] - explained + _RIDGE * np.eye(members.shape[1])
                steps = np.linalg.solve(left, slopes[members, None])[..., 0]
                gains[self._group_of[members[:, 0]]] = np.sum(steps * slopes[members], axis=1)
            gains += self._g[inside] @ np.linalg.solve(across[:, inside], self._g[inside])
        except np.linalg.LinAlgError:
            gains[:] = 0.0
        gains = np.nan_to_num(gains)
        gains[kept] = -np.inf
        return gains
