"""The perspective relaxation with the bounds inside: with a group's share z, lower z <= x <= upper z.

Each round copies out the groups that are not zero or gain enough to be chosen, eliminates those of their variables that
nothing constrains, and iterates on the rest. Its bounds are only estimates, which say when to ask for a certificate.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from scot_native.basics.arena cimport Arena
from scot_native.basics.ranking cimport offer, reset_ranking
from scot_native.bounds.certificate cimport DROPPED, FORCED, FREE
from scot_native.bounds.selection cimport choose
from scot_native.simd.kernels cimport Kernels, best_kernels, padded
from scot_native.solvers.proximal cimport Proximal, estimated_gain, is_decided, is_unconfined

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_ROUNDS = 40
    MOST_ENTRANTS = 32

cdef double LEAST_PIVOT = 1e-12

STATES = DROPPED, FREE, FORCED


cdef inline bint _is_zero(const Perspective *problem, int j) noexcept nogil:
    return problem.lower[j] == 0 and problem.upper[j] == 0


cdef inline bint _is_unconfined(const Perspective *problem, int j) noexcept nogil:
    return is_unconfined(problem.ridge[j], problem.lower[j], problem.upper[j])


cdef inline double _price_of(const Perspective *problem, int group) noexcept nogil:
    return problem.prices[group] if problem.prices != NULL and group >= 0 else 0


cdef class PerspectiveSolver:
    def __cinit__(self, int size, int row_count):
        cdef Arena arena = Arena()
        self.arena, self.proximal = arena, Proximal(size, row_count)
        self.gradient, self.factors, self.picked = arena.doubles(size), arena.doubles(size), arena.pointers(size)
        self.largest, self.active = arena.doubles(size + MOST_ENTRANTS + 1), arena.integers(size)
        self.next_member, self.is_pinned = arena.integers(size), <signed char *> arena.take(size)
        # These have an entry for group -1.
        self.gain, self.first_member = arena.doubles(size + 1) + 1, arena.integers(size + 1) + 1
        self.is_active = <signed char *> arena.take(size + 1) + 1

    cdef int solve(
        self, const Perspective *problem, double *x, double *multipliers, double cutoff, double slack, double most_work
    ) except -1 nogil:
        """Improve `x` and the rows' multipliers until the node's fate is clear."""
        cdef int j, rounds
        cdef bint is_whole = False
        self.problem, self.proximal.work = problem, 0
        memset(self.first_member - 1, -1, (problem.group_count + 1) * sizeof(int))
        for j in range(problem.size):
            x[j] = min(max(x[j], problem.lower[j]), problem.upper[j])
            if problem.state[problem.group_of[j]] == DROPPED or (
                problem.budget == 0 and problem.state[problem.group_of[j]] == FREE
            ):
                x[j] = 0
            self.next_member[j], self.is_pinned[j] = self.first_member[problem.group_of[j]], False
            self.first_member[problem.group_of[j]] = j
        for rounds in range(MOST_ROUNDS + 1):
            self._evaluate(x)
            self._estimate(x, multipliers)
            if is_whole and is_decided(self.relaxed, self.bound, self.proximal.doubt, cutoff, slack):
                break
            if (self._let_in(x) == 0 or self.proximal.work > most_work) and is_whole or rounds == MOST_ROUNDS:
                break
            self._temper(x, multipliers)
            self._load(x)
            self.proximal.run(multipliers, cutoff - self.paid, slack, most_work)
            is_whole = self._store(x)
        return 0

    cdef void _temper(self, const double *x, double *multipliers) noexcept nogil:
        """Multipliers soar while the groups at hand cannot meet the rows, and would take long to come down by steps."""
        cdef int count = self.problem.row_count
        cdef double gap = INFINITY
        if count == 0 or not self.value > self.bound:
            return
        while 0 < self.value - self.bound < gap / 2:
            gap = self.value - self.bound
            simd.shift_scale(count, multipliers, NULL, 0.125, multipliers)
            self._estimate(x, multipliers)
        if gap < INFINITY:
            simd.shift_scale(count, multipliers, NULL, 8, multipliers)

    cdef inline double _curvature(self, int j) noexcept nogil:
        cdef const Perspective *problem = self.problem
        return problem.scale * problem.hessian[j * problem.stride + j] - problem.is_inside * problem.ridge[j]

    cdef void _evaluate(self, const double *x) noexcept nogil:
        cdef const Perspective *problem = self.problem
        cdef int j, moved = 0
        for j in range(problem.size):
            self.picked[moved] = problem.hessian + j * problem.stride
            self.factors[moved] = problem.scale * (x[j] - problem.centre[j])
            moved += x[j] != problem.centre[j]
            self.gradient[j] = problem.gradient[j] - problem.is_inside * problem.ridge[j] * (x[j] - problem.centre[j])
        self.proximal.work += problem.size * (moved + 30.0)
        simd.combine(moved, self.picked, problem.size, self.factors, self.gradient)
        self.value = problem.value
        for j in range(problem.size):
            self.value += (x[j] - problem.centre[j]) * (problem.gradient[j] + self.gradient[j]) / 2

    cdef void _estimate(self, const double *x, const double *multipliers) noexcept nogil:
        """Each group's gain, and the bound. Follows `_evaluate`."""
        cdef const Perspective *problem = self.problem
        cdef int j, r, group
        cdef double *price = self.factors
        cdef double gain
        memcpy(price, self.gradient, problem.size * sizeof(double))
        memset(self.gain - 1, 0, (problem.group_count + 1) * sizeof(double))
        self.bound = self.value - simd.dot(problem.size, self.gradient, x)
        for r in range(problem.row_count):
            if multipliers[r] != 0:
                self.picked[0] = problem.rows + <size_t> r * problem.size
                simd.combine(1, self.picked, problem.size, multipliers + r, price)
                self.bound -= multipliers[r] * (problem.row_upper[r] if multipliers[r] > 0 else problem.row_lower[r])
        for j in range(problem.size):
            group = problem.group_of[j]
            if not _is_unconfined(problem, j):
                gain = estimated_gain(price[j], problem.ridge[j], problem.lower[j], problem.upper[j], 0, 0)
                self.gain[group] += gain
            elif problem.state[group] == FORCED or problem.state[group] == FREE and problem.budget:
                self.bound -= estimated_gain(price[j], 0, problem.lower[j], problem.upper[j], x[j], self._curvature(j))
        reset_ranking(self.largest, problem.budget + 1)
        self.paid = 0
        for group in range(-1, problem.group_count):
            self.gain[group] -= _price_of(problem, group)
            if problem.state[group] == FORCED:
                self.bound -= self.gain[group]
                self.paid += _price_of(problem, group)
            elif problem.state[group] == FREE and self.gain[group] > 0:
                offer(self.largest, problem.budget + 1, self.gain[group])
        self.bound -= choose(self.largest, 0, problem.budget).gain

    cdef inline bint _is_near(self, int group, double threshold, double share) noexcept nogil:
        return self.gain[group] > threshold - share * (threshold + _price_of(self.problem, group))

    cdef int _let_in(self, const double *x) noexcept nogil:
        """Mark the groups that are forced, are in use, or would outbid one in use. Returns how many outbid."""
        cdef const Perspective *problem = self.problem
        cdef int j, group, entrants = 0
        cdef double threshold
        for group in range(-1, problem.group_count):
            self.is_active[group] = problem.state[group] == FORCED
        if problem.budget == 0:
            return 0
        for j in range(problem.size):
            if x[j] != 0 or _is_unconfined(problem, j):
                self.is_active[problem.group_of[j]] = problem.state[problem.group_of[j]] != DROPPED
        reset_ranking(self.largest, problem.budget)
        for group in range(problem.group_count):
            if self.is_active[group] and problem.state[group] == FREE:
                offer(self.largest, problem.budget, self.gain[group])
        threshold = max(self.largest[problem.budget - 1], 0)
        reset_ranking(self.largest, MOST_ENTRANTS + problem.budget)
        for group in range(problem.group_count):
            if not self.is_active[group] and problem.state[group] == FREE and self._is_near(group, 0, 1):
                offer(self.largest, MOST_ENTRANTS + problem.budget, self.gain[group])
        # Those that nearly outbid come in too, which saves rounds.
        for group in range(problem.group_count):
            if not self.is_active[group] and problem.state[group] == FREE and self._is_near(group, threshold, 0.2):
                self.is_active[group] = self.gain[group] >= self.largest[MOST_ENTRANTS + problem.budget - 1]
                entrants += self.gain[group] > threshold
        return entrants

    cdef int _arrange(self, const double *x) noexcept nogil:
        """List the active variables: those to eliminate, then as `Shares` wants them. Returns their number."""
        cdef const Perspective *problem = self.problem
        cdef int j, r, group, kind, count = 0, before
        cdef bint is_plain, is_loose
        self.proximal.shares.groups = 0
        for kind in range(4):
            before = count
            for group in range(-1, problem.group_count):
                j = self.first_member[group]
                if not self.is_active[group] or j < 0 or (kind > 1 and (kind == 2) != (self.next_member[j] < 0)):
                    continue
                self.proximal.shares.starts[self.proximal.shares.groups] = count - self.eliminated
                while j >= 0:
                    is_plain = problem.state[group] == FORCED or _is_unconfined(problem, j)
                    is_loose = is_plain and not self.is_pinned[j] and problem.lower[j] < x[j] < problem.upper[j]
                    for r in range(problem.row_count if is_loose else 0):
                        is_loose &= problem.rows[<size_t> r * problem.size + j] == 0
                    if min(kind, 2) == (0 if is_loose else 1 if is_plain else 2) and not _is_zero(problem, j):
                        self.active[count] = j
                        count += 1
                    j = self.next_member[j]
                if kind == 3 and count - self.eliminated > self.proximal.shares.starts[self.proximal.shares.groups]:
                    self.proximal.shares.groups += 1
            if kind == 0:
                self.eliminated = count
            elif kind == 1:
                self.proximal.shares.plain = count - before
            elif kind == 2:
                self.proximal.shares.singles = count - before
        self.proximal.shares.size = self.proximal.shares.starts[self.proximal.shares.groups] = count - self.eliminated
        return count

    cdef int _load(self, const double *x) except -1 nogil:
        """Expand at zero in the active variables. Each row of the square ends with its variable's slope."""
        cdef const Perspective *problem = self.problem
        cdef int i, j, r, count = self._arrange(x), first = self.eliminated, stride = padded(count + 1)
        cdef const double *source
        cdef double *row
        cdef double value = self.value
        self.proximal.reserve(count + 1)
        for i in range(count):
            self.factors[i] = x[self.active[i]]
        for i in range(count):
            row, source = self.proximal.entries + <size_t> i * stride, problem.hessian + self.active[i] * problem.stride
            for j in range(count):
                row[j] = problem.scale * source[self.active[j]]
            row[i] = self._curvature(self.active[i])
            row[count] = self.gradient[self.active[i]] - simd.dot(count, row, self.factors)
            value -= self.factors[i] * (self.gradient[self.active[i]] + row[count]) / 2
            row[i] += problem.ridge[self.active[i]] if i < first else 0

        for i in range(count):
            row = self.proximal.entries + <size_t> i * stride
            for j in range(min(i, first)):
                self.picked[j] = self.proximal.entries + <size_t> j * stride + i
                self.factors[j] = -self.picked[j][0] / self.proximal.entries[<size_t> j * stride + j]
            if i >= first:
                for j in range(first):
                    self.picked[j] -= i - first
            simd.combine(min(i, first), self.picked, count + 1 - min(i, first), self.factors, row + min(i, first))
            j = self.active[i]
            if i < first:
                # A dependent variable stays at zero.
                row[i] = row[i] if row[i] > LEAST_PIVOT * self._curvature(j) else INFINITY
                value -= row[count] * row[count] / (2 * row[i])
                continue
            self.proximal.square[i - first], self.proximal.slope[i - first] = row + first, row[count]
            self.proximal.x[i - first], self.proximal.shares.ridge[i - first] = x[j], problem.ridge[j]
            self.proximal.shares.group_prices[i - first] = _price_of(problem, problem.group_of[j])
            self.proximal.shares.lower[i - first] = problem.lower[j]
            self.proximal.shares.upper[i - first] = problem.upper[j]
            for r in range(problem.row_count):
                self.proximal.rows[r][i - first] = problem.rows[<size_t> r * problem.size + j]
        self.proximal.value, self.proximal.shares.budget = value, problem.budget
        self.proximal.row_lower, self.proximal.row_upper = problem.row_lower, problem.row_upper
        return 0

    cdef bint _store(self, double *x) noexcept nogil:
        """Returns whether the eliminated variables kept their bounds. One that did not is not eliminated again."""
        cdef const Perspective *problem = self.problem
        cdef int i, j, first = self.eliminated, count = first + self.proximal.shares.size
        cdef const double *row
        cdef double *values = self.factors
        cdef bint is_whole = True
        self.relaxed = self.proximal.relaxed + self.paid
        memcpy(values + first, self.proximal.x, (count - first) * sizeof(double))
        for i in range(first - 1, -1, -1):
            row, j = self.proximal.entries + <size_t> i * padded(count + 1), self.active[i]
            values[i] = -(row[count] + simd.dot(count - i - 1, row + i + 1, values + i + 1)) / row[i]
            self.is_pinned[j] = not problem.lower[j] <= values[i] <= problem.upper[j]
            is_whole &= not self.is_pinned[j]
        for i in range(count):
            j = self.active[i]
            x[j] = min(max(values[i], problem.lower[j]), problem.upper[j])
        return is_whole


