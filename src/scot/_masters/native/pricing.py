"""How each kind of tree charges for a region's supports. No charge is above what `Selection` makes a support pay.

A tree that bounds values takes a `Pricing`, the dense tree a `Tariff`, and the tree of cores `BasketPrices`.
"""

from typing import Any, NamedTuple

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.region import Region
from scot._model.selection import Selection
from scot._util.aliases import UNINVOLVED, added_last
from scot._util.stoppable import svd
from scot._util.types import EPSILON, Array, Indices
from scot_native.trees.baskets import BasketPrices

#: How far prices may stray from a line over a range of sizes, in the price of a parameter.
_MOST_BEND = 0.5


class Pricing(NamedTuple):
    """Turns a tree's bounds into scores, and back. The tree bounds the value plus the `prices` of its chosen groups.

    Where scores multiply, the value that ties with a score is convex in the price, and so lies below its chord.
    """

    selection: Selection
    #: The least price of any of its supports, and what the tree charges for that one.
    least: float
    prices: Array | None = None
    charge: float = 0.0
    #: Where scores multiply: how much more the dearest support pays, and how much more the tree charges for it.
    spread: float = 0.0
    surcharge: float = 0.0

    def cutoff(self, score: float) -> float:
        value = self.selection.value_for(score, self.least)
        if self.spread:
            value = max(value, value * float(np.exp(-self.spread)) + self.surcharge)
        return value + self.charge * (1 + 8 * EPSILON)

    def score(self, bound: Any) -> Any:
        value = bound - self.charge * (1 + 4 * EPSILON)
        if self.spread:
            value = np.minimum(value, (value - self.surcharge) * np.exp(self.spread))
        return self.selection.score(value, self.least)


def pricing_of(selection: Selection, region: Region, cutoff: float | None = None) -> Pricing:
    """For a tree that bounds the value. Given the `cutoff`, for one that can also charge a price for each free
    group; a range of sizes then needs `is_additive`."""
    if not selection.has_sizes:
        return Pricing(selection, 0.0)
    free, fewest, most = region.free, region.fewest, region.most
    least = float(selection.least_prices(region.forced, free, np.arange(fewest, most + 1)).min(initial=np.inf))
    if cutoff is None or (selection.has_equal_prices and fewest == most):
        return Pricing(selection, least)
    extras = selection.group_prices[free] - (selection.group_prices[free].min() if fewest == most else 0.0)
    ordered = np.sort(extras)
    cheapest, spread = float(ordered[:fewest].sum()), float(ordered[::-1][:most].sum() - ordered[:fewest].sum())
    if not extras.any() or (selection.floor is not None and cutoff == np.inf):
        return Pricing(selection, least)
    if selection.floor is None:
        return Pricing(selection, least, extras, cheapest)
    slope = selection.value_for(cutoff, least) * (-float(np.expm1(-spread)) / spread if spread else 1.0)
    return Pricing(selection, least, slope * extras, slope * cheapest, spread, slope * spread)


def value_cutoff(referee: Referee, region: Region) -> float:
    """The value from which on every support of the region reaches the cutoff."""
    return pricing_of(referee.selection, region).cutoff(referee.cutoff)


class Ranks(NamedTuple):
    """The parameters of the forced groups, and what each free group alone adds to them."""

    forced: int
    free: Indices


class Tariff(NamedTuple):
    """A constant, and a price for each free group."""

    paid: float
    prices: Array
    #: What a group saves for each column that adds no rank to the others in a support.
    per_parameter: float = 0.0
    may_skip: bool = False
    floor: float | None = None


def tariff_of(referee: Referee, region: Region, ranks: Ranks | None, *, is_aliased: bool) -> Tariff:
    """Without `ranks`, each group pays for the fewest parameters that it could add. `is_aliased` says that the tree
    follows the dependencies among the free groups."""
    selection, forced = referee.selection, list(region.forced)
    if not selection.has_sizes:
        return Tariff(0.0, np.zeros(len(region.free)))
    paid, prices, per_parameter = float(selection.prices[forced].sum()), selection.prices[region.free], 0.0
    if selection.parameters is not None:
        offset, slope = _line_below_corrections(referee, region)
        slope += selection.per_parameter
        least = Ranks(int(selection.parameters[forced].sum()), selection.parameters[region.free])
        # A ridge hides the dependencies from the model.
        if ranks is None or referee.oracle.structure.ridge.any():
            ranks = least
        elif is_aliased:
            per_parameter = slope
        paid, prices = paid + offset + slope * max(ranks.forced, least.forced), prices + slope * ranks.free
    # The tree takes no price below zero, and an aliased group may pay for no parameter.
    least_price = float((selection.prices[region.free] if per_parameter else prices).min())
    offset, slope = _line_below_size_prices(selection, region, -least_price)
    paid, prices = paid + offset, prices + slope
    if not (region.has_range or per_parameter):
        # Every support pays the cheapest price so many times, and the drop bound is stronger for knowing it.
        paid, prices = paid + region.most * float(prices.min()), prices - prices.min()
    return Tariff(paid, prices, per_parameter, selection.may_skip_aliased, selection.floor)


