"""What every kind of objective term provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from scot._objectives.node import Node
from scot._util.types import Array


@dataclass(frozen=True)
class Survey:
    """What one term tells the others before a solve."""

    features: int
    #: Rows of positive weight, or None for a term that has no rows and so no intercept.
    rows: int | None = None
    #: The bytes that a float64 copy of its rows would take.
    dense_bytes: int = 0
    #: A central value of each column, and how far values typically lie from it. An infinite spread forbids a shift.
    centre: Array | None = None
    spread: Array | None = None
    #: A central value of the target, if moving it only moves the intercept. One for each response may be NaN.
    target_centre: float | Array | None = None
    #: The class labels present, for a classification term.
    labels: tuple[Any, ...] | None = None
    #: The classes from the least, if the target puts them in an order of its own.
    label_order: tuple[Any, ...] | None = None
    #: Whether the term has kinks, so that a linear program must hold its rows.
    has_kinks: bool = False
    #: What was added to the Hessian's diagonal to make the term convex.
    lift: Array | None = None
    #: A central value of the offset, if the term has one that it adds to its margins.
    offset_centre: float | None = None
    #: Whether the loss compares rows only with each other, so that it has no use for an intercept.
    is_stratum: bool = False
    #: For such a term: the labels of its strata, if it was given any, and whether any risk set has two rows.
    strata: tuple[Any, ...] = ()
    compares_rows: bool = False
    #: For a term with a column of x for each class, those that are present.
    classes: tuple[Any, ...] | None = None
    #: For a term with a column of x for each response, their number, and their names if they have any.
    responses: int = 0
    response_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Agreement:
    """What all terms, on all ranks, have settled on.

    With an intercept, nodes work on `X - shift`, and on `y - target_shift` or `offset + target_shift`, so that large
    means cost no precision. The user's intercept is the solver's, plus `target_shift - shift @ x`.
    """

    intercept: bool
    shift: Array
    target_shift: float | Array = 0.0
    positive_label: Any = None
    threads: int = 1
    #: Whether this rank's data is small enough to keep a second copy, by columns.
    may_copy: bool = True
    #: Asked during long passes over the rows, which then raise `Stopped`.
    should_stop: Callable[[], bool] = lambda: False
    #: The features' labels, or none.
    columns: tuple[Hashable, ...] = ()
    #: The sum of the terms' lifts.
    lift: Array | None = None
    has_kinks: bool = False
    #: If the user's x is a matrix: a row for each of its columns, and a column for each variable that a feature has.
    basis: Array | None = None
    classes: tuple[Any, ...] = ()
    output_names: tuple[str, ...] | None = None

    @property
    def width(self) -> int:
        """The solver's variables for each feature."""
        return 1 if self.basis is None else int(self.basis.shape[1])


class Term(ABC):
    """One node's part of the objective."""

    @abstractmethod
    def _feature_count(self) -> int: ...

    def _column_labels(self) -> tuple[Hashable, ...]:
        """A data frame's, or none. Every term that has some must have the same."""
        return ()

    def _vector_labels(self) -> tuple[Hashable, ...]:
        """Those of a vector over the features. They name the features if no term's columns do."""
        return ()

    @abstractmethod
    def _prepare(self) -> tuple[Survey, Callable[[Agreement], Node]]:
        """Check the term, raising `InputError` if it cannot be used. Describe it, and say how to build its node."""

    def _digest(self, should_stop: Callable[[], bool]) -> int:
        """A checksum of its rows, if it has any. The terms' sum, modulo 2^64, does not depend on how rows are split."""
        return 0

    def _node(self, agreement: Agreement) -> Node:
        return self._prepare()[1](agreement)
