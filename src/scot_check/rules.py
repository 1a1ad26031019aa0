"""The rules of inference. Each takes a region, and gives regions that together hold a point as good as any in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat
from numpy.typing import NDArray

from scot_check import arithmetic
from scot_check.arithmetic import Array, Ball, Indices, down, error_of_sum, least_sums, least_values, rational
from scot_check.functions import MOST_ORDER, Split, require
from scot_check.statement import Statement, lowest

DROPPED, FREE, FORCED = -1, 0, 1
MOST_SCANNED = 10**8


@dataclass(frozen=True, eq=False)
class Region:
    """The feasible points that choose the forced groups and no dropped one, and whose quantities are within limits."""

    problem: Statement
    state: NDArray[np.int8]
    low: Array
    high: Array
    #: No point that chooses s groups has a score below `scores[s]`.
    scores: Array
    splits: tuple[Split | None, ...]
    #: Columns of the data that are independent.
    basis: Indices

    @cached_property
    def free(self) -> Indices:
        return np.flatnonzero(self.state == FREE)

    @cached_property
    def sizes(self) -> Indices:
        forced = int(np.count_nonzero(self.state == FORCED))
        return np.arange(forced, min(forced + len(self.free) + 1, len(self.scores)))

    @cached_property
    def states(self) -> NDArray[np.int8]:
        """Each variable's. One that must be zero counts as dropped."""
        states, n = np.append(self.state, np.int8(FORCED))[self.problem.group], len(self.problem.group)
        states[((self.low[:n] == 0) & (self.high[:n] == 0)) | ((states == FREE) & (len(self.sizes) < 2))] = DROPPED
        return states

    @cached_property
    def live(self) -> Indices:
        return np.flatnonzero(self.states != DROPPED)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """`low` and `high`, with the least sizes of the forced variables that have only one sign left."""
        least = np.pad(self.problem.least * (self.states == FORCED), (0, len(self.problem.forms)))
        low = np.where(self.low > -least, np.maximum(self.low, least), self.low)
        return low, np.where(self.high < least, np.minimum(self.high, -least), self.high)

    @cached_property
    def bound(self) -> float:
        n = len(self.states)
        is_never_zero = (self.low[:n] > 0) | (self.high[:n] < 0)
        if (self.low > self.high).any() or (self.states[is_never_zero] == DROPPED).any():
            return np.inf
        return float(self.scores[self.sizes].min(initial=np.inf))

    @cached_property
    def ranks(self) -> Indices:
        """For each size, at most the rank of the chosen columns."""
        widths = np.bincount(self.problem.group[self.basis] + 1, minlength=len(self.state) + 1)
        chosen = np.append(widths[np.append(True, self.state == FORCED)].sum(), np.sort(widths[self.free + 1]))
        return chosen.cumsum()[: len(self.sizes)]

    def raised(self, values: Array) -> Region:
        """`values[t]` is below the objective and prices of the points that add t free groups. NaN says nothing."""
        if self.problem.criterion is not None:
            values = np.where(values == np.inf, np.inf, self.problem.score(values, self.sizes, self.ranks))
        scores = self.scores.copy()
        scores[self.sizes] = np.fmax(scores[self.sizes], values)
        return replace(self, scores=scores)

    def priced(self, values: Any) -> Region:
        """The same for values that leave the prices out."""
        values, prices = np.fmax(values, self.problem.functions[0].least), self.problem.prices
        if prices.any():
            values = down(
                values + least_sums(np.append(prices[self.state == FORCED], np.sort(prices[self.free])))[self.sizes]
            )
        return self.raised(values + np.zeros(len(self.sizes)))

    def deciding(self, groups: Any, choice: int) -> Region:
        require((self.state[groups] == FREE).all(), "a group is decided twice")
        state = self.state.copy()
        state[groups] = choice
        return replace(self, state=state)

    def within(self, quantity: int, low: float, high: float) -> Region:
        lows, highs = self.low.copy(), self.high.copy()
        lows[quantity], highs[quantity] = max(low, lows[quantity]), min(high, highs[quantity])
        return replace(self, low=lows, high=highs)


def root(problem: Statement) -> Region:
    ranges = np.array([(-cone.limit, np.inf) if cone.slope.any() else (0.0, 0.0) for cone in problem.cones])
    low, high = np.hstack([[problem.low, problem.high], ranges.reshape(-1, 2).T])
    state, scores = np.zeros(len(problem.prices), np.int8), np.full(problem.outline["k"] + 1, -np.inf)
    return Region(problem, state, low, high, scores, (None,) * len(problem.functions), np.arange(0)).priced(-np.inf)


def branch(region: Region, group: int) -> list[Region]:
    return [region.deciding(group, FORCED), region.deciding(group, DROPPED)]


