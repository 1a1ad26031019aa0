"""How far each row's margin can move among the sparse points that are still worth finding.

An ellipsoid lets a margin move with all the features at once. But a better point x has at most k groups, lies in the
domain, and has `cut(x) <= cutoff`. So for any μ > 0,

    row @ x  <=  μ cutoff + the greatest value of (row @ x - μ cut(x)) over the sparse points of the domain.

That is a constant and the largest gains, as for a perspective cut. Parabolas on these shorter ranges give a model with
more curvature, which gives a higher cut, and so on. Each row's range is found on its own node.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, Cut
from scot._util.types import Array, Indices

#: Multiples of a guess at the best μ. The bound is flat near its best, so a few rows choose one for all.
_MULTIPLES, _TRIAL_ROWS = (0.45, 0.6, 0.8, 1.0, 1.3, 1.7), 32


@dataclass(eq=False)
class SparseSet:
    """The x in a box, on at most `budget` optional groups, with `slope @ x + curvature @ x**2 / 2 + price <= room`."""

    slope: Array
    curvature: Array
    room: float
    lower: Array
    upper: Array
    #: The optional variables in the order of their groups, where each group starts among them, and the others.
    optional: Indices
    starts: Indices
    forced: Indices
    budget: int
    #: Of the optional groups.
    prices: Array
    #: What is left of `room` at the best point.
    slack: float
    _multiple: float | None = None

    @classmethod
    def below(cls, cut: Cut, cutoff: float, domain: Domain, columns: Indices) -> Self:
        """The domain must be bounded, and `columns` must hold all that it allows."""
        structure, reach = domain.structure, np.maximum(-domain.lower, domain.upper)
        slack = cutoff - domain.least(domain.project(cut).priced(domain.prices))
        at_zero = cut.around(np.zeros(structure.size)).plus(float(domain.prices[domain.forced].sum()))
        slopes = np.abs(cut.gradient) + cut.curvature * (np.abs(cut.point) + reach)
        size = abs(cutoff) + domain.prices.sum() + slopes @ reach
        groups, is_optional = structure.group_of[columns], domain.optional[columns]
        optional = np.flatnonzero(is_optional)[np.argsort(groups[is_optional], kind="stable")]
        listed, starts = np.unique(groups[optional], return_index=True)
        return cls(
            at_zero.gradient[columns], cut.curvature[columns], float(cutoff - at_zero.value + ROUNDING * size),
            domain.lower[columns], domain.upper[columns],
            optional, starts, np.flatnonzero(~is_optional), domain.budget, domain.prices[listed], float(slack),
        )  # fmt: skip

    def highest(self, rows: Array) -> Array:
        """For each row, no `row @ x` in the set is greater."""
        reach = np.maximum(-self.lower, self.upper)
        slack = max(self.slack, 1e-6 * float(self.curvature @ reach**2), np.finfo(float).tiny)
        # The μ for an ellipsoid in the row's larger entries. In a variable with no curvature, the box stands in.
        spreads = reach**2 / (self.curvature * reach**2 + 2 * slack)
        share = min(2 * (self.budget + len(self.forced)) / len(reach), 1.0)
        guess = np.sqrt(share * (rows**2 @ spreads) / (2 * slack)) + np.finfo(float).tiny
        in_box = np.abs(rows) @ reach
        with np.errstate(over="ignore", invalid="ignore"):
            if self._multiple is None:
                few, some = rows[:_TRIAL_ROWS], guess[:_TRIAL_ROWS]
                self._multiple = min(_MULTIPLES, key=lambda times: np.nansum(self._highest_with(few, times * some)))
            bounds = self._highest_with(rows, self._multiple * guess)
        return np.asarray(np.fmin(in_box, bounds) + ROUNDING * len(reach) * in_box)

    def _highest_with(self, rows: Array, multipliers: Array) -> Array:
        pull = rows / multipliers[:, None] - self.slope
        x = np.clip(pull / np.maximum(self.curvature, np.finfo(float).tiny), self.lower, self.upper)
        gains = x * (pull - self.curvature * x / 2)
        total = self.room + gains[:, self.forced].sum(axis=1)
        if self.budget:
            by_group = gains[:, self.optional]
            if len(self.starts) < len(self.optional):
                by_group = np.add.reduceat(by_group, self.starts, axis=1)
            if self.prices.any():
                by_group = np.maximum(by_group - self.prices, 0.0)
            total += np.partition(by_group, -self.budget, axis=1)[:, -self.budget :].sum(axis=1)
        return np.asarray(multipliers * total)
