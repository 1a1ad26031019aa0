"""Find the products of constraints that make the perspective bound highest. Nothing here is trusted.

They are the multipliers of a semidefinite relaxation. With h = [1, *x, *slacks], it minimises <M, Y> over the Y that
stand for hh': positive semidefinite, orthogonal to the equalities, not negative where both factors have a sign, and
with sum(Y[0, j]^2 / Y[j, j]) within the budget. Douglas-Rachford splitting projects in turn on the first two conditions
and on the others. It runs in single precision and need not converge, since what is left over is repaired.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, qr, solve_triangular

from scot._cuts.model import QuadraticModel
from scot._cuts.products import MARGIN, Products, lifted, pair_terms, range_terms, signs_of
from scot._model.limits import Limits
from scot._util.stoppable import cholesky, eigenvalues
from scot._util.types import Array, Indices, Mask
from scot_native.solvers.moments import project_moments

type Singles = np.typing.NDArray[np.float32]

#: The length of a typical sparse point in the scaled variables, beside the 1 that h starts with.
_LENGTH = 1.2
#: The splitting's penalty, over the median size of a diagonal entry of the scaled M. A steep slope makes some negative.
_PENALTY = 3.0
#: At each of these steps the penalty is changed, so that the multipliers over it are so many times as long as Y.
#: A high one makes the multipliers feasible soonest, and a lower one then makes them better.
_BALANCES = {2: 2.2, 5: 2.2, 25: 3.2, 60: 4.5}
_LARGEST_RESCALING = 10.0
_OVERRELAXATION = 1.7
#: Each inequality that takes part in products adds a row and a column.
_MOST_SIDES = 30
#: From this order on, the eigenvectors of the last step are refined, not found anew.
_TRACKED_FROM = 120
#: Eigenvectors that are kept beyond those with a positive eigenvalue, from which new ones emerge.
_SPARE_VECTORS = 8
#: Shares of the products to give up, where a variable without bounds leaves no other way to make the model convex.
_RETREATS = (0.0, 1e-3, 1e-2, 0.1, 0.3)


class Sparsity(NamedTuple):
    """At most `budget` of the `counted` variables are not zero. Each then has its `least` size, and pays its price."""

    counted: Mask
    budget: int
    least: Array
    prices: Array


def step_work(order: int, rank: int | None = None) -> float:
    """The multiplications of one step, or as many as would take as long."""
    if order < _TRACKED_FROM:
        return 4e5 + 280.0 * order**2
    rank = order // 6 + _SPARE_VECTORS if rank is None else rank
    return 5e5 + order**2 * (25 + 0.4 * rank) + 1200.0 * rank**2


class SemidefiniteRelaxation:
    """`model` is expanded at zero. `point` and the rows' `multipliers` are those of a weaker relaxation: they give the
    scales, and stand in for the constraints that are left out."""

    def __init__(
        self, model: QuadraticModel, limits: Limits, sparsity: Sparsity, point: Array, multipliers: Array
    ) -> None:
        self.work = 0.0
        self._model, self._limits, self._box = model, limits, limits.box()
        self._variables, self._equalities, self._sides = _participants(model, limits, self._box, sparsity, point)
        variables, self._places = self._variables, np.append(0, 1 + self._variables)
        matrix, sides = self._objective(model.gradient, multipliers), limits.sides()[:, self._places]
        equalities, sides = sides[self._equalities], sides[self._sides]

        # Y is kept for these multiples of h, in which every variable has the sign + or none.
        signs = signs_of(limits)[variables]
        self._scales = _scales(matrix, equalities, point[variables], sparsity.budget)
        self._oriented = oriented = self._scales * np.append(1.0, np.where(signs < 0, -1.0, 1.0))
        self._lengths = np.linalg.norm(sides[:, 1:] / oriented[1:], axis=1)
        slacks = np.hstack([sides / oriented / self._lengths[:, None], -np.eye(len(sides))])
        normals = np.vstack([np.pad(equalities / oriented, ((0, 0), (0, len(sides)))), slacks])
        self._basis = np.linalg.qr(normals.T)[0]
        cost = self._scaled(matrix)
        # The equalities can leave most variables, or all, with no curvature but rounding.
        typical = np.median(np.abs(cost.diagonal()[1 : len(matrix)]))
        self._penalty = _PENALTY * float(max(typical, 1e-6 * np.abs(cost).max()) or 1.0)
        self._cost, self._normals = (cost / self._penalty).astype(np.float32), self._basis.astype(np.float32)

        ends = np.sort(np.array(self._box)[:, variables] * oriented[1:], axis=0)
        self._lower, self._upper = np.append(ends[0], np.zeros(len(sides))), np.append(ends[1], [np.inf] * len(sides))
        self._unsigned = 1 + np.flatnonzero(signs == 0)
        self._counted = counted = np.flatnonzero(sparsity.counted[variables])
        least, prices = sparsity.least[variables] * self._scales[1:], 2 * sparsity.prices[variables] / self._penalty
        self._prices = prices[counted]
        self._choice = least[counted], self._lower[counted], self._upper[counted], self._prices, sparsity.budget
        self._state, self._price, self._steps = np.zeros_like(self._cost), 1e-3, 0
        self._vectors: Singles | None = None
        self._moments = np.zeros((2, len(self._lower)))

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to choose among."""
        return not len(self._counted) or self._normals.shape[1] >= len(self._cost) - 1

    def aim(self, gradient: Array, multipliers: Array) -> None:
        """Go on with another linear term."""
        self._cost = (self._scaled(self._objective(gradient, multipliers)) / self._penalty).astype(np.float32)

    def step(self) -> None:
        """Data beyond single precision leaves a state that is not finite, and so no products."""
        if not np.isfinite(self._state.diagonal()).all():
            return
        with np.errstate(all="ignore"):
            try:
                self._step()
            except np.linalg.LinAlgError:
                self._state[:] = np.nan

    def _step(self) -> None:
        entries = self._nearest_entries(self._state - self._cost)
        self._state -= entries
        self._steps += 1
        if self._steps in _BALANCES:
            self._scale_penalty(float(np.linalg.norm(self._state) / np.linalg.norm(entries)) / _BALANCES[self._steps])
        root = self._positive_root(entries - self._state) * np.float32(_OVERRELAXATION**0.5)
        entries *= 1 - _OVERRELAXATION
        self._state += entries
        self._state += root @ root.T
        self.work += step_work(len(entries), root.shape[1])

    def _scale_penalty(self, factor: float) -> None:
        """Within a step, while the state holds the multipliers alone."""
        factor = min(max(factor, 1 / _LARGEST_RESCALING), _LARGEST_RESCALING)
        self._penalty, self._price = self._penalty * factor, self._price / factor
        self._state /= factor
        self._cost /= factor
        self._prices /= factor

    def products(self) -> Products | None:
        """The multipliers so far, with as much taken off the diagonal as leaves the rest convex."""
        size, variables, count = len(self._model.gradient), self._variables, len(self._variables)
        if not np.abs(self._state).max() < 1e30:
            return None
        trial = self._state - self._cost
        duals = (self._nearest_entries(trial) - trial)[1:, 1:].astype(np.float64)
        scales, places = (
            np.append(self._scales[1:], 1 / self._lengths),
            np.append(variables, size + np.arange(len(self._sides))),
        )
        duals = np.maximum(duals + duals.T, 0.0) * np.outer(scales, scales) * (self._penalty / 2)
        pairs, diagonal = np.zeros((size + len(self._sides),) * 2), duals.diagonal()[:count].copy()
        pairs[places[:, None], places] = duals
        pairs[variables, variables] = 0.0
        terms, given = (
            pair_terms(pairs, signs_of(self._limits), self._limits.sides()[self._sides]),
            lifted(self._model),
        )
        terms, given = (matrix[self._places[:, None], self._places] for matrix in (terms, given))
        terms += np.diag(np.append(0.0, diagonal))
        self.work += 100.0 * count**2 + 0.3 * count**3
        for retreat in _RETREATS:
            if (found := self._repaired(given - (1 - retreat) * terms, (1 - retreat) * diagonal)) is not None:
                ranges, multipliers, kept = np.zeros(size), np.zeros((len(self._equalities), size + 1)), np.zeros(size)
                ranges[variables], multipliers[:, self._places], kept[variables] = found
                return Products(self._sides, (1 - retreat) * pairs, ranges, self._equalities, multipliers, kept)
        return None

    def _objective(self, gradient: Array, multipliers: Array) -> Array:
        rows, matrix = self._limits.rows, lifted(self._model)
        is_left_out = np.ones(len(rows), dtype=bool)
        is_left_out[self._equalities] = is_left_out[self._sides % max(len(rows), 1)] = False
        matrix[1:, 0] = matrix[0, 1:] = gradient + (multipliers * is_left_out) @ rows
        return matrix[self._places[:, None], self._places]

    def _scaled(self, matrix: Array) -> Array:
        scaled = np.pad(matrix / self._oriented / self._oriented[:, None], (0, len(self._sides)))
        return _on_complement(scaled, self._basis)

    def _repaired(self, rest: Array, diagonal: Array) -> tuple[Array, Array, Array] | None:
        """c, U and D. Curvature that `rest` lacks comes out of the diagonal, or else from the product of two bounds."""
        scales, (lower, upper) = self._scales, (end[self._variables] for end in self._box)
        equalities = self._limits.sides()[self._equalities][:, self._places] / scales
        basis, triangle = np.linalg.qr(equalities[:, 1:].T)
        scaled = rest / scales / scales[:, None]
        curvature = _on_complement(scaled[1:, 1:], basis) + self._penalty * basis @ basis.T
        margin = 100 * MARGIN * (np.abs(curvature.diagonal()).max() + self._penalty)
        lacking = max(-eigenvalues(curvature)[0], 0.0) + margin
        for growth in (1.0, 1.5, 3.0):
            wanted = growth * lacking * scales[1:] ** 2
            ranges = np.where(np.isfinite(upper - lower), np.maximum(wanted - diagonal, 0.0), 0.0)
            taken = np.minimum(wanted, diagonal)
            added = (taken + ranges) / scales[1:] ** 2
            mended = scaled + np.diag(np.append(0.0, taken)) / scales**2
            mended -= range_terms(ranges, lower, upper) / scales / scales[:, None]
            curvature = _on_complement(mended[1:, 1:], basis) + self._penalty * basis @ basis.T
            if added.min() > 0.999 * lacking or cholesky(curvature - margin / 2 * np.eye(len(added))) is not None:
                break
        else:
            return None
        # These multipliers make the model that of the nearest point on the equalities, plus the distance squared.
        across = basis.T @ mended[1:]
        residuals = solve_triangular(triangle, equalities, trans="T")
        multipliers = (across[:, 1:] @ basis + self._penalty * np.eye(len(residuals))) @ residuals / 2 - across
        return ranges, solve_triangular(triangle, multipliers) * scales, diagonal - taken

    def _nearest_entries(self, trial: Singles) -> Singles:
        entries, unsigned, counted = np.maximum(trial, 0), self._unsigned, self._counted
        entries[unsigned], entries[:, unsigned] = trial[unsigned], trial[:, unsigned]
        first, second = trial[0, 1:].astype(np.float64), trial.diagonal()[1:].astype(np.float64)
        x, squares = np.minimum(np.maximum(first, self._lower), self._upper), np.maximum(second, 0.0)
        moments = self._moments[:, : len(counted)]
        self._price = project_moments(first[counted], second[counted], *self._choice, self._price, *moments)
        x[counted], squares[counted] = moments
        entries[0, 1:] = entries[1:, 0] = x
        entries.flat[len(entries) + 1 :: len(entries) + 1], entries[0, 0] = squares, 1
        return entries

    def _positive_root(self, matrix: Singles) -> Singles:
        """A factor of the nearest matrix that is positive semidefinite and orthogonal to the equalities."""
        normals, order, vectors = self._normals, len(matrix), self._vectors
        if vectors is None and order >= _TRACKED_FROM:
            vectors = np.zeros((order, 2 * _SPARE_VECTORS), dtype=np.float32)
            vectors[np.argsort(-matrix.diagonal())[: 2 * _SPARE_VECTORS], np.arange(2 * _SPARE_VECTORS)] = 1
        if vectors is None or order < _TRACKED_FROM or 2.5 * vectors.shape[1] + normals.shape[1] > order:
            values, vectors = eigh(
                _on_complement(matrix, normals) - normals @ normals.T, driver="evd", check_finite=False
            )
        else:
            # One step of a block eigensolver is enough, as the matrix changes little.
            block = np.hstack([normals, vectors, matrix @ vectors])
            space = qr(block, mode="economic", overwrite_a=True, check_finite=False)[0][:, normals.shape[1] :]
            values, vectors = eigh(space.T @ (matrix @ space), driver="evd", check_finite=False)
            vectors = space @ vectors
        rank = int(np.count_nonzero(values > 0))
        self._vectors = vectors[:, -(rank + rank // 16 + _SPARE_VECTORS) :]
        return np.asarray(vectors[:, len(values) - rank :] * np.sqrt(values[len(values) - rank :]))


def _participants(
    model: QuadraticModel, limits: Limits, box: tuple[Array, Array], sparsity: Sparsity, point: Array
) -> tuple[Indices, Indices, Indices]:
    """The variables, independent equalities and sides that take part. Of the variables without curvature, only a
    bounded one in an equality does, such as cash. One that is not counted and meets no other does not, and so keeps
    its curvature. Of the sides, those that are nearest to the point do."""
    is_equality, (lower, upper) = limits.row_lower == limits.row_upper, box
    is_in = (model.hessian.diagonal() > 0) | (np.isfinite(upper - lower) & limits.rows[is_equality].any(axis=0))
    is_in &= sparsity.counted | limits.rows.any(axis=0) | (np.count_nonzero(model.hessian, axis=0) > 1)
    is_usable = ~limits.rows[:, ~is_in].any(axis=1) & limits.rows.any(axis=1)
    equalities = np.flatnonzero(is_equality & is_usable)
    if len(equalities) > 1:
        rows = limits.rows[equalities] / (np.abs(limits.rows[equalities]).max(axis=0) + np.finfo(float).tiny)
        triangle, order = qr(rows.T / np.linalg.norm(rows, axis=1), mode="r", pivoting=True)
        equalities = np.sort(equalities[order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-6)]])
    sides = limits.sides()
    usable = np.flatnonzero(np.tile(is_usable & ~is_equality, 2) & np.isfinite(sides[:, 0]))
    slacks = sides[usable] @ np.append(1.0, point) / (np.abs(sides[usable]) @ np.append(1.0, np.abs(point)) + 1e-300)
    return np.flatnonzero(is_in), equalities, np.sort(usable[np.argsort(slacks, kind="stable")[:_MOST_SIDES]])


def _scales(matrix: Array, equalities: Array, point: Array, budget: int) -> Array:
    """For h, without the slacks: in proportion to the root of each variable's curvature along the equalities."""
    curvatures = matrix.diagonal()[1:]
    roots = np.sqrt(np.maximum(curvatures, 1e-2 * np.median(curvatures[curvatures > 0])))
    for _ in range(2):
        scales = np.append(1.0, roots * _LENGTH * budget**0.5 / (float(roots @ np.abs(point)) or budget * roots.mean()))
        if not len(equalities):
            break
        basis = np.linalg.qr((equalities / scales).T)[0]
        left = _on_complement(matrix / scales / scales[:, None], basis).diagonal()[1:]
        roots = scales[1:] * np.sqrt(np.maximum(left, 1e-2 * np.median(np.abs(left))) + 1e-300)
    return scales


def _on_complement[T: np.floating](matrix: np.typing.NDArray[T], basis: np.typing.NDArray[T]) -> np.typing.NDArray[T]:
    """A symmetric matrix, projected on both sides away from some orthonormal columns."""
    images = matrix @ basis
    images -= basis @ (basis.T @ images) / 2
    return np.asarray(matrix - np.hstack([images, basis]) @ np.hstack([basis, images]).T)
