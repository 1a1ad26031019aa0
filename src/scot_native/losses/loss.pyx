"""A loss as a function of each row's margin: the interface of a kernel, and the three general ones."""

from libc.math cimport fabs
from libc.string cimport memcpy

from scot_native.simd.kernels cimport Kernels, best_kernels

import numpy as np

cdef const Kernels *simd = best_kernels()

# A row may count as zero only if its loss is never negative, which a loss must ensure for rows flatter than this.
cdef double MOST_NEGLIGIBLE = 1e-3


cdef class Loss:
    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double remainder(self, const Rows *rows, const double *steps) noexcept nogil:
        """Valid if the third derivative is at most the second in size. Any other loss needs its own."""
        return simd.remainder(rows.count, steps, rows.curvature, NULL)


cdef class Squared(Loss):
    """Leaves the residuals in place of the values, which nothing needs of a quadratic."""

    def __init__(self):
        self.is_quadratic = True

    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil:
        cdef int i
        cdef Rows at = rows[0]
        for i in range(at.count):
            at.value[i] = at.margins[i] - at.target[i]
            at.curvature[i] = 2 * at.weights[i]
            at.slope[i] = at.curvature[i] * at.value[i]
        return simd.dot(at.count, at.slope, at.value) / 2

    cdef double remainder(self, const Rows *rows, const double *steps) noexcept nogil:
        return 0


cdef class Logistic(Loss):
    """The targets are +1 and -1."""

    def __init__(self):
        self.is_self_concordant = self.has_probability = True

    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil:
        return simd.logistic(
            rows.count, rows.margins, rows.target, rows.weights, negligible,
            rows.value, rows.slope, rows.curvature, rows.memo,
        )

    cdef double remainder(self, const Rows *rows, const double *steps) noexcept nogil:
        return simd.remainder(rows.count, steps, rows.curvature, rows.memo)


cdef class Called(Loss):
    """A Python function from margins and targets to values, slopes and curvatures."""

    cdef object derivatives

    def __init__(self, derivatives):
        self.derivatives, self.is_self_concordant = derivatives, True

    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil:
        with gil:
            return self._call(rows, min(negligible, MOST_NEGLIGIBLE))

    cdef double _call(self, const Rows *rows, double negligible) except? -1:
        cdef int i
        cdef long double total = 0
        given = np.empty((2, rows.count))
        cdef double[:, ::1] copies = given
        memcpy(&copies[0, 0], rows.margins, rows.count * sizeof(double))
        memcpy(&copies[1, 0], rows.target, rows.count * sizeof(double))
        with np.errstate(over="ignore", invalid="ignore"):
            returned = self.derivatives(given[0], given[1])
        cdef const double[:, ::1] parts = np.array(returned, dtype=np.float64).reshape(3, rows.count)
        for i in range(rows.count):
            if rows.weights[i] > 0 and not fabs(parts[0, i]) + fabs(parts[1, i]) + fabs(parts[2, i]) < negligible:
                rows.value[i] = rows.weights[i] * parts[0, i]
                rows.slope[i] = rows.weights[i] * parts[1, i]
                rows.curvature[i] = rows.weights[i] * parts[2, i]
            else:
                rows.value[i] = rows.slope[i] = rows.curvature[i] = 0
            total += rows.value[i]
        return total
