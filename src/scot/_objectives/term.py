"""What every kind of objective term provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from scot._objectives.node import Node
from scot._types import Array


@dataclass(frozen=True)
class Survey:
    """What one term tells the others before a solve."""

    features: int
    #: Rows of positive weight, or None for a term that has no rows and so no intercept.
    rows: int | None = None
    #: A central value of each column, and how far values typically lie from it.
    centre: Array | None = None
    spread: Array | None = None
    #: A central value of the target, if moving it only moves the intercept.
    target_centre: float | None = None
    #: The class labels present, for a classification term.
    labels: tuple[Any, ...] | None = None


@dataclass(frozen=True)
class Agreement:
    """What all terms, on all ranks, have settled on.

    With an intercept, nodes work on `X - shift` and `y - target_shift`, so that large offsets cost no precision.
    The user's intercept is the solver's, plus `target_shift - shift @ x`.
    """

    intercept: bool
    shift: Array
    target_shift: float = 0.0
    positive_label: Any = None
    threads: int = field(default=1, compare=False)


class Term(ABC):
    """One node's part of the objective."""

    @abstractmethod
    def _feature_count(self) -> int: ...

    def _feature_names(self) -> tuple[str, ...] | None:
        return None

    def _survey(self) -> Survey:
        """Check the term, raising `InputError` if it cannot be used, and describe it."""
        return Survey(self._feature_count())

    @abstractmethod
    def _node(self, agreement: Agreement) -> Node: ...
