"""The binomial loss of one trial: the logistic loss of the commoner outcome, plus a linear term for the other."""

from libc.math cimport copysign

from scot_native.losses.loss cimport Loss, Rows
from scot_native.simd.kernels cimport PANEL_ROWS, Kernels, best_kernels

cdef const Kernels *simd = best_kernels()


cdef class Binomial(Loss):
    """A target is the rarer outcome's share of the trials, which keeps its digits however small it is. Its sign, even
    on a zero, is negative if that outcome is success."""

    def __init__(self):
        self.is_self_concordant = self.has_probability = True

    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil:
        cdef int i
        cdef double[PANEL_ROWS] signs
        cdef double total = 0
        cdef Rows at = rows[0]
        for i in range(PANEL_ROWS):
            signs[i] = copysign(1, at.target[i]) if i < at.count else 0
        simd.logistic(at.count, at.margins, signs, at.weights, 0, at.value, at.slope, at.curvature, at.memo)
        for i in range(at.count):
            if at.target[i] == 0 and at.value[i] < negligible * at.weights[i]:
                at.value[i] = at.slope[i] = at.curvature[i] = 0
            at.value[i] += at.weights[i] * at.target[i] * at.margins[i]
            at.slope[i] += at.weights[i] * at.target[i]
            total += at.value[i]
        return total

    cdef double remainder(self, const Rows *rows, const double *steps) noexcept nogil:
        """The logistic loss's, which a linear term does not change."""
        return simd.remainder(rows.count, steps, rows.curvature, rows.memo)
