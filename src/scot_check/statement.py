"""The problem that a certificate is about, and the score whose minimum it bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from scot_check.arithmetic import Array, Indices, down, log
from scot_check.functions import Function, Quadratic, Rows


class Cone(NamedTuple):
    """|F x - centre| <= limit + slope'x."""

    F: Array
    centre: Array
    limit: float
    slope: Array

    @property
    def forms(self) -> Array:
        """Over (x, 1): the rows of the left side, and then the right side."""
        return np.vstack([np.c_[self.F, -self.centre], np.append(self.slope, self.limit)])


def lowest(number: arb) -> float:
    return 0.0 if number.is_zero() else float(down(float(number.lower())))


@dataclass(frozen=True, eq=False)
class Statement:
    """Choose at most k groups. x is zero in the others, at least `least` in size in these, and meets the constraints.

    The variables are the features, and then the intercept if there is one, which is in no constraint and has no ridge.
    Group -1 is always chosen and not counted. A `criterion` needs rows of one loss, no ridge and no prices.
    """

    terms: Sequence[Rows | Quadratic]
    intercept: bool
    k: int
    ridge: Array
    group: Indices
    prices: Array
    least: Array
    #: The limits of the variables, followed by those of `rows @ x`.
    low: Array
    high: Array
    rows: Array
    cones: Sequence[Cone] = ()
    criterion: str | None = None

    @cached_property
    def functions(self) -> list[Function]:
        """The objective, and the square of each cone's left side."""
        squares = (Rows("squares", F, centre, np.ones(len(F)), np.zeros(len(F))) for F, centre, _, _ in self.cones)
        objective = Function(self.terms, self.ridge, self.intercept)
        return [objective, *(Function([rows], np.zeros(objective.size)) for rows in squares)]

    @cached_property
    def forms(self) -> Array:
        return np.vstack([self.rows, *(cone.slope for cone in self.cones)])

    @cached_property
    def multiplier_count(self) -> int:
        return len(self.forms) + sum(len(cone.F) for cone in self.cones if cone.slope.any())

    def forms_of(self, quantities: Indices) -> Array:
        """The quantities are the variables, then `rows @ x`, then each cone's `slope @ x`."""
        n = len(self.group)
        forms = 1.0 * (quantities[:, None] == np.arange(n))
        forms[quantities >= n] = self.forms[quantities[quantities >= n] - n]
        return forms

    @cached_property
    def outline(self) -> dict[str, Any]:
        sizes = {"variables": len(self.group), "groups": len(self.prices), "k": min(self.k, len(self.prices))}
        return sizes | {"rows": len(self.rows), "cones": len(self.cones), "criterion": self.criterion}

    def score(self, values: Array, sizes: Any, ranks: Any) -> Any:
        """Below the criterion of a model of each size, whose objective and rank are at least these."""
        (by_size, by_rank), values = self._penalties, np.minimum(values, 1e300)
        misfit = (log(values) * self.functions[0].row_count).low if self.functions[0].is_quadratic else down(2 * values)
        return down(down(misfit + by_size[sizes]) + by_rank[ranks])

    @cached_property
    def _constant(self) -> arb:
        """What minus twice the log-likelihood has beside the loss."""
        terms, m = self.functions[0].rows, self.functions[0].row_count
        pairs = [pair for term in terms for pair in zip(term.weights.tolist(), term.y.tolist(), strict=True)]
        if terms[0].loss == "squares":
            return m * ((2 * arb.pi() / m).log() + 1) - sum((arb(w).log() for w, _ in pairs if w != 1), arb(0))
        return sum((2 * arb(w) * (arb(y) + 1).lgamma() for w, y in pairs if terms[0].loss == "poisson"), arb(0))

    def for_size(self, size: int) -> arb:
        return self._constant + (2 * arb.bin_uiui(len(self.prices), size).log() if self.criterion == "ebic" else 0)

    def for_rank(self, rank: int) -> arb:
        p, m = arb(rank + self.functions[0].is_quadratic), self.functions[0].row_count
        if self.criterion == "aicc":
            return 2 * p + 2 * p * (p + 1) / (m - p - 1) if m > p + 1 else arb("inf")
        return 2 * p if self.criterion == "aic" else arb(m).log() * p

    @cached_property
    def _penalties(self) -> tuple[Array, Array]:
        by_size = [lowest(self.for_size(size)) for size in range(self.outline["k"] + 1)]
        return np.array(by_size), np.array([lowest(self.for_rank(rank)) for rank in range(len(self.group) + 1)])
