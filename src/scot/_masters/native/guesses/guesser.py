"""Good supports, guessed from a quadratic expansion of the objective. A guess proves nothing until it is examined."""

import itertools
from bisect import insort
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.guesses.constrained import ConstrainedSwaps
from scot._masters.native.guesses.local_search import LocalSearch
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._primal.primal import Fit
from scot._util.stoppable import stoppable
from scot._util.types import Array, Support
from scot._util.work import MILLISECOND

#: The local search works on a copy of the Hessian, so on wide data it sees only this many groups.
_SHORTLIST = 1200
_MOST_EXPANSIONS = 5
_DESCENTS_FROM_A_ROUNDING = 5
_LONGEST_DESCENT = 200 * MILLISECOND
#: A turn examines this many of the walk's best supports, and for another loss than a quadratic as many neighbours.
_EXAMINED = 3
#: What Python adds to a fit by Newton's method.
_NEWTON_WORK = 3 * MILLISECOND
#: So many of the best fits wait to be the centre of an expansion.
_MOST_CENTRES = 50


class Guesser:
    def __init__(self, referee: Referee, models: Models) -> None:
        self._referee, self._oracle, self._structure = referee, referee.oracle, referee.oracle.structure
        self._models, self._sizes = models, (referee.k, referee.k)
        self._guessed: set[Support] = set()
        #: Fits with their scores, the best first, and the supports of those that have had their turn.
        self._centres: list[tuple[float, Fit]] = []
        self._visited: set[Support] = set()
        self._swaps = ConstrainedSwaps(referee, models)

    @property
    def expansion(self) -> QuadraticModel:
        return self._models.expansion

    def seed(self, fewest: int, most: int) -> None:
        """Give the referee a good incumbent and a finite cutoff, and leave the expansion near the incumbent."""
        self._resize(fewest, most)
        self._find_incumbent()
        for support in itertools.islice(self._neighbours(), 2 * min(self._referee.count, 10**6)):
            if self._referee.cutoff < np.inf or self._referee.should_stop():
                break
            self._referee.examine(support)

    def try_again(self, fewest: int, most: int, work: float) -> None:
        """A turn, in which the walk takes so much work."""
        self._resize(fewest, most)
        self._oracle.cluster.work += 0.1 * MILLISECOND
        if not self._structure.has_room_at_zero:
            self._examine(self._swaps.guesses(_EXAMINED, work), self.expansion)
        elif not self._oracle.is_quadratic and (centre := self._next_centre()) is not None:
            self._search_around(centre, work)
        elif (search := self._search) is not None:
            search.run(work)
            # Constraints only raise a quadratic's score, so a support that the walk puts above the cutoff stays there.
            cutoff = self._referee.cutoff if self._oracle.is_quadratic else np.inf
            self._examine(search.take(_EXAMINED, cutoff), self.expansion)

    def consider(self, support: Support) -> None:
        if support not in self._guessed:
            self._guessed.add(support)
            self._referee.examine(support, is_guess=True)

    def round(self, point: Array) -> None:
        """Examine the groups that a relaxed point uses most, and the best that swaps lead to from them."""
        structure, selection = self._structure, self._referee.selection
        root = Region.root(structure, selection.fewest, selection.most)
        sizes = structure.sum_by_group((point * self._oracle.scale) ** 2 + point**2 * np.finfo(float).tiny)[root.free]
        wishes, count = (
            root.free[np.argsort(-sizes, kind="stable")],
            int(np.clip(np.count_nonzero(sizes), root.fewest, root.most)),
        )
        support = tuple(sorted((*root.forced, *wishes[:count].tolist())))
        if (rules := structure.rules) is not None and not rules.allows(support):
            counts = range(count, max(root.fewest, count - _EXAMINED) - 1, -1)
            support = next(filter(None, (rules.first_allowed(root.forced, wishes, count) for count in counts)), support)
        self._examine([support], self.expansion)
        for attempt in range(_DESCENTS_FROM_A_ROUNDING):
            if not (found := self._swaps.guesses(1, start=None if attempt else support)):
                break
            self._examine(found, self.expansion)

    def point_in(self, region: Region) -> Array:
        """A point that is about the best in a region."""
        incumbent = self._referee.incumbent
        assert incumbent is not None
        is_inside = set(region.forced) <= set(incumbent.support) <= {*region.forced, *region.free.tolist()}
        if is_inside and len(incumbent.support) == len(region.forced) + region.most:
            return incumbent.x
        search = LocalSearch.on(self._referee, region, self.expansion)
        return self._minimiser(self._guess(region, search), self.expansion)

    def _find_incumbent(self) -> None:
        referee = self._referee
        for attempt in range(_MOST_EXPANSIONS):
            if referee.should_stop():
                return
            moved = self._expand_at_incumbent()
            if (attempt and not moved) or self._root.most < 0:
                return
            before = self._score(referee.incumbent)
            self._examine([self._guess(self._root, self._search)], self.expansion)
            # A small gain leaves the expansion near enough, and a new one costs as much as a Gram matrix.
            if (attempt or moved) and not before - self._score(referee.incumbent) > 1e-3 * abs(self.expansion.value):
                return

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

    def _next_centre(self) -> Fit | None:
        """The best fit that has not been one."""
        incumbent = self._referee.incumbent
        if incumbent is not None and incumbent.support not in self._visited:
            return incumbent
        self._centres = [entry for entry in self._centres if entry[1].support not in self._visited]
        return self._centres[0][1] if self._centres else None

    def _search_around(self, centre: Fit, work: float) -> None:
        """An expansion misjudges what is far from its centre, so the neighbours are examined as well as the best."""
        self._visited.add(centre.support)
        model = QuadraticModel.expansion(self._oracle, self._oracle.everything, centre.x)
        if (search := LocalSearch.on(self._referee, self._root, model, len(self._visited))) is not None:
            search.descend(centre.support, 0.0)
            self._examine(self._unseen(search), model)
            search.run(work)
            self._examine(self._unseen(search), model)

    def _unseen(self, search: LocalSearch) -> list[Support]:
        found = itertools.chain.from_iterable(iter(lambda: search.take(1), []))
        return list(itertools.islice(filter(self._is_new, found), _EXAMINED))

    def _is_new(self, support: Support) -> bool:
        return support not in self._referee.fits and support not in self._guessed

    def _examine(self, supports: list[Support], model: QuadraticModel) -> None:
        referee, is_quadratic = self._referee, self._oracle.is_quadratic
        for number, support in enumerate(filter(self._is_new, supports)):
            if number and referee.should_stop():
                return
            self._guessed.add(support)
            fit = referee.examine(support, None if is_quadratic else self._minimiser(support, model), is_guess=True)
            self._oracle.cluster.work += 0 if is_quadratic else _NEWTON_WORK
            if not is_quadratic and np.isfinite(score := self._score(fit)):
                insort(self._centres, (score, fit), key=lambda entry: entry[0])
                del self._centres[_MOST_CENTRES:]

    def _score(self, fit: Fit | None) -> float:
        selection = self._referee.selection
        return np.inf if fit is None else float(selection.score(fit.value, selection.price(fit.support)))

    def _resize(self, fewest: int, most: int) -> None:
        if (fewest, most) != self._sizes:
            self._sizes = fewest, most
            vars(self).pop("_root", None)
            vars(self).pop("_search", None)

    @cached_property
    def _root(self) -> Region:
        root = Region.root(self._structure, *self._sizes)
        if len(root.free) <= (shortlist := max(_SHORTLIST, 2 * root.fewest)):
            return root
        return root.narrowed([], root.free[np.argsort(-self._pulls()[root.free])[:shortlist]])

    @cached_property
    def _search(self) -> LocalSearch | None:
        """It knows nothing of constraints, so it is only worth having where those may not matter."""
        if not self._structure.has_room_at_zero:
            return None
        return LocalSearch.on(self._referee, self._root, self.expansion, len(self._guessed))

    def _expand_at_incumbent(self) -> bool:
        if has_moved := self._models.expand_at_incumbent():
            vars(self).pop("_search", None)
        return has_moved

    def _guess(self, region: Region, search: LocalSearch | None) -> Support:
        """Downhill from the incumbent. With no local search, the incumbent's groups and those that pull hardest."""
        incumbent, free = self._referee.incumbent, region.free
        start = () if incumbent is None else incumbent.support
        if search is not None:
            search.descend(start, _LONGEST_DESCENT)
            if found := search.take(1):
                return found[0]
        self._oracle.cluster.work += 0.2 * MILLISECOND
        wishes = free[np.lexsort((-self._pulls()[free], ~np.isin(free, start)))]
        support = tuple(sorted((*region.forced, *wishes[: region.fewest].tolist())))
        if (rules := self._structure.rules) is None or rules.allows(support):
            return support
        return rules.first_allowed(region.forced, wishes, region.fewest) or support

    def _pulls(self) -> Array:
        return self._pulls_of(self.expansion.gradient)

    def _pulls_of(self, gradient: Array) -> Array:
        """How steeply the objective falls along each group, in the directions that the bounds allow."""
        structure, pulls = self._structure, (gradient / self._oracle.scale) ** 2
        if not structure.has_room_at_zero:
            pulls *= np.where(gradient > 0, structure.lower < 0, structure.upper > 0)
        return structure.sum_by_group(pulls)

    def _minimiser(self, support: Support, model: QuadraticModel) -> Array:
        columns = self._structure.columns(support)
        model, unit = model.restricted(columns), self._oracle.scale[columns]
        scaled = model.hessian / unit / unit[:, None] + 1e-9 * np.eye(len(columns))
        if not (np.isfinite(scaled).all() and np.isfinite(model.gradient).all()):
            return self._structure.expand(columns, model.point)
        step = stoppable(len(columns), lambda: np.linalg.lstsq(scaled, model.gradient / unit, rcond=None)[0])
        return self._structure.expand(columns, model.point - step / unit)
