"""The wide tree's certificate: a plane below the loss, plus the ridge, minimised exactly under the bounds and budget.

With c the plane's gradient plus the rows' multipliers, a variable can lower it by at most its gain, the maximum of -c t
- ridge t^2 / 2 within its bounds. So the plane's height at zero, less the gains of the forced groups and of the best
choice of free ones, each net of its price, is a lower bound. Any plane will do.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from scot_native.basics.ranking cimport offer_with_index
from scot_native.bounds.selection cimport Choice, choose
from scot_native.simd.kernels cimport Kernels, best_kernels

import numpy as np

from scot_native.bounds.selection import Ranking

cdef const Kernels *simd = best_kernels()

cdef enum:
    BLOCK = 512


cdef class TangentCertificate:
    """One thread's. It keeps the gains of its last plane, from which the fixings follow."""

    cdef const double[::1] ridge, lower, upper, row_lower, row_upper
    cdef const double[:, ::1] rows
    cdef const Py_ssize_t[::1] group_of
    # Each group's gain, after that of the uncounted variables together.
    cdef double[::1] all_gains
    cdef readonly object gains
    cdef const double[::1] prices
    cdef double height, sizes

    def __init__(self, structure, prices=None):
        self.ridge, self.lower, self.upper = structure.ridge, structure.lower, structure.upper
        self.rows, self.group_of = np.ascontiguousarray(structure.rows), structure.group_of
        self.row_lower, self.row_upper = structure.row_lower, structure.row_upper
        self.all_gains = gains = np.zeros(structure.group_count + 1)
        self.gains, self.prices = gains[1:], prices

    def take_plane(
        self, double height, const double[::1] gradient, double error, const double[::1] lengths,
        const double[::1] multipliers, const Py_ssize_t[::1] level, bint with_ridge=True
    ):
        """Entry j of `gradient` may be wrong by `error * lengths[j]`. The caller vouches that the slope of each of the
        `level` variables, in increasing order, is exactly zero."""
        cdef double[BLOCK] price, errors, gains, no_ridge
        cdef Py_ssize_t j, r, start = 0, next_level = 0, size = gradient.shape[0]
        cdef double term
        cdef int count
        with nogil:
            self.height, self.sizes = height, fabs(height)
            for r in range(multipliers.shape[0]):
                if multipliers[r] != 0:
                    term = multipliers[r] * (self.row_upper[r] if multipliers[r] > 0 else self.row_lower[r])
                    self.height -= term
                    # A point may violate a row by 1e-9 of its terms and still count as an answer.
                    self.sizes += fabs(term) * (1 if with_ridge else 1e7)
            memset(no_ridge, 0, sizeof(no_ridge))
            memset(&self.all_gains[0], 0, self.all_gains.shape[0] * sizeof(double))
            while start < size:
                count = min(BLOCK, size - start)
                for j in range(count):
                    price[j], errors[j] = gradient[start + j], error * lengths[start + j]
                for r in range(multipliers.shape[0]):
                    for j in range(count if multipliers[r] != 0 else 0):
                        term = multipliers[r] * self.rows[r, start + j]
                        price[j] += term
                        errors[j] += 2 * DBL_EPSILON * (fabs(term) + fabs(price[j]))
                while next_level < level.shape[0] and level[next_level] < start + count:
                    price[level[next_level] - start] = errors[level[next_level] - start] = 0
                    next_level += 1
                simd.gains(
                    count, price, errors, &self.ridge[start] if with_ridge else no_ridge, &self.lower[start],
                    &self.upper[start], gains,
                )
                for j in range(count):
                    self.all_gains[self.group_of[start + j] + 1] += gains[j]
                start += count
            if with_ridge and self.prices is not None:
                # Shaving the price covers the rounding of this difference.
                for j in range(self.prices.shape[0]):
                    self.all_gains[j + 1] -= self.prices[j] * (1 - 64 * DBL_EPSILON)

    def bound(
        self, const Py_ssize_t[::1] forced, const Py_ssize_t[::1] listed, const Py_ssize_t[::1] decided, int fewest,
        int most, int ranked
    ):
        """For a region whose free groups are those `listed` and not `decided`. Ranks at least `most + 1` of them."""
        cdef double *gain = &self.all_gains[0] + 1
        cdef double gained = self.all_gains[0], sizes = self.sizes + fabs(gained), bound
        cdef Py_ssize_t i
        cdef Choice choice
        ranked = min(max(ranked, most + 1) if most else 0, listed.shape[0] - decided.shape[0])
        groups, gains = np.zeros(ranked + 1, dtype=np.intp), np.full(max(ranked, most) + 1, -INFINITY)
        cdef Py_ssize_t[::1] best = groups
        cdef double[::1] largest = gains
        with nogil:
            for i in range(forced.shape[0]):
                gained += gain[forced[i]]
                sizes += fabs(gain[forced[i]])
            for i in range(decided.shape[0]):
                gain[decided[i]] = -INFINITY
            for i in range(listed.shape[0] if ranked else 0):
                offer_with_index(&largest[0], &best[0], ranked, gain[listed[i]], listed[i])
            choice = choose(&largest[0], fewest, most)
        bound = self.height - gained - choice.gain
        bound -= 4 * DBL_EPSILON * (forced.shape[0] + most + 16) * (sizes + choice.magnitude)
        return Ranking(bound if bound > -INFINITY else -INFINITY, groups[:ranked], gains[:ranked], fewest, most)
