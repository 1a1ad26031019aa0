"""The perspective relaxation of a region on some of its variables, as a conic program. It only finds witnesses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.special import expit

from scot._util.types import Array, Indices, Mask
from scot_check.functions import Function, Split, dense
from scot_check.rules import FREE, Region
from scot_check.statement import Statement

#: A variable with no curvature and one limit is pushed away from it by this much, so that its slope keeps its sign.
_TILT = 1e-8


class Model(NamedTuple):
    """x'Hx + slope'x + constant + sum(diagonal x²) on some columns, which is a function or its expansion."""

    H: Array
    slope: Array
    constant: float
    diagonal: Array


class Witness(NamedTuple):
    #: The objective's, which is 0 if the relaxation is infeasible, and each cone's.
    weights: Array
    point: Array
    multipliers: Array
    shares: Array
    value: float


class _Block(NamedTuple):
    """Affine forms that lie in some cones, and how their duals go into a witness."""

    rows: Array
    cones: list[Any]
    read: Callable[[Witness, Array], None] = lambda *_: None


def cone_multipliers(problem: Statement, number: int) -> slice:
    start = len(problem.forms) + sum(len(cone.F) for cone in problem.cones[:number] if cone.slope.any())
    return slice(start, start + len(problem.cones[number].F))


def square_weights(problem: Statement, witness: Witness) -> Array:
    """Each function's weight, if each cone's vector were a weight on its square."""
    weights = witness.weights.copy()
    for number, cone in enumerate(problem.cones):
        if cone.slope.any():
            length = np.linalg.norm(witness.multipliers[cone_multipliers(problem, number)])
            weights[number + 1] += length / max(2 * (cone.limit + cone.slope @ witness.point), 1e-300)
    return weights


def derivatives(loss: str, t: Array, y: Array) -> tuple[Array, Array, Array]:
    if loss == "squares":
        return t * t, 2 * t, np.full(len(t), 2.0)
    if loss == "poisson":
        mean = np.exp(np.minimum(t, 200))
        return mean - y * t, mean - y, mean
    p = expit(-y * t)
    return np.logaddexp(0, -y * t), -y * p, p * (1 - p)


def model_of(function: Function, split: Split | None, columns: Indices, point: Array) -> Model:
    slope, constant = function.linear.mid[columns], function.linear.mid[-1]
    H, x = np.zeros((len(columns), len(columns))), point[columns]
    if split is not None:
        _, ours, theirs = np.intersect1d(columns, split.columns, assume_unique=True, return_indices=True)
        H[np.ix_(ours, ours)] = split.convex.mid[theirs][:, theirs]
        slope[ours] += 2 * split.convex.mid[-1, theirs]
        return Model(H, slope, constant + split.convex.mid[-1, -1], split.diagonal[columns])
    for term, (design, offset) in zip(function.rows, function.designs, strict=True):
        A = dense(design[:, columns])
        margins = A @ x
        value, first, second = (term.weights * part for part in derivatives(term.loss, margins + offset.mid, term.y))
        H += (A.T * (second / 2)) @ A
        slope += (first - second * margins) @ A
        constant += value.sum() - (first - second * margins / 2) @ margins
    return Model(H, slope, constant, function.ridge[columns] / 2)


class Relaxation:
    """Its variables are x / unit, a share z for each free group, w >= x² / z for free variables, and a slack."""

    def __init__(
        self,
        region: Region,
        columns: Indices,
        point: Array,
        units: Array,
        scale: float,
        should_stop: Callable[[], bool],
    ) -> None:
        problem, self._region, self._columns = region.problem, region, columns
        self._unit, self._scale, self._should_stop = units[columns], scale, should_stop
        self._models = [model_of(*pair, columns, point) for pair in zip(problem.functions, region.splits, strict=True)]
        self._is_free = region.states[columns] == FREE
        self._groups, places = np.unique(problem.group[columns[self._is_free]], return_inverse=True)
        self._is_lifted = self._is_free & np.any([model.diagonal > 0 for model in self._models], axis=0)
        m, p = len(columns), len(self._groups)
        self._share, self._square = np.full(m, -1), m + p + np.arange(np.count_nonzero(self._is_lifted))
        self._share[self._is_free] = m + places
        # A row is an affine form: its last entry is the constant, which stands in for the share of a forced variable.
        self._width = m + p + len(self._square) + 2

    def solve(self, places: Indices, prices: Array) -> Witness:
        """The shares sum to within the range of `places`."""
        for is_elastic in (False, True):
            tilt = self._tilt(is_elastic)
            # A tilt can make the program unbounded.
            for each in (tilt, 0 * tilt)[: 1 + tilt.any()]:
                if (witness := self._solve(places, prices, each, is_elastic)) is not None:
                    return witness
        return self._witness(0.0, np.zeros(self._width))

    def _form(self, *terms: tuple[Any, Any]) -> Array:
        """Rows from pairs of places and coefficients."""
        rows = np.zeros((np.broadcast(*(part for term in terms for part in term)).size, self._width))
        for places, coefficients in terms:
            rows[np.arange(len(rows)), places] += coefficients
        return rows

    def _box(self, places: Indices) -> Array:
        """Rows that are not negative: the bounds and least sizes, each times its share, and the budget."""
        region, columns, x = self._region, self._columns, np.arange(len(self._columns))
        low, high, least = (part[columns] / self._unit for part in (region.low, region.high, region.problem.least))
        low, high = (
            np.where(low > -least, np.maximum(low, least), low),
            np.where(high < least, np.minimum(high, -least), high),
        )
        shares = len(x) + np.arange(len(self._groups))
        budget = self._form((-1, np.array([places[-1], -min(places[0], len(shares))])))
        budget[:, shares] = [[-1], [1]]
        above, under, is_sized = low > -1e9, high < 1e9, (least * (low * high < 0))[self._is_lifted] > 0
        sized = np.flatnonzero(self._is_lifted)[is_sized]
        return np.vstack([
            self._form((x[above], 1), (self._share[above], -low[above])),
            self._form((x[under], -1), (self._share[under], high[under])),
            self._form((self._square[is_sized], 1), (self._share[sized], -least[sized] ** 2)),
            self._form((shares, -1), (-1, 1)),
            self._form((np.setdiff1d(shares, self._share[self._is_lifted]), 1)),
            budget[: 1 + bool(places[0] and least.any())],
        ])  # fmt: skip

    def _parts(self, model: Model) -> tuple[Array, Array]:
        """A model as a matrix on the scaled x, and an affine form."""
        diagonal, form = np.maximum(model.diagonal, 0) * self._unit**2, np.zeros(self._width)
        form[: len(diagonal)], form[self._square], form[-1] = (
            model.slope * self._unit,
            diagonal[self._is_lifted],
            model.constant,
        )
        return model.H * self._unit * self._unit[:, None] + np.diag(diagonal * ~self._is_lifted), form

    def _rows(self, is_elastic: bool) -> list[_Block]:
        region, n = self._region, len(self._region.states)
        forms, low, high = region.problem.forms[:, self._columns] * self._unit, region.low[n:], region.high[n:]
        is_equal = (low == high) & (not is_elastic)

        def block(cone: Any, which: Mask, limits: Array, sign: float) -> _Block:
            owners = np.flatnonzero(which & np.isfinite(limits) & (forms.any(axis=1) | (limits != 0)))
            rows = np.zeros((len(owners), self._width))
            rows[:, : len(self._columns)], rows[:, -1] = -forms[owners], limits[owners]
            factors = sign / abs(rows).max(axis=1, initial=0.0)
            rows *= factors[:, None]
            rows[:, -2] = is_elastic

            def read(witness: Witness, dual: Array) -> None:
                witness.multipliers[owners] += factors * dual

            return _Block(rows, [cone(len(rows))], read)

        inequalities = [block(clarabel.NonnegativeConeT, ~is_equal, *side) for side in ((high, 1), (low, -1))]
        return [block(clarabel.ZeroConeT, is_equal, high, 1), *inequalities]

    def _squared_norm(self, number: int, is_elastic: bool) -> list[_Block]:
        """The square of a norm, with its perspective, is below the secant of the square of the right side."""
        region, m, cones = self._region, len(self._columns), self._region.problem.cones
        cone, model = cones[number], self._models[number + 1]
        low, high = region.low[number - len(cones)] + cone.limit, region.high[number - len(cones)] + cone.limit
        if high == np.inf or (cone.slope.any() and not model.diagonal[self._is_lifted].any()):
            return []
        H, form = self._parts(model)
        form[:m] -= (low + high) * cone.slope[self._columns] * self._unit
        form[-1] -= (low + high) * cone.limit - low * high
        size, rows = max(high**2, 1e-6 * H.diagonal().max(initial=0.0), 1e-200), np.zeros((m + 2, self._width))
        rows[:2] = -form / size
        rows[:2, -2:] += [[is_elastic, 1], [is_elastic, -1]]
        values, vectors = np.linalg.eigh(H / size)
        rows[2:, :m] = 2 * np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r")

        def read(witness: Witness, dual: Array) -> None:
            witness.weights[number + 1] = max(dual[0] + dual[1], 0.0) / size

        return [_Block(rows, [clarabel.SecondOrderConeT(m + 2)], read)]

    def _norm(self, number: int, is_elastic: bool) -> list[_Block]:
        """A cone with a slope as it stands, since its secant is weak over a long range."""
        problem, m = self._region.problem, len(self._columns)
        F, centre, limit, slope = problem.cones[number]
        if not slope.any():
            return []
        basis, triangle = np.linalg.qr(np.c_[F[:, self._columns] * self._unit, -centre])
        rows = np.zeros((1 + len(triangle), self._width))
        rows[:, [*range(m), -1]] = np.vstack([np.append(slope[self._columns] * self._unit, limit), triangle])
        rows /= (size := abs(rows).max() or 1.0)
        rows[0, -2] = is_elastic

        def read(witness: Witness, dual: Array) -> None:
            witness.multipliers[cone_multipliers(problem, number)] = -basis @ dual[1:] / size
            # The checker weighs the right side by the vector's length. The rest is a multiplier of its lower limit.
            witness.multipliers[len(problem.rows) + number] -= max(dual[0] - np.linalg.norm(dual[1:]), 0.0) / size

        return [_Block(rows, [clarabel.SecondOrderConeT(len(rows))], read)]

    def _solve(self, places: Indices, prices: Array, tilt: Array, is_elastic: bool) -> Witness | None:
        """An elastic program has no objective but the slack by which the rows and cones are missed."""
        problem, m, width = self._region.problem, len(self._columns), self._width - 1
        x, z = np.flatnonzero(self._is_lifted), self._share[self._is_lifted]
        lifts = [self._form((self._square, 1), (z, 1)), self._form((self._square, 1), (z, -1)), self._form((x, 2))]
        box = np.vstack([self._box(places), self._form((-2, 1), (-1, 1e-3 * is_elastic))])
        blocks = [*self._rows(is_elastic), _Block(box, [clarabel.NonnegativeConeT(len(box))])]
        blocks.append(_Block(np.stack(lifts, 1).reshape(-1, self._width), [clarabel.SecondOrderConeT(3)] * len(x)))
        for number in range(len(problem.cones)):
            blocks += self._squared_norm(number, is_elastic) + self._norm(number, is_elastic)
        H, form = (np.zeros((m, m)), np.zeros(self._width)) if is_elastic else self._objective(prices)
        form[:m] -= tilt
        form[-2], whole = 1.0, np.vstack([block.rows for block in blocks])
        if not (np.isfinite(whole).all() and np.isfinite(H).all() and np.isfinite(form).all()):
            return None
        P, cones = sparse.csc_array(np.triu(2 * H)), [cone for block in blocks for cone in block.cones]
        P.resize((width, width))
        program = P, form[:-1], sparse.csc_array(-whole[:, :-1]), whole[:, -1].copy(), cones
        solver = clarabel.DefaultSolver(*program, _settings())
        solver.set_termination_callback(lambda _: self._should_stop())
        solution = solver.solve()
        primal, dual = np.array(solution.x), np.array(solution.z) * (1.0 if is_elastic else self._scale)
        if "Infeasible" in str(solution.status) or not (
            solution.r_prim < 1e-5 and abs(primal[:m] * tilt).sum() < 1e-3 and np.isfinite(dual).all()
        ):
            return None
        witness = self._witness(float(not is_elastic), primal, (solution.obj_val + form[-1]) * self._scale)
        for block, part in zip(blocks, np.split(dual, np.cumsum([len(block.rows) for block in blocks])), strict=False):
            block.read(witness, part)
        return witness

    def _objective(self, prices: Array) -> tuple[Array, Array]:
        H, form = self._parts(self._models[0])
        form[len(H) : len(H) + len(self._groups)] = prices[self._groups]
        return H / self._scale, form / self._scale

    def _tilt(self, is_elastic: bool) -> Array:
        low, high = self._region.low[self._columns], self._region.high[self._columns]
        is_flat = is_elastic | (self._models[0].diagonal <= 0)
        return np.asarray(_TILT * is_flat * (1.0 * np.isinf(high) - np.isinf(low)))

    def _witness(self, weight: float, primal: Array, value: float = -np.inf) -> Witness:
        problem, m = self._region.problem, len(self._columns)
        point, shares = np.zeros(len(problem.group)), np.zeros(len(problem.prices))
        point[self._columns], shares[self._groups] = primal[:m] * self._unit, primal[m : m + len(self._groups)]
        weights = np.append(weight, np.zeros(len(problem.cones)))
        return Witness(weights, point, np.zeros(problem.multiplier_count), shares, value if weight else -np.inf)


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter, settings.direct_solve_method = False, 1, 60, "auto"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    return settings
