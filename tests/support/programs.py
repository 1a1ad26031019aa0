"""Random programs with helper variables, and their optima by enumeration with Clarabel, which shares no code with SCOT.

python tests/support/programs.py COUNT [FIRST]
"""

import itertools
import sys
from collections import Counter
from dataclasses import dataclass, field

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import scot

inf = np.inf
OBJECTIVES = "linear", "linear", "separable", "quantile", "quantile", "squares", "matrix"


@dataclass
class Program:
    """`slope @ x + curvature @ x**2 / 2`, plus a loss of `X @ x - y` that `objective` names. The first `counted`
    variables are in `groups`. SCOT gets the variables in `units`, the rows in `row_units` and the value in `unit`."""

    objective: str
    slope: np.ndarray
    curvature: np.ndarray
    X: np.ndarray
    y: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray
    k: int
    l0: np.ndarray
    min_abs: np.ndarray
    tau: float = 0.5
    requires: list = field(default_factory=list)
    units: np.ndarray | float = 1.0
    row_units: np.ndarray | float = 1.0
    unit: float = 1.0
    is_sparse: bool = False

    def problem(self):
        size, counted = len(self.slope), len(self.groups)
        units, unit, X = np.broadcast_to(self.units, size), self.unit, self.X * self.units
        slope, P = self.slope * units * unit, np.diag(self.curvature * units**2 * unit)
        terms = [scot.Quadratic(P, slope)] if slope.any() or P.any() or not len(X) else []
        if self.objective == "matrix":
            terms.append(scot.Quadratic(2 * unit * X.T @ X, -2 * unit * self.y @ X, unit * self.y @ self.y))
        elif self.objective == "squares":
            terms.append(scot.LeastSquares(X, self.y, np.full(len(X), unit)))
        elif self.objective == "quantile":
            terms.append(
                scot.Quantile(
                    sparse.csr_array(X) if self.is_sparse else X, self.y * 1.0, self.tau, np.full(len(X), unit)
                )
            )
        A = (self.A * units).T * self.row_units
        rows = LinearConstraint(
            sparse.csr_array(A.T) if self.is_sparse else A.T, self.low * self.row_units, self.high * self.row_units
        )
        return scot.Problem(
            terms,
            self.k,
            constraints=[rows] * bool(len(self.A)),
            bounds=Bounds(self.lower / units, self.upper / units),
            groups=np.pad(self.groups, (0, size - counted)),
            include=range(counted, size),
            l0=np.pad(self.l0, (0, size - counted)) * unit,
            min_abs=np.pad(self.min_abs, (0, size - counted)) / units,
            rules=[scot.rules.requires(*map(int, pair)) for pair in self.requires],
        )

    @property
    def has_sizes(self):
        return bool(self.l0.any() or self.min_abs.any() or self.requires)

    def supports(self):
        count = self.groups.max() + 1
        sizes = range(min(self.k, count) + 1) if self.has_sizes else [min(self.k, count)]
        chosen = itertools.chain(*(itertools.combinations(range(count), size) for size in sizes))
        return [s for s in chosen if all(self.groups[a] not in s or self.groups[b] in s for a, b in self.requires)]

    def value(self, x):
        r = self.y - self.X @ x
        loss = np.sum(r * (self.tau - (r < 0))) if self.objective == "quantile" else r @ r
        return self.slope @ x + self.curvature @ x**2 / 2 + loss

    def score(self, support):
        """With its price, over all signs. It is -inf if there is no minimum."""
        is_chosen, scores = np.isin(self.groups, support), [inf]
        sized = np.flatnonzero(is_chosen * self.min_abs)
        for signs in itertools.product((1, -1), repeat=len(sized)):
            lower, upper, dropped = self.lower.copy(), self.upper.copy(), np.flatnonzero(~is_chosen)
            lower[dropped], upper[dropped] = np.maximum(lower[dropped], 0), np.minimum(upper[dropped], 0)
            for j, sign in zip(sized, signs, strict=True):
                lower[j] = max(lower[j], self.min_abs[j]) if sign > 0 else lower[j]
                upper[j] = min(upper[j], -self.min_abs[j]) if sign < 0 else upper[j]
            scores += [self._minimum(lower, upper)] if (lower <= upper).all() else []
        return min(scores) + self.l0 @ is_chosen

    def _minimum(self, lower, upper):
        size, heights = len(lower), len(self.y) * (self.objective == "quantile")
        A, low, high = np.vstack([self.A, np.eye(size)]), np.append(self.low, lower), np.append(self.high, upper)
        A, P, q, constant = np.pad(A, ((0, 0), (0, heights))), np.diag(self.curvature), self.slope, 0.0
        if heights:
            A = np.vstack([A, *(np.hstack([side * self.X, np.eye(heights)]) for side in (self.tau, self.tau - 1))])
            low, high = np.r_[low, self.tau * self.y, (self.tau - 1) * self.y], np.r_[high, np.full(2 * heights, inf)]
            P, q = np.pad(P, (0, heights)), np.append(q, np.ones(heights))
        else:
            P, q, constant = P + 2 * self.X.T @ self.X, q - 2 * self.y @ self.X, self.y @ self.y
        is_equal = low == high
        above, below = ~is_equal & (high < inf), ~is_equal & (low > -inf)
        rows, limits = np.vstack([A[is_equal], A[above], -A[below]]), np.r_[high[is_equal], high[above], -low[below]]
        cones = [clarabel.ZeroConeT(int(is_equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
        settings = clarabel.DefaultSettings()
        settings.verbose = False

        def solved(P, q):
            return clarabel.DefaultSolver(
                sparse.csc_array(np.triu(P)), q, sparse.csc_array(rows), limits, cones, settings
            ).solve()

        status = str((solution := solved(P, q)).status)
        if "DualInfeasible" in status:
            return inf if "Infeasible" in str(solved(0 * P, 0 * q).status) else -inf
        return inf if "Infeasible" in status else solution.obj_val + constant if status == "Solved" else np.nan

    def check(self, result, best):
        """`best` is the true score. The result must be right, whether or not it is proved."""
        near, x = 2e-5 * abs(best) + 1e-6, result.x * self.units
        if np.isinf(best):
            assert result.status == ("infeasible" if best > 0 else "unbounded"), (result.status, result.message, best)
            return
        assert result.lower_bound / self.unit <= best + near / 10, (result.lower_bound / self.unit, best)
        assert result.status == "optimal" and abs(result.objective / self.unit - best) <= near, (result, best)
        slack = 1e-8 * (1e-3 + np.abs(self.A) @ np.abs(x))
        assert ((self.low - slack <= self.A @ x) & (self.A @ x <= self.high + slack)).all()
        assert ((self.lower / self.units <= result.x) & (result.x <= self.upper / self.units)).all()
        is_used = x[: len(self.groups)] != 0
        assert len(set(self.groups[is_used])) <= self.k
        assert (np.abs(x[: len(is_used)]) >= self.min_abs * is_used * (1 - 1e-12)).all()
        assert self.value(x) + self.l0 @ np.isin(self.groups, self.groups[is_used]) <= best + 2 * near


def random_program(seed, objective=None):
    """Half have small whole numbers, and so degenerate vertices and dependent rows."""
    rng = np.random.default_rng(seed)
    objective, is_whole = objective or OBJECTIVES[seed % len(OBJECTIVES)], rng.random() < 0.5
    counted, helpers = int(rng.integers(4, 8)), int(rng.integers(0, 5))
    size = counted + helpers

    def numbers(*shape, density=1.0):
        return (
            (rng.integers(-2, 3, shape) if is_whole else rng.normal(size=shape)) * (rng.random(shape) < density) * 1.0
        )

    ranges = np.array([(0, 2), (-1, 3), (-2, 0), (0, inf), (-inf, inf), (-inf, 1)])[: rng.choice([1, 3, 3, 6])]
    lower, upper = ranges[rng.integers(len(ranges), size=size)].T.copy()
    point = numbers(size, density=0.6).clip(lower, upper)
    A = numbers(rng.integers(0, 7), size, density=rng.choice([0.3, 0.8]))
    A[:, counted:] *= rng.random(helpers) < 0.3
    sides = np.array([(0, 0), (-inf, 0), (-1, inf), (-1, 1), (-inf, 1)])[rng.integers(5, size=len(A))]
    (low, high), slope = (A @ point)[None] + sides.T, numbers(size, density=rng.choice([0.0, 1.0, 1.0]))
    for helper in range(counted, size):
        row, constant = numbers(size, density=0.6) * (np.arange(size) < helper), float(numbers(1)[0])
        own = np.arange(size) == helper
        if rng.random() < 0.5:  # A state, or a slack.
            new, limits = [own - row], [(constant, constant)]
            lower[helper], upper[helper] = [(-inf, inf), (0, inf), (-4, 4)][rng.integers(3)]
        else:  # A height above one affine function or two.
            new, limits = [own - row, own + row][: rng.integers(1, 3)], [(constant, inf), (-constant, inf)]
            lower[helper], upper[helper], slope[helper] = (
                rng.choice([-inf, 0]),
                rng.choice([inf, inf, 3]),
                rng.integers(3),
            )
        A, (low, high) = np.vstack([A, new]), np.hstack([[low, high], np.array(limits[: len(new)]).T])
    X = numbers(0 if objective in ("linear", "separable") else rng.integers(3, 20), size)
    X[:, counted:] *= rng.random(helpers) < 0.4
    X[:, 1] = X[:, 0] if rng.random() < 0.2 else X[:, 1]
    is_curved = rng.random(size) < {"linear": 0, "separable": 0.8}.get(objective, rng.choice([0, 0, 0.7]))
    groups = np.arange(counted) if rng.random() < 0.7 else np.arange(counted) // 2
    program = Program(
        objective, slope, is_curved * rng.uniform(0.2, 3, size), X, numbers(len(X)), A, low, high, lower, upper, groups,
        k=int(rng.integers(1, 5)),
        l0=rng.uniform(0, 1, counted) * (rng.random() < 0.3),
        min_abs=rng.choice([0.0, 0.5, 1.0], counted) * (rng.random() < 0.25),
        tau=float(rng.choice([0.1, 0.5, 0.8])),
        requires=[rng.choice(counted, 2, replace=False)] * (rng.random() < 0.2),
        is_sparse=rng.random() < 0.5,
    )  # fmt: skip
    if rng.random() < 0.4:
        program.units, program.row_units, program.unit = (2.0 ** rng.integers(-20, 21, n) for n in (size, len(A), None))
    return program


def checked(seed, objective=None, **settings):
    """Returns the status. Every third program is asked for its three best supports."""
    program = random_program(seed, objective)
    scores = np.sort([program.score(support) for support in program.supports()] + [inf])
    if np.isnan(scores).any():
        return "beyond Clarabel"
    if seed % 3 or np.isinf(scores[0]):
        results = [scot.solve(program.problem(), threads=1, **settings)]
    else:
        results = scot.best_supports(program.problem(), 3, threads=1, **settings)
        assert len(results) == min(3, np.isfinite(scores).sum())
    for result, score in zip(results, scores, strict=False):
        program.check(result, score)
    return str(results[0].status)


if __name__ == "__main__":
    count, first, statuses = int(sys.argv[1]), int((*sys.argv, 0)[2]), Counter()
    for seed in range(first, first + count):
        try:
            statuses[checked(seed, time_limit=10)] += 1
        except Exception as error:
            statuses["wrong"] += 1
            print(seed, OBJECTIVES[seed % len(OBJECTIVES)], type(error).__name__, " ".join(str(error).split())[:300])
    print(dict(statuses))
    sys.exit(statuses["wrong"] > 0)
