"""All that is known about the supports not yet examined: the domain, the cuts and the bound. No MIP is solved here."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut, SupportCut
from scot._cuts.lower_model import LowerModel
from scot._cuts.split import SplitModel
from scot._cuts.store import CutStore
from scot._cuts.tangents import Tangents
from scot._masters.master import VectorReferee
from scot._primal.primal import Fit
from scot._util.types import Array, Support

#: Steps toward the optimum of the perspective relaxation.
_RELAXATION_STEPS = 40
#: How many of the latest fits keep their cuts in the lifted master.
_LIFTED_FITS = 500


@dataclass(frozen=True)
class LiftedCuts:
    """The cuts that one fit gives in the variables."""

    #: One under each part of the objective, or none.
    parts: list[Cut] = field(default_factory=list)
    #: One under the whole objective, from the certified model.
    whole: Cut | None = None


class Relaxation:
    """It keeps cuts in the binaries, and with `lifted` in the variables too."""

    def __init__(self, referee: VectorReferee, *, lifted: bool) -> None:
        structure = referee.oracle.structure
        self.referee, self.structure = referee, structure
        self.domain = Domain(structure, referee.k)
        #: Cuts that lie below the value of each support.
        self.optimality = CutStore(structure.group_count)
        #: Cuts that are at most zero on each support worth examining: feasibility cuts and covers.
        self.requirements = CutStore(structure.group_count)
        self.lifted_cuts: deque[LiftedCuts] = deque(maxlen=_LIFTED_FITS)
        #: No support that is not yet examined is below both this and the cutoff.
        self.bound = referee.oracle.least_value
        #: The groups that are largest in the fit of all of them.
        self.rounded: Support | None = None
        self._root_cut: Cut | None = None
        self._examined: dict[Support, None] = {}
        self._lifted, self._model = lifted, LowerModel(referee.oracle, self.domain)
        self._refreshed_for: object = None
        self._tangents = Tangents(referee.oracle, self.domain)

    @property
    def level(self) -> float:
        """The domain and the cuts need to hold only at points where the objective is at most this."""
        incumbent = self.referee.incumbent
        return math.inf if incumbent is None else max(self.referee.cutoff, incumbent.value)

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

    def learn(self, fit: Fit, *, quadratic: bool) -> LiftedCuts:
        """Store the cuts at a fit, and return those in the variables."""
        if len(fit.support) == self.structure.group_count:
            self.raise_bound(fit.lower - fit.rounding)
            self.rounded = self.domain.largest_groups(fit.x * self.referee.oracle.scale)
        if fit.is_infeasible and fit.multipliers is not None:
            ray = Cut.from_constraints(self.structure, fit.multipliers, np.zeros(self.structure.size))
            self._store(self.requirements, ray)
        if fit.unbounded or not math.isfinite(fit.value) or self.domain.is_empty:
            return LiftedCuts()
        whole = None
        if self._model.split is not None:
            self._store(self.optimality, self._model.split.cut_at(fit.x, fit.multipliers))
            whole = self._model.split.cut_at(fit.x) if quadratic else None
        needs_tangents = not isinstance(self._model.split, SplitModel)
        parts = self._tangents.parts(fit.x, fit.rounding) if needs_tangents or self._lifted else []
        if parts and needs_tangents:
            total = self._tangents.total(parts, self.level)
            if fit.multipliers is not None:
                total += Cut.from_constraints(self.structure, fit.multipliers, fit.x)
            self._root_cut = self._root_cut or total
            self.domain.tighten(total, self.level)
            self._store(self.optimality, total)
        cuts = LiftedCuts(parts if quadratic else [cut.linear() for cut in parts], whole)
        if self._lifted and parts:
            self.lifted_cuts.append(cuts)
            self.referee.counts["cuts"] += len(parts) + (whole is not None)
        return cuts

    def cut_for(self, shares: Array) -> SupportCut | None:
        """The model's best cut at a value of δ, which may be fractional. It is not stored."""
        cut = None if self._model.split is None else self._model.split.cut_for(shares)
        return None if cut is None else self.domain.project(cut)

    def rules_out(self, support: Support) -> bool:
        """Whether `support` cannot go below the cutoff, judging by new cuts at it, which are stored."""
        cutoff, shares = self.referee.cutoff, np.zeros(self.structure.group_count)
        shares[list(support)] = 1.0
        if (cut := self.cut_for(shares)) is not None:
            self._keep(self.optimality, cut)
            if not cut.at(support) >= cutoff:
                return False
        cover = None if self._model.covers is None else self._model.covers.around(support, cutoff)
        if cover is not None:
            self._keep(self.requirements, cover)
        return cut is not None or cover is not None

    def refresh(self) -> None:
        """Draw every cheap conclusion from the incumbent: a smaller domain gives a better model, and so on."""
        domain, referee, cut = self.domain, self.referee, None
        while not (self.is_exhausted or referee.should_stop()):
            incumbent = referee.incumbent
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
            if incumbent is not None and math.isfinite(self.level):
                self._model.renew(incumbent.x, incumbent.rounding, self.level, referee.cutoff)
            if not domain.is_empty:
                cut = self._solve_perspective_relaxation()
                self.raise_bound(self.optimality.least(domain))
                self.optimality.decide(domain, referee.cutoff)
                self.requirements.decide(domain, 0.0)

    @cached_property
    def _constraint_sides(self) -> list[Cut]:
        """Each side of each linear constraint. A support that cannot meet one on its own is cut off at once."""
        zero, sides = np.zeros(self.structure.size), []
        for row, limits in enumerate(zip(self.structure.row_lower, self.structure.row_upper, strict=True)):
            for sign, limit in zip((-1.0, 1.0), limits, strict=True):
                if math.isfinite(limit):
                    sides.append(Cut(zero, -sign * limit, sign * self.structure.rows[row], zero))
                    self._store(self.requirements, sides[-1])
        return sides

    def _store(self, store: CutStore, cut: Cut) -> None:
        self._keep(store, self.domain.project(cut))

    def _keep(self, store: CutStore, cut: SupportCut) -> None:
        store.add(cut)
        self.referee.counts["cuts"] += 1

    def _solve_perspective_relaxation(self) -> Cut | None:
        """Minimise over x and over fractional δ in turn. Each step gives a cut, and the best is returned."""
        domain, split, best, highest = self.domain, self._model.split, None, -math.inf
        free, budget = domain.free, domain.budget
        shares = np.where(free, budget / max(int(free.sum()), 1), domain.forced)
        for _ in range(_RELAXATION_STEPS):
            if split is None or self.referee.should_stop() or (whole := split.cut_for(shares)) is None:
                break
            self._keep(self.optimality, cut := domain.project(whole))
            gains = cut.gains[free]
            if not np.isfinite([cut.constant, *gains]).all():
                break
            least = cut.constant - np.sort(gains)[len(gains) - budget :].sum()
            if least > highest:
                best, highest = whole, least
            cutoff = self.referee.cutoff
            if least >= cutoff or cut.constant - gains @ shares[free] - least <= 1e-2 * (cutoff - least):
                break
            shares[free] = _capped_shares(np.maximum(shares[free], 1e-4) * np.sqrt(gains), budget)
        return best


def _capped_shares(weights: Array, budget: int) -> Array:
    """Shares in proportion to `weights` but at most 1, that sum to `budget` if they can."""
    ranked = np.sort(weights)[::-1]
    tails = np.cumsum(ranked[::-1])[::-1][:budget]
    threshold = (tails / np.arange(budget, 0, -1)).min()
    return np.minimum(weights / threshold, 1.0) if threshold > 0 else (weights > 0).astype(float)
