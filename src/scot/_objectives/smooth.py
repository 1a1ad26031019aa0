"""Any smooth convex function, from callables."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from scot._objectives.node import Expansion, Node
from scot._objectives.tangent_hull import remainder_by_convexity
from scot._objectives.term import Agreement, Survey, Term
from scot._util.checks import check_early, finite_vector, real_array, real_number, whole_number
from scot._util.errors import InputError, Stopped
from scot._util.types import EPSILON, Array, Indices

_SHRINK, _MOST_SHRINKS = 8, 16
#: How many roundings of its terms a gradient may be off by.
_ROUNDINGS = 32
#: A tangent above the function by this share of the terms is not rounding, even in single precision.
_CLEARLY = 1e-4
#: The value's rounding is sampled at so many points, each of whose entries is off by up to this share.
_JITTERS, _JITTER = 6, 1e-13
#: The rounding is taken to be at most this many times the largest change seen.
_JITTER_MARGIN = 8


class Smooth(Term):
    """A convex function that is differentiable everywhere. The proof relies on that, which SCOT can only spot-check.

    Parameters
    ----------
    n : int
        The number of features.
    value : callable
        `value(x)` is a number.
    gradient : callable
        `gradient(x)` has shape (n,).
    hessian_product : callable, optional
        `hessian_product(x, v)` has shape (n,). By default, differences of the gradient.
    strong_convexity : float
        An m such that the function less `m / 2 * ||x||^2` is still convex.
    """

    def __init__(
        self,
        n: int,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Any],
        hessian_product: Callable[[Array, Array], Any] | None = None,
        strong_convexity: float = 0.0,
    ) -> None:
        self.n, self.value, self.gradient = n, value, gradient
        self.hessian_product, self.strong_convexity = hessian_product, strong_convexity
        check_early(self._prepare)

    def _feature_count(self) -> int:
        return whole_number(self.n, "n", 1)

    def _prepare(self) -> tuple[Survey, Callable[[Agreement], Node]]:
        for name in ("value", "gradient", "hessian_product"):
            function = getattr(self, name)
            if not callable(function) and not (function is None and name == "hessian_product"):
                raise InputError(f"Smooth's {name} must be a function, not {function!r}")
        real_number(self.strong_convexity, "strong_convexity", 0)
        return Survey(self._feature_count()), lambda agreement: _SmoothNode(self, agreement.should_stop)


class _SmoothNode(Node):
    def __init__(self, term: Smooth, should_stop: Callable[[], bool]) -> None:
        self._term, self._should_stop = term, should_stop
        self._value_at_zero = self._value(np.arange(0), np.zeros(0))
        if not np.isfinite(self._value_at_zero):
            raise InputError(f"Smooth's value must be finite everywhere, but at zero it is {self._value_at_zero}")

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        value, width = self._value(columns, x), len(columns)
        gradient, hessian = np.zeros(width * (order >= 1)), np.zeros((width * (order >= 2),) * 2)
        if order >= 1 and np.isfinite(value):
            gradient = self._gradient(columns, x)
            for row, unit in zip(hessian, np.eye(len(hessian)), strict=True):
                if self._should_stop():
                    raise Stopped
                if self._term.hessian_product is None:
                    row[:] = self._by_differences(columns, x, unit, gradient)
                else:
                    row[:] = self.hessian_product(columns, x, unit)
        return Expansion(value, gradient, (hessian + hessian.T) / 2)

    def hessian_product(self, columns: Indices, x: Array, vector: Array) -> Array:
        if self._term.hessian_product is not None:
            product = self._term.hessian_product(self._point(columns, x), self._point(columns, vector))
            return self._restricted(columns, product, "Smooth's hessian_product")
        return self._by_differences(columns, x, vector, self._gradient(columns, x))

    def _by_differences(self, columns: Indices, x: Array, vector: Array, gradient: Array) -> Array:
        """The variables' scale is unknown, so the step shrinks until two differences agree. Failing that, the one
        with the least curvature is safest, since too much makes a fit look converged."""
        if not vector.any():
            return np.zeros(len(columns))
        length = 1e-6 * (1 + np.abs(x[vector != 0]).max()) / np.abs(vector).max()
        flattest, previous = np.zeros(len(columns)), None
        for _ in range(_MOST_SHRINKS):
            with np.errstate(over="ignore", invalid="ignore"):
                reached = real_array(
                    self._term.gradient(self._point(columns, x + length * vector)), "Smooth's gradient"
                )
                product: Array = (np.append(reached, 0.0)[columns] - gradient) / length
            if np.isfinite(product).all():
                if previous is not None and abs((product - previous) @ vector) <= 1e-3 * abs(product @ vector):
                    return product + (product - previous) / (_SHRINK - 1)
                if previous is None or abs(product @ vector) < abs(flattest @ vector):
                    flattest = product
                previous = product
            length /= _SHRINK
        return flattest

    def strong_convexity(self) -> float:
        return float(self._term.strong_convexity)

    def remainder(self, columns: Indices, x: Array, steps: Array, negligible: float = 0.0) -> Array:
        value, gradient, hessian = self.expand(columns, x, 2)
        convexity = self.strong_convexity()
        remainders = np.full(len(steps), np.inf)
        size = self._size_of_terms(x, Expansion(value, gradient, hessian))
        terms = np.abs(gradient) + np.sqrt(np.abs(np.diag(hessian)) * size)
        terms += np.minimum(np.abs(self._gradient_at_zero[columns]), np.abs(hessian) @ np.abs(x))
        self._check_tangents(columns, x, Expansion(value, gradient, hessian))
        for number, step in enumerate(steps):
            slope = gradient + hessian @ step
            plane = Expansion(value + float((gradient + slope) @ step) / 2, slope, hessian)
            if convexity > 0:
                reached, actual, _ = self.expand(columns, x + step, 1)
                remainders[number] = plane.value - reached + (actual - slope) @ (actual - slope) / (2 * convexity)
            else:
                remainders[number] = remainder_by_convexity(
                    lambda point: self.expand(columns, point, 1), x + step, plane, size, _ROUNDINGS * EPSILON * terms
                )
        return np.where(np.isfinite(remainders), remainders, np.inf)

    def rounding(self, columns: Indices, x: Array) -> float:
        """Whether the function's terms cancel cannot be known, so a value that jitter does not move is believed."""
        here = self.expand(columns, x, 2)
        estimate = 8 * EPSILON * self._size_of_terms(x, here)
        jitters = np.random.default_rng(0).uniform(-_JITTER, _JITTER, (_JITTERS, len(x)))
        seen = _JITTER_MARGIN * max(abs(self._value(columns, x + jitter * x) - here.value) for jitter in jitters)
        return min(estimate, seen + 8 * EPSILON * abs(here.value)) if abs(here.value) > seen else estimate

    def _size_of_terms(self, x: Array, here: Expansion) -> float:
        """Of those that may cancel in the value. A function that grows faster than a quadratic is far larger at zero
        than any of them, so the expansion at `x` gives a second limit."""
        expanded = np.abs(here.gradient) @ np.abs(x) + (np.sqrt(np.abs(np.diag(here.hessian))) @ np.abs(x)) ** 2
        return abs(here.value) + min(abs(self._value_at_zero), abs(here.value) + float(expanded))

    def _check_tangents(self, columns: Indices, x: Array, expansion: Expansion) -> None:
        """Every bound assumes that tangents lie below the function. Those at zero and at `x` can be checked."""
        value, gradient, hessian = expansion
        rise, at_zero = value - self._value_at_zero, self._gradient_at_zero[columns]
        features = x[columns < self._term.n]
        bend = self.strong_convexity() * float(features @ features) / 2
        terms = abs(value) + abs(self._value_at_zero) + (np.abs(gradient) + np.abs(at_zero)) @ np.abs(x)
        terms += (np.sqrt(np.abs(np.diag(hessian))) @ np.abs(x)) ** 2
        if min(rise - at_zero @ x, gradient @ x - rise) < bend - _CLEARLY * terms:
            raise InputError(
                f"Smooth's value goes below a tangent between zero and {self._point(columns, x)}: "
                "the function is not convex, its gradient is wrong, or its strong_convexity is too large"
            )

    @cached_property
    def _gradient_at_zero(self) -> Array:
        return self._gradient(np.arange(self._term.n + 1), np.zeros(self._term.n + 1))

    def _point(self, columns: Indices, values: Array) -> Array:
        point = np.zeros(self._term.n + 1)
        point[columns] = values
        return point[:-1]

    def _restricted(self, columns: Indices, vector: Any, name: str) -> Array:
        return np.asarray(np.append(finite_vector(vector, name, self._term.n), 0.0)[columns])

    def _value(self, columns: Indices, x: Array) -> float:
        # A line search may try a point at which the function overflows.
        with np.errstate(over="ignore"):
            value = real_array(self._term.value(self._point(columns, x)), "Smooth's value")
        if value.size != 1 or np.isnan(value) or value == -np.inf:
            raise InputError(f"Smooth's value must return one number, not {value!r}")
        return float(value.item())

    def _gradient(self, columns: Indices, x: Array) -> Array:
        return self._restricted(columns, self._term.gradient(self._point(columns, x)), "Smooth's gradient")
