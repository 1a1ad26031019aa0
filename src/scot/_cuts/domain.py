"""Where a solution worth finding can still lie."""

import numpy as np

from scot._cuts.kinds import ROUNDING, VAST, Cut, SupportCut
from scot._model.structure import UNCOUNTED, Structure
from scot._util.types import Array, Indices, Support


class Domain:
    """A box on the variables, which is the derived big-M, and the groups known to be in or out. It only shrinks.

    Supports have exactly `support_size` groups. Where a smaller one may be better, each size has its own search.
    """

    def __init__(self, structure: Structure, k: int) -> None:
        self.structure = structure
        self.support_size = min(k, structure.group_count)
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
        """How many of the free groups a support holds."""
        return self.support_size - int(np.count_nonzero(self.forced))

    @property
    def columns(self) -> Indices:
        return self.structure.columns(np.flatnonzero(~self.excluded))

    @property
    def is_empty(self) -> bool:
        clash = (self.lower > self.upper).any() or (self.forced & self.excluded).any()
        return bool(clash or not 0 <= self.budget <= np.count_nonzero(self.free))

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def only_support(self) -> Support | None:
        """The support that is left, if there is no choice."""
        if 0 < self.budget < np.count_nonzero(self.free):
            return None
        return tuple(np.flatnonzero(~self.excluded if self.budget else self.forced).tolist())

    def largest_groups(self, x: Array) -> Support:
        """The support that holds the forced groups, and then those in which `x` is longest."""
        lengths = np.bincount(self.structure.group_of - UNCOUNTED, x**2, len(self.forced) + 1)[1:]
        ranked = np.argsort(-np.where(self.forced, np.inf, lengths), kind="stable")
        return tuple(sorted(ranked[: self.support_size].tolist()))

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
        chosen = cut.minima(self.lower, self.upper)
        unchosen = np.where(optional, cut.point * (cut.curvature * cut.point / 2 - cut.gradient), chosen)
        constant = cut.value + unchosen.sum() - ROUNDING * (abs(cut.value) + np.abs(unchosen).sum())
        gains = np.maximum(unchosen[optional] - chosen[optional], 0.0) * (1 + ROUNDING)
        return SupportCut(float(constant), np.bincount(group_of[optional], gains, len(self.forced)).astype(float))


def _without_vast(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.where(lower < -VAST, -np.inf, lower), np.where(upper > VAST, np.inf, upper)
