"""A search in which a chosen group can make things worse: by its price, by a rule, or by its least size.

Masters fill exactly k places, which is safe only while a larger support is never worse. So this search gives each size
a search of its own, and the best score so far gives each of those its cutoff. Most sizes are closed by a bound alone.
Only the wide tree can charge a price for each group itself, and so search all sizes at once.
"""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from scot._algorithms.heuristics import guess
from scot._algorithms.prices import Prices
from scot._algorithms.search import Search
from scot._masters.master import Referee
from scot._masters.native.by_size import bounds_by_size
from scot._masters.native.subproblem import Subproblem
from scot._masters.native.trees.wide import is_held
from scot._masters.native.wide.guess import WideGuesser
from scot._masters.native.wide.tree import WideTree
from scot._model.rule_rows import Row, RuleRows
from scot._oracle.oracle import WideOracle
from scot._oracle.vectors import VectorOracle
from scot._primal.least_sizes import fit_least_sizes
from scot._primal.primal import Fit, Primal
from scot._util.types import Array, Support

#: The share of the wide tree's time that goes to a guess at each size in turn, outwards from the best.
_SHARE_FOR_OTHER_SIZES = 0.1


@dataclass(frozen=True, eq=False)
class _Scored(Fit):
    """Its `value` and `lower` are scores."""

    fit: Fit = field(kw_only=True)
    price: float = field(kw_only=True)

    @property
    def unscored(self) -> Fit:
        return self.fit


