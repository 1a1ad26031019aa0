"""The squared error of several responses, which share one Gram matrix."""

from libc.string cimport memset

from scot_native.losses.design cimport Design
from scot_native.losses.joint cimport Features, JointShard, Point
from scot_native.losses.shard cimport Workspace


cdef class Responses(JointShard):
    """`targets` has a row for each response."""

    cdef const double[:, ::1] targets

    def __init__(self, Design design, const double[:, ::1] targets, const double[::1] weights):
        self.design, self.width, self.state_size, self.is_separable = design, targets.shape[0], 1, True
        self.targets, self.weights = targets, weights

    cdef double evaluate(self, Point at, const double *margins, double negligible, double *slopes) noexcept nogil:
        cdef Py_ssize_t c, i
        cdef double residual, value = 0
        for c in range(self.width):
            for i in range(at.rows):
                residual = margins[c * at.rows + i] - self.targets[c, at.start + i]
                slopes[c * at.rows + i] = 2 * self.weights[at.start + i] * residual
                value += slopes[c * at.rows + i] * residual
        return value / 2

    cdef void turn(self, Point at, const double *steps, double *out) noexcept nogil:
        cdef Py_ssize_t c, i
        for c in range(self.width):
            for i in range(at.rows):
                out[c * at.rows + i] = 2 * self.weights[at.start + i] * steps[c * at.rows + i]

    cdef double remainder_of(self, Point at, const double *steps) noexcept nogil:
        return 0

    cdef int add_hessian(self, Workspace work, Point at, Features features, double *out) except -1 nogil:
        cdef size_t i, j, c, count = features.count, width = self.width
        cdef double *gram = work.room(1, count * count)
        memset(gram, 0, count * count * sizeof(double))
        self.add_gram(work, at, features, NULL, NULL, gram)
        for i in range(count):
            for c in range(width):
                for j in range(i + 1):
                    out[((i * width + c) * count + j) * width + c] += 2 * gram[i * count + j]
        return 0
