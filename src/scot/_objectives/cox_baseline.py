"""The baseline hazards of a fitted Cox model. A row's survival is `exp(-exp(margin + log_hazard))`."""

from typing import Any, NamedTuple

import numpy as np

from scot._objectives.cox import check_ties, kernel_of
from scot._objectives.risk_sets import FollowUp
from scot._util.checks import finite_vector
from scot._util.types import Array
from scot_native.losses.design import Design


class Baseline(NamedTuple):
    """A stratum's cumulative hazard at a margin of zero. It is kept as a logarithm, since margins may be far from 0."""

    #: Those of its events, in increasing order. Durations are counted in days.
    times: Array
    log_hazards: Array

    def at(self, times: Any) -> Array:
        return np.asarray(np.append(-np.inf, self.log_hazards)[np.searchsorted(self.times, times, "right")])

    def survival(self, margins: Array, times: Array) -> Array:
        """For each margin a row, of the probability of no event up to and at each of the times."""
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-np.exp(np.add.outer(margins, self.at(times)))))


def baseline_hazards(
    margins: Any,
    time: Any,
    event: Any,
    ties: str = "breslow",
    strata: Any = None,
    weights: Any = None,
    entry: Any = None,
) -> dict[Any, Baseline]:
    """By the stratum's label, which is None without strata. Breslow's estimator, or Efron's form of it for ties."""
    check_ties(ties)
    margins = finite_vector(margins, "margins", rows := len(margins))
    follow_up = FollowUp.checked(rows, time, event, strata, weights, entry)
    jumps = kernel_of(Design(margins[:, None], np.zeros(1), False), follow_up, ties).log_jumps(margins)
    edges = np.searchsorted(follow_up.stratum[follow_up.occasions], np.arange(1, len(follow_up.labels)))
    parts = zip(
        follow_up.labels, np.split(follow_up.time[follow_up.occasions], edges), np.split(jumps, edges), strict=False
    )
    return {label: Baseline(times, np.logaddexp.accumulate(logs)) for label, times, logs in parts}
