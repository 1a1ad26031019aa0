"""Search a quadratic that is proved to lie below the loss, and screen the supports that get through."""

import math
from dataclasses import replace

import numpy as np

from scot._cuts.curvature import Minorants, on_level_set
from scot._masters.master import Referee
from scot._masters.native.engines.cores import Cores
from scot._masters.native.engines.dense import open_dense
from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.engines.general import open_general
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.pricing import Pricing, value_cutoff
from scot._masters.native.region import Region
from scot._masters.native.screen import screen, screen_by_fits
from scot._masters.native.subtree import Subtree
from scot._masters.native.tighten import tightened
from scot._util.types import Array, Indices
from scot._util.work import MILLISECOND

#: Wider problems rarely have the rows that a certified model needs, and its matrices would fill the memory.
_WIDEST = 2000
#: A tree is replaced by tighter ones once it has taken this many times the work of its model.
_PATIENCE = 3
#: A model is tightened if its tree lets this many supports through, or takes this much work.
_TRIAL_SUPPORTS, _LONGEST_TRIAL = 300, 200 * MILLISECOND
#: A tree is given up if screening leaves more than this of a batch, and the problem has few enough supports for a
#: tree of fits, which has no perspective bound.
_MOST_UNSCREENED, _MOST_SUPPORTS_FITTED = 100, 1e9
#: A model that keeps less than this share of the curvature is weak. A tree of cores then first gets so many times the
#: model's work.
_WEAK, _CORES_TRIAL = 0.35, 100
#: Supports of groups are not screened, so a model of them must let fewer through.
_WEAK_FOR_GROUPS = 0.8
#: So few supports are quicker to fit than to screen again.
_FEW = 4
#: Nothing can stop a request, so the rows that it reads are limited.
_ROWS_IN_A_REQUEST = 2_000_000


class Certified(Engine):
    takes_ranges = True

    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        self._cores, self._model_work = Cores(referee, models, guesses), 0.0

    def suits(self, region: Region) -> bool:
        oracle = self._oracle
        if oracle.is_quadratic or not oracle.has_minorants or region.needs_fits:
            return False
        # Its trees and screens bound values, which say little where supports of one size differ in price.
        if not self._referee.selection.has_equal_prices and not self._structure.is_grouped:
            return False
        return self._referee.incumbent is not None and len(region.columns(self._structure)) <= _WIDEST

    def open(self, region: Region) -> Opened | None:
        """Try a tree on the models at hand. While it does not finish at once, tighten them and try again."""
        if region.has_range:
            return self._open_range(region)
        referee, tangent, minorants = self._referee, self._guesses.point_in(region), region.minorants
        cutoff = value_cutoff(referee, region)
        if minorants is None:
            minorants = self._on_level_set(region, tangent)
            if minorants is not None and (quick := self._quick_cores(region, minorants)):
                return quick
        opened = None
        while minorants is not None:
            referee.counts["models"] += minorants is not region.minorants
            on_model = referee, replace(region, minorants=minorants), minorants.at_tangent
            if isinstance(opened := open_dense(*on_model), list):
                break
            opened = opened or open_general(*on_model)
            opened.screen, opened.patience = self.screen, _PATIENCE * self._model_work
            opened.run(referee.cutoff, min(self._model_work, _LONGEST_TRIAL), _TRIAL_SUPPORTS)
            if not opened.tree.open_nodes or referee.should_stop():
                break
            minorants = tightened(self._oracle, region, minorants, tangent, cutoff)
        return opened

    def _open_range(self, region: Region) -> Opened | None:
        """Each size has a lower cutoff on the value, and so a stronger model. The incumbent's stands for them all."""
        incumbent = self._referee.incumbent
        assert incumbent is not None
        if self._cores.suits(region):
            size = int(np.clip(len(incumbent.support) - len(region.forced), region.fewest, region.most))
            minorants = self._on_level_set(replace(region, fewest=size, most=size), incumbent.x)
            if minorants is None or self._curvature_share(minorants) < _WEAK:
                return None
            if quick := self._quick_cores(region, minorants):
                return quick
        return self._models.sizes.split(region)

    def _on_level_set(self, region: Region, tangent: Array) -> Minorants | None:
        referee, cluster, before = self._referee, self._oracle.cluster, self._oracle.cluster.work
        guide = self._models.expansion.restricted(region.columns(self._structure))
        minorants = on_level_set(self._oracle, guide, tangent, value_cutoff(referee, region))
        self._model_work = 2 * (cluster.work - before) + 0.3 * MILLISECOND
        return minorants

    def _curvature_share(self, minorants: Minorants) -> float:
        model = minorants.at_centre
        own = np.diag(self._models.expansion.restricted(model.columns).hessian)
        return float(np.mean(np.diag(model.hessian) / own))

    def _quick_cores(self, region: Region, minorants: Minorants) -> Subtree | None:
        """If the model is weak, a tree of cores that has finished in a short trial."""
        if self._curvature_share(minorants) >= (_WEAK_FOR_GROUPS if self._structure.is_grouped else _WEAK):
            return None
        if not self._cores.suits(region) or not isinstance(subtree := self._cores.open(region), Subtree):
            return None
        subtree.run(self._referee.cutoff, _CORES_TRIAL * self._model_work, _TRIAL_SUPPORTS, self._referee.seconds_left)
        if not subtree.tree.open_nodes:
            return subtree
        self._oracle.cluster.work += subtree.tree.work
        return None

    def screen(self, subtree: Subtree | None, supports: Indices, bounds: Array) -> tuple[Array, Array | None]:
        """If one step leaves many supports, the loss is far from quadratic: search it instead, or take more steps."""
        referee = self._referee
        if len(supports) <= 1 or self._structure.is_grouped or not referee.selection.has_equal_prices:
            return bounds, None
        pricing = Pricing(referee.selection, referee.selection.price(tuple(supports[0])))
        cutoff = pricing.cutoff(referee.cutoff)
        screened, guesses = screen(referee, self._models.exact_expansion(), supports, cutoff)
        bounds = np.fmax(bounds, pricing.score(screened))
        left = np.flatnonzero(bounds < referee.cutoff)
        if subtree is not None and len(left) > _MOST_UNSCREENED + referee.count and self._has_few_supports(supports):
            subtree.successor = replace(subtree.region, needs_fits=True)
        elif len(left) > _FEW:
            for part in np.array_split(left, 1 + len(left) * self._oracle.rows // _ROWS_IN_A_REQUEST):
                screened, guesses[part] = screen_by_fits(referee, supports[part], guesses[part], cutoff)
                bounds[part] = np.fmax(bounds[part], pricing.score(screened))
        return bounds, guesses

    def _has_few_supports(self, supports: Indices) -> bool:
        root = Region.root(self._structure, 0, supports.shape[1])
        return math.comb(len(root.free), root.most) <= _MOST_SUPPORTS_FITTED
