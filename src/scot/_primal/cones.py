"""A small QP under norm constraints, by sequential quadratic programming.

Each round replaces the cones by the tangent planes met so far, and adds their curvature to the objective. Those planes
are valid, so a round that is infeasible proves the problem so. Nothing else is trusted: the caller gets a point, and a
multiplier for each cone, which `Norm.cut` turns into the row that a bound is taken with.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scot._model.limits import Limits
from scot._model.norms import Norm
from scot._primal.face import RANK_TOLERANCE
from scot._util.stoppable import stoppable, svd
from scot._util.types import EPSILON, Array
from scot_native.solvers.qp import solve_qp

_MOST_ROUNDS = 60
#: The share of its terms by which a cone may be violated, or may leave the objective in doubt.
_ACCURACY = 1e-13
#: The share of the objective's terms that its bound may lose before the multipliers are polished.
_SMALL_LOSS = 2e-12
#: The curvature of a cone that does not bind falls by this factor in each round.
_DECAY = 30
#: The most of each variable's scale that is added to its curvature, so that a linear one's steps stay accurate.
_DAMPING = 1e-5
#: A plane replaces those whose cosine with it is this near 1, since together they would blur the multipliers.
_PARALLEL = 1e-5
#: A cone's tip has no tangent. It is tried once the norm has fallen to this share of the largest that it has been.
_NEAR_THE_TIP = 1e-3
#: A point that is this small beside the gradient is zero.
_TRACE = 1e-18
#: A column below this share of the longest is rounding, as the risk of a constant return is.
_FAINT = 1e-11
#: Below this share of its terms, the norm is only rounding.
_AT_THE_TIP = 1e-10


class ConeQp(NamedTuple):
    """`gradient @ d + d @ hessian @ d / 2`, with `d = x - centre`. `unit` has a scale for each variable."""

    gradient: Array
    hessian: Array
    centre: Array
    unit: Array
    limits: Limits
    norms: Sequence[Norm]


class Solution(NamedTuple):
    #: None if no round had a solution.
    x: Array | None
    #: Of the rows. If `is_infeasible`, these and the duals are a ray.
    multipliers: Array
    #: For each norm, as `Norm.cut` takes it.
    duals: list[Array]
    is_infeasible: bool = False
    has_converged: bool = False


def column_lengths(norms: Sequence[Norm], unit: Array) -> Array:
    """How much each variable moves the norms, for scale alone. What rounding leaves of nothing counts as nothing."""
    lengths = np.sqrt(sum(np.einsum("ij,ij->j", norm.factor, norm.factor) + norm.slope**2 for norm in norms))
    return np.where(lengths / unit > _FAINT * np.max(lengths / unit), lengths, 0.0)


class _Cone:
    """One constraint's planes, and its multiplier."""

    def __init__(self, norm: Norm, qp: ConeQp) -> None:
        self.norm, self._is_sloped = norm, bool(norm.slope.any())
        self._squares = column_lengths([norm], qp.unit) ** 2
        self.directions = [np.zeros(len(norm.centre))] * self._is_sloped
        used = self._squares > 0
        lengths = np.sqrt(self._squares[used])
        pulls = np.abs(qp.gradient[used]) + qp.hessian.diagonal()[used] * abs(norm.violation(qp.centre)) / lengths
        self.multiplier = self._first = float(np.sqrt(np.mean((pulls / lengths) ** 2))) if used.any() else 0.0
        self._largest, self.has_tried_tip = 0.0, False
        #: Well within how far the objective alone would move the norm.
        self._reach = 1e-4 * float(np.linalg.norm(np.sqrt(self._squares) * qp.gradient / qp.unit**2))

    def touch(self, x: Array) -> None:
        """Add the tangent plane at `x`, and take the curvature there."""
        norm = self.norm
        residual = norm.factor @ x - norm.centre
        length, room = float(np.linalg.norm(residual)), float(norm.limit + norm.slope @ x)
        radius, self.root = max(length, room), norm.factor
        terms = norm.size_of_terms(x) + self._is_sloped * max(self._largest, self._reach)
        is_at_tip = radius <= _AT_THE_TIP * terms
        self._largest = max(self._largest, 0.0 if is_at_tip else radius)
        # With neither a slope nor a limit, the cone is all tip.
        self.is_near_tip = is_at_tip or radius < _NEAR_THE_TIP * self._largest if self._is_sloped else norm.limit == 0
        if length > 0 and not is_at_tip:
            direction = residual / length
            self.directions = [*(old for old in self.directions if old @ direction < 1 - _PARALLEL), direction]
            # Without a slope, curvature across the plane is that of the squared constraint, and steadies the steps.
            if self._is_sloped:
                self.root = norm.factor - np.outer(direction, direction @ norm.factor)
        self.weight = 0.0 if is_at_tip else self.multiplier / radius

    def curvatures(self) -> Array:
        """For scale alone."""
        return np.asarray(self._squares * max(self.weight, self._first / self._largest if self._largest else 0.0))

    def planes(self) -> tuple[Array, Array]:
        norm, directions = self.norm, np.reshape(self.directions, (-1, len(self.norm.centre)))
        rounding = 8 * EPSILON * (np.abs(directions) @ np.abs(norm.centre) + abs(norm.limit))
        return directions @ norm.factor - norm.slope, directions @ norm.centre + norm.limit + rounding

    def dual(self, multipliers: Array, step: Array | None) -> Array:
        """With the curvature's share of the step's gradient, so that the step's end is stationary."""
        direction = multipliers @ np.reshape(self.directions, (-1, len(self.norm.centre)))
        return np.append(direction if step is None else direction + self.weight * (self.root @ step), multipliers.sum())


