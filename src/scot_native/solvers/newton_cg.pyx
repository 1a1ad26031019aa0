"""Newton-CG for a run of problems that share a smooth convex function, and differ in a diagonal quadratic.

It keeps a quadratic model of the function from one problem to the next. Evaluating the function is a pass over the
data, so that is done only when the model's error could be a noticeable share of the step.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite, sqrt

from scot_native.basics.clock cimport now
from scot_native.simd.kernels cimport Kernels, best_kernels

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_STEPS = 50
    MOST_HALVINGS = 60
    # A Hessian costs about one pass over the data for this many variables.
    WIDTH_A_PASS = 24

cdef double ARMIJO = 1e-4
cdef double SECONDS_BETWEEN_POLLS = 0.02
# Conjugate gradients shrink the model's gradient by this factor.
cdef double REDUCTION = 1e-3
# The answer may be off by this share of its distance from the last answer.
cdef double INEXACTNESS = 0.1
# A model's relative error is never taken to be below the first. Above the last, its Hessian is renewed at once.
# Above the second, it is renewed when the passes made with it have cost as much as a new one.
cdef double LEAST_ERROR = 0.01, FAIR_ERROR = 0.02, STALE_ERROR = 0.25


cdef class Minimiser:
    """Minimises `function(x) + weights @ x**2 / 2 - pull @ x`, for positive weights.

    `tangent(x)` returns the function's value and gradient. `curvature(x)` returns its Hessian, as a matrix or as a
    function that multiplies a vector, and `diagonal` estimates that Hessian's diagonal. `should_stop` is asked many
    times a second.
    """

    cdef object tangent, curvature, should_stop, multiply
    cdef const double[:, ::1] hessian
    cdef const double[::1] diagonal, weights, pull
    cdef bint has_model
    cdef int width, passes
    cdef double next_poll
    # The model touches the function at `anchor`. Its minimiser is off by about `error` times its distance from there.
    cdef double[::1] anchor, anchor_gradient
    cdef double anchor_value, error
    # The model's gradient at the last answer.
    cdef double[::1] slope
    cdef double[::1] previous, residual, direction, product

    def __init__(self, tangent, curvature, const double[::1] diagonal, bint is_quadratic, should_stop):
        self.tangent, self.curvature, self.should_stop = tangent, curvature, should_stop
        self.diagonal, self.width = diagonal, diagonal.shape[0]
        self.anchor, self.anchor_gradient, self.slope = np.zeros((3, self.width))
        self.previous, self.residual, self.direction, self.product = np.zeros((4, self.width))
        self.error = 0 if is_quadratic else STALE_ERROR

    def minimise(self, double[::1] x, const double[::1] weights, const double[::1] pull):
        """Move `x`, which must be the last answer if there was one."""
        cdef double drift, stride = 0
        cdef int _
        self.weights, self.pull = weights, pull
        if not self.has_model:
            self._anchor_at(x, *self.tangent(np.array(x)))
            self._renew_hessian()
        self.previous[:] = x
        for _ in range(MOST_STEPS):
            with nogil:
                self._minimise_model(&x[0])
            drift = self._distance(&x[0], &self.anchor[0])
            if stride > 0:
                self.error = max(drift / stride, LEAST_ERROR)
            if self.error * drift <= INEXACTNESS * self._distance(&x[0], &self.previous[0]):
                break
            if not drift > 1e3 * DBL_EPSILON * sqrt(self._size()) or self._stopping():
                break
            stride = drift * self._advance(x)
            if stride == 0:
                break
            self.passes += 1
            if stride < drift or self.error > (FAIR_ERROR if self.passes * WIDTH_A_PASS > self.width else STALE_ERROR):
                self._renew_hessian()

    cdef int _minimise_model(self, double *x) except -1 nogil:
        """Preconditioned conjugate gradients from `x`, which keep `slope` up to date."""
        cdef int j, _, width = self.width
        cdef double bend, length, last, remaining, enough
        for j in range(width):
            self.residual[j] = self.pull[j] - self.weights[j] * x[j] - self.slope[j]
            self.direction[j] = self.residual[j] / (self.diagonal[j] + self.weights[j])
        remaining = self._squared_residual()
        enough = REDUCTION * REDUCTION * remaining
        for _ in range(2 * width + 10):
            if not remaining > enough or self._stopping():
                break
            self._multiply()
            bend = 0
            for j in range(width):
                bend += self.direction[j] * (self.product[j] + self.weights[j] * self.direction[j])
            if not (bend > 0 and isfinite(bend)):
                break
            length = remaining / bend
            for j in range(width):
                x[j] += length * self.direction[j]
                self.slope[j] += length * self.product[j]
                self.residual[j] -= length * (self.product[j] + self.weights[j] * self.direction[j])
            last, remaining = remaining, self._squared_residual()
            for j in range(width):
                self.direction[j] *= remaining / last
                self.direction[j] += self.residual[j] / (self.diagonal[j] + self.weights[j])
        return 0

    cdef int _multiply(self) except -1 nogil:
        """Put the model's Hessian times `direction` in `product`."""
        cdef int j
        if self.multiply is not None:
            with gil:
                np.asarray(self.product)[:] = self.multiply(np.array(self.direction))
            return 0
        for j in range(self.width):
            self.product[j] = simd.dot(self.width, &self.hessian[j, 0], &self.direction[0])
        return 0

    cdef double _advance(self, double[::1] x) except -1:
        """Move the anchor as far towards `x` as lowers the objective, and `x` back to it. Return that share."""
        cdef int j, _
        cdef double found, length = 1, linear = 0, square = 0, fall = 0
        cdef double[::1] step = np.subtract(x, self.anchor)
        for j in range(self.width):
            linear += (self.weights[j] * self.anchor[j] - self.pull[j]) * step[j]
            square += self.weights[j] * step[j] * step[j] / 2
            fall -= self.anchor_gradient[j] * step[j]
        fall -= linear
        for _ in range(MOST_HALVINGS):
            for j in range(self.width):
                x[j] = self.anchor[j] + length * step[j]
            found, gradient = self.tangent(np.array(x))
            # The allowance lets short steps through, whose values rounding cannot tell apart.
            if found - self.anchor_value + length * (linear + length * square) <= (
                1e3 * DBL_EPSILON * self._size() - ARMIJO * length * fall
            ):
                self._anchor_at(x, found, gradient)
                return length
            length /= 2
        x[:], self.slope[:] = self.anchor, self.anchor_gradient
        return 0

    def _anchor_at(self, const double[::1] x, double value, gradient):
        cdef const double[::1] copied = np.ascontiguousarray(gradient)
        self.anchor[:], self.anchor_value = x, value
        self.anchor_gradient[:] = copied
        self.slope[:] = copied

    cdef int _renew_hessian(self) except -1:
        found = self.curvature(np.array(self.anchor))
        if callable(found):
            self.multiply = found
        else:
            self.hessian = np.ascontiguousarray(found)
        self.has_model, self.passes = True, 0
        return 0

    cdef double _size(self) noexcept:
        """The size of the terms in the function's value at the anchor."""
        cdef int j
        cdef double total = abs(self.anchor_value)
        for j in range(self.width):
            total += self.diagonal[j] * self.anchor[j] * self.anchor[j]
        return total

    cdef double _distance(self, const double *first, const double *second) noexcept:
        cdef int j
        cdef double total = 0
        for j in range(self.width):
            total += self.diagonal[j] * (first[j] - second[j]) * (first[j] - second[j])
        return sqrt(total)

    cdef double _squared_residual(self) noexcept nogil:
        cdef int j
        cdef double total = 0
        for j in range(self.width):
            total += self.residual[j] * self.residual[j] / (self.diagonal[j] + self.weights[j])
        return total

    cdef bint _stopping(self) except -1 nogil:
        if now() < self.next_poll:
            return False
        with gil:
            if self.should_stop():
                return True
        self.next_poll = now() + SECONDS_BETWEEN_POLLS
        return False
