"""The dense tree, which is the fastest, for a quadratic whose constraints, if it has any, are slack."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native import aliasing
from scot._masters.native import reduced as reductions
from scot._masters.native.engines.engine import Engine, Opened
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.pricing import Pricing, Ranks, is_nearly_linear, pricing_of, tariff_of
from scot._masters.native.reduced import Inverse, Reduced, Residuals
from scot._masters.native.region import Region
from scot._masters.native.slack import LARGEST_DECOMPOSED, SlackTrial, never_binds
from scot._masters.native.subtree import Subtree, memory_for_trees
from scot._util.types import Array, Indices
from scot_native.trees.dense import DenseTree

#: A larger tree is not tried, since each of its nodes takes milliseconds. The pool limits how many run at once.
_MOST_BYTES = 800e6
#: A tree over a range of sizes gets so many levels, or more if they are small, and hands back a deeper node.
_LEVELS_OF_A_RANGE, _BYTES_OF_A_RANGE = 30, 100e6
#: A budget of two is enumerated, so with more features than this an inverse costs more than it prunes.
_MOST_INVERTED_FOR_PAIRS = 1000
#: Each inexact dependency makes at least two regions, and each that comes of too few rows blocks every bound.
_MOST_DEPENDENCIES = 6
#: A group with so many columns, and this share of them all, is decided first. Both branches then have far smaller
#: matrices, and lack the dependencies on it.
_WIDE_GROUP, _WIDE_SHARE = 100, 0.2
#: Supports of lone columns that are quicker to enumerate than to bound in the general tree.
_ENUMERABLE = 3e9
#: A support of groups takes about so many times as long for each entry of a group's block.
_BLOCK_COST = 20
#: If rounding lowers the model by more than this share of the cutoff, too many supports get through it.
_LOOSE = 1e-4
#: What the forced columns leave of a free one is of no use to a tree if rounding may be this share of it.
_BLURRED = 1e-3


class Dense(Engine):
    takes_ranges = True

    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        super().__init__(referee, models, guesses)
        self._trial = SlackTrial(referee)

    def suits(self, region: Region) -> bool:
        structure = self._structure
        return self._oracle.is_quadratic and structure.has_room_at_zero and structure.min_abs is None

    def open(self, region: Region) -> Opened | None:
        if region.has_range and not is_nearly_linear(self._referee.selection, region):
            return region.halved()
        opening, opened = _Opening(self._referee, region), None
        if opening.fits_in_memory:
            model = self._models.quadratic_on(region)
            if never_binds(self._referee, region, model):
                opened = opening.open(model)
            elif self._trial.is_promising() and isinstance(opened := opening.open(model), Subtree):
                opened.screen = self._trial.watching(model, opened.screen)
        # Without an inverse only the size limits a search, so each size needs its own.
        return self._models.sizes.split(region) if opened is None and region.has_range else opened


def open_dense(referee: Referee, region: Region, model: QuadraticModel) -> Opened | None:
    """For any model that lies below the objective. None if it needs the general tree."""
    opening = _Opening(referee, region)
    if referee.oracle.structure.min_abs is not None or not opening.fits_in_memory:
        return None
    return opening.open(model) if never_binds(referee, region, model) else None


class _Opening:
    """One region's way to a tree. Its free columns are in the order of their groups, which have `_widths` of them."""

    def __init__(self, referee: Referee, region: Region) -> None:
        self._referee, self._region, self._pricing = referee, region, pricing_of(referee.selection, region)
        structure = referee.oracle.structure
        self._fixed, self._free = structure.columns(region.forced), region.free_columns(structure)
        self._widths = structure.group_sizes[region.free]
        levels = max(_LEVELS_OF_A_RANGE, int(_BYTES_OF_A_RANGE / (16 * len(self._free) ** 2)))
        self._levels = min(region.most, levels) if region.has_range else region.most
        # Each level keeps two squares, and pairs of lone columns need no level of their own.
        squares = 2 * self._levels if self._is_grouped else max(2 * (self._levels - 1) * (region.most > 2), 1)
        self._bytes = 8.0 * len(self._free) ** 2 * squares
        self.fits_in_memory = self._bytes <= min(_MOST_BYTES, memory_for_trees(referee.oracle.cluster.site))

    def open(self, model: QuadraticModel) -> Opened | None:
        """A tree, or smaller regions that are better conditioned, or None if the general tree is needed."""
        oracle, region, size = self._referee.oracle, self._region, len(self._free)
        if self._widths.max() >= max(_WIDE_GROUP, size * _WIDE_SHARE):
            return region.branched(int(region.free[self._widths.argmax()]))
        reduced = None if region.is_stuck else reductions.from_model(model, self._fixed, self._free, self._most_columns)
        may_enumerate = not (self._is_grouped or region.has_range)
        if reduced is not None and not (oracle.is_squares and self._is_loose(reduced)):
            if may_enumerate and region.most <= 2 and size > _MOST_INVERTED_FOR_PAIRS:
                return self._subtree(reduced)
            if inverse := reductions.invert(reduced):
                return self._subtree(reduced, inverse, self._ranks_in(model))
        if oracle.is_squares and size**2 * min(size, oracle.rows) <= LARGEST_DECOMPOSED**3:
            return self._open_from_residuals()
        return self._subtree(reduced) if reduced is not None and may_enumerate and self._is_enumerable() else None

    def _open_from_residuals(self) -> Opened | None:
        """The stable route. Forcing one of two nearly equal columns leaves their difference, which is scaled up."""
        referee, oracle = self._referee, self._referee.oracle
        root = oracle.residual_root_on(np.append(self._fixed, self._free))
        left = reductions.residuals(root, len(self._fixed))
        if left.column_errors.max() > _BLURRED:
            return self._region.branched(self._group_at(np.argmax(left.column_errors)))
        self._region = replace(self._region, is_stuck=False)
        if self._is_grouped:
            kept, self._widths = aliasing.spanning(left.columns, self._widths)
            left = left.on(kept)
        if self._are_copies_needless:
            left.columns[:, reductions.repeats(left.columns)] = 0.0
        size = left.columns.shape[1]
        null = aliasing.null_space(left.columns, size // 2 if size < oracle.rows else _MOST_DEPENDENCIES)
        # Through a dependency, a few columns stand for many.
        reduced = reductions.from_residuals(left, size if null and len(null.pivots) else self._most_columns)
        if null is None or (inverse := aliasing.generalised_inverse(reduced, null)) is None:
            return self._open_without_inverse(left, reductions.from_residuals(left, self._most_columns))
        bound = float(self._pricing.score(inverse.relaxed))
        if bound < referee.cutoff and self._is_loose(reduced):
            # The fit is nearly exact. Once its features are forced, what they leave of the target is scaled up too.
            dearest = np.argmax(inverse.beta**2 / np.maximum(np.diag(inverse.M), 1e-300))
            return self._region.branched(self._group_at(dearest), bound)
        subtree = self._subtree(reduced, inverse, self._ranks_from(root), null)
        if subtree.tree.is_stuck:
            # Rounding has spoilt the root itself, so opening it again would get no further.
            return self._region.branched(self._group_at(null.pivots[0] if len(null.pivots) else 0), bound)
        return subtree

    def _open_without_inverse(self, left: Residuals, reduced: Reduced) -> Opened | None:
        referee, found = self._referee, reductions.dependencies(left, reduced.deflation)
        self._region = region = self._region.raised(float(self._pricing.score(found.relaxed)))
        if region.bound >= referee.cutoff:
            return []
        parts = np.add.reduceat(found.parts, np.cumsum(self._widths) - self._widths)
        # Dropping one group removes as many dependencies as its part, and at least one.
        are_few = found.number <= _MOST_DEPENDENCIES * max(parts.max(), 1)
        # The general tree has no bound either, unless constraints give it one.
        is_only_way = not (referee.oracle.structure.is_constrained or self._is_enumerable()) and self._is_tall
        # An enumeration would let through every support that holds an exact dependency.
        is_tiny = self._is_enumerable(1e-4) and not (found.has_exact_ones and self._is_tall)
        if (are_few and not is_tiny) or is_only_way:
            return region.branched(int(region.free[parts.argmax()]))
        if region.has_range:
            return None
        if self._is_grouped:
            return self._subtree(reduced) if self._is_enumerable() else None
        # With so few rows, only bounds on x would give the general tree a bound.
        is_hopeless = not (self._is_tall or referee.oracle.structure.is_constrained)
        if not (is_hopeless or self._is_enumerable()):
            return None
        return replace(self._subtree(reduced), screen=partial(_screen, left, self._pricing))

    def _subtree(
        self,
        reduced: Reduced,
        inverse: Inverse | None = None,
        ranks: Ranks | None = None,
        null: aliasing.NullSpace | None = None,
    ) -> Subtree:
        region, rules = self._region, self._region.propagator(self._referee.oracle.structure)
        tariff = tariff_of(self._referee, region, ranks, is_aliased=null is not None and len(null.pivots) > 0)
        tree = DenseTree(
            region.fewest, region.most, self._widths, reduced, inverse, null, tariff, rules, self._levels + 1
        )
        return Subtree(region, tree, bytes=self._bytes)

    def _ranks_in(self, model: QuadraticModel) -> Ranks | None:
        """For a model that could be inverted, and so has independent columns, unless some are zero."""
        places = np.searchsorted(model.columns, np.append(self._fixed, self._free))
        if not (np.diag(model.hessian)[places] > 0).all():
            return None
        return Ranks(len(self._fixed) - len(self._referee.oracle.structure.uncounted), self._widths)

    def _ranks_from(self, root: Array) -> Ranks | None:
        if not self._referee.selection.per_parameter:
            return None
        fixed = root[:, : len(self._fixed)]
        is_uncounted = np.isin(self._fixed, self._referee.oracle.structure.uncounted)
        return Ranks(reductions.rank_of(fixed) - reductions.rank_of(fixed[:, is_uncounted]), self._widths)

    @property
    def _is_grouped(self) -> bool:
        return bool(self._widths.max() > 1)

    @property
    def _is_tall(self) -> bool:
        return 2 * int(self._widths.sum()) <= self._referee.oracle.rows

    @property
    def _most_columns(self) -> int:
        return int(np.sort(self._widths)[::-1][: self._region.most].sum())

    @property
    def _are_copies_needless(self) -> bool:
        referee, structure = self._referee, self._referee.oracle.structure
        are_alike = referee.selection.has_equal_prices and structure.rules is None and not structure.is_constrained
        return are_alike and referee.count == 1 and not self._is_grouped

    def _group_at(self, column: int | np.intp) -> int:
        return int(np.repeat(self._region.free, self._widths)[column])

    def _is_loose(self, reduced: Reduced) -> bool:
        return reduced.slack > _LOOSE * abs(self._pricing.cutoff(self._referee.cutoff))

    def _is_enumerable(self, share: float = 1.0) -> bool:
        groups = len(self._widths)
        cost = _BLOCK_COST * float(np.mean(self._widths**2)) if self._is_grouped else 1.0
        size = min(max(groups // 2, self._region.fewest), self._region.most)
        return math.comb(groups, size) <= share * _ENUMERABLE / cost


def _screen(
    left: Residuals, pricing: Pricing, subtree: Subtree, supports: Indices, bounds: Array
) -> tuple[Array, None]:
    """A Gram matrix lets through every support whose columns it cannot tell from dependent."""
    free = subtree.region.free
    choices = np.searchsorted(free, supports[np.isin(supports, free)]).reshape(len(supports), -1)
    return np.fmax(bounds, pricing.score(reductions.least_squares_of(left, choices))), None
