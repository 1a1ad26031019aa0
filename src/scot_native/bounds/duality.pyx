"""Weak duality for a linear program whose rows are compressed, as in a CSR array."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

cdef double ROUNDING = 16 * DBL_EPSILON
# Multipliers below this share of the largest are a solver's noise, if they are also negligible beside every cost.
cdef double NOISE = 1e-14, NEGLIGIBLE = 1e-6


def dual_bound(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] columns,
    const double[::1] values,
    const double[::1] row_lower,
    const double[::1] row_upper,
    const double[::1] cost,
    const double[::1] lower,
    const double[::1] upper,
    const double[::1] point,
    double[::1] y,
    double far,
    double level,
):
    """`cost @ v = y @ (A @ v) + (cost - A.T @ y) @ v`, and each term is no less than at its limit.

    Returns that bound, less rounding, and the reduced costs. Multipliers that point to no limit are zeroed in place.
    Towards a bound beyond `far`, a reduced cost below `level` times its terms counts as zero, but is paid at `point`.
    """
    reduced_costs = np.array(cost)
    cdef double[::1] reduced = reduced_costs, terms = np.abs(cost)
    cdef Py_ssize_t i, j, entry
    cdef double bound = 0, sizes = 0, noise = 0, limit, term, corner, reach
    with nogil:
        for i in range(y.shape[0]):
            noise = max(noise, NOISE * fabs(y[i]))
        for j in range(cost.shape[0]):
            if cost[j] != 0:
                noise = min(noise, NEGLIGIBLE * fabs(cost[j]))
        for i in range(y.shape[0]):
            limit = row_lower[i] if y[i] > 0 else row_upper[i]
            if not (fabs(y[i]) > noise and isfinite(limit)):
                y[i] = 0
                continue
            bound += y[i] * limit
            sizes += fabs(y[i] * limit)
            for entry in range(starts[i], starts[i + 1]):
                term = y[i] * values[entry]
                reduced[columns[entry]] -= term
                terms[columns[entry]] += fabs(term)
        for j in range(reduced.shape[0]):
            corner = lower[j] if reduced[j] > 0 else upper[j]
            if fabs(corner) > far and fabs(reduced[j]) <= level * terms[j] + noise:
                bound -= fabs(reduced[j] * point[j])
                reduced[j] = corner = 0
            # Where rounding leaves a reduced cost's sign in doubt, the other bound may be the one that counts.
            reach = 0 if fabs(reduced[j]) > ROUNDING * terms[j] else max(-lower[j], upper[j])
            bound += reduced[j] * corner
            sizes += terms[j] * max(fabs(corner), fabs(point[j]) if reach > far else reach)
        bound -= ROUNDING * sizes
    return (bound, reduced_costs) if isfinite(bound) else (-INFINITY, np.zeros(len(cost)))
