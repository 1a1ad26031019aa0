"""Problems as plain arrays, and their optima by enumeration. Nothing here uses the solver's code."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize
from scipy.special import expit

import doubled
import scot

TERMS = {"squares": scot.LeastSquares, "logistic": scot.Logistic, "poisson": scot.Poisson}


@dataclass
class Case:
    """Logistic labels are 0 and 1. The constraints are `row_lower <= rows @ x <= row_upper`.

    The `form` "matrix" poses squares as a `Quadratic`, and allows a `linear` term.
    """

    loss: str
    X: np.ndarray
    y: np.ndarray
    k: int
    ridge: float | np.ndarray = 0.0
    intercept: bool = False
    weights: np.ndarray | None = None
    rows: np.ndarray | None = None
    row_lower: np.ndarray | None = None
    row_upper: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    groups: list | None = None
    include: list = field(default_factory=list)
    form: str = "rows"
    linear: np.ndarray | None = None

    def terms(self, nodes=1):
        """`nodes` is a count, or a list of each node's rows."""
        shards = np.array_split(np.arange(len(self.y)), nodes) if isinstance(nodes, int) else nodes
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        if self.form == "rows":
            return [TERMS[self.loss](self.X[rows], self.y[rows], weights[rows]) for rows in shards]
        linear = [0 if self.linear is None else self.linear] + [0] * (len(shards) - 1)
        parts = [(self.X[rows], self.y[rows], extra) for rows, extra in zip(shards, linear, strict=True)]
        return [scot.Quadratic(2 * X.T @ X, extra - 2 * y @ X, y @ y) for X, y, extra in parts]

    def problem(self, nodes=1, terms=None):
        return scot.Problem(
            self.terms(nodes) if terms is None else terms,
            self.k,
            ridge=self.ridge,
            intercept=self.intercept,
            constraints=() if self.rows is None else LinearConstraint(self.rows, self.row_lower, self.row_upper),
            bounds=None if self.lower is None else Bounds(self.lower, self.upper),
            groups=self.groups,
            include=self.include,
        )

    def value(self, x, intercept=0.0, centre=None):
        """The objective. Its margins, which may cancel, are those of X less `centre`, in extended precision."""
        x, used = np.asarray(x, dtype=float), np.flatnonzero(x)
        pairs = [(np.ones(len(self.y)), intercept), *zip(self.X.T[used], x[used], strict=True)]
        pairs += [] if centre is None else zip(centre[used], -x[used], strict=True)
        if self.loss == "squares":
            losses = doubled.dot([*pairs, (self.y, -1.0)]) ** 2
        else:
            losses = derivatives(self.loss, doubled.dot(pairs), self.y)[0]
        weighted = losses if self.weights is None else (self.weights * losses)[self.weights > 0]
        return float(weighted.sum() + x @ (self.ridge * x / 2 + (0 if self.linear is None else self.linear)))

    def is_feasible(self, x, tolerance=2e-9):
        if self.lower is not None and ((x < self.lower) | (x > self.upper)).any():
            return False
        if self.rows is None:
            return True
        slack = tolerance * (np.abs(self.rows) @ np.abs(x))
        return bool(((self.rows @ x >= self.row_lower - slack) & (self.rows @ x <= self.row_upper + slack)).all())

    def counted_groups(self):
        members = {}
        for feature in range(self.X.shape[1]):
            if feature not in self.include:
                members.setdefault(feature if self.groups is None else self.groups[feature], []).append(feature)
        return list(members.values())

    def non_zeros(self, x):
        return sum(x[members].any() for members in self.counted_groups())


def derivatives(loss, t, y):
    if loss == "squares":
        return (t - y) ** 2, 2 * (t - y), np.full(t.shape, 2.0)
    if loss == "logistic":
        sign = 2.0 * y - 1
        return np.logaddexp(0, -sign * t), -sign * expit(-sign * t), expit(t) * expit(-t)
    with np.errstate(over="ignore"):
        return np.exp(t) - y * t, np.exp(t) - y, np.exp(t)


