"""Minimise a convex objective on some of its variables, one pass over the rows at a time, until its fate is clear.

Quasi-Newton steps come near the minimum, with an ancestor's inverse Hessian as their metric. Then a Newton step d gives
the bound: the tangent plane of the expansion at x + d, lowered by the step's remainder, lies below the objective, and d
makes that plane level. Only its slope is checked, not how d was found. So the Hessian may be that of a sample of the
rows. It may also be singular, as it is when columns are aliased, or differ only in rows that are fitted so well that
they are left out.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from scot_native.simd.kernels cimport Kernels, best_kernels

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_SAMPLES = 3
    MOST_PASSES = 60
    # A fit that lasts this long is cycling: steps ignore the rows that are left out, and bring them back. For a while
    # fewer are left out, which takes those that can be fitted perfectly far past negligible.
    FIRST_FINE_PASS = 20
    LAST_FINE_PASS = 45
    # With a linear term there may be no minimum.
    MOST_TILTED_PASSES = 12
    MOST_PAIRS = 12
    MOST_RETREATS = 8
    # With fewer variables than this, or over a network, a Hessian costs little more than a gradient.
    NARROW = 12

# A slope below this share of its terms counts as none, as if the column had been moved by that share of its length.
LEVEL = 1e-12
# The share of the diagonal that is added before the Hessian is inverted. The inverse only steers.
cdef double REGULARISED = 1e-8
# In units of a row's mean loss: the loss of a row that may be left out, in a bound and when a fit settles.
cdef double NEGLIGIBLE = 3e-4, FAR_PAST_NEGLIGIBLE = 1e-9
cdef double FINER = 1e-3
# In the same units, the decrease that may be left when quasi-Newton steps give way to a sample's Hessian, to a whole
# one for a bound, and to a whole one for a node; and when Newton's steps end.
cdef double SAMPLE_NEAR = 0.3, NEAR = 0.1, REFIT_NEAR = 10, SETTLED = 0.5
# A value is far below the target if it could rise by this many times its height above the least value.
cdef double FAR = 1.5
# A Newton step is shortened if it promises more than this share of that height.
cdef double MOST_PROMISED = 0.3
# A step that bends only a sample of the rows loses about this many times the decrease that is left.
cdef double SAMPLE_PENALTY = 4


cdef class SubsetFit:
    """The caller's variable j is `unit[j]` times the objective's variable `columns[j]`. `row_loss` is about a row's
    mean share of the objective, above its `least_value`."""

    def __init__(
        self, Objective objective, columns, unit, double row_loss, double value_at_zero, double least_value
    ):
        cdef Arena arena = Arena()
        cdef size_t size = len(columns)
        self.arena, self.objective, self.size = arena, objective, size
        self.all_columns, self.order, self.unit = columns, np.argsort(columns), unit
        self.row_loss, self.value_at_zero, self.least_value = row_loss, value_at_zero, least_value
        self.kept, self.columns = arena.integers(size), <Py_ssize_t *> arena.take(size * sizeof(Py_ssize_t))
        self.x, self.trial, self.step = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.gradient, self.spread, self.product = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.hessian, self.cholesky = arena.doubles(size * size), Cholesky(size)
        self.moves, self.turns = arena.doubles((MOST_PAIRS + 1) * size), arena.doubles((MOST_PAIRS + 1) * size)

    cdef void begin(
        self, const signed char *is_kept, const double *start, double target, Purpose purpose, bint has_metric
    ) noexcept nogil:
        """With `has_metric`, `metric` holds an inverse Hessian, which still has the variables of its basis."""
        cdef int i, j
        self.width = 0
        for i in range(self.size):
            j = self.order[i]
            if is_kept[j]:
                self.kept[self.width], self.columns[self.width] = j, self.all_columns[j]
                self.trial[self.width], self.x[self.width] = start[j] / self.unit[j], 0
                self.width += 1
        self.target, self.purpose, self.tilt = target, purpose, NULL
        self.has_metric = has_metric and self.width >= NARROW and self.objective.oracle is None
        self.negligible = self.row_loss * (FAR_PAST_NEGLIGIBLE if purpose == SETTLE else NEGLIGIBLE)
        self.value = self.estimate = self.value_at_zero + 1e-9 * fabs(self.value_at_zero)
        self.bound, self.is_busy, self.has_hessian = -INFINITY, True, False
        self.passes, self.retreats, self.samples, self.pairs = 0, 0, 0, -1
        self.work += self.objective.focus(self.columns, self.width)

    cdef double pass_work(self, double rows, int width, bint with_hessian) noexcept nogil:
        return rows * (16 + 1.5 * width + with_hessian * width * (width + 8) / 5.0) + 2000

    cdef int advance(self) except -1 nogil:
        cdef double value = self.objective.expand(
            self.columns, self.width, self.trial, self.negligible, self.gradient,
            NULL if self.has_metric else self.hessian,
        )
        self.work += self.pass_work(self.objective.rows, self.width, not self.has_metric)
        cdef int i
        for i in range(self.width if self.tilt != NULL else 0):
            self.gradient[i] += self.tilt[self.kept[i]] * self.unit[self.kept[i]]
            value += self.tilt[self.kept[i]] * self.unit[self.kept[i]] * self.trial[i]
        self.passes += 1
        self.has_hessian = False
        # Rows that cease to be negligible can raise the value a little.
        if not value <= self.value + 10 * self.negligible:
            self._retreat()
        else:
            self.value, self.retreats = value, 0
            memcpy(self.x, self.trial, self.width * sizeof(double))
            if self.has_metric:
                self._quasi_newton()
            else:
                self._newton()
        if self.passes == FIRST_FINE_PASS and self.purpose != SETTLE:
            self.value += self.objective.rows * self.negligible
            self.negligible *= FINER
        elif self.passes == LAST_FINE_PASS and self.purpose != SETTLE:
            self.negligible /= FINER
        self.is_busy &= self.passes < (MOST_PASSES if self.tilt == NULL else MOST_TILTED_PASSES)
        return 0

    cdef void write_point(self, double *x) noexcept nogil:
        """About the minimiser. The variables that are not kept are left as they are."""
        cdef int i
        for i in range(self.width):
            x[self.kept[i]] = (self.trial[i] if self.has_hessian else self.x[i]) * self.unit[self.kept[i]]

    cdef bint write_inverse(self, double *inverse, size_t stride) noexcept nogil:
        """The inverse Hessian, with zeros for the variables that are not kept. Returns whether there is one."""
        cdef int i, j, failed = 0, width = self.width
        cdef double *matrix = self.cholesky.rows
        if not self.has_hessian or width == 0:
            return False
        for i in range(width):
            for j in range(i + 1):
                matrix[i * width + j] = self.hessian[i * width + j] / self.unit[self.kept[i]] / self.unit[self.kept[j]]
            matrix[i * width + i] += REGULARISED * (matrix[i * width + i] + 1e-3)
        dpotrf("U", &width, matrix, &width, &failed)
        if not failed:
            dpotri("U", &width, matrix, &width, &failed)
        if failed:
            return False
        memset(inverse, 0, self.size * stride * sizeof(double))
        for i in range(width):
            for j in range(i + 1):
                inverse[self.kept[i] * stride + self.kept[j]] = matrix[i * width + j]
                inverse[self.kept[j] * stride + self.kept[i]] = matrix[i * width + j]
        self.work += <double> width * width * (width + 50)
        return True

    cdef double magnitude(self, double value) noexcept nogil:
        """About the size of the terms of a slope, for a column of unit length."""
        return sqrt(fabs(value) + fabs(self.least_value if self.least_value > -INFINITY else 0))

    cdef bint is_far_below(self) noexcept nogil:
        """Then the classes are all but separated, and going on would wipe out the curvature that steers the tree."""
        return self.target - self.value > FAR * (self.value - self.least_value)

    cdef void _retreat(self) noexcept nogil:
        """Towards the best point so far, which at first is zero."""
        cdef int i
        self.retreats += 1
        cdef double share = 0.5 if self.retreats == 1 else 0.25 if self.retreats < MOST_RETREATS else 0
        for i in range(self.width):
            self.trial[i] = self.x[i] + share * (self.trial[i] - self.x[i]) if share else self.x[i]
        self.has_metric &= self.retreats < 3
        self.is_busy = self.retreats <= MOST_RETREATS

    cdef int _quasi_newton(self) except -1 nogil:
        """A step of limited-memory BFGS. The slot after the last pair holds the previous point and gradient."""
        cdef int i, pair, width = self.width
        cdef double *move = self.moves + max(self.pairs, 0) * width
        cdef double *turn = self.turns + max(self.pairs, 0) * width
        cdef double[MOST_PAIRS] along
        cdef double factor
        for i in range(width):
            move[i], turn[i] = self.x[i] - move[i], self.gradient[i] - turn[i]
        self.pairs += self.pairs < 0 or simd.dot(width, move, turn) > 0
        memcpy(self.moves + self.pairs * width, self.x, width * sizeof(double))
        memcpy(self.turns + self.pairs * width, self.gradient, width * sizeof(double))

        memcpy(self.step, self.gradient, width * sizeof(double))
        for pair in range(self.pairs - 1, -1, -1):
            move, turn = self.moves + pair * width, self.turns + pair * width
            along[pair] = simd.dot(width, move, self.step) / simd.dot(width, move, turn)
            factor = -along[pair]
            simd.combine(1, <const double **> &turn, width, &factor, self.step)
        self._apply_metric(self.step)
        for pair in range(self.pairs):
            move, turn = self.moves + pair * width, self.turns + pair * width
            factor = along[pair] - simd.dot(width, turn, self.step) / simd.dot(width, move, turn)
            simd.combine(1, <const double **> &move, width, &factor, self.step)

        cdef double decrease = simd.dot(width, self.gradient, self.step) / 2
        cdef bint is_near = not decrease > NEAR * self.row_loss or self.pairs == MOST_PAIRS
        if not 0 <= decrease < 10 * (self.value - self.least_value):
            self.has_metric = False
            return 0
        self.estimate = self.value - decrease
        for i in range(width):
            self.trial[i] = self.x[i] - self.step[i]
        if self.purpose == ESTIMATE and is_near:
            self.is_busy = False
        elif self.purpose == PROVE and (self.estimate if is_near else self.value) < self.target:
            self.is_busy = False
        elif self.purpose == EXPAND and self.estimate < self.target:
            self.has_metric = not (is_near or self.is_far_below()) and decrease > REFIT_NEAR * self.row_loss
        elif self.objective.sampled_rows and self.samples < MOST_SAMPLES and self.pairs < MOST_PAIRS:
            if decrease < SAMPLE_NEAR * self.row_loss and self.value - SAMPLE_PENALTY * decrease >= self.target:
                self._try_sample()
        elif is_near:
            self.has_metric = False
        return 0

    cdef int _try_sample(self) except -1 nogil:
        """A Newton step that bends only a sample of the rows makes the plane level too, for a slightly lower bound."""
        self.objective.sample_hessian(self.columns, self.width, self.x, self.negligible, self.hessian)
        self.work += self.pass_work(self.objective.sampled_rows, self.width, True)
        self.samples += 1
        self._solve()
        self.bound = max(self.bound, self._certified(self.objective.sampled_rows))
        self.is_busy = self.bound < self.target
        return 0

    cdef void _apply_metric(self, double *v) noexcept nogil:
        """Multiply by M - M_:B M_BB^-1 M_B:, where M is the metric's matrix and B its basis."""
        cdef int i
        cdef const double *row
        memset(self.spread, 0, self.size * sizeof(double))
        for i in range(self.width):
            self.spread[self.kept[i]] = v[i] / self.unit[self.kept[i]]
        simd.dots(self.metric.rank, <const double **> self.metric.regression, self.size, self.spread, self.product)
        for i in range(self.metric.rank):
            self.spread[self.metric.basis[i]] = -self.product[i]
        for i in range(self.width):
            row = self.metric.S + self.kept[i] * self.metric.stride
            v[i] = simd.dot(self.size, row, self.spread) / self.unit[self.kept[i]]
        self.work += 2.0 * self.size * self.width

    cdef int _newton(self) except -1 nogil:
        cdef int i
        self._solve()
        cdef double decrease = -simd.dot(self.width, self.gradient, self.step) / 2
        cdef double room = self.target - self.value, tolerance = SETTLED * self.row_loss
        if not 0 <= decrease < INFINITY:
            self.is_busy = False
            return 0
        self.estimate, self.has_hessian = self.value - decrease, True
        # Far from the minimum a loss is all but linear, and Newton's step promises more than there is to gain.
        cdef double share = MOST_PROMISED * (self.value - self.least_value) / decrease
        share = share if 0 < share < 1 else 1
        for i in range(self.width):
            self.trial[i] = self.x[i] + share * self.step[i]
        if self.is_far_below() and self.purpose != ESTIMATE:
            tolerance = INFINITY
        elif self.purpose == SETTLE:
            tolerance = 10 * self.negligible
        if self.purpose == ESTIMATE:
            self.is_busy = decrease > tolerance
        elif self.estimate >= self.target:
            self.bound = max(self.bound, self._certified(self.objective.rows))
            self.is_busy = self.bound < self.target and decrease > self.negligible / 10
        elif self.purpose == PROVE:
            self.is_busy = room < 0 and (decrease > tolerance or self.estimate + decrease / 2 >= self.target)
        elif decrease <= tolerance:
            self.bound, self.is_busy = max(self.bound, self._certified(self.objective.rows)), False
        return 0

    cdef void _solve(self) noexcept nogil:
        self.work += self.cholesky.factor(self.hessian, self.width) + self.cholesky.step(self.gradient, self.step)

    cdef double _certified(self, double rows) except? -1 nogil:
        """The bound from the step, whose Hessian was of so many rows."""
        cdef int i, width = self.width
        cdef double *roots = self.product
        cdef double curved, bound = self.value, length = 0, reach = 0
        cdef double magnitude = self.magnitude(self.value)
        for i in range(width):
            roots[i] = sqrt(self.hessian[i * width + i])
            length += roots[i] * fabs(self.step[i])
            reach += roots[i] * (fabs(self.x[i]) + fabs(self.step[i]))
        for i in range(width):
            curved = simd.dot(width, self.hessian + i * width, self.step)
            bound += self.step[i] * (self.gradient[i] + curved / 2)
            if not fabs(self.gradient[i] + curved) <= roots[i] * (LEVEL * magnitude - 4 * DBL_EPSILON * length):
                return -INFINITY
        cdef double remainder = self.objective.remainder(self.columns, width, self.x, self.step, self.negligible)
        self.work += self.pass_work(rows, width, False) / 2
        bound -= remainder + 1e-9 * fabs(remainder) + LEVEL * magnitude * (magnitude + reach)
        return bound if bound > -INFINITY else -INFINITY