def minimise(qp: ConeQp) -> Solution:
    cones, x, count = [_Cone(norm, qp) for norm in qp.norms], qp.centre, len(qp.limits.rows)
    found = Solution(None, np.zeros(count), [np.zeros(len(norm.centre) + 1) for norm in qp.norms])
    damping, last_length = _DAMPING, np.inf
    for _ in range(_MOST_ROUNDS):
        limits, hessian, curvatures = qp.limits, qp.hessian, qp.hessian.diagonal()
        for cone in cones:
            cone.touch(x)
        is_new_tip = any(cone.is_near_tip and not cone.has_tried_tip for cone in cones)
        if is_new_tip and (at_tips := _at_tips(qp, cones, x)) is not None:
            return at_tips
        for cone in cones:
            rows, upper = cone.planes()
            limits = limits.with_rows(rows, -np.inf, upper)
            hessian, curvatures = hessian + cone.weight * (cone.root.T @ cone.root), curvatures + cone.curvatures()
        if not np.isfinite(hessian).all():
            break
        gradient = qp.gradient + qp.hessian @ (x - qp.centre)
        unit = np.where(curvatures > 0, np.sqrt(np.abs(curvatures)), qp.unit)
        proximal = damping * unit**2
        model = 0.0, gradient, hessian + np.diag(proximal), x, proximal / 2, unit, 0.0, 4 * EPSILON, True
        target, multipliers, bound = stoppable(len(x), solve_qp, *model, *limits)
        if (target is None and bound < np.inf) or (target is not None and not np.abs(target).max() < 1e100):
            break
        own, *parts, _ = np.split(multipliers, np.cumsum([count, *(len(cone.directions) for cone in cones)]))
        if target is not None and np.abs(target * unit).max() <= _TRACE * np.abs(gradient / unit).max():
            target = np.clip(0.0, limits.lower, limits.upper)
        step = None if target is None else target - x
        duals = [cone.dual(part, step) for cone, part in zip(cones, parts, strict=True)]
        if target is None or step is None:
            return Solution(None, own, duals, is_infeasible=True)
        x, found = target, Solution(target, own, duals)
        length = float(np.abs(step * unit).max())
        is_stationary = damping * length <= 10 * EPSILON * np.max(np.abs(gradient) / unit + 1e-3 * np.abs(x) * unit)
        if is_stationary and _has_converged(qp, x, duals):
            return _polished(qp, x, own, duals)
        is_slow = last_length / 3 < length and length > 1e-9 * np.abs(x * unit).max()
        damping, last_length = max(damping / 10, 1e-11) if is_slow else min(3 * damping, _DAMPING), length
        for cone, dual in zip(cones, duals, strict=True):
            cone.multiplier = max(dual[-1], cone.multiplier / _DECAY)
    return found


