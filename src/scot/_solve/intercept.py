"""The solver centres the data, so its intercept is not the user's, which may be too large to keep all its digits."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scot._objectives.term import Agreement
from scot._oracle.vectors import VectorOracle
from scot._primal.precise import precise_tangent
from scot._primal.primal import Fit, Primal
from scot._util.types import EPSILON, Array, Support
from scot_native.bounds.precise import precise_product

#: A change in the objective below this share of it is not worth a pass over the data.
_UNNOTICED = 1e-13
#: However large the intercept, a fit that leaves more than this share of the objective does not count as exact.
_NEARLY_EXACT = 1e-6
_TOO_LARGE = "the intercept is so large that rounding it spoils the fit; centre the columns and the target"


def user_point(agreement: Agreement, x: Array) -> tuple[Array, Any]:
    """A point in the solver's variables, as the user's coefficients and intercept."""
    features, basis = len(agreement.shift), agreement.basis
    outputs = 1 if basis is None else len(basis)
    intercepts = _user_intercepts(agreement, x)[0] if agreement.intercept else np.zeros(outputs)
    if basis is None:
        return x[:features] + 0.0, float(intercepts[0])
    return _by_output(agreement, x.reshape(-1, agreement.width)[:features]) + 0.0, intercepts


def _by_output(agreement: Agreement, rows: Array) -> Array:
    """Summed in a fixed order, so that a feature's coefficients do not depend on which others come with it."""
    basis = agreement.basis
    return rows if basis is None else np.asarray(sum(np.outer(*pair) for pair in zip(rows.T, basis.T, strict=True)))


def _user_intercepts(agreement: Agreement, x: Array) -> tuple[Array, Array]:
    """The nearest doubles, and what those leave out."""
    used = np.unique(np.flatnonzero(x[: -agreement.width]) // agreement.width)
    terms = _by_output(agreement, x.reshape(-1, agreement.width)[np.append(used, -1)])
    terms = np.vstack([terms, np.broadcast_to(agreement.target_shift, terms.shape[1])])
    return precise_product(terms.T, np.append(-agreement.shift[used], [1.0, 1.0]))


class AsReturned(Primal):
    """Gives each fit the value of the point that the user would get, so that the search proves its gap for that."""

    def __init__(self, primal: Primal, oracle: VectorOracle, agreement: Agreement) -> None:
        self._primal, self._oracle, self._agreement = primal, oracle, agreement

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        fit, oracle, agreement = self._primal.fit(support, start, cutoff), self._oracle, self._agreement
        if not agreement.intercept or fit.unbounded or not np.isfinite(fit.value):
            return fit
        columns = oracle.structure.columns(support)
        slopes, width = columns[: -agreement.width], agreement.width
        terms = np.abs(agreement.target_shift).sum() + np.abs(agreement.shift[slopes // width]) @ np.abs(fit.x[slopes])
        # What one rounding of each margin would add, in the user's variables.
        resolution = float(EPSILON * terms * oracle.scale[-1]) ** 2
        if resolution <= _UNNOTICED * abs(fit.value):
            return fit
        x = fit.x.copy()
        rest = _user_intercepts(agreement, x)[1]
        x[-width:] -= rest if agreement.basis is None else rest @ agreement.basis
        value = max(precise_tangent(oracle, columns, x[columns])[0], oracle.least_value)
        cause = _TOO_LARGE if value - fit.value > fit.value - fit.lower else fit.cause
        is_spoiled = abs(value) <= resolution and abs(value) > _NEARLY_EXACT * self._value_without_features
        rounding = fit.rounding if is_spoiled else max(fit.rounding, resolution)
        return replace(fit, x=x, value=value, lower=min(fit.lower, value), rounding=rounding, cause=cause)

    def relax(self, everything: Support, start: Array | None = None) -> Fit:
        return self._primal.relax(everything, start)

    @cached_property
    def _value_without_features(self) -> float:
        oracle, width = self._oracle, self._agreement.width
        value, gradient, _ = oracle.expand(oracle.everything[-width:], np.zeros(width), 1)
        return abs(value - float(gradient**2 @ (0.5 / oracle.scale[-width:] ** 2)) if oracle.is_squares else value)
