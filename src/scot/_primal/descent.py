"""One run of Newton's method, which ends with a value and a lower bound that agree."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scot._objectives.least_squares import rounding_of_squares
from scot._objectives.node import Expansion
from scot._oracle.oracle import Oracle
from scot._primal.face import RANK_TOLERANCE
from scot._primal.newton_step import (
    WELL_CONDITIONED,
    Step,
    is_well_conditioned,
    largest_magnitude,
    level_step,
    may_slope,
    nearest_feasible,
    newton_step,
)
from scot._primal.precise import plain_error, precise_tangent
from scot._primal.primal import Fit
from scot._primal.recession import falls_for_ever, separates
from scot._util.aliases import UnitColumns
from scot._util.errors import Stopped
from scot._util.stoppable import stoppable
from scot._util.types import EPSILON, Array, Indices, Support

#: A fit is finished when its value and its lower bound agree to this share.
ACCURACY = 1e-11

#: Where bounds stop separable classes, each step adds about one to the margins, until the loss underflows.
_MOST_STEPS = 1000
#: Where a loss is all but linear, a step can be too long by almost the whole range of floats.
_HALVINGS = (*range(1, 40), *range(40, 1020, 4))
_FEW_HALVINGS = 4
#: Steps too small for the value to show. A coefficient that diverges needs some before its rows become negligible.
_MOST_LEVEL_STEPS = 15
#: No larger share of a sum of squares at zero is ever taken for rounding.
_EXACT_FIT = 1e-14
_MOST_CANCELLATION = 100
_MOST_GROWTH = 1e3
#: A bound that has failed is tried again without the rows that are up to so many times what is negligible.
_FAINT = 1e2, 1e4, 1e6
#: Steps, in margins. No fit needs a longer one than the first, or than the second if columns are nearly dependent.
_VAST_STEP, _VAST_AMONG_DEPENDENT, _DAMPED_STEP = 1e7, 1e13, 1e2

_ON_THE_EDGE = "rounding decides whether the constraints can be met; loosen or rescale them"
_OVERFLOW = "the objective overflows at the nearest feasible point; rescale the data"
_FLAT_SLOPE = "the objective falls along a direction whose curvature is lost in rounding; add a ridge or bounds"
_UNCONFIRMED = "the gradients of a Smooth term do not confirm its minimum; give its strong_convexity, or rescale it"
_CANCELLING = "the objective is tiny beside the terms that cancel in it; add a ridge or widen rel_gap"
_DEPENDENT = "columns or constraints are nearly dependent; drop one of them, add a ridge or widen rel_gap"


class _Point(NamedTuple):
    x: Array
    expansion: Expansion
    #: How far rounding may have moved the value, and with it any bound that is taken from this expansion.
    error: float


def _moved(at_zero: Expansion, x: Array) -> _Point | None:
    """A quadratic's expansion at `x`, with no request to the nodes. None if its terms cancel there."""
    constant, linear, hessian = at_zero
    gradient = linear + hessian @ x
    rise = float(x @ (linear + gradient)) / 2
    terms = float(np.sqrt(np.abs(np.diag(hessian))) @ np.abs(x)) ** 2 + float(np.abs(linear) @ np.abs(x))
    if not terms <= _MOST_CANCELLATION * min(abs(rise), abs(constant + rise)):
        return None
    return _Point(x, Expansion(constant + rise, gradient, hessian), 4 * EPSILON * (terms + abs(constant)))