def cut(region: Region, quantity: int, at: float) -> list[Region]:
    return [region.within(quantity, -np.inf, at), region.within(quantity, at, np.inf)]


def full(region: Region) -> list[Region]:
    """Either no more groups are chosen, or some are."""
    return [
        region.deciding(region.free, DROPPED),
        region.raised(np.where(region.sizes > region.sizes[0], np.nan, np.inf)),
    ]


def fit(region: Region, omitted: Indices) -> list[Region]:
    """Minimise over all live variables, without the constraints. Those that the others span may be omitted."""
    objective, kept = region.problem.functions[0], np.setdiff1d(region.live, omitted, assume_unique=True)
    require(objective.spans(kept, omitted), "a column is not in the span of the others")
    order = np.append(kept, -1)
    return [region.priced(least_values(objective.matrix[order][:, order], []).min())]


def scanned(region: Region, extra: int) -> tuple[Indices, Array]:
    """The free groups that have live variables, and the `least_values` with those for its blocks."""
    forced, free = np.flatnonzero(region.states == FORCED), np.flatnonzero(region.states == FREE)
    groups, widths = np.unique(region.problem.group[free], return_counts=True)
    require(comb(len(groups), min(extra, len(groups) // 2)) <= MOST_SCANNED, "a scan has too many sets")
    order = np.concatenate([forced, free[np.argsort(region.problem.group[free], kind="stable")], [-1]])
    return groups, least_values(region.problem.functions[0].matrix[order][:, order], widths.tolist(), extra)


def scan(region: Region, extra: int) -> list[Region]:
    """Minimise over the forced variables and each choice of up to `extra` free groups."""
    values = np.append(scanned(region, extra)[1].min(axis=1), np.full(len(region.sizes), np.nan))
    return [region.priced(values[: len(region.sizes)])]


def _combination(region: Region, quantities: Indices, multipliers: list[fmpq]) -> fmpq_mat:
    """An affine form of the live variables that is nowhere positive in the region.

    After the quantities' multipliers may come, for each cone, a vector for its left side and a weight for its right.
    """
    problem, y, rest = region.problem, multipliers[: len(quantities)], multipliers[len(quantities) :]
    cones = [cone.forms for cone in problem.cones] if rest else []
    require(len(multipliers) == len(quantities) + sum(map(len, cones)), "the multipliers do not match their quantities")
    require(len(multipliers) * len(region.states) <= MOST_ORDER**2, "there are too many multipliers")
    sides = np.where([each > 0 for each in y], region.limits[1][quantities], region.limits[0][quantities])
    require(np.isfinite(sides).all(), "a multiplier points to an infinite limit")
    for forms in cones:
        (*u, weight), rest = rest[: len(forms)], rest[len(forms) :]
        require(weight <= 0 and sum(each * each for each in u) <= weight * weight, "a cone's vector is too long")
    forms = np.vstack([np.c_[problem.forms_of(quantities), -sides], *cones])
    return fmpq_mat(1, len(multipliers), multipliers) * rational(forms[:, np.append(region.live, -1)])


def empty(region: Region, quantities: Indices, multipliers: list[fmpq]) -> list[Region]:
    *slopes, constant = _combination(region, quantities, multipliers).entries()
    require(constant > 0 and not any(slopes), "the multipliers prove no contradiction")
    return [region.raised(np.full(len(region.sizes), np.inf))]


def squares(region: Region, weights: Array) -> fmpq_mat:
    """The objective, plus a weight times left² - right² of each cone, as a matrix over the live variables and 1."""
    require(len(weights) == len(region.problem.cones) and (weights >= 0).all(), "a cone needs a weight of 0 or more")
    whole, places = region.problem.functions[0].exact, [*region.live.tolist(), len(region.states)]
    matrix = fmpq_mat([[whole[i, j] for j in places] for i in places])
    for number in np.flatnonzero(weights).tolist():
        forms = region.problem.cones[number].forms[:, places]
        matrix += (
            rational(np.c_[forms[:-1].T, -forms[-1]]) * rational(forms) * fmpq(*weights[number].as_integer_ratio())
        )
    return matrix


def exact(region: Region, quantities: Indices, multipliers: list[fmpq], weights: Array) -> list[Region]:
    """Minimise a Lagrangian over all live variables, in rational arithmetic."""
    matrix = squares(region, weights)
    border = rational(np.eye(matrix.nrows())[:, -1:]) * _combination(region, quantities, multipliers)
    least = arithmetic.exact_minimum(matrix + (border + border.transpose()) / 2)
    return [region if least is None else region.priced(lowest(arb(least)))]


def span(region: Region, column: int, others: Indices) -> list[Region]:
    """The objective is level along a direction that moves only `column` and the `others`, so `column` may be zero."""
    problem, both = region.problem, np.append(others, column)
    is_loose = np.isinf(region.low[both]) & np.isinf(region.high[both]) & (problem.least[both] == 0)
    is_chosen = (region.states[others] == FORCED) | (problem.group[others] == problem.group[column])
    is_constrained = problem.cones or problem.rows[:, both].any()
    require(is_loose.all() and is_chosen.all() and column not in others and not is_constrained, "a span is not free")
    require(problem.functions[0].spans(others, both[-1:]), "a column is not in the span of the others")
    region, group, n = region.within(column, 0.0, 0.0), problem.group[column], len(problem.group)
    is_zero = (region.low[:n] == 0) & (region.high[:n] == 0)
    # Only the extended BIC can gain by a group that is all zero.
    is_useless = group in region.free and is_zero[problem.group == group].all()
    return [region.deciding(group, DROPPED) if is_useless and problem.criterion != "ebic" else region]


def basis(region: Region, columns: Indices) -> list[Region]:
    require(
        arithmetic.is_definite(region.problem.functions[0].gram[np.ix_(columns, columns)]), "a basis is not independent"
    )
    return [replace(region, basis=columns)]


def split(
    region: Region,
    number: int,
    columns: Indices,
    d: Array,
    sides: Indices,
    at: Array,
    N: Array,
    rows: Indices,
    U: Array,
) -> list[Region]:
    """Take from a quadratic a diagonal, products of sides, which are not negative, and multiples of equalities.

    Side 2q is quantity q less `at`, and side 2q + 1 is the opposite. N is the upper triangle of the products' weights.
    """
    function, n, m, count = region.problem.functions[number], len(region.states), len(columns), len(sides)
    require(
        (len(d), len(at), 2 * len(N), len(U)) == (m, count, count * (count + 1), len(rows) * (m + 1)), "wrong sizes"
    )
    require(function.size <= MOST_ORDER and count <= 2 * MOST_ORDER, "a split is too large")
    forms, quantities = region.problem.forms_of(np.append(sides // 2, rows)), sides // 2
    outside, places = np.setdiff1d(region.live, columns), np.append(columns, n)
    require(not (function.is_curved[outside].any() or forms[:, outside].any()), "a split leaves out a variable")
    is_kept = np.where(sides % 2, at >= region.high[quantities], at <= region.low[quantities])
    require(is_kept.all() and (N >= 0).all(), "a split takes a product that may be negative")
    require((region.low[rows] == region.high[rows]).all(), "a split takes an inequality for an equality")
    affine, products = np.c_[forms[:, columns], -np.append(at, region.low[rows])], np.zeros((count, count))
    products[np.triu_indices(count)], G = N, affine[:count] * (1 - 2 * (sides % 2))[:, None]
    taken = Ball(G.T) @ products @ G + Ball(affine[count:].T) @ U.reshape(len(rows), m + 1)
    convex = function.second_order[np.ix_(places, places)] - np.diag(np.append(d, 0.0)) - (taken + taken.T) * 0.5
    require(arithmetic.is_definite(convex[:-1, :-1]), "a split is not convex")
    made = Split(columns, convex, np.bincount(columns, d, n) + 0.0)
    return [replace(region, splits=(*region.splits[:number], made, *region.splits[number + 1 :]))]


def _least_above_zero(d: Array, s: Array, a: Array, b: Array) -> Any:
    """Below d x² + s x for 0 <= a <= x <= b."""

    def at(x: Array) -> Any:
        rate = np.where(d == 0, s, down(down(d * x) + s))
        return np.where(x == 0, 0.0, np.where((x == np.inf) & (rate >= 0), np.inf, down(x * rate)))

    inside = np.where(down(down(2 * d * a) + s) >= 0, at(a), down(down(-s * s) / (4 * d)))
    curved = np.where(down(down(-2 * d * b) - s) >= 0, at(b), inside)
    return np.where(a > b, np.inf, np.where(d > 0, curved, np.minimum(at(a), at(b))))


def _lagrangian(region: Region, weights: Array, point: Array, multipliers: Array) -> tuple[Ball, Array, Any]:
    """s and d, such that s'(x, 1) + sum(d x²) is below `weights[0]` times the objective, and the variables in them.

    The multipliers are those of the rows and the cones' slopes, and then a vector for each cone that has a slope.
    """
    problem, n, count = region.problem, len(point), len(region.problem.forms)
    y, rest, corner = multipliers[:count], multipliers[count:], np.arange(n + 1) == n
    sides = np.where(y > 0, region.high[n:], np.where(y < 0, region.low[n:], 0.0))
    total, d, is_used = Ball(y) @ np.c_[problem.forms, -sides], np.zeros(n), problem.forms[y != 0].any(axis=0)
    for number in np.flatnonzero(weights).tolist():
        function, made, weight = problem.functions[number], region.splits[number], weights[number]
        slope, diagonal = function.plane(point, made)
        total, d = total + slope * weight, np.where(diagonal == 0, d, down(d + down(weight * diagonal)))
        is_used |= function.is_used
        is_used[made.columns if made else []] = True
    for place, (cone, weight) in enumerate(zip(problem.cones, weights[1:], strict=True), start=-len(problem.cones)):
        left, right = (forms := cone.forms)[:-1], forms[-1]
        if weight:
            low, high = Ball(region.low[place]) + cone.limit, Ball(region.high[place]) + cone.limit
            total -= ((low + high) * right - low * high * corner) * weight
            is_used |= cone.slope != 0
        u, rest = np.split(rest, [len(left) * int(cone.slope.any())])
        if u.any():
            total += Ball(u) @ left - Ball(right) * arithmetic.norm_above(Ball(u))
            is_used |= forms[:, :-1].any(axis=0)
    return total, np.minimum(d, 1e200), is_used


def costs_under(region: Region, weights: Array, point: Array, multipliers: Array) -> tuple[float, Array]:
    """The Lagrangian is at least a constant, which has the forced groups in it, plus the cost of each chosen group."""
    problem, n = region.problem, len(point)
    require(weights[0] in (0, 1) and (weights >= 0).all(), "the weights of a plane must be 0 or 1, then not negative")
    slope, d, is_used = _lagrangian(region, weights, point, multipliers)
    live = region.live
    low, high, least, d = region.low[live], region.high[live], problem.least[live], d[live]
    positive = _least_above_zero(d, slope[live].low, np.maximum(low, least), high)
    negative = _least_above_zero(d, -slope[live].high, np.maximum(-high, least), -low)
    each = np.minimum(np.minimum(positive, negative), 1e200)
    each[~is_used[live] & (each < 0)] = 0.0
    sums, sizes = (np.bincount(problem.group[live] + 1, part, len(region.state) + 1) for part in (each, abs(each)))
    costs = down(down(sums + down(-error_of_sum(n) * sizes)) + np.append(0.0, weights[0] * problem.prices))
    costs[np.isnan(costs)] = -np.inf
    return least_sums(np.append(slope.low[n], costs[np.append(True, region.state == FORCED)]))[-1], costs[1:]


def plane(
    region: Region, weights: Array, used: Indices, x: Array, multipliers: Array, drop: Indices, force: Indices
) -> list[Region]:
    """Minimise a separable function below the Lagrangian. Points that break a fixing get a bound of their own."""
    problem, places = region.problem, len(region.sizes)
    is_whole = (
        len(weights) == len(problem.functions) and len(multipliers) == problem.multiplier_count and len(x) == len(used)
    )
    require(is_whole, "a plane's sizes differ from the problem's")
    constant, costs = costs_under(region, weights, np.bincount(used, x, len(region.states)) + 0.0, multipliers)
    ranked = np.append(np.sort(costs[region.free]), np.inf)[:places]
    sums = down(constant + least_sums(ranked[:-1]))

    def holding(values: Array) -> Region:
        return region.raised(values if weights[0] else np.where(values > 0, np.inf, np.nan))

    fixed = holding(sums).deciding(drop, DROPPED).deciding(force, FORCED)
    with_one = np.append(np.inf, down(sums[:-1] + np.maximum(ranked[:-1], costs[drop].min(initial=np.inf))))
    without_one = down(sums + np.maximum(down(ranked - costs[force].max(initial=-np.inf)), 0.0))
    others = [values for values, groups in ((with_one, drop), (without_one, force)) if len(groups)]
    return [fixed, *map(holding, others)]


#: Each rule, with the kinds of its arguments. Only `branch` and `cut` leave more than their first region open.
RULES: dict[str, tuple[Any, str]] = {
    "branch": (branch, "g"),
    "cut": (cut, "qx"),
    "full": (full, ""),
    "fit": (fit, "V"),
    "scan": (scan, "e"),
    "empty": (empty, "QR"),
    "exact": (exact, "QRX"),
    "span": (span, "vV"),
    "basis": (basis, "V"),
    "split": (split, "fVXSXXQX"),
    "plane": (plane, "XVXXGG"),
}


@np.errstate(all="ignore")
def apply(region: Region, name: str, *arguments: Any) -> tuple[float, list[Region]]:
    """The bound of what the step closes, and the regions that it leaves open, in the order of the file."""
    if name == "close":
        return region.bound, []
    require(len(region.sizes), "the region has too many groups, and can only be closed")
    regions, kept = RULES[name][0](region, *arguments), 2 if name in ("branch", "cut") else 1
    return min((closed.bound for closed in regions[kept:]), default=np.inf), regions[:kept]
