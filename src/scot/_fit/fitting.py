"""From a dataset to a problem, and from its results back to the table's names and units."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, count
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds

from scot._fit.rules import hierarchy, on_variables
from scot._io.cells.table import Names
from scot._io.matrix.dataset import Dataset
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.shards import Shard, joined
from scot._model.problem import Problem
from scot._model.result import Result, Status
from scot._model.summary import Summary
from scot._network.connect import connect
from scot._objectives.likelihood import Likelihood, has_statistics
from scot._objectives.term import Term
from scot._solve.api import solve
from scot._solve.select import select
from scot._solve.summary import summaries, whole_likelihood
from scot._util.checks import real_array, real_number, whole_number
from scot._util.errors import InputError
from scot._util.types import Indices


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which models compete, and by what. Sizes of coefficients are in the table's units."""

    k: int | None = None
    #: None takes the least objective.
    criterion: str | None = None
    #: None is zero, unless cross-validation chooses it.
    ridge: float | None = None
    bounds: tuple[float, float] | None = None
    l0: float = 0.0
    min_abs: float = 0.0
    hierarchy: bool = False
    #: From `scot.rules`, in the names of terms.
    rules: Any = ()
    #: How many folds choose k and the ridge, the ridges that they try, and the seed that draws them.
    cv: int | None = None
    ridges: Sequence[float] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for flag, value in {"--ridge": self.ridge or 0.0, "--l0": self.l0, "--min-abs": self.min_abs}.items():
            real_number(value, flag, 0)
        if self.bounds is not None:
            limits = real_array(self.bounds, "--bounds")
            if limits.shape != (2,) or not limits[0] <= limits[1]:
                raise InputError("--bounds takes the least value of a coefficient, and then the greatest")
            object.__setattr__(self, "bounds", tuple(limits.tolist()))
        whole_number(self.seed, "--seed")
        if self.k is not None:
            whole_number(self.k, "k")
        if self.cv is not None:
            whole_number(self.cv, "--cv", 2)
        if self.ridges is not None:
            ridges = [real_number(each, "each of --ridges", 0) for each in np.ravel(self.ridges).tolist()]
            if self.cv is None or self.ridge is not None or not ridges:
                raise InputError("--ridges lists the ridges that --cv tries, in place of --ridge")
            object.__setattr__(self, "ridges", ridges)

    @property
    def chooses_ridge(self) -> bool:
        """Whether cross-validation tries ridges of its own, which are meant for standardised columns."""
        return self.cv is not None and self.ridge is None and self.ridges is None


