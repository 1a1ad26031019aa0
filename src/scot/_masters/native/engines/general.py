"""The general tree, for a quadratic with any constraints, groups and rank."""

from dataclasses import replace

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.engines.engine import Engine
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._masters.native.sparse_qp import LARGEST_FACTORISED, SparseQp
from scot._masters.native.subtree import Subtree
from scot_native.trees.box_relaxation import BoxRelaxation
from scot_native.trees.general import GeneralTree

#: The share of the curvature that a diagonal must hold for the perspective relaxation to pay.
_WORTHWHILE = 0.02


class General(Engine):
    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        self.takes_ranges = referee.selection.is_additive

    def suits(self, region: Region) -> bool:
        return self._oracle.is_quadratic

    def open(self, region: Region) -> Subtree:
        return open_general(self._referee, region, self._models.quadratic_on(region))


def open_general(referee: Referee, region: Region, model: QuadraticModel) -> Subtree:
    structure = referee.oracle.structure
    columns, pricing = region.columns(structure), region.pricing(referee.selection, referee.cutoff)
    # A large Hessian is shared, not copied.
    model = model if len(columns) > LARGEST_FACTORISED else model.restricted(columns)
    qp = SparseQp.of(referee.oracle, region, model).with_largest_diagonal(region.most, by_importance=True)
    relaxation = BoxRelaxation(replace(qp, prices=pricing.prices), qp.split(_WORTHWHILE))
    tree = GeneralTree(relaxation, region.fewest, region.most, qp.centre, region.propagator(structure))
    return Subtree(region, tree, pricing)