cdef class WorkingSetSolver:
    """The solver on a model that has a Hessian, a ridge, bounds, rows and groups, for one Python thread."""

    cdef object owners
    cdef Perspective problem
    cdef PerspectiveSolver solver

    def __init__(self, model, const double[::1] prices=None):
        cdef const double[:, :] hessian = model.hessian
        self.owners = arrays = [
            np.ascontiguousarray(array)
            for array in (model.ridge, model.lower, model.upper, model.rows, model.row_lower, model.row_upper)
        ] + [np.ascontiguousarray(model.group_of, dtype=np.intc), model.hessian, prices]
        cdef size_t[7] at = [array.ctypes.data for array in arrays[:7]]
        self.problem = Perspective(
            size=hessian.shape[0], value=0, gradient=NULL, centre=NULL, hessian=&hessian[0, 0],
            stride=hessian.strides[0] // sizeof(double), scale=1, is_inside=False, ridge=<double *> at[0],
            lower=<double *> at[1], upper=<double *> at[2], row_count=len(model.rows), rows=<double *> at[3],
            row_lower=<double *> at[4], row_upper=<double *> at[5], group_of=<int *> at[6],
            group_count=len(model.groups), state=NULL, budget=0, prices=NULL,
        )
        if prices is not None and prices.shape[0]:
            self.problem.prices = &prices[0]
        self.solver = PerspectiveSolver(self.problem.size, self.problem.row_count)

    cdef void _state(
        self, const signed char[::1] state, int budget, double value, const double[::1] gradient,
        const double[::1] centre, double scale
    ) noexcept:
        self.problem.state, self.problem.budget = &state[0] + 1, min(budget, self.problem.group_count)
        self.problem.value, self.problem.scale = value, scale
        self.problem.gradient, self.problem.centre = &gradient[0], &centre[0]
        self.solver.problem = &self.problem

    def solve(
        self, state, int budget, double value, gradient, centre, double scale, double[::1] x, double[::1] multipliers,
        double cutoff, double slack, double most_work
    ):
        """`state` starts with group -1's. Returns the relaxation's value, the quadratic's part of it, and the work."""
        cdef double *rows = &multipliers[0] if multipliers.shape[0] else NULL
        self._state(state, budget, value, gradient, centre, scale)
        with nogil:
            self.solver.solve(&self.problem, &x[0], rows, cutoff, slack, most_work)
        return self.solver.relaxed, self.solver.value, self.solver.proximal.work

    def estimate(
        self, state, int budget, double value, gradient, const double[::1] x, double scale,
        const double[::1] multipliers
    ):
        """About the bound that the tangent at `x` gives on the model's variables."""
        self._state(state, budget, value, gradient, x, scale)
        self.solver._evaluate(&x[0])
        self.solver._estimate(&x[0], &multipliers[0] if multipliers.shape[0] else NULL)
        return self.solver.bound
