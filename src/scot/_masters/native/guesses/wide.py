"""Guesses for wide data. The expansion covers only the working set, which passes over the data widen."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.guesses.guesser import Guesser
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._oracle.oracle import by_columns
from scot._oracle.working_set import WorkingSet
from scot._primal.primal import Fit
from scot._util.types import Array, Indices, Mask
from scot._util.work import MILLISECOND
from scot_native.losses.columns import POINTS

#: So many of the groups that pull hardest join the working set.
_ENTRANTS, _ENTRANTS_FOR_A_GROUP, _ENTRANTS_FOR_A_PART = 48, 3, 6
_MOST_FAILED_TRIES, _TRIES_FOR_A_PASS = 12, 3
_TURN = 3 * MILLISECOND


class WideGuesser(Guesser):
    def __init__(self, referee: Referee, models: Models) -> None:
        super().__init__(referee, models)
        self._version, self._last_pulls = -1, np.zeros(0)
        self._expanded_at: Fit | None = None

    @property
    def expansion(self) -> QuadraticModel:
        return self._model

    @cached_property
    def _working(self) -> WorkingSet:
        return by_columns(self._oracle).working_set

    def persist(self) -> None:
        """Look wherever parts of the incumbent lead, until that has long been in vain."""
        random, failures = np.random.default_rng(0), 0
        while failures < _MOST_FAILED_TRIES and (before := self._referee.incumbent) and not self._referee.should_stop():
            self._widen(lambda groups: random.random((POINTS - 1, len(groups))) < 0.5)
            for _ in range(_TRIES_FOR_A_PASS):
                self.try_again(*self._sizes, _TURN)
            failures = failures + 1 if self._referee.incumbent is before else 0

    def _resize(self, fewest: int, most: int) -> None:
        if (fewest, most) != self._sizes:
            self._sizes, self._last_pulls = (fewest, most), np.zeros(0)

    def _next_centre(self) -> None:
        """The working set's expansion follows the incumbent alone."""

    def try_again(self, fewest: int, most: int, work: float) -> None:
        self._resize(fewest, most)
        is_stale = self._version != self._working.version and len(self._working.groups) >= fewest
        if not self._expand_at_incumbent() and is_stale:
            self._take_model()
        super().try_again(fewest, most, work)

    def _expand_at_incumbent(self) -> bool:
        if len(self._last_pulls) and self._referee.incumbent is self._expanded_at:
            return False
        self._widen(lambda groups: np.eye(min(len(groups), POINTS - 1), len(groups), dtype=bool))
        return True

    def _widen(self, omit: Callable[[Indices], Mask]) -> None:
        """Take in the groups that pull hardest at the incumbent, and at parts of it. From its groups, the weakest
        first, `omit` makes a row for each part."""
        working, incumbent, oracle = self._working, self._referee.incumbent, self._oracle
        kept = np.array([*self._structure.required, *(incumbent.support if incumbent else ())], dtype=np.intp)
        working.hold(kept)
        x = np.zeros(len(working.columns)) if incumbent is None else incumbent.x[working.columns]
        if not oracle.is_quadratic and (x != working.centre).any():
            working.recentre(x)
        sizes = np.bincount(working.group_of + 1, (x * oracle.scale[working.columns]) ** 2)[1:]
        used = np.argsort(sizes)[np.count_nonzero(sizes == 0) :]
        points = np.array([x, *(x * ~np.isin(working.group_of, used[omitted]) for omitted in omit(used))])
        working.planes(points, np.arange(0), np.zeros((len(points), 0)))
        gradients, k = working.gradients(), int(np.clip(2 * len(kept), *self._sizes))
        self._last_pulls = self._pulls_of(gradients[0])
        nearby = [_largest(self._pulls_of(gradient), _ENTRANTS_FOR_A_PART) for gradient in gradients[1:]]
        working.add(np.concatenate([_largest(self._last_pulls, _ENTRANTS + _ENTRANTS_FOR_A_GROUP * k), *nearby]))
        self._expanded_at = incumbent
        self._take_model()

    def _take_model(self) -> None:
        working, order = self._working, np.argsort(self._working.columns)
        ridge, centre = working.ridge[order], working.centre[order]
        hessian = working.hessian.take(order, 0).take(order, 1)
        hessian[np.diag_indices(len(order))] += ridge
        value, gradient = working.value + float(ridge @ centre**2) / 2, working.gradient[order] + ridge * centre
        self._model = QuadraticModel(working.columns[order], centre, value, gradient, hessian)
        forced = self._structure.required
        free, (fewest, most) = np.setdiff1d(working.groups, forced), self._sizes
        self._root = Region(forced, free, max(fewest - len(forced), 0), most - len(forced))
        self._version = working.version
        vars(self).pop("_search", None)

    def _pulls(self) -> Array:
        return self._last_pulls


def _largest(values: Array, count: int) -> Indices:
    """A sample gives a threshold first, which spares a long array the partition."""
    step = max(len(values) // (200 * count), 1)
    sample = values[::step]
    candidates = (
        np.flatnonzero(values >= np.partition(sample, -count)[-count])
        if len(sample) > count
        else np.arange(len(values))
    )
    return candidates[np.argpartition(-values[candidates], min(count, len(candidates)) - 1)[:count]]