def _has_converged(qp: ConeQp, x: Array, duals: Sequence[Array]) -> bool:
    """Whether `x` is in each cone and on its cut, and each dual is in its own cone."""
    step = x - qp.centre
    size = float(np.abs(qp.gradient) @ (np.abs(x) + np.abs(step)) + qp.hessian.diagonal() @ step**2)
    for norm, dual in zip(qp.norms, duals, strict=True):
        terms, (row, limit) = norm.size_of_terms(x), norm.cut(dual)
        excess = max(float(np.linalg.norm(dual[:-1])) - dual[-1], 0.0) * float(np.abs(norm.slope) @ np.abs(x))
        if norm.violation(x) > _ACCURACY * terms or limit - row @ x + excess > _ACCURACY * (size + dual[-1] * terms):
            return False
    return True


def _slopes(qp: ConeQp, x: Array, multipliers: Array, cuts: Array) -> Array:
    """Of the Lagrangian."""
    return np.asarray(qp.gradient + qp.hessian @ (x - qp.centre) + multipliers @ qp.limits.rows + cuts.sum(axis=0))


def _polished(qp: ConeQp, x: Array, multipliers: Array, duals: list[Array]) -> Solution:
    """One Newton step on the multipliers alone. A variable's slope costs the bound that much times its range."""
    if not qp.norms:
        return Solution(x, multipliers, duals, has_converged=True)
    limits = qp.limits
    is_inside = (limits.lower < x) & (x < limits.upper)
    cuts = np.array(
        [dual[:-1] @ norm.factor - dual[-1] * norm.slope for norm, dual in zip(qp.norms, duals, strict=True)]
    )
    slopes = _slopes(qp, x, multipliers, cuts) / qp.unit
    ranges = ((limits.upper - limits.lower) * qp.unit)[is_inside]
    if np.isfinite(ranges).all() and np.abs(slopes[is_inside]) @ ranges <= _SMALL_LOSS * np.abs(qp.gradient) @ np.abs(
        x
    ):
        return Solution(x, multipliers, duals, has_converged=True)
    # Each is how a dual may change: one on its cone's surface stays there.
    moves = [dual[-1] * np.eye(len(dual)) for dual in duals]
    for move, dual in zip(moves, duals, strict=True):
        if np.linalg.norm(dual[:-1]) >= (1 - 1e-6) * dual[-1]:
            move[:, -1] = np.append(dual[:-1], 0.0)
    effects = [move @ np.vstack([norm.factor, -norm.slope]) for move, norm in zip(moves, qp.norms, strict=True)]
    jacobian = np.vstack([multipliers[:, None] * limits.rows, *effects]) / qp.unit
    change = np.linalg.lstsq(jacobian[:, is_inside].T, -slopes[is_inside], rcond=1e-9)[0]
    own, *parts, _ = np.split(change, np.cumsum([len(multipliers), *map(len, duals)]))
    duals = [dual + part @ move for dual, part, move in zip(duals, parts, moves, strict=True)]
    return Solution(x, multipliers * (1 + own), duals, has_converged=True)