def is_nearly_linear(selection: Selection, region: Region) -> bool:
    """Whether a tariff comes near the true prices at all of the region's sizes."""
    counts = np.arange(region.fewest, region.most + 1)
    curved = selection.size_prices[len(region.forced) + counts]
    if selection.corrections is not None:
        parameters = selection.least_parameters(region.forced, region.free, counts)
        curved = curved + selection.corrections.take(parameters, mode="clip")
    chord = np.linspace(curved[0], curved[-1], len(counts))
    return bool(np.abs(curved - chord).max() <= _MOST_BEND * selection.per_parameter)


def _line_below_size_prices(selection: Selection, region: Region, least_slope: float) -> tuple[float, float]:
    """Its value with no free group, and its slope, which is their chord's. It is lowered until it is below them all."""
    counts = np.arange(region.fewest, region.most + 1)
    by_count = selection.size_prices[len(region.forced) + counts]
    slope = max(float(by_count[-1] - by_count[0]) / max(len(counts) - 1, 1), least_slope)
    return float((by_count - slope * counts).min()), slope


def _line_below_corrections(referee: Referee, region: Region) -> tuple[float, float]:
    """Its value at no parameters, and its slope, which is theirs at the incumbent or as near it as the region goes."""
    selection, incumbent = referee.selection, referee.incumbent
    if selection.corrections is None or selection.parameters is None:
        return 0.0, 0.0
    counts = np.arange(referee.oracle.structure.size + 2)
    corrections = selection.corrections.take(counts, mode="clip")
    widths = referee.oracle.structure.group_sizes
    most = widths[list(region.forced)].sum() + np.sort(widths[region.free])[::-1][: region.most].sum()
    # The incumbent's parameters are those at which it ties with the cutoff. Aliasing hides them from its widths.
    with np.errstate(over="ignore"):
        scores = selection.score(incumbent.value if incumbent else np.inf, selection.price_of(counts))
    fewest = selection.least_parameters(region.forced, region.free, np.array(region.fewest))
    at = np.clip(np.searchsorted(scores, referee.cutoff), fewest, most)
    slope = float(corrections[at + 1] - corrections[at]) if corrections[at + 1] < np.inf else 0.0
    return float((corrections - slope * counts).min()), slope


def baskets_of(
    referee: Referee, region: Region, starts: Indices, dependencies: Array, among_uncounted: int
) -> tuple[BasketPrices, Array]:
    """For the tree of cores, with the least that each free group adds to the price. The `dependencies` are among the
    free columns and then the fixed ones, and so many lie `among_uncounted` columns alone."""
    selection, structure, forced, free = referee.selection, referee.oracle.structure, list(region.forced), region.free
    least = np.zeros(structure.group_count, np.intp) if selection.parameters is None else selection.parameters
    parameters, fixed, among_free = least[free], int(least[forced].sum()), np.zeros((starts[-1], 0))
    counted = np.arange(starts[-1] + 1)
    ranked = fixed + counted
    if selection.per_parameter and len(dependencies) and not structure.ridge.any():
        parameters, among_free = _added_ranks(dependencies, starts, parameters)
        # The forced columns' rank, less at most one for each uncounted column, and then the ranks added to it.
        spanned = structure.group_sizes[forced].sum() - len(dependencies) + among_free.shape[1]
        ranked = max(fixed, spanned + among_uncounted) + counted
    prices = selection.prices[free] + selection.per_parameter * parameters
    sizes = selection.size_prices[len(forced) :][: region.most + 1] + selection.prices[forced].sum()
    sizes[: region.fewest] = np.inf
    # A support with at least so many groups pays for its own size, and for each further group.
    further = prices.min() * np.arange(len(sizes))
    sizes = np.minimum.accumulate((sizes + further)[::-1])[::-1] - further
    by_parameters = np.asarray(selection.price_of(ranked), dtype=np.float64)
    priced = selection.prices[free], parameters, by_parameters, sizes
    return BasketPrices(region.fewest, region.most, *priced, starts, among_free), prices


def _added_ranks(dependencies: Array, starts: Indices, least: Indices) -> tuple[Indices, Array]:
    """What each free group adds to the rank of all other columns, or its `least` if that is more; and the
    dependencies among the free columns once the others are eliminated, with a row for each column."""
    among_free, group_of = dependencies[:, : starts[-1]], np.repeat(np.arange(len(least)), np.diff(starts))
    added = np.array([added_last(among_free, group_of == group) for group in range(len(least))], dtype=np.intp)
    _, values, directions = svd(among_free)
    return np.maximum(added, least), np.ascontiguousarray(directions[values > UNINVOLVED].T)
