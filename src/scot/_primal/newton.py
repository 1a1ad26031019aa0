"""Newton's method on the gradients and Hessians summed over the nodes."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg.lapack import dposv

from scot._errors import Stopped
from scot._network.oracle import Oracle
from scot._objectives.node import Expansion
from scot._primal.newton_step import newton_step
from scot._primal.primal import Fit, Primal
from scot._primal.recession import has_falling_ray, separates
from scot._types import EPSILON, Array, Indices, Support

_MOST_STEPS = 200
_MOST_HALVINGS = 50
#: A fit is finished when its value and its lower bound agree to this share.
_ACCURACY = 1e-11


class Newton(Primal):
    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._structure = oracle, oracle.structure
        self._least = float(oracle.least_values.sum())
        #: Steps taken in all fits so far.
        self.steps = 0

    def fit(self, support: Support, start: Array | None = None) -> Fit:
        structure = self._structure
        if not set(structure.required) <= set(support):
            return Fit.infeasible(support, structure.size)
        columns = structure.columns(support)
        if not len(columns):
            return self._at_zero(support)
        if self._oracle.is_quadratic and not structure.is_constrained and (fit := self._from_gram(support, columns)):
            return fit
        x = np.zeros(len(columns)) if start is None else start[columns]
        return self._iterate(support, columns, np.clip(x, structure.lower[columns], structure.upper[columns]))

    def _at_zero(self, support: Support) -> Fit:
        structure, x = self._structure, np.zeros(self._structure.size)
        if structure.is_feasible(x):
            value = self._oracle.value(x)
            return Fit(support, x, value, value, multipliers=np.zeros(len(structure.rows)))
        return Fit.infeasible(support, structure.size, 1.0 * (structure.row_upper < 0) - (structure.row_lower > 0))

    def _from_gram(self, support: Support, columns: Indices) -> Fit | None:
        """A quadratic's fit without a pass over the data, unless rounding would spoil it."""
        value, gradient, hessian = self._oracle.at_zero
        gradient = gradient[columns]
        factor, x, failed = dposv(hessian[columns[:, None], columns], -gradient)
        unit = self._oracle.scale[columns]
        if failed or (np.diag(factor) / unit).min() < 1e-3:
            return None
        rounding = 4 * EPSILON * (float(np.sum((unit * x) ** 2)) + abs(value))
        value += float(gradient @ x) / 2
        if rounding > _ACCURACY * abs(value):
            return None
        return Fit(support, self._structure.expand(columns, x), value, value - rounding, rounding)

    def _iterate(self, support: Support, columns: Indices, x: Array) -> Fit:
        oracle, structure = self._oracle, self._structure
        at_zero = oracle.at_zero.value
        magnitude = abs(at_zero) ** 0.5
        here = self._expand(columns, x)
        if x.any() and not structure.is_constrained and not here.value <= at_zero:
            x = np.zeros(len(x))
            here = self._expand(columns, x)
        root = self._root(columns)
        lower, multipliers = self._least, None
        is_feasible = not structure.is_constrained or structure.is_feasible(structure.expand(columns, x))

        for taken in range(_MOST_STEPS):
            if is_feasible and separates(oracle, structure.expand(columns, x), here.value):
                return Fit(support, structure.expand(columns, x), here.value, self._least, unbounded=True)
            if taken and oracle.cluster.site.should_stop():
                if not is_feasible:
                    raise Stopped
                break
            self.steps += 1
            target, bound, multipliers = newton_step(structure, columns, x, here, magnitude, lambda x=x: root(x))  # type: ignore[misc]
            if bound == np.inf:
                return Fit.infeasible(support, structure.size, multipliers)
            if target is None:
                break
            if (
                bound == -np.inf
                and is_feasible
                and taken in (1, 20)
                and has_falling_ray(oracle, columns, x, here.gradient)
            ):
                return Fit(support, structure.expand(columns, x), here.value, -np.inf, unbounded=True)

            tolerance = _ACCURACY * abs(here.value)
            if is_feasible and (oracle.is_quadratic or here.value - bound <= 1e3 * tolerance):
                lower = max(lower, bound - self._excess(columns, x, target - x))
            if is_feasible and (
                here.value - lower <= tolerance or here.value - self._least <= self._rounding(columns, x, here.value)
            ):
                # This last step is too short to change the value, but it doubles the digits of x.
                if (
                    here.value - bound <= tolerance
                    and here.value - lower <= tolerance
                    and self._is_feasible(columns, target)
                ):
                    x = target
                break
            moved = self._line_search(columns, x, here, target, is_feasible)
            if moved is None:
                lower = max(lower, bound - self._excess(columns, x, target - x))
                break
            x, here = moved
            is_feasible = self._is_feasible(columns, x)

        value = here.value if is_feasible else np.inf
        rounding = self._rounding(columns, x, here.value)
        return Fit(support, structure.expand(columns, x), value, min(lower, value), rounding, multipliers)

    def _line_search(
        self, columns: Indices, x: Array, here: Expansion, target: Array, is_feasible: bool
    ) -> tuple[Array, Expansion] | None:
        """The first point towards `target` that is better, if there is one. Any feasible point beats none."""
        there = self._expand(columns, target)
        if there.value < here.value or (not is_feasible and np.isfinite(there.value)):
            return (target, there) if not is_feasible or self._is_feasible(columns, target) else None
        for halvings in range(1, 0 if self._oracle.is_quadratic else _MOST_HALVINGS):
            point = x + (target - x) / 2**halvings
            if self._oracle.expand(columns, point, 0, self._negligible).value < here.value:
                return point, self._expand(columns, point)
            if -(here.gradient @ (point - x)) < EPSILON * abs(here.value):
                break
        return None

    def _expand(self, columns: Indices, x: Array) -> Expansion:
        oracle = self._oracle
        if not x.any() or oracle.is_quadratic:
            value, gradient, hessian = oracle.at_zero
            hessian = hessian[columns[:, None], columns]
            if not x.any():
                return Expansion(value, gradient[columns], hessian)
            # Residuals taken from the data, not from the Gram matrix, make each step an iterative refinement.
            return oracle.expand(columns, x, 1)._replace(hessian=hessian)
        return oracle.expand(columns, x, 2, self._negligible)

    def _root(self, columns: Indices) -> Callable[[Array], Array]:
        oracle = self._oracle
        constant = cache(lambda: oracle.hessian_root(columns, np.zeros(len(columns))))
        return lambda x: constant() if oracle.is_quadratic else oracle.hessian_root(columns, x)

    def _excess(self, columns: Indices, x: Array, step: Array) -> float:
        if self._oracle.is_quadratic:
            return 0.0
        return float(self._oracle.excess(columns, x, step[None], self._negligible)[0])

    @property
    def _negligible(self) -> float:
        """Rows below this change the value by rounding only. Leaving them out lets a fit end where one diverges."""
        oracle = self._oracle
        return 1e-15 * abs(oracle.at_zero.value) / oracle.total_weight if oracle.total_weight else 0.0

    def _is_feasible(self, columns: Indices, x: Array) -> bool:
        return not self._structure.is_constrained or self._structure.is_feasible(self._structure.expand(columns, x))

    def _rounding(self, columns: Indices, x: Array, value: float) -> float:
        oracle = self._oracle
        magnitude = abs(oracle.at_zero.value) ** 0.5 + float(oracle.scale[columns] @ np.abs(x))
        if oracle.is_squares:
            # Each residual is rounded on its own, so the error in their squares' sum shrinks with the fit.
            error = 4 * EPSILON * magnitude
            return error * (error + 2 * abs(value) ** 0.5)
        if oracle.is_quadratic or not oracle.has_minorants:
            return 8 * EPSILON * magnitude**2
        return 8 * EPSILON * (abs(oracle.at_zero.value) + magnitude * abs(value) ** 0.5)
