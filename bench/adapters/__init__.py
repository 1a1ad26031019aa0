"""One module for each solver, with a function `solve(instance, request, clock) -> Answer`.

An adapter puts `with clock:` around the part that is timed. It raises `ImportError` if its solver is not installed.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.instances import Array

type Clock = AbstractContextManager[None]


@dataclass(frozen=True)
class Request:
    gap: float
    time_limit: float
    threads: int
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Answer:
    """What a solver claims. `status` is optimal, time_limit, heuristic, licence, or the solver's own word."""

    status: str
    x: Array | None = None
    intercept: float = 0.0
    bound: float = -np.inf
    #: The objective as the solver reports it, where `x` is the solver's own and not a refit.
    objective: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    #: Given by an adapter that times several tries itself, in place of the clock's.
    seconds: float | None = None
