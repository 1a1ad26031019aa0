"""Fits that keep to the rules and to `min_abs`. A least size is not convex, so signs are branched on."""

from copy import copy
from dataclasses import replace

import numpy as np

from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.assembled import fit_from_products
from scot._primal.direct import direct_solver
from scot._primal.primal import Fit, Primal
from scot._util.types import Array, Indices, Support


class Allowed(Primal):
    def __init__(self, primal: Primal, oracle: VectorOracle) -> None:
        self._primal, self._oracle = primal, oracle

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        structure = self._oracle.structure
        if structure.rules is not None and not structure.rules.allows(support):
            return Fit.infeasible(support, structure.size)
        if structure.min_abs is None:
            return self._primal.fit(support, start, cutoff)
        return _fit_least_sizes(self._oracle, self._primal, support, start, cutoff)

    def relax(self, everything: Support, start: Array | None = None) -> Fit:
        return self._primal.relax(everything, start)


def _fit_least_sizes(oracle: VectorOracle, primal: Primal, support: Support, start: Array | None, cutoff: float) -> Fit:
    """Signs that cannot go below `cutoff` are only bounded, so the fit may have a bound and no point."""
    structure, columns = oracle.structure, oracle.structure.columns(support)
    assert structure.min_abs is not None
    least, lower, upper = structure.min_abs[columns], structure.lower[columns], structure.upper[columns]
    is_positive, is_negative = (least > 0) & (lower > -least), (least > 0) & (upper < least)
    box = (
        np.where(is_positive, np.maximum(lower, least), lower),
        np.where(is_negative, np.minimum(upper, -least), upper),
    )
    best = weakest = Fit.infeasible(support, structure.size)
    waiting = [(*box, start, oracle.least_value)]
    while waiting:
        lower, upper, start, bound = waiting.pop()
        level = min(best.value, cutoff)
        if bound >= level or (level < np.inf and oracle.cluster.site.should_stop()):
            weakest = weakest if weakest.lower <= bound else replace(weakest, lower=bound, cause="")
            continue
        fit = _fit_within(oracle, primal, support, columns, lower, upper, start)
        if fit.is_infeasible and not waiting and weakest.is_infeasible:
            return fit
        shortfalls = (least - np.abs(fit.x[columns])) * oracle.scale[columns]
        if fit.value == np.inf or not (shortfalls > 0).any():
            best, weakest = min(best, fit, key=lambda fit: fit.value), min(weakest, fit, key=lambda fit: fit.lower)
            if fit.unbounded:
                return fit
            continue
        is_split, bound = np.arange(len(columns)) == np.argmax(shortfalls), max(bound, fit.lower)
        sides = [(np.where(is_split, least, lower), upper), (lower, np.where(is_split, -least, upper))]
        nearer_last = sides[::-1] if fit.x[columns][is_split] >= 0 else sides
        waiting += [(*side, fit.x, bound) for side in nearer_last]
    return replace(best, lower=min(weakest.lower, best.value), cause=weakest.cause)


def _fit_within(
    oracle: VectorOracle,
    primal: Primal,
    support: Support,
    columns: Indices,
    lower: Array,
    upper: Array,
    start: Array | None,
) -> Fit:
    structure = oracle.structure
    if (lower > upper).any():
        return Fit.infeasible(support, structure.size)
    if (lower == structure.lower[columns]).all() and (upper == structure.upper[columns]).all():
        return primal.fit(support, start)
    # Other ranks know only the problem's own bounds, so RH-ADMM cannot serve here.
    boxed = copy(oracle)
    boxed.structure = replace(structure, lower=structure.lower.copy(), upper=structure.upper.copy())
    boxed.structure.lower[columns], boxed.structure.upper[columns] = lower, upper
    return (
        direct_solver(boxed).fit(support, start)
        if isinstance(boxed, Oracle)
        else fit_from_products(boxed, support, start)
    )
