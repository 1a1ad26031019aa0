"""Cuts and big-M from a certified quadratic model, with no pass over the data.

If the model's Hessian H is at least a diagonal D, then its tangent at any point, curved by D, lies below it. The
choice of that point, and of multipliers for the constraints, can cost strength but never validity.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from scot._cuts.ball import KeptModel
from scot._cuts.curvature import certified_model
from scot._cuts.domain import Domain
from scot._cuts.kinds import ROUNDING, VAST, Cut
from scot._cuts.model import QuadraticModel
from scot._cuts.tangents import finite_reach, rounding_allowance
from scot._model.structure import Structure
from scot._oracle.oracle import Oracle
from scot._util.definite import SOUND_CURVATURE
from scot._util.stoppable import cholesky, eigenvalues, inverse_from
from scot._util.types import Array, Indices

#: Past this many variables a model's factorisations take too long to interrupt, and tangents serve instead.
LARGEST_MODEL = 1500
#: The share by which the level set's box is widened. It covers the error in a `regular_inverse`.
_BOX_MARGIN = 1e-2
#: A share of a group below this counts as none.
NO_SHARE = 1e-8
#: Variables that are in every support get this share of the curvature, so that a cut need not be flat in them.
_FORCED_SHARE = 0.1
#: A group gets a full share if its gain is within this factor of the last that is chosen, and at least the second.
_CLOSE_RATIO, _FAR_SHARE = 4.0, 0.5
#: Nothing can stop a least-distance problem, so one that would take more operations keeps only its tightest sides.
_MOST_WORK = 2e8


def model_at(oracle: Oracle, columns: Indices, x: Array, level: float, rounding: float) -> QuadraticModel | None:
    """A certified model that is expanded at `x`, and lowered by the `rounding` of the objective there."""
    model = certified_model(oracle, columns, x, level)
    if model is None:
        return None
    if (model.point != x[columns]).any():
        # Moving it there would cancel, and lose the digits that a close fit depends on.
        value, gradient, _ = oracle.expand(columns, x[columns], 1)
        model = QuadraticModel(columns, x[columns], value, gradient, model.hessian)
    return replace(model, value=model.value - rounding)


class Split(ABC):
    """A model that holds up to a level, split for the domain as it is now. Making one shrinks the domain's box."""

    def __init__(self, model: QuadraticModel | KeptModel, domain: Domain, scale: Array, diagonal: Array) -> None:
        """`scale` is the root of the Hessian's diagonal, and `diagonal` is D. Both are in the model's columns."""
        self._model, self._domain, self._structure, self._unit = model, domain, domain.structure, scale
        self._curvature = self._structure.expand(model.columns, diagonal)
        self._allow_for_rounding()

    @property
    def is_useful(self) -> bool:
        """Whether its cuts are finite: each variable that the model curves in needs some of D, or limits."""
        limited = np.isfinite(self._domain.lower) & np.isfinite(self._domain.upper)
        return bool(((self._curvature > 0) | limited)[self._model.columns[self._unit > 0]].all())

    def cut_at(self, x: Array, multipliers: Array | None = None) -> Cut:
        """The cut that touches the model at `x`. With `multipliers` it holds only at feasible points."""
        model, structure = self._model, self._structure
        point = structure.expand(model.columns, x[model.columns])
        step = x[model.columns] - model.point
        rise = model.hessian @ step
        length = np.abs(step) @ self._unit
        size = length * (length + self._reach) + np.abs(step) @ np.abs(model.gradient)
        value = self._value + step @ (model.gradient + rise / 2) - ROUNDING * size
        cut = Cut(point, float(value), structure.expand(model.columns, model.gradient + rise), self._curvature)
        if multipliers is None or not multipliers.any():
            return cut
        return cut + Cut.from_constraints(structure, multipliers, point)

    @abstractmethod
    def cut_for(self, shares: Array) -> Cut | None:
        """The cut whose projection is highest at `shares`, a value of δ that may be fractional."""

    def _allow_for_rounding(self) -> None:
        """Over the domain's box as it is now."""
        model = self._model
        scale, point = (self._structure.expand(model.columns, vector) for vector in (self._unit, model.point))
        self._value = model.value - rounding_allowance(scale, self._domain, point, model.value)
        #: Rounding in a cut's gradient lifts it in proportion to this.
        self._reach = finite_reach(scale, self._domain, point)