def fit(case, features):
    """The objective at the best feasible point found on some features, or infinity."""
    n, count = case.X.shape[1], len(features)
    weights = np.ones(len(case.y)) if case.weights is None else case.weights
    X, y, weights = case.X[weights > 0][:, features].astype(float), case.y[weights > 0], weights[weights > 0]
    centre = np.sort(X, axis=0)[len(X) // 2] if case.intercept else np.zeros(count)
    ridge = np.broadcast_to(case.ridge, n)[features]
    scale = np.sqrt(weights @ (X - centre) ** 2 + ridge)
    scale[scale == 0] = 1
    A = np.column_stack([(X - centre) / scale, np.full((len(X), int(case.intercept)), weights.sum() ** -0.5)])
    penalty = np.append(ridge / scale**2, [0.0] * case.intercept)

    def expand(z):
        value, slope, curvature = derivatives(case.loss, A @ z, y)
        return weights @ value + penalty @ z**2 / 2, (weights * slope) @ A + penalty * z, weights * curvature

    if case.rows is None and case.lower is None:
        z = _newton(expand, A, penalty, y * np.sqrt(2 * weights) if case.loss == "squares" else None)
    else:
        z = _constrained(case, features, scale, expand, A.shape[1])
        if z is None:
            return np.inf
    x = np.zeros(n)
    x[features] = z[:count] / scale
    if case.lower is not None:
        x[features] = np.clip(x[features], case.lower[features], case.upper[features])
    if not case.is_feasible(x, 1e-10):
        return np.inf
    if not case.intercept:
        return case.value(x)
    centres = np.zeros(n)
    centres[features] = centre
    return case.value(x, z[-1] * weights.sum() ** -0.5, centres)


def _newton(expand, A, penalty, target):
    z = np.zeros(A.shape[1])
    for _ in range(100 if len(z) else 0):
        value, gradient, curvature = expand(z)
        root = np.vstack([A * np.sqrt(curvature)[:, None], np.diag(np.sqrt(penalty))])
        if target is not None:
            return np.linalg.lstsq(root, np.append(target, np.zeros(len(z))), rcond=1e-11)[0]
        inverse = np.linalg.pinv(root, rcond=1e-11)
        step = -inverse @ (inverse.T @ gradient)
        if -gradient @ step < 1e-14 * abs(value) or abs(value) < 1e-12:
            break
        with np.errstate(invalid="ignore"):
            step = next((step / 2**i for i in range(40) if expand(z + step / 2**i)[0] < value), None)
        if step is None:
            break
        z += step
    return z


def _constrained(case, features, scale, expand, size):
    n, extra = case.X.shape[1], size - len(features)
    lower, upper = (np.full(n, -np.inf), np.full(n, np.inf)) if case.lower is None else (case.lower, case.upper)
    if np.delete((lower > 0) | (upper < 0), features).any():
        return None
    if size == 0:
        return np.zeros(0)
    box = np.vstack([np.column_stack([lower[features] * scale, upper[features] * scale]), *[[-np.inf, np.inf]] * extra])
    start, constraints = np.clip(np.zeros(size), *box.T), []
    if case.rows is not None:
        rows = np.column_stack([case.rows[:, features] / scale, np.zeros((len(case.rows), extra))])
        both, limits = np.vstack([rows, -rows]), np.append(case.row_upper, -case.row_lower)
        found = linprog(np.zeros(size), both[np.isfinite(limits)], limits[np.isfinite(limits)], bounds=box)
        if found.status != 0:
            return None
        start, equal = found.x, case.row_lower == case.row_upper
        for kind in (equal & rows.any(axis=1), ~equal & rows.any(axis=1)):
            if kind.any():
                constraints.append(LinearConstraint(rows[kind], case.row_lower[kind], case.row_upper[kind]))
    with np.errstate(all="ignore"):
        best = minimize(
            lambda z: expand(z)[:2],
            start,
            jac=True,
            method="SLSQP",
            bounds=box,
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 300},
        )
    return best.x if best.get("status", 0) in (0, 8, 9) and np.isfinite(best.fun) else start


def all_values(case):
    """The value of every choice of exactly k groups, in increasing order."""
    groups = case.counted_groups()
    choices = itertools.combinations(groups, min(case.k, len(groups)))
    return sorted(fit(case, sorted([*case.include, *itertools.chain(*choice)])) for choice in choices)


def optimum(case):
    return all_values(case)[0]


def _resolution(case, result):
    """Near zero no relative test applies. This is the least objective that doubles can tell from zero."""
    if case.loss != "squares":
        return 1e-13 * abs(case.value(np.zeros(len(result.x))))
    terms = _squared_terms(case, result)
    ceiling = 1e-14 * (case.value(np.zeros(len(result.x))) or terms)
    return ceiling if case.form == "matrix" else min(1e-28 * terms, ceiling)


def _squared_terms(case, result):
    sizes = np.abs(case.X) @ np.abs(result.x) + abs(result.intercept) + np.abs(case.y)
    return float(np.sum((1 if case.weights is None else case.weights) * sizes**2))


