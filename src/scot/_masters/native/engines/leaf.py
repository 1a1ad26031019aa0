"""A region that leaves no choice needs only a fit."""

from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.region import Region


class Leaf(Engine):
    def suits(self, region: Region) -> bool:
        return region.is_leaf and not region.is_wide

    def open(self, region: Region) -> Opened:
        self._referee.examine(tuple(sorted((*region.forced, *region.free[: region.most].tolist()))))
        return []
