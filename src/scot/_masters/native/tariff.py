"""A region's prices as the dense tree takes them: a constant and a price for each group, below the true ones."""

from typing import NamedTuple

import numpy as np

from scot._masters.master import Referee
from scot._masters.native.region import Region
from scot._util.types import Array, Indices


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
    follows the dependencies among the free groups. Prices by size are taken at their least."""
    selection, forced = referee.selection, list(region.forced)
    if not selection.has_sizes:
        return Tariff(0.0, np.zeros(len(region.free)))
    sizes = len(forced) + np.arange(region.fewest, region.most + 1)
    paid = float(selection.prices[forced].sum() + selection.size_prices[sizes].min())
    prices, per_parameter = selection.prices[region.free], 0.0
    if selection.parameters is not None:
        offset, slope = _line_below_corrections(referee)
        slope += selection.per_parameter
        least = Ranks(int(selection.parameters[forced].sum()), selection.parameters[region.free])
        # A ridge hides the dependencies from the model.
        if ranks is None or referee.oracle.structure.ridge.any():
            ranks = least
        elif is_aliased:
            per_parameter = slope
        paid, prices = paid + offset + slope * max(ranks.forced, least.forced), prices + slope * ranks.free
    if not (region.has_range or per_parameter):
        # Every support pays the cheapest price so many times, and the drop bound is stronger for knowing it.
        paid, prices = paid + region.most * float(prices.min()), prices - prices.min()
    return Tariff(paid, prices, per_parameter, selection.may_skip_aliased, selection.floor)


def _line_below_corrections(referee: Referee) -> tuple[float, float]:
    """Its value at no parameters, and its slope, which is theirs at the incumbent."""
    selection, incumbent = referee.selection, referee.incumbent
    if selection.corrections is None or selection.parameters is None:
        return 0.0, 0.0
    counts = np.arange(referee.oracle.structure.size + 2)
    corrections = selection.corrections.take(counts, mode="clip")
    at = int(selection.parameters[list(incumbent.support)].sum()) if incumbent else 0
    slope = float(corrections[at + 1] - corrections[at]) if corrections[at + 1] < np.inf else 0.0
    return float((corrections - slope * counts).min()), slope
