"""What rank 0 knows of one member's part of the search."""

from dataclasses import dataclass, field

import numpy as np

from scot._algorithms.ranks.messages import Order, Report
from scot._masters.native.region import Region


@dataclass
class Account:
    """A node counts as open here from the moment it is lent until a report answers for it."""

    threads: int
    #: Whether all nodes must be known, for a checkpoint, and not only their bound.
    is_itemised: bool
    load: int = 0
    weight: float = 0.0
    nodes_searched: int = 0
    has_stopped: bool = False
    _ordered: int = 0
    _accepted: int = 0
    _bound: float = np.inf
    _listed: list[Region] = field(default_factory=list)
    #: By exchange. They are newer than the list.
    _loans: dict[int, list[Region]] = field(default_factory=dict)

    @property
    def is_free(self) -> bool:
        return self._accepted >= self._ordered and not self.has_stopped

    @property
    def is_busy(self) -> bool:
        return bool(self.load or self._loans)

    @property
    def bound(self) -> float:
        unanswered = (node.bound for number, loan in self._loans.items() if number > self._accepted for node in loan)
        return min([self._bound, *unanswered])

    def open_regions(self) -> list[Region]:
        """They hold all that the member has left, and what it has closed since its last list."""
        return [*self._listed, *(node for loan in self._loans.values() for node in loan)]

    def note_order(self, number: int, order: Order) -> None:
        self._ordered = number
        if order.loan:
            self._loans[number] = order.loan

    def note_report(self, report: Report) -> None:
        self._accepted, self._bound, self.load = report.accepted, report.bound, report.load
        self.weight = report.weight
        self.nodes_searched += report.counts["nodes"]
        self.has_stopped |= report.has_stopped
        covered = 0 if self.is_itemised else report.accepted
        if report.listed is not None:
            covered, self._listed = max(covered, report.listed[0]), report.listed[1]
        self._loans = {number: loan for number, loan in self._loans.items() if number > covered}

    def settle(self) -> None:
        """Its open nodes have been taken over."""
        self._bound, self.load, self._listed, self._loans = np.inf, 0, [], {}