class EverySize(Search):
    """It looks for the `count` best scores among the supports of at most k groups that the rules allow."""

    def __init__(
        self,
        oracle: VectorOracle,
        primal: Primal,
        k: int,
        prices: Prices,
        *,
        rel_gap: float,
        deadline: float,
        report: Callable[[Search], bool],
        count: int = 1,
        known: Iterable[Fit] = (),
        may_use_wide_tree: bool = False,
    ) -> None:
        super().__init__(oracle, primal, k, rel_gap=rel_gap, deadline=deadline, report=report, count=count)
        structure, rules = oracle.structure, oracle.structure.rules
        self.prices, self._may_use_wide_tree = prices, may_use_wide_tree
        fewest = max(len(structure.required), rules.fewest if rules else 0)
        self._sizes = np.arange(fewest, min(k, structure.group_count, rules.most if rules else k) + 1)
        widths = np.sort(structure.group_sizes) if prices.per_column else np.ones(structure.group_count, dtype=np.intp)
        self._fewest_columns, self._most_columns = (np.cumsum(np.append(0, each)) for each in (widths, widths[::-1]))
        #: For each of the sizes, a score that its unexamined supports are not below.
        self._bounds = np.full(len(self._sizes), -np.inf)
        self._bound_values(np.full(len(self._sizes), oracle.least_value))
        self._best_by_size: dict[int, Fit] = {}
        for fit in known:
            if len(fit.support) <= k:
                self.take(fit.unscored)

    def take_over(self, earlier: Search) -> None:
        """What a search with a smaller k has proved."""
        self._raise_bounds(np.where(self._sizes <= earlier.k, earlier.lower_bound, -np.inf))

    def parts(self) -> Generator[Search]:
        if np.count_nonzero(self._bounds < self.cutoff) > 1 and not self.should_stop():
            with self.phase("relaxation"):
                self._bound_values(bounds_by_size(self.oracle, self._primal)[self._sizes])
            with self.phase("heuristic"):
                self._guess_sizes()
            if self._suits_one_tree():
                with self.phase("single tree"):
                    self._search_in_one_tree()
        is_waiting = np.ones(len(self._sizes), dtype=bool)
        while len(places := np.flatnonzero(is_waiting & (self._bounds < self.cutoff))) and not self.should_stop():
            # The sizes next to the incumbent's are the likeliest to lower the cutoff for the rest.
            place = places[np.argmin(np.abs(self._sizes[places] - (len(self.best[0].support) if self.best else 0)))]
            is_waiting[place] = False
            yield from self._parts_of(int(place))
        if self.best and self.best[0].unscored.unbounded and self.is_proved():
            self.unbounded = self.best[0]

    def examine(self, support: Support, start: Array | None = None, *, is_guess: bool = False) -> Fit:
        return self._scored(self._part(len(support)).examine(support, start, is_guess=is_guess))

    def as_reported(self, fit: Fit, lower_bound: float) -> tuple[Fit, float]:
        """Where the price is no part of the objective, the bound is the value that would tie at the fit's own size."""
        if not isinstance(fit, _Scored):
            return fit, lower_bound
        if self.prices.is_in_objective:
            return replace(fit, value=fit.fit.value + fit.price), lower_bound
        if self.prices.floor is None:
            return fit.fit, lower_bound - fit.price
        return fit.fit, fit.fit.value * lower_bound / fit.value if fit.value else 0.0

    def take(self, fit: Fit) -> None:
        if fit.is_infeasible or fit.support in self.fits:
            return
        self._record(self._with_bound_so_far(self._scored(fit)))
        rival = self._best_by_size.get(len(fit.support))
        if fit.value < (np.inf if rival is None else rival.value) and not fit.unbounded:
            self._best_by_size[len(fit.support)] = fit

    def bound_by_worths(self, size: int, bound: float, worths: Array) -> None:
        """`bound` is a height less the largest `worths` of the free groups, as many as `size` has places for."""
        places = self._sizes[self._bounds < self.cutoff] - len(self.oracle.structure.required)
        counted = size - len(self.oracle.structure.required)
        most = int(places.max(initial=counted))
        gains = np.cumsum(np.append(0.0, -np.sort(np.partition(-worths, most - 1)[:most])))
        values = np.full(len(self._sizes), -np.inf)
        values[self._bounds < self.cutoff] = bound + gains[counted] * (1 - 1e-10) - gains[places] * (1 + 1e-10)
        self._bound_values(values - 1e-15 * abs(bound))

    def _is_full(self, support: Support) -> bool:
        return True

    def _scored(self, fit: Fit) -> _Scored:
        """Separated classes have no best point, but a limit, which another support may still beat."""
        structure, paid = self.oracle.structure, fit.support
        if self.count == 1 and fit.value < np.inf and not fit.x[structure.columns(paid)].all():
            used = structure.support_of(fit.x)
            paid = used if structure.rules is None or structure.rules.allows(used) else paid
        size = len(paid), int(structure.group_sizes[list(paid)].sum())
        is_limit = fit.unbounded and fit.lower > -np.inf and self.count == 1
        value, lower = (float(self.prices.score(at, *size)) for at in (fit.lower if is_limit else fit.value, fit.lower))
        ending, price = fit.unbounded and not is_limit, float(self.prices.price(*size))
        return _Scored(fit.support, fit.x, value, lower, fit.rounding, None, ending, fit.cause, fit=fit, price=price)

    def _bound_values(self, values: Array) -> None:
        self._raise_bounds(self.prices.score(values, self._sizes, self._fewest_columns[self._sizes]))

    def _raise_bounds(self, scores: Array | float) -> None:
        self._bounds = np.fmax(self._bounds, scores)
        self._unexamined_bound = float(self._bounds.min(initial=np.inf))

    def _guess_sizes(self) -> None:
        """In steps that double until they lead nowhere, and then by halving the gaps on each side of the best."""
        tried, last = [-1, len(self._sizes)], len(self._sizes) - 1

        def try_at(place: int) -> int:
            """Returns the place of the best size so far."""
            tried.append(place)
            if self._bounds[place] < self.cutoff and not self.should_stop():
                part = self._part(int(self._sizes[place]))
                if part.k > len(required):
                    guess(part)
                else:
                    part.examine(required)
            return len(self.best[0].support) - int(self._sizes[0]) if self.best else place

        required, place = self.oracle.structure.required, 0
        while (best := try_at(place)) >= place // 2 and place < last:
            place = min(2 * place + 1, last)
        while self.best and not self.should_stop():
            below, above = max(at for at in tried if at < best), min(at for at in tried if at > best)
            if above - below <= 2:
                return
            best = try_at((below + best) // 2 if best - below > above - best else (best + above) // 2)

    def _suits_one_tree(self) -> bool:
        """With fewer variables than rows, a tree on their matrix may be quicker, and that takes one size at a time."""
        oracle, structure, prices = self.oracle, self.oracle.structure, self.prices
        has_fee_alone = prices.per_group > 0 and prices == Prices(per_group=prices.per_group)
        is_plain = has_fee_alone and structure.rules is None and structure.min_abs is None and self.count == 1
        is_wide = isinstance(oracle, WideOracle) and structure.size >= oracle.rows
        return self._may_use_wide_tree and is_plain and is_wide and self.cutoff < np.inf and is_held(oracle)

    def _search_in_one_tree(self) -> None:
        """It has as many places as the largest size that is still open."""
        required = len(self.oracle.structure.required)
        if self.should_stop() or (most := int(self._sizes[self._bounds < self.cutoff].max())) == required:
            return
        tree = WideTree(
            cast(Referee, self), Subproblem.root(self.oracle.structure, most), None, fee=self.prices.per_group
        )
        guessed_size, unguessed, credit = -1, np.arange(required + 1, most + 1), 0.0
        while not self.should_stop():
            if (size := max(len(self.best[0].support), required + 1)) != guessed_size:
                guesser, guessed_size = WideGuesser(cast(Referee, self._part(size))), size
                guesser.seed()
            started = time.perf_counter()
            tree.advance()
            self._raise_bounds(min(tree.bound, self.cutoff))
            guesser.keep_trying(seconds := time.perf_counter() - started)
            credit += _SHARE_FOR_OTHER_SIZES * seconds
            if credit > 0 and len(unguessed):
                started, nearest = time.perf_counter(), np.argmin(np.abs(unguessed - size - 0.5))
                guess(self._part(int(unguessed[nearest])))
                unguessed = np.delete(unguessed, nearest)
                credit -= time.perf_counter() - started

    def _parts_of(self, place: int) -> Iterator[Search]:
        """Where columns have a price, a size has a part for each number of them, so that its cutoff is exact."""
        size, structure = int(self._sizes[place]), self.oracle.structure
        fewest, most = int(self._fewest_columns[size]), int(self._most_columns[size])
        is_divided = fewest < most and not isinstance(self.oracle, WideOracle)
        known, finished = self.prices.value_for(self._bounds[place], size, fewest), np.inf
        for columns in range(fewest, most + 1 if is_divided else fewest + 1):
            if is_divided and self.prices.score(known * (1 - 1e-12 * np.sign(known)), size, columns) >= self.cutoff:
                finished = min(finished, self.cutoff)
                break
            part = self._part(size, columns, self._with_columns(size, columns) if is_divided else self.oracle)
            if is_divided:
                part.is_whole = False
            else:
                part.on_bound = lambda score: self._raise_bounds(np.where(self._sizes == size, score, -np.inf))
            root, rules = Subproblem.root(structure, size), part.oracle.structure.rules
            if rules is None or (
                rules.fewest <= size <= rules.most and rules.deduce(root.forced, root.free, root.budget)
            ):
                try:
                    yield part
                finally:
                    part.on_bound(part.score_bound)
                    self.has_given_up |= part.has_given_up
                    self.was_stopped |= part.was_stopped
                finished = min(finished, part.score_bound)
                if self.should_stop():
                    return
        self._raise_bounds(np.where(self._sizes == size, finished, -np.inf))

    def _with_columns(self, size: int, columns: int) -> VectorOracle:
        structure, oracle = self.oracle.structure, copy(self.oracle)
        several = np.flatnonzero(structure.group_sizes > 1)
        extra = structure.group_sizes[several] - 1.0
        rows = [Row(several, sign * extra, sign * (columns - size), "the number of columns") for sign in (1, -1)]
        rules = RuleRows([*(structure.rules.stated if structure.rules else ()), *rows], structure.group_count)
        oracle.structure = replace(structure, rules=rules)
        return oracle

    def _part(self, size: int, columns: int | None = None, oracle: VectorOracle | None = None) -> _OneSize:
        columns = int(self._fewest_columns[size]) if columns is None else columns
        hints = [fit for held, fit in self._best_by_size.items() if held <= size]
        return _OneSize(self, oracle or self.oracle, size, columns, sorted(hints, key=lambda fit: fit.value)[:1])


class _OneSize(Search):
    """A master's referee for the supports of exactly k groups. Its best fits only guide the master: its cutoff is the
    whole search's, at the price of `columns` columns."""

    def __init__(self, whole: EverySize, oracle: VectorOracle, k: int, columns: int, known: list[Fit]) -> None:
        self._whole, self._columns = whole, columns
        #: Hears of `score_bound` before each report.
        self.on_bound: Callable[[float], None] = lambda _: None
        #: Whether it covers every support of its size.
        self.is_whole = True
        limits = {"rel_gap": whole._rel_gap, "deadline": whole._deadline}
        super().__init__(oracle, whole._primal, k, **limits, report=self._pass_on, count=whole.count, known=known)
        self.counts, self.timings = whole.counts, whole.timings
        self.cutoff = whole.prices.value_for(whole.cutoff, k, columns)

    @property
    def score_bound(self) -> float:
        return float(self._whole.prices.score(self._unexamined_bound, self.k, self._columns))

    def note_weight(self, weight: float) -> None:
        """One size says little about the rest."""

    def bound_other_sizes(self, bound: float, worths: Array) -> None:
        if self.is_whole:
            self._whole.bound_by_worths(self.k, bound, worths)

    def _pass_on(self, _: Search) -> bool:
        self.on_bound(self.score_bound)
        self._whole.was_stopped |= self._whole._report(self._whole)
        return self._whole.was_stopped

    def _fit(self, support: Support, start: Array | None) -> Fit:
        structure = self.oracle.structure
        if structure.rules is not None and not structure.rules.allows(support):
            return Fit.infeasible(support, structure.size)
        if structure.min_abs is None:
            return self._primal.fit(support, start)
        return fit_least_sizes(self.oracle, self._primal, support, start, self.cutoff)

    def _cutoff_for(self, fit: Fit) -> float:
        """Trees read the cutoff from their threads, so a fit at another price must not lower it even for a moment."""
        return self.cutoff

    def _record(self, fit: Fit) -> None:
        super()._record(fit)
        self._whole.take(fit)
        self.cutoff = self._whole.prices.value_for(self._whole.cutoff, self.k, self._columns)
