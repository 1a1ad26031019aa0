"""How well scores put outcomes in order: the area under the ROC curve, and Harrell's concordance index."""

import math

import numpy as np

from scot._objectives.risk_sets import FollowUp
from scot._util.types import Array, Indices

#: Risks that are this close count as tied, as in scikit-survival.
_TIED = 1e-8


def area_under_curve(scores: Array, successes: Array, failures: Array) -> float:
    """Each row has a weight of successes and one of failures. NaN if either has none."""
    places = np.unique(scores, return_inverse=True)[1]
    wins, losses = np.bincount(places, successes), np.bincount(places, failures)
    pairs = float(wins.sum() * losses.sum())
    return float(wins @ (np.cumsum(losses) - losses / 2)) / pairs if pairs else math.nan


def concordance(risks: Array, follow_up: FollowUp) -> float:
    """NaN if no pair can be compared."""
    agreeing, pairs = concordant_pairs(risks, follow_up)
    return agreeing / pairs if pairs else math.nan


def concordant_pairs(risks: Array, follow_up: FollowUp) -> tuple[float, float]:
    """The weight of the pairs in which the event has the higher risk, with ties as halves, and that of all pairs.

    A pair is an event and a row of its stratum that is at risk then and outlives it. Its weight is their product.
    """
    if not len(events := np.flatnonzero(follow_up.is_event)):
        return 0.0, 0.0
    values, ranks = np.unique(risks, return_inverse=True)
    limits = np.array(
        [
            np.searchsorted(values, values - _TIED)[ranks[events]],
            np.searchsorted(values, values + _TIED, "right")[ranks[events]],
        ]
    )
    times = np.unique(follow_up.time[events])
    starts = follow_up.stratum * (len(times) + 1)
    # A row is compared with the events at so many of the times, unless it enters later.
    outlived = starts + np.searchsorted(times, follow_up.time, "right") - follow_up.is_event
    missed = starts + np.searchsorted(times, follow_up.entry, "right")

    def pairs_with_later(keys: Indices) -> Array:
        order = np.argsort(keys)
        first = np.searchsorted(keys[order], outlived[events], "right")
        stop = np.searchsorted(keys[order], starts[events] + len(times), "right")
        weights = follow_up.weights[order]
        lower, totals = _weights_below(ranks[order], weights, first, stop, limits), np.append(0.0, np.cumsum(weights))
        return np.asarray([lower.mean(axis=0), totals[stop] - totals[first]] @ follow_up.weights[events])

    agreeing, pairs = pairs_with_later(outlived) - (pairs_with_later(missed) if (missed > starts).any() else 0.0)
    return float(agreeing), float(pairs)


def _weights_below(ranks: Indices, weights: Array, first: Indices, stop: Indices, limits: Indices) -> Array:
    """For each range `first:stop`, the weight of its ranks below each of its limits.

    This is a wavelet matrix: one pass for each bit of the ranks, from the highest, moves those with a 0 to the front.
    """
    found = np.zeros(limits.shape)
    for bit in reversed(range(int(max(ranks.max(), limits.max())).bit_length())):
        is_low, is_above = (ranks >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        lows, totals = np.append(0, np.cumsum(is_low)), np.append(0.0, np.cumsum(weights * is_low))
        found += is_above * (totals[stop] - totals[first])
        first, stop = (np.where(is_above, lows[-1] + ends - lows[ends], lows[ends]) for ends in (first, stop))
        ranks, weights = (np.concatenate([each[is_low], each[~is_low]]) for each in (ranks, weights))
    return found
