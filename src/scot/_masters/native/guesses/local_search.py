"""The tabu walk of `scot_native.solvers.walk`, on a quadratic model of the objective and in a region's terms."""

from dataclasses import replace
from typing import Self

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.reduced import Reduced, from_model
from scot._masters.native.region import Region
from scot._model.structure import Structure
from scot._util.stoppable import order_of, stoppable
from scot._util.types import Array, Indices, Support
from scot._util.work import MILLISECOND
from scot_native.solvers.walk import Walk

#: A step over groups takes too long with more variables than this.
_MOST_GROUPED = 4000
#: This share of their diagonal lets forced columns be eliminated even if they are dependent.
_REGULARISED = 1e-10
#: What Python takes to set up a walk, and to call it.
_OPENING_WORK, _CALL_WORK = 0.2 * MILLISECOND, 0.02 * MILLISECOND


class LocalSearch:
    """It knows the selection's prices and the rules. It knows bounds only if asked, and no other constraint."""

    def __init__(self, referee: Referee, region: Region, reduced: Reduced, seed: int, ends: Array | None) -> None:
        structure, selection = referee.oracle.structure, referee.selection
        self._cluster, self._forced, self._free = referee.oracle.cluster, region.forced, region.free
        self._cluster.work += _OPENING_WORK + 10 * reduced.S.size
        #: The number of free variables.
        self.size, self._most = len(reduced.g), region.most
        starts, forced = np.append(0, np.cumsum(structure.group_sizes[self._free])), list(region.forced)
        prices = rank_prices = size_prices = None
        if selection.has_sizes:
            prices = selection.prices[self._free]
            rank_prices = selection.price_of(structure.group_sizes[forced].sum() + np.arange(self.size + 1))
            size_prices = selection.size_prices[len(forced) :] + selection.prices[forced].sum()
        rules = None if structure.rules is None else structure.rules.by_group(region.forced, self._free)
        model = reduced.value, reduced.g, reduced.S, starts, region.fewest, region.most
        self._walk = Walk(*model, prices, rank_prices, size_prices, selection.floor, rules, seed, ends)

    @classmethod
    def on(
        cls, referee: Referee, region: Region, model: QuadraticModel, seed: int = 0, *, has_bounds: bool = False
    ) -> Self | None:
        """None if the region leaves no choice, or the model is linear in some variable."""
        structure = referee.oracle.structure
        if region.most <= 0 or region.fewest >= region.free_count:
            return None
        fixed, free = structure.columns(region.forced), region.free_columns(structure)
        if len(free) > max(_MOST_GROUPED, region.free_count):
            return None
        reduced = from_model(model, fixed, free, 0) or from_model(_regularised(model, fixed), fixed, free, 0)
        ends = _ends(structure, model, free) if has_bounds and not structure.is_grouped else None
        return None if reduced is None else cls(referee, region, reduced, seed, ends)

    def descend(self, start: Support, work: float) -> None:
        """From the free groups of `start`, for at most so much work. With none, it looks at the neighbours."""
        before = self._walk.work
        held = np.flatnonzero(np.isin(self._free, start)).tolist()
        stoppable(order_of(3.0 * self._most**2 * self.size), self._walk.descend, held, work)
        self._cluster.work += self._walk.work - before + _CALL_WORK

    def run(self, work: float) -> None:
        before = self._walk.work
        stoppable(order_of(work), self._walk.run, work)
        self._cluster.work += self._walk.work - before + _CALL_WORK

    def take(self, count: int, cutoff: float = np.inf) -> list[Support]:
        """The best that it has not given before, if the model scores them below `cutoff`."""
        found = (self._free[groups].tolist() for score, groups in self._walk.take(count) if score < cutoff)
        return [tuple(sorted((*self._forced, *groups))) for groups in found]


def _ends(structure: Structure, model: QuadraticModel, columns: Indices) -> Array:
    """Of a chosen variable's interval, in the units of the reduced model."""
    lower, upper = structure.lower[columns], structure.upper[columns]
    least = 0.0 if structure.min_abs is None else structure.min_abs[columns]
    ends = (
        np.where(lower > -least, np.maximum(lower, least), lower),
        np.where(upper < least, np.minimum(upper, -least), upper),
    )
    squares = model.hessian.diagonal()[np.searchsorted(model.columns, columns)] / 2
    return np.ascontiguousarray(np.transpose(ends * np.sqrt(np.where(squares > 0, squares, 1.0))))


def _regularised(model: QuadraticModel, columns: Indices) -> QuadraticModel:
    added = _REGULARISED * np.diag(model.hessian) * np.isin(model.columns, columns)
    return replace(model, hessian=model.hessian + np.diag(added))
