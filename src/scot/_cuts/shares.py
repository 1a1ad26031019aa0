"""The perspective relaxation: minimise over x and over fractional δ in turn. Each step gives a valid cut."""

from collections.abc import Callable, Iterator

import numpy as np

from scot._cuts.domain import Domain
from scot._cuts.kinds import Cut, SupportCut
from scot._util.types import Array

_MOST_STEPS = 40
#: The steps end once they could close no more than this share of what the bound still lacks.
_LEAST_PROGRESS = 1e-2
#: They also end once so many of them have closed no more than this share.
_PATIENCE, _STALL = 3, 0.1
#: A share that has fallen below this may still grow back.
_LEAST_SHARE = 1e-4


def ascend(
    domain: Domain, cut_for: Callable[[Array], Cut | None], prices: Array, majorant: float
) -> Iterator[tuple[Cut, SupportCut, float]]:
    """Yield each cut, its projection with the `prices` added, and its least value on the domain, up to `majorant`."""
    free = domain.free
    shares = np.where(free, (domain.quota + domain.budget) / 2 / max(int(free.sum()), 1), domain.forced)
    bounds: list[float] = []
    for _ in range(_MOST_STEPS):
        if (whole := cut_for(shares)) is None:
            return
        cut = domain.project(whole).priced(prices)
        least = domain.least(cut)
        yield whole, cut, least
        if not np.isfinite([cut.constant, *cut.gains[free]]).all() or least >= majorant:
            return
        if cut.constant - cut.gains[shares > 0] @ shares[shares > 0] - least <= _LEAST_PROGRESS * (majorant - least):
            return
        bounds.append(max([least, *bounds[-1:]]))
        if len(bounds) > _PATIENCE and bounds[-1] - bounds[-1 - _PATIENCE] <= _STALL * (majorant - bounds[-1]):
            return
        weights = np.maximum(shares[free], _LEAST_SHARE) * np.sqrt(np.maximum(cut.gains + prices, 0.0)[free])
        shares[free] = best_shares(weights, prices[free], domain.quota, domain.budget)


def best_shares(weights: Array, prices: Array, fewest: int, most: int) -> Array:
    """Minimise `sum(weights**2 / δ + prices * δ)` over δ in [0, 1] whose sum is from `fewest` to `most`."""

    def at(multiplier: float) -> Array:
        return np.minimum(weights / np.sqrt(np.maximum(prices + multiplier, 1e-200)), 1.0)

    total = float(at(0.0).sum())
    if fewest <= total <= most or np.count_nonzero(weights) <= fewest:
        return at(0.0 if total >= fewest else -np.inf)
    wanted = most if total > most else fewest
    if (prices == prices[0]).all():
        tails = np.cumsum(np.sort(weights))[::-1][:wanted]
        return np.asarray(np.minimum(weights / (tails / np.arange(wanted, 0, -1)).min(initial=np.inf), 1.0))
    low, high = -float(prices.max()), float(weights.sum() / max(wanted, 1e-3)) ** 2
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if at(middle).sum() > wanted else (low, middle)
    return at(high)
