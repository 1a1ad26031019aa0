"""The part of a problem that every node knows: its variables, constraints and groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scot._model.limits import Limits
from scot._model.norms import Norm
from scot._model.rule_rows import RuleRows
from scot._util.checks import check_memory
from scot._util.types import Array, Indices, Support

#: The group of a variable that is always allowed and never counted.
UNCOUNTED = -1

#: A constraint holds if it is violated by no more than this share of the size of its terms.
FEASIBILITY_TOLERANCE = 1e-9

#: Listing a support's variables beats a pass over all of them, if there are this many for each of its groups.
_FEW_AMONG = 500


@dataclass(frozen=True, eq=False)
class Structure:
    """The variables are the features, followed by the intercept if there is one. Every array covers all of them.

    The objective is the sum of the nodes' terms plus `ridge @ x**2 / 2`, subject to `lower <= x <= upper`,
    `row_lower <= rows @ x <= row_upper` and the `norms`.
    """

    features: int
    k: int
    ridge: Array
    lower: Array
    upper: Array
    #: The rows as they were given: an array, or a CSR array if any of them was sparse.
    matrix: Any
    row_lower: Array
    row_upper: Array
    group_of: Indices
    #: The price of each group, the least size of each variable in a chosen one, and the rules on choosing.
    l0: Array | None = None
    min_abs: Array | None = None
    rules: RuleRows | None = None
    norms: tuple[Norm, ...] = ()

    @property
    def is_monotone(self) -> bool:
        """Whether choosing one more group never makes things worse, so that the best support may have all k."""
        return self.l0 is None and self.min_abs is None and self.rules is None

    @property
    def size(self) -> int:
        return len(self.group_of)

    @property
    def has_intercept(self) -> bool:
        return self.size > self.features

    @cached_property
    def rows(self) -> Array:
        """Dense. Linear programs use `matrix`, and so never pay for this."""
        if isinstance(self.matrix, np.ndarray):
            return self.matrix
        height = len(self.row_lower)
        check_memory(4 * 8.0 * height * self.size, f"a dense copy of {height:,} constraints", "use fewer of them")
        return np.asarray(self.matrix.toarray())

    @cached_property
    def group_count(self) -> int:
        return int(self.group_of.max(initial=UNCOUNTED)) + 1

    @cached_property
    def is_grouped(self) -> bool:
        return int(np.count_nonzero(self.group_of != UNCOUNTED)) > self.group_count

    @cached_property
    def first_of_group(self) -> Indices:
        """Each group's first variable."""
        first = np.full(self.group_count + 1, self.size)
        np.minimum.at(first, self.group_of, np.arange(self.size))
        return first[:UNCOUNTED]

    @cached_property
    def uncounted(self) -> Indices:
        """The variables that every support allows."""
        return np.flatnonzero(self.group_of == UNCOUNTED)

    @cached_property
    def group_sizes(self) -> Indices:
        return np.bincount(self.group_of[self.group_of != UNCOUNTED], minlength=self.group_count)

    @cached_property
    def is_constrained(self) -> bool:
        return bool(len(self.row_lower) or self.norms or np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def has_room_at_zero(self) -> bool:
        """Whether the constraints are linear and hold at every small enough point, so that they may not matter."""
        limits = (-self.lower, self.upper, -self.row_lower, self.row_upper)
        return not self.norms and all((limit > 0).all() for limit in limits)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.lower, self.upper, self.rows, self.row_lower, self.row_upper)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds, as the rows tighten them."""
        return self.limits.box()

    @cached_property
    def required(self) -> Support:
        """The groups whose bounds exclude zero, so that every feasible support holds them."""
        return self._groups_of(self._never_zero)

    def columns(self, support: Support | Indices) -> Indices:
        """The variables that `support` allows, the uncounted ones among them, in increasing order."""
        groups = np.asarray(support, dtype=np.intp)
        if _FEW_AMONG * (len(groups) + 10) > self.size:
            allowed = np.zeros(self.group_count + 1, dtype=bool)
            allowed[groups] = allowed[UNCOUNTED] = True
            return np.flatnonzero(allowed[self.group_of])
        if not self.is_grouped:
            return np.union1d(self.uncounted, self.first_of_group[groups])
        members, starts = self._by_group
        return np.unique(np.concatenate([self.uncounted, *(members[starts[g] : starts[g + 1]] for g in groups)]))

    def support_of(self, x: Array | np.typing.NDArray[np.bool_]) -> Support:
        """The groups in which `x` is not zero."""
        return self._groups_of(np.flatnonzero(x != 0))

    def sum_by_group(self, values: Array) -> Array:
        return np.bincount(self.group_of + 1, values)[1:].astype(np.float64)

    def expand(self, columns: Indices, values: Array) -> Array:
        x = np.zeros(self.size)
        x[columns] = values
        return x

    def is_feasible(self, x: Array) -> bool:
        """Whether `x` meets the bounds exactly and the constraints to within the tolerance."""
        columns = np.flatnonzero(x != 0)
        return self.is_feasible_on(columns, x[columns])

    def is_feasible_on(self, columns: Indices, values: Array) -> bool:
        """`is_feasible(expand(columns, values))`, in a time that does not grow with the other variables."""
        lower, upper = self.lower[columns], self.upper[columns]
        if not ((lower <= values) & (values <= upper)).all():
            return False
        if len(self._never_zero) and np.count_nonzero((lower > 0) | (upper < 0)) < len(self._never_zero):
            return False
        for norm in (whole.on(columns) for whole in self.norms):
            if not norm.violation(values) <= FEASIBILITY_TOLERANCE * norm.size_of_terms(values):
                return False
        if not len(self.row_lower):
            return True
        rows = self.matrix[:, columns]
        activity, slack = rows @ values, FEASIBILITY_TOLERANCE * (abs(rows) @ np.abs(values))
        return bool(((self.row_lower - slack <= activity) & (activity <= self.row_upper + slack)).all())

    @cached_property
    def _never_zero(self) -> Indices:
        return np.flatnonzero((self.lower > 0) | (self.upper < 0))

    @cached_property
    def _by_group(self) -> tuple[Indices, Indices]:
        """The variables in the order of their groups, and where each group starts among them."""
        return np.argsort(self.group_of, kind="stable"), np.cumsum(np.append(len(self.uncounted), self.group_sizes))

    def _groups_of(self, columns: Indices) -> Support:
        return tuple(sorted(set(self.group_of[columns].tolist()) - {UNCOUNTED}))