def _is_beyond_doubles(case, result):
    """Whether the gap is no more than rounding the coefficients, each to the nearest double, can cost."""
    is_close = result.objective - result.lower_bound <= np.finfo(float).eps ** 2 * _squared_terms(case, result)
    return result.status == "numerical_error" and case.loss == "squares" and is_close and "x[" in result.message


def check(case, result, best=None, rel_gap=1e-5, rounding=1e-8):
    """Assert that a result is right, and proved if doubles can prove it. `rounding` is relative to the optimum.

    Enumeration's value is that of a feasible point, so an inexact reference cannot raise a false alarm.
    """
    best = optimum(case) if best is None else best
    if result.status == "infeasible":
        assert best == np.inf, f"called infeasible, but {best} is feasible"
        return
    if result.status == "unbounded" and case.loss == "squares":
        assert best == result.lower_bound == -np.inf, f"called unbounded, but the least value is {best}"
        return
    assert best > -np.inf or result.lower_bound == best, f"bound {result.lower_bound} on an unbounded problem"
    floor = _resolution(case, result)
    assert np.isfinite(result.x).all() and case.non_zeros(result.x) <= case.k
    best = float(best)
    assert not result.lower_bound > best + rounding * abs(best) + floor, f"bound {result.lower_bound} is above {best}"
    if _is_beyond_doubles(case, result):
        return
    assert result.status in ("optimal", "unbounded"), f"status {result.status}, at gap {result.gap}: {result.message}"
    assert case.is_feasible(result.x)
    value = case.value(result.x, result.intercept)
    if abs(value - result.objective) > rounding * abs(value) + floor:
        value = case.value(result.x, result.intercept)
    assert abs(value - result.objective) <= rounding * abs(value) + floor, f"{result.objective} is really {value}"
    if result.status == "unbounded":
        margins = (2 * case.y - 1) * (case.X @ result.x + result.intercept)
        assert case.loss == "logistic" and not np.all(case.ridge)
        assert (margins if case.weights is None else margins[case.weights > 0]).min() > 0
    else:
        assert result.gap <= rel_gap
        assert value <= best + (rel_gap + rounding) * abs(value) + floor, f"{value} is worse than {best}"


def random_case(seed, loss="squares", *, p=40, n=8, k=3, constrained=False, grouped=False, **fields):
    """Correlated features and a weak signal, so that the best support is not obvious."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(p, n)) @ (np.eye(n) + rng.uniform(0, 0.6) * rng.normal(size=(n, n)))
    X /= np.sqrt((X**2).mean(axis=0))
    margins = X @ (rng.normal(size=n) * (rng.random(n) < 0.6)) / np.sqrt(n) * 2 + 0.3
    if loss == "logistic":
        y = (rng.random(p) < expit(margins)).astype(float)
        y[:2] = 0, 1
    else:
        y = margins + rng.normal(size=p) if loss == "squares" else rng.poisson(np.exp(margins / 2)).astype(float)
    case = Case(
        loss, X, y, k, **{"ridge": float(rng.choice([0, 0.1, 5])), "intercept": bool(rng.integers(2)), **fields}
    )
    if grouped:
        case.groups = rng.integers(0, n // 2 + 2, size=n).tolist()
        case.include = rng.choice(n, size=rng.integers(2), replace=False).tolist()
    if constrained:
        constrain(case, rng)
    return case


def constrain(case, rng):
    """Add bounds, rows or both. The rows hold at a point with about k non-zeros, so that some cases are infeasible."""
    n, style = case.X.shape[1], rng.integers(4)
    if style > 0:
        case.lower = np.zeros(n) if style == 1 else rng.choice([-np.inf, -1, -0.2, 0], size=n)
        case.upper = rng.choice([np.inf, 1, 0.3, 0], p=[0.4, 0.3, 0.25, 0.05], size=n)
        if rng.random() < 0.15:
            case.lower[0], case.upper[0] = 0.1, 0.5
    if style == 0 or rng.random() < 0.7:
        count = rng.integers(1, 4)
        case.rows = rng.normal(size=(count, n)) * (rng.random((count, n)) < 0.7)
        if rng.random() < 0.4:
            case.rows[0] = 1
        point = np.zeros(n)
        chosen = rng.choice(n, size=min(case.k + rng.integers(2), n), replace=False)
        point[chosen] = rng.uniform(0, 0.5, size=len(chosen))
        activity, kind = case.rows @ point, rng.integers(4, size=count)
        case.row_lower = activity - np.choose(kind, [0, np.inf, 0, 0.1])
        case.row_upper = activity + np.choose(kind, [0, 0, np.inf, 0.1])
