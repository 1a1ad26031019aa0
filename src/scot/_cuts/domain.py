"""Where a solution worth finding can still lie."""

import numpy as np

from scot._cuts.kinds import ROUNDING, VAST, Cut, SupportCut
from scot._model.structure import UNCOUNTED, Structure
from scot._util.types import Array, Indices, Support


class Domain:
    """A box on the variables, which is the derived big-M, and the groups known to be in or out. It only shrinks.

    Supports have from `fewest` to `most` groups, and pay each one's price. By default they have `most`, for nothing.
    """

    def __init__(self, structure: Structure, most: int, fewest: int | None = None, prices: Array | None = None) -> None:
        self.structure = structure
        self.most = min(most, structure.group_count)
        self.fewest = self.most if fewest is None else fewest
        self.prices = np.zeros(structure.group_count) if prices is None else prices
        self.lower, self.upper = _without_vast(structure.lower, structure.upper)
        self.forced = np.zeros(structure.group_count, dtype=bool)
        self.forced[list(structure.required)] = True
        self.excluded = np.zeros(structure.group_count, dtype=bool)

    @property
    def free(self) -> np.typing.NDArray[np.bool_]:
        """For each group, whether it is still undecided."""
        return ~(self.forced | self.excluded)

    @property
    def optional(self) -> np.typing.NDArray[np.bool_]:
        """For each variable, whether a support may leave it out."""
        return np.asarray(np.append(~self.forced, False)[self.structure.group_of])

    @property
    def budget(self) -> int:
        """The most free groups that a support holds."""
        return min(self.most - int(np.count_nonzero(self.forced)), int(np.count_nonzero(self.free)))

    @property
    def quota(self) -> int:
        """The fewest free groups that a support holds."""
        return max(self.fewest - int(np.count_nonzero(self.forced)), 0)

    @property
    def least_price(self) -> float:
        cheapest = np.sort(self.prices[self.free])[: self.quota]
        return float((1 - ROUNDING) * (self.prices[self.forced].sum() + cheapest.sum()))

    @property
    def columns(self) -> Indices:
        return self.structure.columns(np.flatnonzero(~self.excluded))

    @property
    def is_empty(self) -> bool:
        clash = (self.lower > self.upper).any() or (self.forced & self.excluded).any()
        return bool(clash or self.quota > self.budget)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def only_support(self) -> Support | None:
        """The support that is left, if there is no choice."""
        if self.budget and self.quota < np.count_nonzero(self.free):
            return None
        return tuple(np.flatnonzero(~self.excluded if self.budget else self.forced).tolist())

    def largest_groups(self, x: Array) -> Support:
        """The forced groups, and then those that gain most beyond their price, if a group gains half its `x**2`."""
        gains = np.bincount(self.structure.group_of - UNCOUNTED, x**2 / 2, len(self.forced) + 1)[1:] - self.prices
        gains[self.forced] = np.inf
        size = np.clip(np.count_nonzero(gains > 0), self.fewest, self.most)
        return tuple(sorted(np.argsort(-gains, kind="stable")[:size].tolist()))

    def ranked(self, gains: Array) -> Array:
        """Each row's gains in the free groups, in falling order, with a zero for each group that may be left out.

        No support gains more than the first `budget` of them.
        """
        return -np.sort(-np.pad(gains[:, self.free], ((0, 0), (0, max(self.budget - self.quota, 0)))), axis=1)

    def least(self, cut: SupportCut) -> float:
        """No support of the domain is lower in `cut`."""
        gains = np.append(cut.gains[self.forced], self.ranked(cut.gains[None])[0, : self.budget])
        return float(cut.constant - gains.sum() - ROUNDING * np.abs(gains).sum())

    def limit_price(self, most: float) -> None:
        """Give up the sizes at which even the cheapest support pays more than this."""
        totals = self.prices[self.forced].sum() + np.cumsum(np.sort(self.prices[self.free]))
        affordable = np.count_nonzero(self.forced) + np.count_nonzero((1 - ROUNDING * len(totals)) * totals <= most)
        self.most = min(self.most, int(affordable))

    def exclude(self, groups: np.typing.NDArray[np.bool_]) -> None:
        self.excluded |= groups
        gone = np.append(groups, False)[self.structure.group_of]
        self.intersect(np.where(gone, 0.0, -np.inf), np.where(gone, 0.0, np.inf))

    def intersect(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = _without_vast(np.fmax(self.lower, lower), np.fmin(self.upper, upper))
        self.forced[list(self.structure.support_of((self.lower > 0) | (self.upper < 0)))] = True

    def tighten(self, cut: Cut, level: float) -> None:
        """Shrink the box around the points at which `cut` is at most `level`."""
        minima = cut.minima(self.lower, self.upper)
        endless = ~np.isfinite(minima)
        if not np.isfinite(level) or np.count_nonzero(endless) > 1:
            return
        minima[endless] = 0.0
        rounding = ROUNDING * (abs(level) + abs(cut.value) + np.abs(minima).sum())
        room = level - cut.value - minima.sum() + minima + rounding
        with np.errstate(over="ignore"):
            root = np.sqrt(np.maximum(cut.gradient**2 + 2 * cut.curvature * room, 0.0))
        root = np.where(cut.curvature > 0, root, np.abs(cut.gradient))  # A constraint's square may be out of range.

        def reach(slope: Array) -> Array:
            """The largest t with `slope * t + curvature * t**2 / 2 <= room`, in the form that does not cancel."""
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                step = np.where(slope > 0, 2 * room / (slope + root), (root - slope) / cut.curvature)
                step += ROUNDING * (np.abs(step) + np.abs(cut.point))
            return np.where(np.isnan(step) | (endless.any() & ~endless), np.inf, step)

        self.intersect(cut.point - reach(-cut.gradient), cut.point + reach(cut.gradient))

    def project(self, cut: Cut) -> SupportCut:
        """The least value of `cut` in the box, for every support at once: the perspective cut."""
        optional, group_of = self.optional, self.structure.group_of
        chosen = self._minima_if_chosen(cut)
        unchosen = np.where(optional, cut.point * (cut.curvature * cut.point / 2 - cut.gradient), chosen)
        constant = cut.value + unchosen.sum() - ROUNDING * (abs(cut.value) + np.abs(unchosen).sum())
        gains = unchosen[optional] - chosen[optional]
        gains = np.maximum(gains + ROUNDING * np.abs(gains), 0.0 if self.structure.min_abs is None else -np.inf)
        return SupportCut(float(constant), np.bincount(group_of[optional], gains, len(self.forced)).astype(float))

    def _minima_if_chosen(self, cut: Cut) -> Array:
        """A variable with a least size lies on one side of zero or the other, if the box reaches that far."""
        in_box, least = cut.minima(self.lower, self.upper), self.structure.min_abs
        if least is None:
            return in_box
        sides = (self.lower, np.minimum(self.upper, -least)), (np.maximum(self.lower, least), self.upper)
        beyond = np.minimum(
            *(np.where(low <= high, cut.minima(low, np.maximum(low, high)), np.inf) for low, high in sides)
        )
        beyond = np.where(np.isfinite(beyond), beyond, in_box)
        return np.asarray(beyond - ROUNDING * np.abs(beyond))


def _without_vast(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.where(lower < -VAST, -np.inf, lower), np.where(upper > VAST, np.inf, upper)
