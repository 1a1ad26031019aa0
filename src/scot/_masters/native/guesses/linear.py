"""Guesses for the linear engine: forward selection by reduced costs, and short searches near the incumbent."""

import itertools

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._primal.primal import Fit
from scot._util.work import MILLISECOND

#: The share of the search's work that goes to guesses.
_SHARE = 0.15
#: The groups that may enter in one short search, and its work.
_ENTERING, _SHORT_SEARCH = 2, 25 * MILLISECOND
#: Forward selection adds one group at a time for so many steps, and then several.
_MOST_STEPS = 20
#: Hinges for each variable.
_TALL = 5


def guesses_for(referee: Referee, models: Models) -> Guesses:
    return (LinearGuesses if models.is_linear else Guesses)(referee, models)


class LinearGuesses(Guesses):
    def __init__(self, referee: Referee, models: Models) -> None:
        super().__init__(referee, models)
        self._structure, self._credit, self._is_seeded = referee.oracle.structure, -_SHORT_SEARCH / 2, True
        self._tries, self._improving = itertools.count(), referee.incumbent
        #: Whether a support can be built up from nothing.
        self._can_grow = not len(self._structure.row_lower) or self._structure.is_feasible(
            np.zeros(self._structure.size)
        )

    def seed_unless_diving(self) -> None:
        """With many hinges, a small support's program is far from the root's, and a dive from there is quicker."""
        if self._can_grow and len(self._referee.oracle.pieces.knots) < _TALL * self._structure.size:
            self._grow()

    def seed(self) -> None:
        if self._can_grow:
            return self._grow()
        tree = self._models.linear_tree
        for root in Region.roots(self._referee)[-1:]:
            tree.advance(tree.node_of(root.forced, root.free, root.fewest, root.most), 4 * _SHORT_SEARCH)

    @property
    def _share(self) -> float:
        return _SHARE

    def _take_turn(self) -> None:
        if (incumbent := self._referee.incumbent) is not None:
            self._search_near(incumbent)

    def _grow(self) -> None:
        referee, tree = self._referee, self._models.linear_tree
        support, selection = self._structure.required, referee.selection
        best = np.inf, support
        while not referee.should_stop():
            score, entering = tree.relaxation.entering(tree.node_of(support, np.arange(0), 0, 0))
            if len(support) >= selection.fewest:
                best = min(best, (score, support))
            if len(support) >= selection.most or len(support) > 2 * len(best[1]) + selection.fewest + 1:
                break
            count = min(1 + len(support) // _MOST_STEPS, selection.most - len(support))
            support = tuple(sorted((*support, *entering[:count].tolist())))
        if len(best[1]) <= selection.most:
            referee.examine(best[1], is_guess=True)

    def _search_near(self, incumbent: Fit) -> None:
        """Among the incumbent's groups and a few others."""
        tree, selection = self._models.linear_tree, self._referee.selection
        if incumbent is not self._improving:
            self._tries, self._improving = itertools.count(), incumbent
        held = tree.node_of(incumbent.support, np.arange(0), 0, 0)
        if tree.relaxation.is_plain or tree.top is None:
            entering = tree.relaxation.entering(held)[1]
            places = _ENTERING * next(self._tries) + np.arange(min(_ENTERING, len(entering)))
            taken = entering[places % max(len(entering), 1)]
            forced, allowed = tree.node_of(self._structure.required, np.arange(0), 0, 0).forced, held.allowed.copy()
            allowed[taken] = True
        else:
            # Where the incumbent and the latest relaxation agree, they are probably right.
            forced, allowed = held.forced & (tree.top.shares > 0.999), held.allowed | (tree.top.shares > 0.001)
            forced[list(self._structure.required)] = True
        near = held._replace(forced=forced, allowed=allowed, smallest=selection.fewest, largest=selection.most)
        tree.advance(near, _SHORT_SEARCH, is_guess=True)
