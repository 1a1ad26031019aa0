"""Accelerated proximal gradients on a small dense perspective relaxation, with an augmented Lagrangian for its rows."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from scot_native.basics.arena cimport Arena
from scot_native.basics.ranking cimport offer, reset_ranking
from scot_native.bounds.selection cimport choose
from scot_native.simd.kernels cimport Kernels, best_kernels, padded
from scot_native.solvers.shares cimport Shares

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_STEPS = 2000
    BETWEEN_LOOKS = 4
    # The multipliers move at least this often.
    LONGEST_ROUND = 100

# The curvature along the steps is well below the largest eigenvalue, so each step tries this much less of it.
cdef double OPTIMISM = 0.9
# A row's penalty starts as this much curvature along its normal, and grows while its violation does not fall.
cdef double STIFFNESS = 5
cdef double STIFFEST = 1e4


cdef class Proximal:
    def __cinit__(self, int size, int row_count):
        cdef Arena arena = Arena()
        cdef int r
        self.arena, self.shares, self.row_count, self.curvature = arena, Shares(size), row_count, 1
        self.slope, self.x, self.metric = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.square, self.rows = <double **> arena.pointers(size), <double **> arena.pointers(row_count)
        for r in range(row_count):
            self.rows[r] = arena.doubles(size)
        self.stiffness, self.pulls = arena.doubles(row_count), arena.doubles(row_count)
        self.vectors, self.largest = arena.doubles(8 * padded(size)), arena.doubles(size + 1)
        self.picked = arena.pointers(size)

    cdef int reserve(self, int order) except -1 nogil:
        """Make room in `entries` for a padded square."""
        if <size_t> order * padded(order) > self.capacity:
            self.capacity = max(<size_t> order * padded(order), 3 * self.capacity)
            self.entries = self.arena.doubles(self.capacity)
        return 0

    cdef void run(self, double *multipliers, double cutoff, double slack, double most_work) noexcept nogil:
        cdef int j, r, steps, size = self.shares.size, length = padded(size), since = 0
        cdef double *x = self.vectors
        cdef double *before = x + length
        cdef double *ahead = before + length
        cdef double *gradient = ahead + length
        cdef double *gradient_before = gradient + length
        cdef double *gradient_ahead = gradient_before + length
        cdef double *price = gradient_ahead + length
        cdef double *step = price + length
        cdef double pace = 1, momentum, bend, span, along, doubt = INFINITY, stiffened = 1
        cdef double most = self._prepare()
        memcpy(x, self.x, size * sizeof(double))
        self._gradient(x, gradient, step)
        memcpy(before, x, size * sizeof(double))
        memcpy(gradient_before, gradient, size * sizeof(double))

        for steps in range(1, MOST_STEPS + 1):
            momentum, pace = pace - 1, (1 + sqrt(1 + 4 * pace * pace)) / 2
            momentum /= pace
            for j in range(size):
                ahead[j] = x[j] + momentum * (x[j] - before[j])
                price[j] = gradient_ahead[j] = gradient[j] + momentum * (gradient[j] - gradient_before[j])
            self._add_rows(ahead, multipliers, price)
            x, before, gradient, gradient_before = before, x, gradient_before, gradient
            self.curvature = min(max(self.curvature * OPTIMISM, 1e-3), most * stiffened)
            while True:
                for j in range(size):
                    self.shares.step[j] = 1 / (self.curvature * self.metric[j])
                    x[j] = ahead[j] - price[j] * self.shares.step[j]
                self.shares.project(x)
                self._gradient(x, gradient, step)
                bend = span = along = 0
                for j in range(size):
                    step[j] = x[j] - ahead[j]
                    bend += step[j] * (gradient[j] - gradient_ahead[j])
                    span += step[j] * step[j] * self.metric[j]
                    along += step[j] * (x[j] - before[j]) * self.metric[j]
                for r in range(self.row_count):
                    bend += self.stiffness[r] * simd.dot(size, self.rows[r], step) ** 2
                if not bend > self.curvature * span or self.curvature >= most * stiffened:
                    break
                self.curvature *= 2
            if along < 0:
                pace = 1
            if steps % BETWEEN_LOOKS:
                continue
            self._look(x, gradient, multipliers, price)
            if is_decided(self.relaxed, self.bound, self.doubt, cutoff, slack) or not fabs(self.relaxed) < INFINITY:
                break
            if steps * size > 400 and self.work > most_work:
                break
            if self.row_count and (self.relaxed - self.bound <= self.doubt or steps - since >= LONGEST_ROUND):
                memcpy(multipliers, self.pulls, self.row_count * sizeof(double))
                if self.doubt > doubt / 2 and steps - since < LONGEST_ROUND and stiffened < STIFFEST:
                    stiffened *= 2
                    simd.shift_scale(self.row_count, self.stiffness, NULL, 2, self.stiffness)
                doubt, since = self.doubt, steps
        memcpy(multipliers, self.pulls, self.row_count * sizeof(double))
        memcpy(self.x, x, size * sizeof(double))

    cdef double _prepare(self) noexcept nogil:
        """Choose the metric and the rows' penalties. Returns a curvature that no direction exceeds."""
        cdef int j, r, size = self.shares.size
        cdef double norm, largest = 0
        self.shares.prepare()
        for j in range(size):
            self.metric[j] = max(self.square[j][j], 0) + 0.1 * self.shares.ridge[j]
            largest = max(largest, self.metric[j])
        for j in range(size):
            self.metric[j] = self.metric[j] if self.metric[j] > 0 else largest if largest > 0 else 1
        for r in range(self.row_count):
            norm = 0
            for j in range(size):
                norm += self.rows[r][j] * self.rows[r][j] / self.metric[j]
            if norm == 0:
                # Only other variables can meet it. Its multiplier must grow until they gain enough to be chosen.
                norm = (max(self.row_lower[r], -self.row_upper[r], 0) or 1) ** 2 / (fabs(self.value) or 1)
            self.stiffness[r] = STIFFNESS / norm
        return size + 1 + STIFFNESS * self.row_count

    cdef void _gradient(self, const double *x, double *out, double *scratch) noexcept nogil:
        cdef int j, used = 0
        for j in range(self.shares.size):
            self.picked[used], scratch[used] = self.square[j], x[j]
            used += x[j] != 0
        self.work += self.shares.size * (used + 4.0 * self.row_count + 60)
        memcpy(out, self.slope, self.shares.size * sizeof(double))
        simd.combine(used, self.picked, self.shares.size, scratch, out)

    cdef void _add_rows(self, const double *x, const double *multipliers, double *price) noexcept nogil:
        """Add the gradient of the rows' penalties, and keep each row's part as its `pulls`."""
        cdef int r
        cdef double shifted
        for r in range(self.row_count):
            shifted = simd.dot(self.shares.size, self.rows[r], x) + multipliers[r] / self.stiffness[r]
            self.pulls[r] = self.stiffness[r] * (shifted - min(max(shifted, self.row_lower[r]), self.row_upper[r]))
        simd.combine(self.row_count, <const double **> self.rows, self.shares.size, self.pulls, price)

    cdef void _look(
        self, const double *x, const double *gradient, const double *multipliers, double *price
    ) noexcept nogil:
        cdef int j, r, group, size = self.shares.size, budget = self.shares.budget
        cdef double violation, gain
        cdef double value = self.value + (simd.dot(size, x, self.slope) + simd.dot(size, x, gradient)) / 2
        memcpy(price, gradient, size * sizeof(double))
        self._add_rows(x, multipliers, price)
        self.doubt = 0
        for r in range(self.row_count):
            if self.pulls[r] != 0:
                violation = simd.dot(size, self.rows[r], x)
                violation -= self.row_upper[r] if self.pulls[r] > 0 else self.row_lower[r]
                value += self.pulls[r] * violation
                self.doubt += fabs(violation) * (fabs(self.pulls[r]) + self.stiffness[r] * fabs(violation))
        self.relaxed, self.bound = value + self.shares.penalty, value - simd.dot(size, price, x)
        for j in range(size):
            price[j] = estimated_gain(
                price[j], self.shares.ridge[j], self.shares.lower[j], self.shares.upper[j], x[j], self.metric[j]
            )
        for j in range(self.shares.plain):
            self.bound -= price[j]
        reset_ranking(self.largest, budget + 1)
        for j in range(self.shares.plain, self.shares.plain + self.shares.singles):
            offer(self.largest, budget + 1, price[j] - self.shares.group_prices[j])
        for group in range(self.shares.groups):
            gain = -self.shares.group_prices[self.shares.starts[group]]
            for j in range(self.shares.starts[group], self.shares.starts[group + 1]):
                gain += price[j]
            offer(self.largest, budget + 1, gain)
        self.bound -= choose(self.largest, 0, budget).gain