@dataclass(frozen=True)
class Fitting:
    dataset: Dataset
    selection: Selection
    #: The keywords for `scot.solve`.
    settings: dict[str, Any] = field(default_factory=dict)
    #: Whether the user allows rows to be sent from one rank to another.
    may_send_rows: bool = False

    def __post_init__(self) -> None:
        if self.selection.cv is not None and self.selection.criterion is not None:
            raise InputError("--cv and --criterion each choose the size; give only one of them")

    @cached_property
    def problem(self) -> Problem:
        dataset, chosen, encoding = self.dataset, self.selection, self.dataset.encoding
        rules = on_variables(chosen.rules, encoding.groups, Names(encoding.groups, "the model", "feature").find)
        return Problem(
            [self.term(shard) for shard in dataset.shards],
            chosen.k,
            ridge=chosen.ridge or 0.0,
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
        given = {"weights": shard.weights, **self.dataset.arguments(shard)}
        keywords = {name: value for name, value in given.items() if value is not None}
        return LOSSES[self.dataset.encoding.loss].term(shard.X, shard.y, **keywords)

    def choosing(self, **changes: Any) -> Self:
        return replace(self, selection=replace(self.selection, **changes))

    def on(self, shard: Shard) -> Self:
        return replace(self, dataset=replace(self.dataset, shards=[shard]))

    def within(self, seconds: float | None) -> Self:
        return replace(self, settings=self.settings | {"time_limit": seconds})

    def for_later(self) -> Self:
        """Without the settings that belong to one solve."""
        own = "callback", "checkpoint", "certificate", "warm_start"
        settings = {name: value for name, value in self.settings.items() if name not in own}
        return replace(self, settings=settings)

    def starting_from(self, saved: Any, source: str, say: Callable[[str], None]) -> Self:
        """With a result in the table's units as the warm start. Its features are matched by name."""
        if not isinstance(saved, Result):
            return self
        names = self.dataset.encoding.names
        if saved.feature_names is None and len(saved.x) != len(names):
            raise InputError(f"{source} has {len(saved.x)} unnamed features, but the data has {len(names)}")
        known, place_of = Names(names, "the data"), dict(zip(names, count()))
        x = np.zeros((len(names), *saved.x.shape[1:]))
        for place in saved.support:
            name = (saved.feature_names or names)[place]
            if (match := known.get(name)) is None:
                say(f"{source} uses {name!r}, which is not a feature here; the start goes without it")
            else:
                x[place_of[match]] = saved.x[place]
        if saved.x.any() and not x.any():
            raise InputError(f"{source} cannot be a warm start: the data has none of its features")
        start = replace(saved, x=(x.T * self.dataset.scale).T, feature_names=None)
        return replace(self, settings=self.settings | {"warm_start": start})

    def pooled(self, purpose: str) -> Self:
        """Call on every rank. Each gets all the rows, in an order that does not depend on the files or the ranks."""
        with connect(self.settings.get("comm")) as network:
            if network.size > 1 and not self.may_send_rows:
                raise InputError(f"{purpose} needs all the rows on every rank; allow that with --share rows")
            shards = [shard for of_rank in network.all_gather(lambda: self.dataset.shards) for shard in of_rank]
        if self.dataset.strata > 1 and self.dataset.encoding.strata is None:
            shards = [shard.with_column("strata", number) for number, shard in enumerate(shards)]
        return replace(self.on(joined(shards).sorted()), settings=self.for_later().settings | {"comm": None})

    @cached_property
    def group_numbers(self) -> Indices:
        """Of each variable's term, or -1 if that is included."""
        number_of = dict(zip(dict.fromkeys(self.dataset.encoding.groups), count()))
        numbers = np.fromiter(map(number_of.__getitem__, self.dataset.encoding.groups), np.intp)
        numbers[self.dataset.include] = -1
        return numbers

    @property
    def counted_terms(self) -> int:
        encoding = self.dataset.encoding
        return encoding.feature_count - len({encoding.groups[place] for place in self.dataset.include})

    def variables_of(self, result: Result) -> Indices:
        """All those of the chosen terms and the included ones."""
        return np.flatnonzero(np.isin(self.group_numbers, np.append(self.group_numbers[result.support], -1)))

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

    @property
    def _has_statistics(self) -> bool:
        return has_statistics(LOSSES[self.dataset.encoding.loss].term)

    def likelihood(self) -> Likelihood | None:
        """Call on every rank."""
        with connect(self.settings.get("comm")) as network:
            return whole_likelihood(self.problem, network, needs_criteria=False) if self._has_statistics else None

    def summaries(self, results: Sequence[Result]) -> list[Summary | None]:
        """Call on every rank. They are in the solver's units, and their aliased columns have given way.

        Errors need a minimiser, and a Hessian, which `share` may keep from the network.
        """
        is_possible = self._has_statistics and self.settings.get("share") != "vectors"
        are_wanted = [is_possible and each.objective < math.inf and each.status != Status.UNBOUNDED for each in results]
        if not any(are_wanted):
            return [None] * len(results)
        wanted, comm = list(compress(results, are_wanted)), self.settings.get("comm")
        found = iter(summaries(self.problem, wanted, comm, drops_aliases=True, pools_rows=self.may_send_rows))
        return [next(found) if is_wanted else None for is_wanted in are_wanted]