class SplitModel(Split):
    """For a model whose Hessian is at hand. D is spent by the variables' `weights`, or evenly on the optional ones."""

    def __init__(self, model: QuadraticModel, domain: Domain, level: float, weights: Array | None = None) -> None:
        self._model, self._domain, self._structure = model, domain, domain.structure
        # A variable with no curvature has no cross terms either, so the cuts are exact in it.
        unit = np.sqrt(np.maximum(np.diag(model.hessian), 0.0))
        curved = unit > 0
        self._columns, self._scale = model.columns[curved], unit[curved]
        self._hessian = model.hessian[np.ix_(curved, curved)] / np.outer(self._scale, self._scale)
        self._gradient, self._point = model.gradient[curved] / self._scale, model.point[curved] * self._scale
        inverse = regular_inverse(self._hessian)
        if inverse is not None and not model.gradient[~curved].any():
            self._enclose_level_set(inverse, level)
        ridge = 0.999 * self._structure.ridge[self._columns] / self._scale**2
        weights = 1.0 * domain.optional if weights is None else weights
        self._diagonal = diagonal_below(self._hessian, inverse, weights[self._columns], ridge)
        diagonal = np.zeros(len(unit))
        diagonal[curved] = self._diagonal * self._scale**2
        super().__init__(model, domain, unit, diagonal)

    def cut_for(self, shares: Array) -> Cut | None:
        share = np.append(shares, 1.0)[self._structure.group_of[self._columns]]
        used = np.flatnonzero(share > NO_SHARE)
        if not len(used):
            return self.cut_at(np.zeros(self._structure.size))
        # The perspective problem has the Hessian H - D + D / δ. In x / root, its diagonal stays near 1.
        root = np.sqrt(share[used])
        hessian = self._hessian[np.ix_(used, used)] * np.outer(root, root)
        hessian.flat[:: len(used) + 1] += self._diagonal[used] * (1 - share[used]) + 1e-13
        factor = cholesky(hessian)
        if factor is None:
            return None
        slope = (self._gradient - self._hessian @ self._point)[used] * root
        solution, multipliers = -cho_solve((factor, True), slope, check_finite=False), None
        columns, unit = self._columns[used], root / self._scale[used]
        if self._structure.is_constrained:
            structure = self._structure
            normals = np.vstack([structure.rows[:, columns] * unit, np.diag(unit / share[used])])
            low, high = _limits_if_chosen(structure, columns)
            lower, upper = np.append(structure.row_lower, low), np.append(structure.row_upper, high)
            if (found := _nearest_feasible(factor, solution, normals, lower, upper)) is None:
                return None
            solution, multipliers = found[0], found[1][: len(structure.rows)]
        return self.cut_at(self._structure.expand(columns, solution * unit), multipliers)

    def _enclose_level_set(self, inverse: Array, level: float) -> None:
        model, step = self._model, -inverse @ self._gradient
        length = np.abs(self._point).sum() + np.sqrt(abs(model.value))
        depth = max(level - model.value, 0.0) - self._gradient @ step / 2 + ROUNDING * length * np.sqrt(abs(level))
        noise = ROUNDING * length * np.abs(inverse).sum(axis=1)
        radius = (1 + _BOX_MARGIN) * np.sqrt(2 * max(depth, 0.0) * np.diag(inverse)) + noise
        lower, upper = np.full(self._structure.size, -np.inf), np.full(self._structure.size, np.inf)
        lower[self._columns] = (self._point + step - radius) / self._scale
        upper[self._columns] = (self._point + step + radius) / self._scale
        self._domain.intersect(lower, upper)


