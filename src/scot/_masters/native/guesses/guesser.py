"""Good supports, guessed from a quadratic expansion of the objective. A guess proves nothing until it is examined."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.guesses.group_swaps import GroupSwaps
from scot._masters.native.models import Models
from scot._masters.native.reduced import from_model
from scot._masters.native.region import Region
from scot._util.stoppable import stoppable
from scot._util.types import Array, Support
from scot._util.work import MILLISECOND
from scot_native.trees.local_search import LocalSearch

_KICKS, _ENTRANTS_FITTED = 5, 3
#: Swaps work on a copy of the Hessian, so on wide data they see only this many groups, those that pull hardest.
_SHORTLIST = 1200
_MOST_EXPANSIONS = 5
#: Swaps of groups take too long with more variables than this.
_MOST_GROUPED = 4000

Swaps = LocalSearch | GroupSwaps


class Guesser:
    def __init__(self, referee: Referee, models: Models) -> None:
        self._referee, self._oracle, self._structure = referee, referee.oracle, referee.oracle.structure
        self._models, self._size = models, referee.k
        self._guessed: set[Support] = set()
        self._turns = itertools.count()

    @property
    def expansion(self) -> QuadraticModel:
        return self._models.expansion

    def seed(self, size: int) -> None:
        """Give the referee a good incumbent and a finite cutoff, and leave the expansion near the incumbent."""
        self._resize(size)
        self._find_incumbent()
        for support in itertools.islice(self._neighbours(), 2 * min(self._referee.count, 10**6)):
            if self._referee.cutoff < np.inf or self._referee.should_stop():
                break
            self._referee.examine(support)

    def _neighbours(self) -> Iterator[Support]:
        """The incumbent with one of its weakest groups swapped for one that pulls hard."""
        structure, incumbent = self._structure, self._referee.incumbent
        if incumbent is None or self._referee.count == 1 or self._referee.should_stop():
            return
        sizes, pulls = structure.sum_by_group((incumbent.x * self._oracle.scale) ** 2), self._pulls()
        inside = [group for group in incumbent.support if group not in structure.required]
        outside = np.setdiff1d(self._root.free, incumbent.support)
        for swap in np.argsort(np.subtract.outer(sizes[inside], pulls[outside]), axis=None):
            leaving, entering = divmod(int(swap), len(outside))
            yield tuple(sorted({*incumbent.support, int(outside[entering])} - {inside[leaving]}))

    def _find_incumbent(self) -> None:
        referee = self._referee
        for attempt in range(_MOST_EXPANSIONS):
            if referee.should_stop():
                return
            moved = self._expand_at_incumbent()
            if attempt and not moved:
                return
            gain = self._examine_guess(0)
            # A small gain leaves the expansion near enough, and a new one costs as much as a Gram matrix.
            if (attempt or moved) and gain < 1e-3 * abs(self.expansion.value):
                return

    def consider(self, support: Support) -> None:
        if support not in self._guessed:
            self._guessed.add(support)
            self._referee.examine(support, is_guess=True)

    def _resize(self, size: int) -> None:
        if size != self._size:
            self._size = size
            vars(self).pop("_root", None)
            vars(self).pop("_swaps", None)

    def try_again(self, size: int) -> None:
        self._resize(size)
        self._oracle.cluster.work += 0.1 * MILLISECOND
        if self._swaps is not None:
            self._examine_guess(_KICKS)
        if self.misjudges and isinstance(self._swaps, GroupSwaps):
            self._replace_a_group()

    @property
    def misjudges(self) -> bool:
        return self._structure.is_grouped and not self._oracle.is_quadratic

    def _replace_a_group(self) -> None:
        """Each of the incumbent's in turn. The entrants are judged by an expansion at the fit without it."""
        referee, root, incumbent = self._referee, self._root, self._referee.incumbent
        if incumbent is None or len(held := np.intersect1d(root.free, incumbent.support)) != root.most:
            return
        kept = np.delete(held, next(self._turns) % len(held))
        last_place = root.narrowed(kept, np.setdiff1d(root.free, held))
        rest = referee.examine(tuple(sorted(last_place.forced)), is_guess=True)
        if rest.value == np.inf or referee.should_stop():
            return
        swaps = self._local_search(last_place, QuadraticModel.expansion(self._oracle, self.expansion.columns, rest.x))
        for _ in range(_ENTRANTS_FITTED):
            if swaps is not None and not referee.should_stop():
                entrant = int(last_place.free[swaps.improve([0], 1)[0]])
                referee.examine(tuple(sorted((*last_place.forced, entrant))), rest.x, is_guess=True)

    def point_in(self, region: Region) -> Array:
        """A point that is about the best in a region."""
        incumbent = self._referee.incumbent
        assert incumbent is not None
        is_inside = set(region.forced) <= set(incumbent.support) <= {*region.forced, *region.free.tolist()}
        if is_inside and len(incumbent.support) == len(region.forced) + region.most:
            return incumbent.x
        return self._minimiser(self._guess(region, self._local_search(region, self.expansion), 0))

    @cached_property
    def _root(self) -> Region:
        root = Region.root(self._structure, self._size, self._size)
        if len(root.free) <= (shortlist := max(_SHORTLIST, 2 * root.most)):
            return root
        return root.narrowed([], root.free[np.argsort(-self._pulls()[root.free])[:shortlist]])

    @cached_property
    def _swaps(self) -> Swaps | None:
        """Swaps know nothing of constraints, so they are only worth having where those may not matter."""
        return self._local_search(self._root, self.expansion) if self._structure.has_room_at_zero else None

    def _expand_at_incumbent(self) -> bool:
        if has_moved := self._models.expand_at_incumbent():
            vars(self).pop("_swaps", None)
        return has_moved

    def _examine_guess(self, kicks: int) -> float:
        """Returns how much the incumbent improved."""
        referee, before = self._referee, self._referee.incumbent
        if self._root.most < 0:
            return 0.0
        support = self._guess(self._root, self._swaps, kicks)
        if support in referee.fits or support in self._guessed:
            return 0.0
        self._guessed.add(support)
        fit = referee.examine(support, None if self._oracle.is_quadratic else self._minimiser(support), is_guess=True)
        return np.inf if before is None else before.value - fit.value

    def _local_search(self, region: Region, model: QuadraticModel) -> Swaps | None:
        structure, budget = self._structure, region.most
        if not 0 < budget < len(region.free):
            return None
        fixed, free = structure.columns(region.forced), structure.first_of_group[region.free]
        if is_grouped := (structure.group_sizes[region.free] > 1).any():
            free = np.flatnonzero(np.isin(structure.group_of, region.free))
        if (is_grouped and len(free) > _MOST_GROUPED) or (reduced := from_model(model, fixed, free, budget)) is None:
            return None
        if is_grouped:
            return GroupSwaps(reduced.g, reduced.S, np.searchsorted(region.free, structure.group_of[free]), budget)
        return LocalSearch(reduced.g, reduced.S, budget)

    def _guess(self, region: Region, swaps: Swaps | None, kicks: int) -> Support:
        incumbent, free = self._referee.incumbent, region.free
        held = [] if incumbent is None else np.flatnonzero(np.isin(free, incumbent.support)).tolist()
        self._oracle.cluster.work += 0.2 * MILLISECOND + 30 * (kicks + 1) * region.most**2 * len(free)
        chosen = held if swaps is None else stoppable(region.most, swaps.improve, held, kicks).tolist()
        if len(chosen) < region.most:
            chosen = list(dict.fromkeys(chosen + np.argsort(-self._pulls()[free]).tolist()))
        support = tuple(sorted((*region.forced, *free[chosen[: region.most]].tolist())))
        if (rules := self._structure.rules) is None or rules.allows(support):
            return support
        sizes = self._structure.sum_by_group((self._minimiser(support) * self._oracle.scale) ** 2)[free]
        wishes = free[np.lexsort((-self._pulls()[free], -sizes))]
        return rules.first_allowed(region.forced, wishes, region.most) or support

    def _pulls(self) -> Array:
        return self._pulls_of(self.expansion.gradient)

    def _pulls_of(self, gradient: Array) -> Array:
        """How steeply the objective falls along each group, in the directions that the bounds allow."""
        structure, pulls = self._structure, (gradient / self._oracle.scale) ** 2
        if not structure.has_room_at_zero:
            pulls *= np.where(gradient > 0, structure.lower < 0, structure.upper > 0)
        return structure.sum_by_group(pulls)

    def _minimiser(self, support: Support) -> Array:
        columns = self._structure.columns(support)
        model = self.expansion.restricted(columns)
        unit = self._oracle.scale[columns]
        scaled = model.hessian / unit / unit[:, None] + 1e-9 * np.eye(len(columns))
        if not (np.isfinite(scaled).all() and np.isfinite(model.gradient).all()):
            return self._structure.expand(columns, model.point)
        step = stoppable(len(columns), lambda: np.linalg.lstsq(scaled, model.gradient / unit, rcond=None)[0])
        return self._structure.expand(columns, model.point - step / unit)
