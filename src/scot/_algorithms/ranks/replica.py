"""The oracle of a member that lacks the other ranks' rows."""

from collections.abc import Callable
from typing import Any, NoReturn

from scot._oracle.cluster import Cluster


class NeedsRowsError(Exception):
    """Only rank 0 can have this worked out."""


class Unreachable(Cluster):
    """An oracle on it answers from the sums that rank 0 has sent, and raises where that would take a request."""

    def _ask(self, collective: Callable[..., Any], *arguments: Any) -> NoReturn:
        raise NeedsRowsError
