"""The general tree, for a quadratic with any constraints, groups and rank."""

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.engines.engine import Engine
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._masters.native.relaxations import Splits, relaxation_of
from scot._masters.native.splitting import Splitter
from scot._masters.native.subtree import Subtree
from scot_native.trees.general import GeneralTree


class General(Engine):
    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        self.takes_ranges = referee.selection.is_additive
        self._splitter: Splitter | None = None

    def suits(self, region: Region) -> bool:
        return self._oracle.is_quadratic

    def open(self, region: Region) -> Subtree:
        """A tree is dissolved when a better split is due, so that its open nodes can start again with that."""
        self._splitter = splitter = self._splitter or Splitter(self._referee, self._models, self._guesses)
        splitter.refine_if_due()
        subtree = open_general(self._referee, region, self._models.quadratic_on(region), splitter.splits)
        subtree.patience = splitter.work_until_due
        return subtree


def open_general(referee: Referee, region: Region, model: QuadraticModel, splits: Splits | None = None) -> Subtree:
    relaxed, rules = relaxation_of(referee, region, model, splits), region.propagator(referee.oracle.structure)
    start = relaxed.qp.centre if splits is None else splits.root.point[relaxed.columns]
    tree = GeneralTree(relaxed.relaxation, region.fewest, region.most, start, rules)
    return Subtree(region, tree, relaxed.pricing)
