"""A region's prices as the dense tree takes them: a constant and a price for each group, below the true ones."""

from typing import NamedTuple

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.region import Region
from scot._model.selection import Selection
from scot._util.types import Array, Indices

#: How far prices may stray from a line over a range of sizes, in the price of a parameter.
_MOST_BEND = 0.5


class Ranks(NamedTuple):
    """The parameters of the forced groups, and what each free group alone adds to them."""

    forced: int
    free: Indices


class Tariff(NamedTuple):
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
