"""What the leader and a member send each other in an exchange."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scot._masters.native.region import Region
from scot._oracle.sums import Sums
from scot._primal.primal import Fit
from scot._util.types import Array, Indices


class Order(NamedTuple):
    """For one member."""

    loan: list[Region]
    #: The most nodes that it is to hand back, and whether its last waiting one may be among them.
    wanted: int = 0
    is_urgent: bool = False


class Bulletin(NamedTuple):
    """For all members. Exchanges are numbered from 1."""

    number: int
    cutoff: float
    #: Only if it is new.
    incumbent: Fit | None
    #: What rank 0's oracle has newly worked out, for members without the rows.
    sums: Sums | None
    orders: dict[int, Order]
    #: Whether each is to list its open nodes, for a checkpoint, and whether it is then to stop.
    wants_lists: bool = False
    is_last: bool = False


class Candidates(NamedTuple):
    """Supports that a member could not exclude, as rows for `support_in`, with bounds and starts for their fits."""

    supports: Indices
    bounds: Array
    starts: Array | None = None


@dataclass
class Report:
    """A member's news since its last report. Every support in the loans up to exchange `accepted` is closed, or has
    been reported as a candidate or in a node handed back, or is at least `bound`."""

    accepted: int = 0
    bound: float = np.inf
    #: How many open nodes it holds, and their weight when it last looked.
    load: int = 0
    weight: float = 0.0
    handed_back: list[Region] = field(default_factory=list)
    #: Nodes that it cannot open without the rows.
    declined: list[Region] = field(default_factory=list)
    candidates: list[Candidates] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    #: All its open nodes at some moment, and the last exchange that it had accepted by then.
    listed: tuple[int, list[Region]] | None = None
    #: If so, `listed` is what it left.
    has_stopped: bool = False