class Descent:
    _x: Array
    _here: Expansion
    _error: float

    def __init__(self, oracle: Oracle, support: Support, columns: Indices, start: Array | None) -> None:
        self._oracle, self._structure, self._support, self._columns = oracle, oracle.structure, support, columns
        self._least = self._lower = oracle.least_value
        self._at_zero = oracle.value_at_zero
        self._multipliers: Array | None = None
        self._duals: tuple[Array, ...] = ()
        self._constant_root: Array | None = None
        self._level_steps = self.steps = 0
        self._has_met_ray = False
        self._negligible = self._negligible_below(self._at_zero)
        self._start = np.zeros(len(columns)) if start is None else start[columns]

    def run(self) -> Fit:
        oracle, columns = self._oracle, self._columns
        if (failure := self._begin()) is not None:
            return failure
        while self.steps < _MOST_STEPS and not (self.steps and oracle.cluster.site.should_stop()):
            self.steps += 1
            x, here = self._x, self._here
            try:
                step = self._step()
            except Stopped:
                break  # The point at hand is feasible, and may be the only answer.
            self._multipliers, self._duals, self._has_met_ray = step.multipliers, step.duals, step.ray is not None
            if step.ray is not None and falls_for_ever(oracle, columns, x, here, step.ray):
                return replace(self._fit(), lower=-np.inf, unbounded=True)
            if step.target is None or (step.ray is not None and oracle.is_quadratic):
                break
            if separates(oracle, columns, x, here.value, step.target - x):
                return replace(self._fit(), unbounded=True)
            if self._finishes(step.target, step.bound):
                break
            if not self._line_search(self._damped_if_vast(step.target)):
                self._certify(step.target, step.bound)
                break
            # A step on a given matrix is exact, and there are no rows to refine it with.
            is_exact = oracle.is_quadratic and not oracle.rows
            if is_exact and self._here.value - self._lower <= ACCURACY * abs(self._here.value):
                break
        self._certify_without_faint_rows()
        return self._fit()

    def _begin(self) -> Fit | None:
        """Move to a feasible point near the start. If none is found, return the fit that says so."""
        structure, columns = self._structure, self._columns
        for start in (self._start, np.zeros(len(columns))):
            x = np.clip(start, structure.lower[columns], structure.upper[columns])
            if not self._allows(x):
                nearest, bound, ray, _, duals = nearest_feasible(structure, columns, x, self._oracle.scale[columns])
                if nearest is None:
                    infeasible = Fit.infeasible(self._support, structure.size, ray, duals)
                    return replace(infeasible, lower=max(bound, self._least), cause=_ON_THE_EDGE)
                x = nearest
            self._move(self._expand(x, self._negligible), self._negligible)
            # Far from the minimum a loss can be all but linear, where Newton's steps are wild.
            if self._oracle.is_quadratic or self._here.value <= self._at_zero or not start.any():
                break
        is_finite = np.isfinite(self._here.value) and np.isfinite(self._here.hessian).all()
        return None if is_finite else Fit(self._support, np.zeros(structure.size), np.inf, self._least, cause=_OVERFLOW)

    def _step(self) -> Step:
        magnitude = min(whole := abs(self._at_zero) ** 0.5, largest_magnitude(self._oracle, self._columns))
        constant = self._at_zero * (1 - (magnitude / whole) ** 2) if magnitude < whole else 0.0
        here = self._here._replace(value=self._here.value - constant)
        if not self._oracle.has_minorants:
            # A user's function may be far larger at zero than any of its terms here.
            curved = np.sqrt(np.abs(np.diag(here.hessian)))
            magnitude = min(magnitude, abs(here.value) ** 0.5 + float(curved @ np.abs(self._x)))
        step = None
        if self._is_separating():
            step = level_step(self._x, here, min(magnitude, (abs(here.value) + abs(self._least)) ** 0.5))
        step = step or newton_step(self._oracle, self._columns, self._x, here, magnitude, self._hessian_root)
        return step._replace(bound=step.bound + constant - 2 * EPSILON * abs(constant))

    def _is_separating(self) -> bool:
        """Whether the rows' curvatures make the Hessian nearly singular, and not the columns."""
        oracle = self._oracle
        if oracle.is_quadratic or oracle.has_kinks or not (oracle.rows and oracle.has_minorants) or may_slope(oracle):
            return False
        if self._structure.is_constrained or is_well_conditioned(self._here.hessian):
            return False
        at_zero = self._hessian_at_zero
        # A row that curves far more than it did at zero would hide the others' slopes in its rounding.
        has_grown = np.diag(self._here.hessian) > _MOST_GROWTH * np.diag(at_zero)
        return not has_grown.any() and self._has_clear_rank

    @cached_property
    def _has_clear_rank(self) -> bool:
        """Whether every dependency among the columns is either exact or far off."""
        if is_well_conditioned(self._hessian_at_zero):
            return True
        values = UnitColumns(self._oracle.hessian_root(self._columns, np.zeros(len(self._columns)))).spectrum()[0]
        return bool(((values <= RANK_TOLERANCE) | (values**2 > WELL_CONDITIONED)).all())

    @cached_property
    def _hessian_at_zero(self) -> Array:
        return self._oracle.expand(self._columns, np.zeros(len(self._columns)), 2).hessian

    def _finishes(self, target: Array, bound: float) -> bool:
        value = self._here.value
        if self._oracle.is_quadratic:
            self._certify(target, bound)
        if value - self._least <= self._rounding():
            return True
        if not value - max(bound, self._lower) <= 1e3 * ACCURACY * abs(value):
            return False
        remainder = self._certify(target, bound)
        step = target - self._x
        reached = value + float(step @ (self._here.gradient + self._here.hessian @ step / 2))
        tolerance = ACCURACY * abs(value)
        # The remainder measures how far the expansion is from the objective along the step. If that is within the
        # tolerance, the last step needs no pass over the data.
        is_exact = plain_error(self._oracle, target, value, np.diag(self._here.hessian)) <= tolerance
        # It does not cover the rows that are left out as negligible, which a long step could bring back.
        is_exact &= self._oracle.is_quadratic or self._is_short(step)
        if abs(remainder) + abs(reached - bound) <= tolerance and is_exact and self._allows(target):
            self._x, self._here = target, self._here._replace(value=reached)
        return self._here.value - self._lower <= tolerance + self._error

    def _is_short(self, step: Array) -> bool:
        """Whether it moves no margin by much more than 1."""
        oracle = self._oracle
        length = float(np.abs(step) @ oracle.scale[self._columns])
        return not oracle.rows or length**2 <= oracle.total_weight / oracle.rows

    def _certify(self, target: Array, bound: float) -> float:
        """Raise the lower bound to the step's, less the step's remainder, which is returned."""
        remainder = 0.0
        if not self._oracle.is_quadratic and bound > -np.inf:
            remainder = float(
                self._oracle.remainder(self._columns, self._x, (target - self._x)[None], self._negligible)[0]
            )
        self._lower = max(self._lower, bound - remainder - 1e-9 * abs(remainder) - self._error)
        return remainder

    def _certify_without_faint_rows(self) -> None:
        """A row can be fitted too well for its curvature to be resolved, and yet not be negligible. Leaving it out only
        lowers the loss, and by little."""
        oracle, kept = self._oracle, (self._here, self._error, self._negligible)
        value = self._here.value
        for factor in _FAINT if oracle.separation_value > 0 else ():
            if value - self._lower <= 1e3 * ACCURACY * abs(value) or oracle.cluster.site.should_stop():
                break
            self._negligible = factor * self._negligible_below(value)
            _, self._here, self._error = self._expand(self._x, self._negligible)
            if self._is_separating() and (step := level_step(self._x, self._here, abs(self._here.value) ** 0.5)):
                assert step.target is not None
                self._certify(step.target, step.bound)
        self._here, self._error, self._negligible = kept

    def _damped_if_vast(self, target: Array) -> Array:
        """Where classes separate, a step can be so long that rounding the coefficients would then spoil the fit.
        Levenberg's step takes its place."""
        oracle, (_, gradient, hessian) = self._oracle, self._here
        if oracle.separation_value <= 0 or self._structure.is_constrained:
            return target
        scale, unit = oracle.scale[self._columns], abs(self._at_zero) ** 0.5
        length = float(np.abs(target - self._x) @ scale)
        if length <= _VAST_STEP * unit or (length <= _VAST_AMONG_DEPENDENT * unit and not self._has_clear_rank):
            return target
        curvatures, directions = stoppable(len(scale), np.linalg.eigh, hessian / scale / scale[:, None])
        damping = max(float(np.linalg.norm(gradient / scale)) / (_DAMPED_STEP * unit), EPSILON)
        step = directions @ (gradient / scale @ directions / (np.maximum(curvatures, 0.0) + damping))
        return np.asarray(self._x - step / scale)

    def _line_search(self, target: Array) -> bool:
        """Move to the first point towards `target` that is better, if there is one."""
        oracle, x, here = self._oracle, self._x, self._here
        negligible = self._negligible_below(here.value)
        there = self._expand(target, negligible)
        is_level = not oracle.is_quadratic and abs(there.expansion.value - here.value) <= 1e-13 * abs(here.value)
        self._level_steps += is_level
        if (there.expansion.value < here.value or is_level) and self._allows(target):
            if self._level_steps > _MOST_LEVEL_STEPS:
                return False
            self._move(there, negligible)
            return True
        for halvings in () if oracle.is_quadratic else _HALVINGS:
            point = x + (target - x) / 2.0**halvings
            if -(here.gradient @ (point - x)) < EPSILON * abs(here.value):
                break
            if oracle.expand(self._columns, point, 0, negligible).value < here.value and self._allows(point):
                if halvings > _FEW_HALVINGS:
                    point = self._lowest_towards(point, negligible)
                there = self._expand(point, negligible)
                if there.expansion.value < here.value:
                    self._move(there, negligible)
                    return True
        return False

    def _lowest_towards(self, point: Array, negligible: float) -> Array:
        """On the line to twice as far. Halving would jump over the narrow places in which such a loss curves."""
        from scipy.optimize import minimize_scalar

        def value_at(share: float) -> float:
            value = self._oracle.expand(self._columns, self._x + share * (point - self._x), 0, negligible).value
            return min(value, self._here.value + abs(self._here.value))

        found = minimize_scalar(value_at, bounds=(0, 2), method="bounded", options={"xatol": 1e-9, "maxiter": 50})
        lowest: Array = self._x + found.x * (point - self._x)
        return lowest if found.fun < value_at(1) and self._allows(lowest) else point

    def _move(self, point: _Point, negligible: float) -> None:
        # Where the value has fallen a long way, rows that were negligible no longer are.
        if not self._oracle.is_quadratic and negligible > 30 * self._negligible_below(point.expansion.value):
            negligible = self._negligible_below(point.expansion.value)
            point = self._expand(point.x, negligible)
        (self._x, self._here, self._error), self._negligible = point, negligible

    def _expand(self, x: Array, negligible: float) -> _Point:
        oracle, columns = self._oracle, self._columns
        expansion = oracle.at_zero_on(columns) if oracle.is_quadratic else oracle.expand(columns, x, 2, negligible)
        if oracle.is_quadratic and not oracle.rows and (moved := _moved(expansion, x)) is not None:
            return moved
        if oracle.is_squares and x.any():
            # Residuals taken from the data, not from the Gram matrix, make each step an iterative refinement.
            expansion = oracle.expand(columns, x, 1)._replace(hessian=expansion.hessian)
        error = plain_error(oracle, x, expansion.value, np.diag(expansion.hessian))
        has_matrix = oracle.is_quadratic and not oracle.is_squares
        if x.any() and (has_matrix or error > ACCURACY * abs(expansion.value)):
            value, gradient, error = precise_tangent(oracle, columns, x, negligible)
            expansion = Expansion(value, gradient, expansion.hessian)
        return _Point(x, expansion, error)

    def _hessian_root(self) -> Array:
        if self._constant_root is not None:
            return self._constant_root
        root = self._oracle.hessian_root(self._columns, self._x)
        self._constant_root = root if self._oracle.is_quadratic else None
        return root

    def _negligible_below(self, value: float) -> float:
        """Rows below this change the value by little more than rounding, so a fit can end although one diverges."""
        weight = self._oracle.total_weight
        return 1e-13 * min(abs(value), abs(self._at_zero)) / weight if weight else 0.0

    def _allows(self, x: Array) -> bool:
        return not self._structure.is_constrained or self._structure.is_feasible_on(self._columns, x)

    def _rounding(self) -> float:
        """How far the rounding in the data, and in the point itself, may have moved the value."""
        oracle, value = self._oracle, self._here.value
        curved = np.sqrt(np.abs(np.diag(self._here.hessian)))
        magnitude = abs(self._at_zero) ** 0.5 + float(curved @ np.abs(self._x))
        if oracle.is_squares:
            # Huge coefficients must not make a fit pass for exact when another support may be far better.
            return min(rounding_of_squares(magnitude, value), _EXACT_FIT * self._at_zero or np.inf)
        # Only if a generous estimate would matter are the nodes asked.
        generous = 8 * EPSILON * (magnitude**2 + float(np.abs(self._here.gradient) @ np.abs(self._x)))
        if generous <= ACCURACY * abs(value):
            return float(generous)
        rounding = oracle.rounding(self._columns, self._x)
        if oracle.is_quadratic and may_slope(oracle):
            # A value is not lost in rounding merely because the point lies far along a flat direction.
            linear = np.abs(oracle.at_zero_on(self._columns).gradient) @ np.abs(self._x)
            return min(rounding, ACCURACY * float(linear + abs(self._at_zero)))
        return rounding

    def _fit(self) -> Fit:
        # Only rounding, in a matrix that is singular, can take a value below the least.
        value, x = max(self._here.value, self._least), self._structure.expand(self._columns, self._x)
        lower, rounding = min(self._lower, value), self._rounding()
        cause = self._cause(rounding)
        return Fit(self._support, x, value, lower, rounding, self._multipliers, cause=cause, duals=self._duals)

    def _cause(self, rounding: float) -> str:
        if self._has_met_ray:
            return _FLAT_SLOPE
        if not self._oracle.has_minorants:
            return _UNCONFIRMED
        return _CANCELLING if rounding >= self._here.value - self._lower else _DEPENDENT
