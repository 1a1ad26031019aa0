"""A round of the wide engine: solve a batch of regions' relaxations, bound them all by one pass, and branch."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.region import Region, Start
from scot._masters.native.wide.certify import Certifier
from scot._masters.native.wide.relaxation import DROPPED, FORCED, FREE, Point, Relaxations
from scot._oracle.oracle import by_columns
from scot._util.types import Array, Indices, Support
from scot._util.work import MILLISECOND
from scot_native.bounds.selection import Ranking
from scot_native.losses.columns import POINTS

#: After a pass, up to this many more groups than a region may choose join the working set, if they gain this share of
#: what the last chosen one does. One that is missing later costs the region another pass.
_ENTRANTS, _NEARLY = 40, 0.75
#: A region gets a list of its own free groups if that is this short, or half as long as the one that it shares.
_SHORT_LIST = 1000
#: The work after which the rest of a dive waits for another round, so that a large k does not delay a stop.
_LONGEST_DIVE = 50 * MILLISECOND
#: A guess keeps the groups whose squared size in a relaxation is above this share of the largest.
_ROUNDED_UP = 0.1


@dataclass
class _Outcome:
    children: list[Region] = field(default_factory=list)
    entrants: Indices = field(default_factory=lambda: np.arange(0))
    #: Regions whose forced groups alone may be below the cutoff.
    leaves: list[Region] = field(default_factory=list)


class WideRounds:
    """`consider` takes supports that may be good."""

    def __init__(self, referee: Referee, consider: Callable[[Support], None]) -> None:
        self._referee, self._structure, oracle = referee, referee.oracle.structure, by_columns(referee.oracle)
        self._working, self._consider = oracle.working_set, consider
        self._relaxations = Relaxations(referee)
        self._certifier = Certifier(oracle, self._relaxations.prices)
        self._entrants = np.arange(0)
        #: The most variables that a relaxation has used.
        self.densest = 0

    def advance(self, regions: list[Region]) -> list[Region]:
        """Returns their parts that are left open."""
        ruled = [pair for region in regions if (pair := self._under_rules(self._with_start(region)))]
        ruled = [(region, out) for region, out in ruled if region.most or _support(region) not in self._referee.fits]
        if not ruled:
            return []
        with np.errstate(invalid="ignore", over="ignore"):  # A plane that overflows gives no bound.
            outcomes = self._bound_and_branch(ruled)
        for leaf in (leaf for outcome in outcomes for leaf in outcome.leaves):
            if leaf.bound < self._referee.cutoff and leaf.start is not None:
                self._referee.examine(_support(leaf), self._structure.expand(*leaf.start[:2]))
        self._entrants = np.concatenate([outcome.entrants for outcome in outcomes])
        self._working.add(self._entrants)
        return [child for outcome in outcomes for child in outcome.children]

    def _bound_and_branch(self, ruled: list[tuple[Region, Indices]]) -> list[_Outcome]:
        referee = self._referee
        self._make_room([region for region, _ in ruled])
        points = self._relaxations.solve(ruled)
        self.densest = max(self.densest, *(int(np.count_nonzero(point.x)) for point in points))
        if points[0].region.has_range:
            # A dive pays a whole price for each small share, so it seldom reaches a support of another size.
            self._consider(self._rounded(points[0]))
        needs_pass = not all(map(self._is_in_working_set, points))
        referee.counts["passes"] += needs_pass
        self._certifier.take_planes(points, needs_pass=needs_pass)
        outcomes = self._relaxations.in_threads(self._settle, points)
        referee.counts["nodes"] += len(points)
        referee.oracle.cluster.work += sum(point.work + 10 * self._structure.size for point in points)
        return outcomes

    def _with_start(self, region: Region) -> Region:
        if region.start is not None:
            return region
        x = np.zeros(0) if self._referee.incumbent is None else self._referee.incumbent.x
        used = np.flatnonzero(x != 0)
        return replace(region, start=Start(used, x[used], np.zeros(len(self._structure.row_lower))))

    def _under_rules(self, region: Region) -> tuple[Region, Indices] | None:
        """With the groups that the rules force, and all listed ones that are not free. Those that the rules exclude may
        be many, so they are not kept in the region, but deduced again for its parts."""
        if (rules := self._structure.rules) is None:
            return region, region.decided
        if (deduced := rules.deduce(region.forced, region.free, region.fewest, region.most)) is None:
            return None
        region = region.deciding(tuple(deduced[0].tolist()), ())
        if not len(deduced[1]):
            region = region.narrowed([], deduced[1])
        return region, np.setdiff1d(region.listed, deduced[1], assume_unique=True)

    def _make_room(self, regions: list[Region]) -> None:
        """See that the working set has the groups that these regions use or have asked for, and is not empty."""
        starts = (region.start.columns for region in regions if region.start is not None)
        used = self._structure.group_of[np.concatenate([self._referee.oracle.unconfined, *starts])]
        forced = np.array([group for region in regions for group in region.forced], dtype=np.intp)
        self._working.hold(np.concatenate([used[used >= 0], forced, self._entrants, regions[0].listed[:1]]))

    def _is_in_working_set(self, point: Point) -> bool:
        free = len(point.region.listed) - len(point.unfree)
        return not point.most or np.count_nonzero(point.state == FREE) == free

    def _settle(self, point: Point, thread: int) -> _Outcome:
        """Prune the point's region, or keep it for another round with more groups, or branch."""
        region, cutoff = point.region, point.pricing.cutoff(self._referee.cutoff)
        ranking, gains = self._certifier.bound(point, 2 * region.most + _ENTRANTS, thread)
        region = region.raised(float(point.pricing.score(ranking.bound)))
        if not region.is_live(self._referee.cutoff):
            return _Outcome()
        region = self._moved(region, point)
        if not region.most:
            return _Outcome(leaves=[region])
        ranked, prices = ranking.groups, self._relaxations.prices
        least_gain = _NEARLY * ranking.last_in - (0.0 if prices is None else (1 - _NEARLY) * prices[ranked])
        is_new = self._working.number[ranked] < 0
        is_near = (gains[ranked] >= least_gain) | (np.arange(len(ranked)) < ranking.chosen)
        # With no limit on the size, a plane far from the minimum would choose hundreds that the next one does not.
        wanted = min(region.most, max(int(np.count_nonzero(point.x)), region.fewest))
        outcome = _Outcome(entrants=ranked[is_new & is_near][: 2 * wanted + _ENTRANTS])
        if prices is not None or ranking.bound + ranking.last_in > cutoff:
            region = self._without_losers(region, gains, ranking.bound + ranking.last_in - cutoff, cutoff)
        lacks_groups = np.count_nonzero(point.state == FREE) < ranking.chosen
        # With many sizes, each of a dive's many children would inherit the root's poor bound.
        is_root = region.has_range and not len(point.region.decided) and region.forced == self._structure.required
        is_too_early = point.relaxed >= cutoff or cutoff == np.inf or lacks_groups or is_root
        if not region.most:
            outcome.leaves += [region] * (region.fewest == 0)
        elif is_new[: ranking.chosen].any() and is_too_early:
            outcome.children.append(region)
        elif region.fewest <= region.most:
            self._dive(region, point, thread, ranking, gains, outcome)
        return outcome

    def _without_losers(self, region: Region, gains: Array, least: float, cutoff: float) -> Region:
        """A group that gains less than `least` would lift the bound past the cutoff by being chosen."""
        is_kept = gains[region.listed] > max(least - 1e-9 * abs(least) - 1e-14 * abs(cutoff), -np.inf)
        if np.count_nonzero(is_kept) > max(len(region.listed) // 2, _SHORT_LIST):
            return region
        return region.narrowed([], region.listed[is_kept])

    def _dive(
        self, region: Region, point: Point, thread: int, ranking: Ranking, gains: Array, outcome: _Outcome
    ) -> None:
        """Force the largest group in turn, and leave the branches that drop one, until the rest looks prunable."""
        groups, score, cutoff = self._working.groups, point.pricing.score, self._referee.cutoff
        is_gone = region.listed.take(np.searchsorted(region.listed, groups), mode="clip") != groups
        point.state[1:][is_gone & (point.state[1:] == FREE)] = DROPPED
        first, last_work, value_cutoff = len(region.forced), point.work + _LONGEST_DIVE, point.pricing.cutoff(cutoff)
        while region.most:
            largest = int((sizes := self._free_sizes(point)).argmax())
            if region.fewest == 0 and sizes[largest] <= 0:
                # The relaxation wants no more groups, so the forced ones alone are likely to close the region.
                outcome.leaves.append(region)
                outcome.children.append(replace(region, fewest=1))
                return
            if sizes[largest] < 0:
                break
            group = int(groups[largest - 1])
            if (bound := float(score(ranking.without(group, gains[group])))) < cutoff:
                outcome.children.append(region.deciding((), (group,), bound))
            ranking.force(group, gains[group])
            region = region.deciding((group,), (), float(score(ranking.bound)))
            if region.bound >= cutoff:
                return
            point.state[largest], point.most = FORCED, region.most
            self._relaxations.improve(point, thread)
            region = self._moved(region, point)
            if point.relaxed >= value_cutoff and len(region.forced) == first + 1 and outcome.children:
                outcome.children += self._chain(outcome.children.pop(), largest, point, thread, last_work)
                outcome.children.append(region)
                return
            if point.relaxed >= value_cutoff or point.work > last_work:
                break
        if len(region.forced) == first:
            # Fixing has left only groups that are not in the working set yet.
            outcome.entrants = np.append(outcome.entrants, ranking.groups)
        (outcome.leaves if not region.most and point.relaxed < value_cutoff else outcome.children).append(region)

    def _chain(self, rest: Region, dropped: int, point: Point, thread: int, last_work: float) -> list[Region]:
        """Split what is `rest` after a group whose forcing was enough to prune. The next is likely to be such a group
        too, so they are branched on in turn, and one round then bounds what would have taken one for each."""
        parts, cutoff = list[Region](), point.pricing.cutoff(self._referee.cutoff)
        point.most = rest.most
        while len(parts) < POINTS - 2 and point.work < last_work:
            point.state[dropped] = DROPPED
            self._relaxations.improve(point, thread)
            rest, dropped = self._moved(rest, point), int((sizes := self._free_sizes(point)).argmax())
            if point.relaxed >= cutoff or sizes[dropped] <= 0:
                break
            group = (int(self._working.groups[dropped - 1]),)
            parts.append(rest.deciding(group, ()))
            rest = rest.deciding((), group)
        return [rest, *parts]

    def _free_sizes(self, point: Point) -> Array:
        """In the order of the point's states, with -1 for a group that is not free."""
        with np.errstate(over="ignore"):
            squares = (point.x * self._referee.oracle.scale[self._working.columns]) ** 2
        return np.where(point.state == FREE, np.bincount(self._working.group_of + 1, squares, len(point.state)), -1.0)

    def _rounded(self, point: Point) -> Support:
        sizes = self._free_sizes(point)
        largest = np.argsort(-sizes)[: point.most]
        kept = largest[sizes[largest] > _ROUNDED_UP * sizes.max(initial=0.0)]
        return tuple(sorted([*point.region.forced, *self._working.groups[kept - 1].tolist()]))

    def _moved(self, region: Region, point: Point) -> Region:
        used = np.flatnonzero(point.x)
        return replace(region, start=Start(self._working.columns[used], point.x[used], point.multipliers.copy()))


def _support(region: Region) -> Support:
    return tuple(sorted(region.forced))
