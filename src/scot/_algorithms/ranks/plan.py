"""Who gets nodes in an exchange, and who is asked for some. Each rank keeps its own nodes until another runs low."""

from typing import NamedTuple

import numpy as np

from scot._util.types import Indices, Mask

#: A rank runs low when fewer nodes than this wait behind those that its threads have. Each splits its running trees to
#: keep so many, since a loan takes several exchanges to arrive.
RESERVE = 2
#: The most nodes in one loan, and in one answer to a request.
LOAN, REQUEST = 16, 32


class Plan(NamedTuple):
    """Rank 0 deals nodes from its own pool to `takers`, and takes what `donors` hand back into it."""

    #: The neediest first.
    takers: Indices
    donors: Indices
    #: Whether a thread is idle, which is worth a rank's last waiting node.
    is_urgent: bool


def plan(waiting: Indices, is_free: Mask) -> Plan:
    """For each rank: its open nodes less its threads, and whether it has answered all its orders."""
    members = 1 + np.argsort(waiting[1:], kind="stable")
    members = members[is_free[members]]
    takers = members[waiting[members] < RESERVE]
    is_urgent = bool(waiting[0] < 0 or (waiting[takers] < 0).any())
    lacking = len(takers) + (waiting[0] < RESERVE) - max(waiting[0], 0) // (2 * RESERVE)
    richest = members[::-1][: max(lacking, 0)]
    donors = richest[waiting[richest] >= (0 if is_urgent else 2 * RESERVE)]
    return Plan(takers[~np.isin(takers, donors)], donors, is_urgent)


def share_for(takers: int) -> float:
    """Of the giver's waiting nodes, so that it keeps as many as each taker gets."""
    return takers / (takers + 1)