def weights_by_closeness(model: QuadraticModel | KeptModel, domain: Domain) -> Array:
    """Shares of D. A group that is far from entering or leaving the best support needs less, which leaves more."""
    structure, curvatures = domain.structure, np.maximum(model.hessian.diagonal(), np.finfo(float).tiny)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        alone = (curvatures * model.point - model.gradient) ** 2 / curvatures
        gains = structure.sum_by_group(structure.expand(model.columns, alone))
        last = np.sort(gains[domain.free])[::-1][: domain.budget].min(initial=np.inf)
        ratios = gains / np.maximum(last, domain.prices * (domain.quota < domain.budget))
        closeness = np.fmax(np.fmin(_CLOSE_RATIO * np.minimum(ratios, 1 / ratios), 1.0), _FAR_SHARE)
    return np.asarray(np.append(np.where(domain.free, closeness, _FORCED_SHARE), _FORCED_SHARE)[structure.group_of])


def diagonal_below(hessian: Array, inverse: Array | None, weights: Array, ridge: Array) -> Array:
    """A large D with H - D positive semidefinite, as Cholesky confirms. It is spent in proportion to `weights`.

    H has a unit diagonal. `ridge` is another D to try.
    """
    candidates: list[Array] = [ridge] if ridge.any() else []
    if inverse is not None and len(used := np.flatnonzero(weights)):
        shape = weights / np.diag(inverse)
        root = np.sqrt(shape[used])
        diagonal = shape / eigenvalues(inverse[np.ix_(used, used)] * np.outer(root, root))[-1]
        candidates += [0.999 * diagonal, 0.9 * diagonal]
    for diagonal in sorted(candidates, key=lambda diagonal: -float(weights @ diagonal)):
        if cholesky(hessian - np.diag(diagonal + ROUNDING * len(ridge))) is not None:
            return diagonal
    return np.zeros(len(ridge))


def regular_inverse(hessian: Array) -> Array | None:
    """The inverse of a Hessian with a unit diagonal, unless it is too close to singular to be trusted."""
    factor = cholesky(hessian) if len(hessian) else None
    if factor is None:
        return None
    inverse = inverse_from(factor)
    return inverse if np.trace(inverse) * SOUND_CURVATURE < 1 else None  # The trace bounds every eigenvalue.


def _limits_if_chosen(structure: Structure, columns: Indices) -> tuple[Array, Array]:
    """A least size is a bound, where the bounds allow it on only one side of zero."""
    lower, upper = structure.lower[columns], structure.upper[columns]
    if structure.min_abs is None:
        return lower, upper
    least = structure.min_abs[columns]
    return (
        np.where((lower > -least) & (upper >= least), np.maximum(lower, least), lower),
        np.where((upper < least) & (lower <= -least), np.minimum(upper, -least), upper),
    )


def _nearest_feasible(
    factor: Array, centre: Array, normals: Array, lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    """Minimise `|factor.T @ (x - centre)|² / 2` with `lower <= normals @ x <= upper`, and give the multipliers too.

    This is Lawson and Hanson's reduction of a least-distance problem to non-negative least squares.
    """
    from scipy.optimize import nnls

    slack = np.append(upper - normals @ centre, normals @ centre - lower)
    sides = solve_triangular(factor, np.vstack([normals, -normals]).T, lower=True, check_finite=False)
    lengths = np.linalg.norm(sides, axis=0)
    kept = np.abs(slack) < VAST * lengths
    if np.count_nonzero(kept) > (most := int(_MOST_WORK / len(centre) ** 2)):
        distances = np.where(kept, slack, np.inf) / np.where(kept, lengths, 1.0)
        kept[np.argsort(distances)[most:]] = False
    sides, slack = sides[:, kept] / lengths[kept], slack[kept] / lengths[kept]
    multipliers, distance = np.zeros(len(kept)), -slack.min(initial=0.0)
    if distance > 0:
        # A little room keeps the two sides of an equality from looking inconsistent.
        system = np.vstack([sides, slack / distance + 1e-9])
        try:
            weights, residual = nnls(system, np.append(np.zeros(len(centre)), -1.0))
        except RuntimeError, np.linalg.LinAlgError:
            return None
        if residual < 1e-6:
            return None
        weights *= distance / residual**2
        centre = centre - solve_triangular(factor, sides @ weights, lower=True, trans="T", check_finite=False)
        multipliers[kept] = weights / lengths[kept]
    return centre, multipliers[: len(upper)] - multipliers[len(upper) :]
