"""All that is known about the supports not yet examined: the domain, the cuts and the bound. No MIP is solved here."""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, Cut, SupportCut
from scot._cuts.lower_model import Incumbent, LowerModel
from scot._cuts.shares import ascend
from scot._cuts.split import SplitModel
from scot._cuts.store import CutStore
from scot._cuts.tangents import Tangents
from scot._masters.master import VectorReferee
from scot._primal.primal import Fit
from scot._util.types import Array, Support

#: How many of the latest fits keep their cuts in the lifted master.
_LIFTED_FITS = 500


@dataclass(frozen=True)
class LiftedCuts:
    """The cuts that one fit gives in the variables."""

    #: One under each part of the objective, or none.
    parts: list[Cut] = field(default_factory=list)
    #: One under the whole objective, from the certified model.
    whole: Cut | None = None
    #: Tangent planes of the norm constraints, which are at most zero.
    planes: list[Cut] = field(default_factory=list)


class Relaxation:
    """It keeps cuts in the binaries, and with `lifted` in the variables too. The referee's prices must be additive."""

    def __init__(self, referee: VectorReferee, *, lifted: bool) -> None:
        structure, selection = referee.oracle.structure, referee.selection
        self.referee, self.structure = referee, structure
        self.domain = Domain(structure, selection.most, selection.fewest, selection.group_prices)
        #: Cuts that lie below the value of each support, with its price.
        self.optimality = CutStore(structure.group_count)
        #: Cuts that are at most zero on each support worth examining: feasibility cuts and covers.
        self.requirements = CutStore(structure.group_count)
        self.lifted_cuts: deque[LiftedCuts] = deque(maxlen=_LIFTED_FITS)
        self.planes: deque[Cut] = deque(maxlen=_LIFTED_FITS)
        #: No support that is not yet examined is below both this and the cutoff.
        self.bound = referee.least_value
        self._rounded: Support | None = None
        self._root_cut: Cut | None = None
        self._examined: dict[Support, None] = {}
        self._lifted, self._model = lifted, LowerModel(referee.oracle, self.domain)
        self._refreshed_for: object = None
        self._tangents = Tangents(referee.oracle, self.domain)

    @property
    def level(self) -> float:
        """The domain and the cuts need to hold only at points where the objective is at most this."""
        incumbent = self.referee.incumbent
        return math.inf if incumbent is None else max(self.value_cutoff, incumbent.value)

    @property
    def value_cutoff(self) -> float:
        """No support whose value reaches this is below the cutoff, whatever it pays."""
        cutoff, price = self.referee.cutoff, self.domain.least_price
        return cutoff - price + (ROUNDING * abs(cutoff) if price else 0.0)

    @property
    def is_exhausted(self) -> bool:
        return self.domain.is_empty or self.bound >= self.referee.cutoff

    @property
    def is_lifted(self) -> bool:
        """A variable with no derivable limit stays out of the MIP, where a slope of 1e-9 in it would count as none."""
        return self._lifted and self.domain.is_bounded

    def examined(self) -> Collection[Support]:
        """Every support examined, oldest first. The referee may forget some, but no tree may meet them again."""
        self._examined.update(dict.fromkeys(self.referee.fits))
        return self._examined.keys()

    def drop_lifting(self) -> None:
        self._lifted, self._refreshed_for = False, None

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self.referee.raise_bound(bound)

    def round(self, relaxed: Fit) -> None:
        """Take the fit of all groups."""
        self.raise_bound(self.referee.least_value)
        self._rounded = self.domain.largest_groups(relaxed.x * self.referee.oracle.scale)

    def first_guess(self) -> Support | None:
        """The largest groups of that fit, while there is no incumbent that leaves any out."""
        incumbent = self.referee.incumbent
        is_due = incumbent is None or len(incumbent.support) == self.structure.group_count
        return self._rounded if is_due and self._rounded not in self.examined() else None

    def learn(self, fit: Fit, *, quadratic: bool) -> LiftedCuts:
        """Store the cuts at a fit, and return those in the variables."""
        structure, norms = self.structure, self._model.norms
        planes = norms.tangents(fit.duals, fit.x)
        self.planes += planes
        if fit.is_infeasible and fit.multipliers is not None:
            self._require(sum(planes, Cut.from_constraints(structure, fit.multipliers, fit.x)))
        if fit.unbounded or not math.isfinite(fit.value) or self.domain.is_empty:
            return LiftedCuts(planes=planes)
        whole, binding = None, norms.at_fit(fit.duals, fit.x)
        if self._model.split is not None:
            self._bound_by(sum(binding, self._model.split.cut_at(fit.x, fit.multipliers)))
            whole = self._model.split.cut_at(fit.x) if quadratic else None
        needs_tangents = not isinstance(self._model.split, SplitModel)
        parts = self._tangents.parts(fit.x, fit.rounding) if needs_tangents or self._lifted else []
        if parts and needs_tangents:
            total = sum(binding, self._tangents.total(parts, self.level))
            if fit.multipliers is not None:
                total += Cut.from_constraints(structure, fit.multipliers, fit.x)
            self._root_cut = self._root_cut or total
            self.domain.tighten(total, self.level)
            self._bound_by(total)
        cuts = LiftedCuts(parts if quadratic else [cut.linear() for cut in parts], whole, planes)
        if self._lifted and parts:
            self.lifted_cuts.append(cuts)
            self.referee.counts["cuts"] += len(parts) + (whole is not None)
        return cuts

    def cut_for(self, shares: Array) -> SupportCut | None:
        """The model's best cut at a value of δ, which may be fractional. It is not stored."""
        cut = self._model.cut_for(shares)
        return None if cut is None else self.domain.project(cut).priced(self.domain.prices)

    def requirements_for(self, shares: Array) -> list[SupportCut]:
        """The same, for each cap on a norm."""
        cuts = (cap.cut_for(shares) for cap in self._model.norms.caps.values())
        return [self.domain.project(cut) for cut in cuts if cut is not None]

    def rules_out(self, support: Support) -> bool:
        """Whether `support` cannot go below the cutoff, judging by new cuts at it, which are stored."""
        shares = np.zeros(self.structure.group_count)
        shares[list(support)] = 1.0
        broken = [cut for cut in self.requirements_for(shares) if cut.at(support) > 0]
        broken += filter(None, (cap.cover(support) for cap in self._model.norms.caps.values()))
        is_out = False
        if (cut := self.cut_for(shares)) is not None:
            self._keep(self.optimality, cut)
            is_out = cut.at(support) >= self.referee.cutoff
        if (is_out or cut is None) and self._model.covers is not None:
            broken += filter(None, [self._model.covers.around(support, self.value_cutoff)])
        for requirement in broken:
            self._keep(self.requirements, requirement)
        return is_out or bool(broken)

    def refresh(self) -> None:
        """Draw every cheap conclusion from the incumbent: a smaller domain gives a better model, and so on."""
        domain, referee, cut = self.domain, self.referee, None
        while not (self.is_exhausted or referee.should_stop()):
            incumbent = referee.incumbent
            self._limit_sizes()
            state = (self.level, referee.cutoff, domain.budget, np.count_nonzero(domain.excluded))
            if state == self._refreshed_for:
                if cut is None or incumbent is None:
                    break
                if not self._model.sharpen(incumbent.x, incumbent.rounding, cut, referee.cutoff):
                    break
            self._refreshed_for, cut = state, None
            for side in self._constraint_sides:
                domain.tighten(side, 0.0)
            if self._root_cut is not None:
                domain.tighten(self._root_cut, self.level)
            if domain.is_empty:
                break
            self._model.norms.renew()
            if incumbent is not None and math.isfinite(self.level):
                price = domain.prices[list(self.structure.support_of(incumbent.x))].sum()
                best = Incumbent(incumbent.x, incumbent.value, incumbent.rounding, incumbent.duals)
                self._model.renew(best, self.value_cutoff, incumbent.value + price - referee.cutoff)
            if not domain.is_empty:
                for cap in self._model.norms.caps.values():
                    self._relax(cap.cut_for, self.requirements, 0 * domain.prices, 0.0)
                cut = self._relax(self._model.cut_for, self.optimality, domain.prices, referee.cutoff)
                self.raise_bound(self.optimality.least(domain))
                self.optimality.decide(domain, referee.cutoff)
                self.requirements.decide(domain, 0.0)

    def _limit_sizes(self) -> None:
        """Give up those that cost too much, and those that an earlier search has settled."""
        cutoff, least, (size, bound) = self.referee.cutoff, self.referee.least_value, self.referee.smaller_bound
        if math.isfinite(cutoff - least):
            self.domain.limit_price(cutoff - least + ROUNDING * (abs(cutoff) + abs(least)))
        if bound >= cutoff:
            self.domain.fewest = max(self.domain.fewest, size + 1)

    @cached_property
    def _constraint_sides(self) -> list[Cut]:
        """Each side of each linear constraint. A support that cannot meet one on its own is cut off at once."""
        zero, sides = np.zeros(self.structure.size), []
        for row, limits in enumerate(zip(self.structure.row_lower, self.structure.row_upper, strict=True)):
            for sign, limit in zip((-1.0, 1.0), limits, strict=True):
                if math.isfinite(limit):
                    sides.append(Cut(zero, -sign * limit, sign * self.structure.rows[row], zero))
                    self._require(sides[-1])
        return sides

    def _bound_by(self, cut: Cut) -> None:
        self._keep(self.optimality, self.domain.project(cut).priced(self.domain.prices))

    def _require(self, cut: Cut) -> None:
        self._keep(self.requirements, self.domain.project(cut))

    def _keep(self, store: CutStore, cut: SupportCut) -> None:
        store.add(cut)
        self.referee.counts["cuts"] += 1

    def _relax(
        self, cut_for: Callable[[Array], Cut | None], store: CutStore, prices: Array, majorant: float
    ) -> Cut | None:
        """Store the cuts on the way to the optimum of a perspective relaxation, and return the best."""
        best, highest = None, -math.inf
        for whole, cut, least in ascend(self.domain, cut_for, prices, majorant):
            self._keep(store, cut)
            if least > highest:
                best, highest = whole, least
            if self.referee.should_stop():
                break
        return best
