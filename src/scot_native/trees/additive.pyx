"""A bound in which the costs of dropping groups add up, as they do in a perspective bound, with no need of a ridge.

At a point x with gradient G and damped Hessian H, take a step d_0 with H d_0 = -G. For each free group j take a slope
v_j on its variables alone, and a step with H d_j = -v_j. Let z mark the groups that a support lacks. The tangent plane
of the step d_0 + sum of z_j d_j is level in all other variables, so the support's loss is at least

    f(x) + sum of z_j v_j.x  -  (1, z)'K(1, z) / 2

where K is from `DampedRows`. With the prices of the groups that it has, that is a `BinaryQuadratic`. So one matrix
product bounds the fits of all supports of a node. The point is the fit that the lowest of them have on average.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from scot_native.bounds.certificate cimport FREE
from scot_native.simd.kernels cimport Kernels, best_kernels
from scot_native.trees.subset_fit cimport LEVEL

cdef const Kernels *simd = best_kernels()

# Of dampings, for one node.
cdef int MOST_TRIES = 8
# With room for fewer of the cheapest groups than this, cores take less work.
cdef double FEWEST_CORES = 2
# The bound is tried if a factor times its plan is enough. That may exceed 1, since curvature tends to grow as groups
# are dropped. The factor is multiplied by the others after a success, after a failure, and when it rules out a node.
cdef double MOST_FACTOR = 1.15, FOR_SUCCESS = 1.03, FOR_FAILURE = 0.99, FOR_PASSING = 1.001

cdef enum:
    FACTOR, CLOSED


cdef class AdditiveBound:
    """It borrows the arrays of `fit`, and counts its work there. Group i has the variables from `starts[i]` to
    `starts[i + 1]`. The trees of a search share a `record`: that factor, and the number of nodes closed."""

    def __init__(self, SubsetFit fit, DampedRows rows, const Py_ssize_t[::1] starts, double[::1] record):
        cdef Arena arena = Arena()
        cdef size_t size = fit.size, groups = starts.shape[0] - 1
        self.arena, self.fit, self.rows, self.record = arena, fit, rows, record
        self.starts, self.groups = starts, groups
        self.binary, self.prices, self.free = BinaryQuadratic(groups), arena.doubles(groups), arena.integers(groups)
        self.directions, self.tilt, self.places = arena.doubles(size), arena.doubles(size), arena.integers(size)
        self.slopes, self.roots, self.errors = arena.doubles(size), arena.doubles(size), arena.doubles(groups + 1)
        self.steps, self.losses = arena.doubles((groups + 1) * size), arena.doubles((groups + 1) ** 2)
        self.null, self.basis = arena.doubles(size * size), arena.doubles(size * (size + 1))

    cdef bint plan(self, Stepwise wald, const signed char *state, double room) except -1 nogil:
        """Whether the bound promises to be `room` above the fit that `wald` has loaded, by Wald's formula."""
        cdef int group, j, k, count = 0
        cdef Py_ssize_t i
        cdef const double *row
        cdef double total = 0, cheapest = INFINITY
        cdef double *product = self.roots
        for group in range(self.groups):
            if state[group] == FREE:
                self.free[count], self.binary.prices[count] = group, self.prices[group]
                count, total, cheapest = count + 1, total + self.prices[group], min(cheapest, self.prices[group])
        if not FEWEST_CORES * cheapest < room < total:
            return False
        self.binary.count = count
        for j in range(count):
            self._choose_direction(wald, self.free[j])
        for j in range(count):
            memset(product, 0, wald.size * sizeof(double))
            for i in range(self.starts[self.free[j]], self.starts[self.free[j] + 1]):
                row = wald.S + i * wald.stride
                simd.combine(1, &row, wald.size, self.directions + i, product)
            self.binary.a[j] = self._along(self.free[j], wald.g)
            for k in range(count):
                self.binary.Q[j * self.binary.stride + k] = self._along(self.free[k], product)
        self.work += 10.0 * count * wald.size
        cdef double needed = room / self.record[FACTOR], planned = self.binary.choose_scales(needed)
        self.is_busy, self.tries = planned >= needed, 0
        if room <= planned < needed:
            self.record[FACTOR] *= FOR_PASSING
        self._collect_work()
        return self.is_busy

    cdef int _choose_direction(self, Stepwise wald, int group) except -1 nogil:
        """The slope in which dropping the group alone would end, scaled so that its step has a curvature of 1."""
        cdef Py_ssize_t i, first = self.starts[group]
        cdef double variance = wald.S[first * wald.stride + first]
        if self.starts[group + 1] == first + 1:
            self.directions[first] = 1 / sqrt(variance) if variance > 0 else 0
            return 0
        wald.clear()
        wald.add(group)
        for i in range(first, self.starts[group + 1]):
            self.directions[i] = 0
            if wald.place_of[i] >= 0 and wald.gain > 0:
                self.directions[i] = wald.beta[wald.place_of[i]] / sqrt(wald.gain)
        return 0

    cdef double _along(self, int group, const double *by_variable) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.starts[group], self.starts[group + 1]):
            total += self.directions[i] * by_variable[i]
        return total

    cdef void tilt_fit(self, Stepwise wald) noexcept nogil:
        """Turn the fit of the whole node, which has just begun, into that of the bound's point."""
        cdef int j
        cdef Py_ssize_t i
        cdef double *start = self.fit.trial
        memset(self.tilt, 0, wald.size * sizeof(double))
        for j in range(self.binary.count):
            for i in range(self.starts[self.free[j]], self.starts[self.free[j] + 1]):
                self.tilt[i] = self.binary.shares[j] * self.binary.scales[j] * self.directions[i]
        self.fit.tilt = self.tilt
        for j in range(self.fit.width):
            i = self.fit.kept[j]
            start[j] -= simd.dot(wald.size, wald.S + i * wald.stride, self.tilt) / self.fit.unit[i]
            self.places[i] = j

    cdef bint advance(self, double target) except -1 nogil:
        """One try, once that fit has ended. Returns whether every support's loss and further prices reach `target`."""
        cdef int j, width = self.fit.width
        cdef bint is_proved = False
        cdef double *step
        if self.tries == 0:
            self.rows.move_to(self.fit.columns, width, self.fit.x, self.fit.negligible)
        self.tries += 1
        self.value = self.rows.expand(self.fit.gradient, self.fit.hessian)
        self.work += self.fit.cholesky.factor(self.fit.hessian, width)
        cdef double magnitude = self.fit.magnitude(self.value)
        self._write_slopes()
        self._write_steps(LEVEL * magnitude / 16)
        self.is_busy = self.errors[0] <= LEVEL * magnitude and self._plan_again(target)
        if self.is_busy:
            for j in range(self.binary.count):
                step = self.steps + (j + 1) * width
                simd.shift_scale(width, step, NULL, self.binary.scales[j], step)
            if self.rows.write_loss(self.steps, self.binary.count + 1, self.losses):
                self.is_busy, is_proved = False, self._is_proved(target, magnitude)
        self.is_busy &= self.tries < MOST_TRIES
        if not self.is_busy:
            self.record[FACTOR] = min(self.record[FACTOR] * (FOR_SUCCESS if is_proved else FOR_FAILURE), MOST_FACTOR)
            self.record[CLOSED] += is_proved
        self._collect_work()
        return is_proved

    cdef bint _plan_again(self, double target) noexcept nogil:
        """Choose the scales for these steps, and return whether they promise enough. It spoils the Hessian."""
        cdef int j, k, width = self.fit.width, stride = self.binary.stride
        cdef double *product = self.fit.product
        cdef double *Q = self.binary.Q
        self.rows.write_expected_loss(self.fit.hessian)
        for j in range(self.binary.count, -1, -1):
            for k in range(width):
                product[k] = simd.dot(width, self.fit.hessian + k * width, self.steps + j * width)
            if j > 0:
                self.binary.a[j - 1] = self._along_step(j - 1, self.fit.x) - simd.dot(width, product, self.steps)
            for k in range(j):
                Q[(j - 1) * stride + k] = Q[k * stride + j - 1] = simd.dot(width, product, self.steps + (k + 1) * width)
            self.work += (width + j) * (width + 50.0)
        cdef double room = target - self.value + simd.dot(width, product, self.steps) / 2
        return self.binary.choose_scales(room) >= room

    cdef double _along_step(self, int place, const double *step) noexcept nogil:
        """The product of the slope of the free group in this place with a vector in the fit's variables."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.starts[self.free[place]], self.starts[self.free[place] + 1]):
            total += self.slopes[i] * step[self.places[i]]
        return total

    cdef void _write_slopes(self) noexcept nogil:
        """The directions in the fit's units, less their parts along the Hessian's null space, which no step reaches."""
        cdef int j, nullity = 0, width = self.fit.width
        cdef Py_ssize_t i
        cdef double *null
        for j in range(width):
            self.roots[j] = sqrt(self.fit.hessian[j * width + j])
            if self.fit.cholesky.reciprocals[j] == 0:
                null, nullity = self.null + nullity * width, nullity + 1
                self.work += self.fit.cholesky.step(self.fit.hessian + j * width, null)
                null[j] = 1
                for i in range(width):
                    null[i] *= self.fit.unit[self.fit.kept[i]] / self.fit.unit[self.fit.kept[j]]
        for j in range(self.binary.count):
            self._project(self.free[j], nullity)

    cdef void _project(self, int group, int nullity) noexcept nogil:
        cdef int i, j, rank = 0, first = self.starts[group], size = self.starts[group + 1] - first
        cdef double along
        cdef double *vector = self.basis
        cdef const double *earlier
        cdef const double *null
        # Gram-Schmidt on the null vectors, and last on the direction.
        for j in range(nullity + 1):
            vector, null = self.basis + rank * size, self.null + j * self.fit.width
            for i in range(size):
                vector[i] = null[self.places[first + i]] if j < nullity else self.directions[first + i]
            for i in range(2 * rank):
                earlier = self.basis + i % rank * size
                along = -simd.dot(size, earlier, vector)
                simd.combine(1, &earlier, size, &along, vector)
            along = sqrt(simd.dot(size, vector, vector))
            if j < nullity and rank < size and along > 1e-8:
                simd.shift_scale(size, vector, NULL, 1 / along, vector)
                rank += 1
        for i in range(size):
            self.slopes[first + i] = vector[i] * self.fit.unit[first + i] if rank < size else 0

    cdef void _write_steps(self, double tolerance) noexcept nogil:
        """A group whose step does not give its slope gets neither."""
        cdef int j, width = self.fit.width
        cdef Py_ssize_t i, first, last
        cdef double *slope = self.fit.spread
        cdef double *step
        self.work += self.fit.cholesky.step(self.fit.gradient, self.steps)
        self.errors[0] = self._error(self.fit.gradient, self.steps)
        for j in range(self.binary.count):
            step, first, last = self.steps + (j + 1) * width, self.starts[self.free[j]], self.starts[self.free[j] + 1]
            memset(slope, 0, width * sizeof(double))
            for i in range(first, last):
                slope[self.places[i]] = self.slopes[i]
            self.work += self.fit.cholesky.step(slope, step)
            self.errors[j + 1] = self._error(slope, step)
            if not self.errors[j + 1] <= tolerance:
                self.errors[j + 1] = 0
                memset(step, 0, width * sizeof(double))
                memset(self.slopes + first, 0, (last - first) * sizeof(double))

    cdef double _error(self, const double *slope, const double *step) noexcept nogil:
        """The most by which H step + slope may differ from zero, as a share of the columns' lengths."""
        cdef int i, width = self.fit.width
        cdef double left, error = 0, length = 0
        for i in range(width):
            left = fabs(slope[i] + simd.dot(width, self.fit.hessian + i * width, step))
            if not left <= error * self.roots[i]:
                error = left / self.roots[i] if left == left else INFINITY
            length += self.roots[i] * fabs(step[i])
        self.work += width * (width + 50.0)
        return error + 4 * DBL_EPSILON * length

    cdef bint _is_proved(self, double target, double magnitude) noexcept nogil:
        cdef int j, k, count = self.binary.count, stride = self.binary.stride
        cdef double error = self.errors[0], reach = 0
        cdef const double *losses
        for j in range(count):
            losses = self.losses + (j + 1) * (count + 1)
            self.binary.a[j] = self.binary.scales[j] * self._along_step(j, self.fit.x) - losses[0]
            for k in range(j + 1):
                self.binary.Q[j * stride + k] = self.binary.Q[k * stride + j] = losses[k + 1]
            error += fabs(self.binary.scales[j]) * self.errors[j + 1]
        for j in range(self.fit.width):
            reach += self.roots[j] * fabs(self.fit.x[j])
        cdef double bound = self.value - (0.5 + 1e-9) * self.losses[0] - LEVEL * magnitude * (magnitude + reach)
        return error <= LEVEL * magnitude and self.binary.is_above(target - bound)

    cdef void _collect_work(self) noexcept nogil:
        self.fit.work = self.fit.work + self.work + self.rows.work + self.binary.work
        self.work = self.rows.work = self.binary.work = 0
