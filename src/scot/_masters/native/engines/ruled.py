"""The rules may decide some of a region's groups, or close it, before any tree sees it."""

from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.region import Region


class Ruled(Engine):
    takes_ranges = True

    def suits(self, region: Region) -> bool:
        return self._structure.rules is not None and not region.is_wide

    def open(self, region: Region) -> Opened | None:
        assert self._structure.rules is not None
        if (deduced := self._structure.rules.deduce(region.forced, region.free, region.fewest, region.most)) is None:
            return []
        return [region.narrowed(*deduced)] if len(deduced[1]) < region.free_count else None
