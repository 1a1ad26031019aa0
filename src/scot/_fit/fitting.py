"""From a dataset to a problem, and from its results back to the table's names and units."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds

from scot._fit.rules import hierarchy, on_variables
from scot._io.cells.table import Names
from scot._io.matrix.dataset import Dataset
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.shards import Shard
from scot._model.problem import Problem
from scot._model.result import Result, Status
from scot._model.summary import Summary
from scot._objectives.term import Term
from scot._solve.api import solve
from scot._solve.select import select
from scot._solve.summary import summary
from scot._util.checks import real_number
from scot._util.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which models compete, and by what. Sizes of coefficients are in the table's units."""

    k: int | None = None
    #: None takes the least objective.
    criterion: str | None = None
    ridge: float = 0.0
    bounds: tuple[float, float] | None = None
    l0: float = 0.0
    min_abs: float = 0.0
    hierarchy: bool = False
    #: From `scot.rules`, in the names of terms.
    rules: Any = ()

    def __post_init__(self) -> None:
        for flag, value in {"--ridge": self.ridge, "--l0": self.l0, "--min-abs": self.min_abs}.items():
            real_number(value, flag, 0)
        if self.bounds is not None and not self.bounds[0] <= self.bounds[1]:
            raise InputError("--bounds takes the least value of a coefficient, and then the greatest")


@dataclass(frozen=True)
class Fitting:
    dataset: Dataset
    selection: Selection
    #: The keywords for `scot.solve`.
    settings: dict[str, Any] = field(default_factory=dict)
    #: Whether the user allows rows to be sent from one rank to another.
    may_send_rows: bool = False

    @cached_property
    def problem(self) -> Problem:
        dataset, chosen, encoding = self.dataset, self.selection, self.dataset.encoding
        rules = on_variables(chosen.rules, encoding.groups, Names(encoding.groups, "the model", "feature").find)
        return Problem(
            [self.term(shard) for shard in dataset.shards],
            chosen.k,
            ridge=chosen.ridge,
            intercept=dataset.has_intercept,
            groups=encoding.groups if len(encoding.names) > encoding.feature_count else None,
            # The solver's variables are the table's coefficients times the scale.
            bounds=None if chosen.bounds is None else Bounds(*np.outer(chosen.bounds, dataset.scale)),
            include=dataset.include,
            l0=chosen.l0,
            min_abs=chosen.min_abs * dataset.scale,
            rules=rules + (hierarchy(encoding) if chosen.hierarchy else []),
        )

    def term(self, shard: Shard) -> Term:
        given = {"weights": shard.weights, **self.dataset.parameters, **shard.companions}
        keywords = {name: value for name, value in given.items() if value is not None}
        return LOSSES[self.dataset.encoding.loss].term(shard.X, shard.y, **keywords)

    def choosing(self, **changes: Any) -> Self:
        return replace(self, selection=replace(self.selection, **changes))

    def solve(self, **more: Any) -> Result:
        """In the solver's units."""
        if self.selection.criterion is None:
            return solve(self.problem, **self.settings | more)
        return select(self.problem, self.selection.criterion, **self.settings | more)

    def terms_of(self, result: Result) -> list[str]:
        return list(dict.fromkeys(self.dataset.encoding.groups[place] for place in result.support))

    def in_table_units(self, result: Result) -> Result:
        names = self.dataset.encoding.names
        # The solver is given bare arrays, so its message can only number the features.
        message = re.sub(r"\bx\[(\d+)]", lambda feature: names[int(feature[1])], result.message)
        x, columns = (result.x.T / self.dataset.scale).T, self.dataset.encoding.column_names
        return replace(result, x=x, feature_names=names, column_names=columns, message=message)

    def summary(self, result: Result) -> Summary | None:
        """In the table's units. Errors need a minimiser, and a Hessian, which `share` may keep from the network."""
        if result.objective == math.inf or result.status == Status.UNBOUNDED or self.settings.get("share") == "vectors":
            return None
        described = summary(self.problem, result, comm=self.settings.get("comm"))
        return described._in_units(self.in_table_units(result), self.dataset.scale)