def cuts_of(qp: ConeQp, found: Solution) -> tuple[Array, Array]:
    """A row and an upper limit for each cone. Where rounding alone keeps the point from being stationary, the first row
    that is that uncertain makes up for it."""
    cuts = [norm.cut(dual) for norm, dual in zip(qp.norms, found.duals, strict=True)]
    rows, limits = np.array([row for row, _ in cuts]), np.array([limit for _, limit in cuts])
    if found.x is not None:
        slopes = _slopes(qp, found.x, found.multipliers, rows)
        for place, (norm, dual) in enumerate(zip(qp.norms, found.duals, strict=True)):
            weight = max(dual[-1], np.linalg.norm(dual[:-1]))  # As in the cut. A dual may lie outside its cone.
            errors = _ACCURACY * (np.abs(dual[:-1]) @ np.abs(norm.factor) + weight * np.abs(norm.slope))
            change = np.where(np.abs(slopes) <= errors, slopes, 0.0)
            rows[place], slopes = rows[place] - change, slopes - change
            limits[place] += (np.abs(change) + 100 * EPSILON * errors / _ACCURACY) @ np.abs(found.x)
    return rows, limits


def _at_tips(qp: ConeQp, cones: Sequence[_Cone], x: Array) -> Solution | None:
    """Hold the norms that are nearly zero at zero. None unless the equalities' multipliers show that to be best."""
    tips, limits = [cone.is_near_tip for cone in cones], qp.limits
    for cone in (cone for cone in cones if cone.is_near_tip):
        norm, cone.has_tried_tip = cone.norm, True
        lower, upper = np.append(norm.centre, -np.inf), np.append(norm.centre, norm.limit)
        limits = limits.with_rows(np.vstack([norm.factor, -norm.slope]), lower, upper)
    others = [cone.norm for cone in cones if not cone.is_near_tip]
    found = minimise(ConeQp(qp.gradient + qp.hessian @ (x - qp.centre), qp.hessian, x, qp.unit, limits, others))
    if found.x is None or not found.has_converged:
        return None
    heights = [len(qp.limits.rows), *(len(cone.norm.centre) + 1 for cone in cones if cone.is_near_tip)]
    own, *at_tip = np.split(found.multipliers, np.cumsum(heights[:-1]))
    for dual, norm in zip(at_tip, (cone.norm for cone in cones if cone.is_near_tip), strict=True):
        # Dependent rows leave a choice of multipliers, of which this is the shortest.
        dual[:-1] = np.linalg.lstsq((norm.factor / qp.unit).T, dual[:-1] @ norm.factor / qp.unit, rcond=None)[0]
        dual[-1] = dual[-1] if norm.slope.any() else np.linalg.norm(dual[:-1])
    if any(np.linalg.norm(dual[:-1]) > dual[-1] * (1 + _ACCURACY) for dual in at_tip):
        for dual, cone in zip(at_tip, (cone for cone in cones if cone.is_near_tip), strict=True):
            cone.directions.append(dual[:-1] / (np.linalg.norm(dual[:-1]) or 1.0))
        return None
    duals = [(at_tip if is_tip else found.duals).pop(0) for is_tip in tips]
    return _polished(qp, found.x, own, duals)


def falling_ray(qp: ConeQp, root: Array) -> Array | None:
    """The steepest direction without curvature that no constraint ever stops. `root.T @ root` is the Hessian."""
    limits, size = qp.limits, len(qp.centre)
    lower, upper, row_lower, row_upper = (np.where(np.isinf(limit), limit, 0.0) for limit in limits[:2] + limits[3:])
    blocks = [root / qp.unit, *(norm.factor / qp.unit for norm in qp.norms if not norm.slope.any())]
    _, values, basis = svd(np.vstack([block / (np.abs(block).max() or 1.0) for block in blocks]))
    level = basis[values > RANK_TOLERANCE] * qp.unit
    limits = Limits(lower, upper, limits.rows, row_lower, row_upper).with_rows(level, 0.0, np.zeros(len(level)))
    cones = [Norm(norm.factor, 0 * norm.centre, 0.0, norm.slope) for norm in qp.norms if norm.slope.any()]
    ray = minimise(ConeQp(qp.gradient, np.diag(qp.unit**2), np.zeros(size), qp.unit, limits, cones)).x
    if ray is None or not np.abs(ray * qp.unit).max() > 1e-9 * np.abs(qp.gradient / qp.unit).max():
        return None
    return np.where(np.abs(ray * qp.unit) > 1e-14 * np.abs(ray * qp.unit).max(), ray, 0.0)
