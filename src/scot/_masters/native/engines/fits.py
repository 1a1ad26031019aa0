"""The tree of fits, which takes any objective: it runs Newton's method at each node."""

from dataclasses import replace
from functools import partial

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.engines.engine import Engine
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.local_rows import local_objective
from scot._masters.native.models import Models
from scot._masters.native.pricing import Pricing, pricing_of
from scot._masters.native.region import Region
from scot._masters.native.screen import negligible_in_bounds, screen_by_fits
from scot._masters.native.sparse_qp import SparseQp
from scot._masters.native.subtree import Subtree
from scot._oracle.oracle import Oracle
from scot._util.types import Array, Indices
from scot_native.losses.objective import Objective
from scot_native.trees.fit_relaxation import FitRelaxation
from scot_native.trees.general import GeneralTree

#: The share of the curvature that the ridge must hold for the perspective relaxation to pay.
WORTHWHILE_RIDGE = 0.1
#: With more rows than this on each rank, a pass costs more than the round trip.
_MOST_ROWS_BATCHED = 20_000


class Fits(Engine):
    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        #: A row for each group, in which the trees keep what they learn about dropping it.
        self._drop_costs = np.zeros((self._structure.group_count, 2))
        #: Each variable's mean in the last batch of fits that used it, which starts the next.
        self._typical = np.zeros(self._structure.size)

    def suits(self, region: Region) -> bool:
        return True

    def open(self, region: Region) -> Subtree:
        referee, oracle, structure = self._referee, self._oracle, self._structure
        region, columns = replace(region, needs_fits=True, minorants=None), region.columns(structure)
        value, gradient, _ = oracle.sketch
        # The relaxation makes its own expansions, and needs only the diagonal of this one.
        model = QuadraticModel(columns, np.zeros(len(columns)), value, gradient[columns], np.empty((0, 0)))
        pricing, by_value = pricing_of(referee.selection, region, referee.cutoff), pricing_of(referee.selection, region)
        qp = replace(SparseQp.of(oracle, region, model, oracle.scale[columns]), prices=pricing.prices)
        negligible = negligible_in_bounds(oracle, by_value.cutoff(referee.cutoff))
        objective, defers = local_objective(oracle, negligible), defers_leaves(oracle)
        relaxation = FitRelaxation(
            qp,
            qp.split(WORTHWHILE_RIDGE),
            objective or Objective(oracle),
            columns,
            negligible,
            self._drop_costs,
            region.free,
            structure.has_room_at_zero,
            defers,
            oracle.rows,
        )
        start = qp.centre if referee.incumbent is None else referee.incumbent.x[columns]
        tree = GeneralTree(relaxation, region.fewest, region.most, start, region.propagator(structure))
        return Subtree(
            region, tree, pricing, partial(self._screen, by_value) if defers else None, calls_oracle=objective is None
        )

    def _screen(self, pricing: Pricing, _: Subtree, supports: Indices, bounds: Array) -> tuple[Array, Array]:
        starts, cutoff = np.tile(self._typical, (len(supports), 1)), pricing.cutoff(self._referee.cutoff)
        screened, guesses = screen_by_fits(self._referee, supports, starts, cutoff)
        uses = np.count_nonzero(guesses, axis=0)
        self._typical = np.where(uses > 0, guesses.sum(axis=0) / np.maximum(uses, 1), self._typical)
        return np.fmax(bounds, pricing.score(screened)), guesses


def defers_leaves(oracle: Oracle) -> bool:
    """Over a network each request costs a round trip, so full supports are left to be screened in batches."""
    ranks, structure = oracle.cluster.site.network.size, oracle.structure
    can_screen = oracle.has_minorants and structure.has_room_at_zero and not structure.is_grouped
    return ranks > 1 and can_screen and oracle.rows <= _MOST_ROWS_BATCHED * ranks
