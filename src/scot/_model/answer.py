"""A result's data, apart from the ways in which it is shown and saved."""

from dataclasses import MISSING, dataclass, field, fields
from enum import StrEnum
from typing import Any

import numpy as np

from scot._util.types import Array, Indices


class Status(StrEnum):
    """How a solve ended. It compares equal to its string. The lower bound is valid in every case.

    Attributes
    ----------
    OPTIMAL
        No solution is better by more than `rel_gap`.
    TIME_LIMIT, INTERRUPTED
        The time ran out, or a signal or the callback stopped the solve. `x` is the best answer so far.
    INFEASIBLE
        No point with at most k non-zeros meets the constraints and the rules.
    UNBOUNDED
        There is no minimiser: the objective falls for ever, or k features separate the classes.
    NUMERICAL_ERROR
        Rounding leaves the proof in doubt. `x` is the best answer found.
    """

    __module__ = "scot"

    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NUMERICAL_ERROR = "numerical_error"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Answer:
    """`Result` documents the fields."""

    status: Status
    x: Array
    intercept: Any
    objective: float
    lower_bound: float
    gap: float
    k: int
    message: str = ""
    seconds: float = 0.0
    timings: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    method: dict[str, str] = field(default_factory=dict)
    history: Array = field(default_factory=lambda: np.empty((0, 3)))
    feature_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None
    score: float | None = None
    score_bound: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A field that is newer than the pickle gets its default. The class already holds the plain ones."""
        made = {each.name: each.default_factory() for each in fields(self) if each.default_factory is not MISSING}
        self.__dict__.update(made | state)

    @property
    def support(self) -> Indices:
        """The indices of the non-zero coefficients, or rows of them, in increasing order."""
        return np.flatnonzero(self.x if self.x.ndim == 1 else self.x.any(axis=1))
