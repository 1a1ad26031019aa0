"""Newton's method on the gradients and Hessians summed over the nodes."""

from dataclasses import replace

import numpy as np

from scot._oracle.oracle import Oracle
from scot._primal.at_once import LARGEST_AT_ONCE, fit_at_once
from scot._primal.descent import ACCURACY, Descent
from scot._primal.primal import Fit, Primal
from scot._util.definite import factor_below
from scot._util.stoppable import cholesky, solve_factored
from scot._util.types import EPSILON, Array, Indices, Support


class Newton(Primal):
    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._structure = oracle, oracle.structure
        #: Steps taken in all fits so far.
        self.steps = 0

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        structure = self._structure
        if not set(structure.required) <= set(support):
            return Fit.infeasible(support, structure.size)
        columns = structure.columns(support)
        if not len(columns):
            return Fit.at_zero(support, structure, self._oracle.value_at_zero)
        if self._oracle.is_quadratic and (fit := self._without_steps(support, columns, start)):
            return fit
        descent = Descent(self._oracle, support, columns, start)
        fit = descent.run()
        self.steps += descent.steps
        is_in_doubt = not (fit.unbounded or fit.lower >= fit.value - 1e3 * ACCURACY * abs(fit.value) - 4 * fit.rounding)
        if is_in_doubt and not fit.is_infeasible and start is not None and not self._oracle.cluster.site.should_stop():
            # A poor start can leave a fit in doubt that is certified from zero.
            fits = self.fit(support), fit
            if fits[0].unbounded:
                return fits[0]
            best, surest = min(fits, key=lambda one: one.value), max(fits, key=lambda one: one.lower)
            return replace(best, lower=min(surest.lower, best.value), cause=surest.cause)
        return fit

    def _without_steps(self, support: Support, columns: Indices, start: Array | None) -> Fit | None:
        if not self._structure.is_constrained:
            return self._from_gram(support, columns)
        return fit_at_once(self._oracle, support, columns, start) if len(columns) <= LARGEST_AT_ONCE else None

    def _from_gram(self, support: Support, columns: Indices) -> Fit | None:
        """A quadratic's fit without a pass over the data, unless rounding would spoil it."""
        value, gradient, hessian = self._oracle.at_zero_on(columns)
        if factor_below(hessian) is None or (root := cholesky(hessian)) is None:
            return None
        x = -solve_factored(root, gradient)
        rounding = 4 * EPSILON * (float(np.diag(hessian) @ x**2) + abs(value))
        value += float(gradient @ x) / 2
        if rounding > ACCURACY * abs(value):
            return None
        return Fit(support, self._structure.expand(columns, x), value, value - rounding, rounding)
