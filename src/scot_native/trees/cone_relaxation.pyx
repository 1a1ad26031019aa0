"""The general tree's relaxation under norm constraints, which join the objective with multipliers.

A constraint |Fx - c| <= t has t = limit + slope.x. Where a <= t <= b, it implies q(x) - (a + b) t + a b <= 0, for any
quadratic q below |Fx - c|^2. So the objective plus any non-negative multiples of those is a lower model, and a sum of
the parts' diagonals is a diagonal for it. Without the objective, a positive bound proves infeasibility.

Each node inherits the multipliers and the ranges [a, b]. It improves the first by secant steps, and shortens the second
by pruning their ends, as long as either could decide its fate.
"""

from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.string cimport memcpy

from scot_native.bounds.certificate cimport DROPPED, FREE
from scot_native.simd.kernels cimport Kernels, best_kernels
from scot_native.trees.box_relaxation cimport BoxRelaxation
from scot_native.trees.relaxation cimport Branch

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_STEPS = 12
    MOST_PIECES = 3
    MOST_SWEEPS = 8
    # A search with no feasible point that has met so many infeasible nodes is steered by the constraints alone.
    MOST_DEAD_ENDS = 8

# Another solve must promise this share of the way to the cutoff. The first node and the leaves take more care, since
# the one hands its multipliers to all, and the others would have to be fitted.
cdef double WORTHWHILE = 0.4, CAREFUL = 0.01
# A cutoff counts as no farther away than this share of the constraints' terms.
cdef double DISTANT = 0.05
# A step changes a multiplier by at most ten times, and it stays between these multiples of its scale.
cdef double LONGEST_STEP = log(10), LEAST = 1e-7, MOST = 1e9
# A constraint that is violated with less than this share of its scale was slack before, and starts afresh.
cdef double DORMANT = 0.01
# Steps in the logarithm that are too short to learn from or to take.
cdef double SHORT_STEP = 0.01
# The share by which a secant is raised, to cover the rounding in the model's sums.
cdef double ROUNDING = 1e-12
cdef double POSITIVE = 1e-300
# A range is shaved again if it has shrunk to this share.
cdef double SHRUNK = 0.8
# The least share of a curved variable's first unit that it keeps.
cdef double LEAST_UNIT = 0.03


# What a node knows of one constraint.
ctypedef struct Cone:
    double multiplier, low, high


cdef class ConeRelaxation(BoxRelaxation):
    """`model` is the sum at the first `multipliers`, and gives the units and the constraints. Its last rows are the
    slopes. `parts` are the objective and each q, expanded at the model's centre, and then the same again for the
    leaves, which need no diagonal and so can be exact. `ranges` hold every feasible t. `scales` are the sizes that the
    multipliers of binding constraints may be expected to have. `is_lost` says that earlier trees have found no
    feasible point.
    """

    # The number of constraints, and the place of the objective among the parts that are in use.
    cdef int count, base
    cdef list arrays
    cdef const double[::1] values, magnitudes, limits, scales, first, first_units
    cdef const double[:, ::1] gradients, diagonals, ranges
    cdef const double **hessians
    cdef const double *prices
    cdef const double *slopes
    # The parts' weights in the Hessian, and for each of its rows, the last change of those that it has followed.
    cdef double *weights
    cdef const double **picked
    cdef int *followed
    cdef int changes
    cdef int dead_ends
    # For each constraint at the last point: t, and the relaxation's q.
    cdef double *sides
    cdef double *squares
    # How fast log(q / secant) falls with the logarithm of the multiplier, at this node and as a rule.
    cdef double *elasticities
    cdef double *usual
    cdef double *middles
    cdef double *steps
    cdef Branch probe, whole
    cdef double worthwhile
    cdef bint is_first
    cdef const unsigned char[::1] is_shared

    def __init__(self, model, split, parts, limits, ranges, scales, multipliers, bint is_lost):
        BoxRelaxation.__init__(self, model, split)
        cdef int i
        self.count, self.limits, self.ranges, self.scales, self.first = len(limits), limits, ranges, scales, multipliers
        self.values, self.gradients = np.array([p.value for p in parts]), np.array([p.gradient for p in parts])
        self.magnitudes, self.diagonals = np.array([p.magnitude for p in parts]), np.array([p.diagonal for p in parts])
        self.arrays, self.first_units = [np.ascontiguousarray(p.hessian) for p in parts], model.unit.copy()
        self.hessians, self.picked = self.arena.pointers(len(parts)), self.arena.pointers(len(parts))
        for i in range(len(parts)):
            self.hessians[i] = <const double *> <size_t> self.arrays[i].ctypes.data
        self.prices = self.qp.prices
        self.slopes = self.qp.rows + <size_t> (self.qp.row_count - self.count) * self.qp.size
        self.weights, self.followed = self.arena.doubles(len(parts)), self.arena.integers(self.qp.size)
        self.sides, self.squares = self.arena.doubles(self.count), self.arena.doubles(self.count)
        self.elasticities, self.middles = self.arena.doubles(self.count), self.arena.doubles(self.count)
        self.usual, self.steps = self.arena.doubles(self.count), self.arena.doubles(self.qp.size)
        for i in range(self.count):
            self.usual[i] = 0.5
        self.dead_ends = MOST_DEAD_ENDS * is_lost
        self.is_shared = np.zeros(self.qp.size, dtype=bool) if split is None else split > 0
        self.changes, self.is_first = 1, True
        self.memory_size = self.leaf_memory_size = self.qp.row_count + 3 * self.count
        self.reserve(&self.probe)
        self.reserve(&self.whole)

    cdef void start(self, Branch *root) noexcept nogil:
        cdef int i
        for i in range(self.count):
            self._cones(root)[i] = Cone(self.first[i], self.ranges[i, 0], self.ranges[i, 1])

    cdef int solve(self, Branch *node, double cutoff) except -1 nogil:
        cdef int i
        cdef Cone *cone = self._cones(node)
        cdef const Cone *narrowed = self._cones(&self.whole)
        cdef bint is_lost = cutoff == INFINITY and self.dead_ends >= MOST_DEAD_ENDS
        self.worthwhile, self.is_first = CAREFUL if self.is_first or node.budget == 0 else WORTHWHILE, False
        if not is_lost:
            self._bound(node, 1, cutoff)
        if cutoff == INFINITY > node.bounds.node and (is_lost or self._is_outside()):
            self._copy(node, &self.whole)
            self._bound(&self.whole, 0, POSITIVE)
            if self.whole.bounds.node >= POSITIVE:
                node.bounds.node = INFINITY
                self.dead_ends += 1
            elif is_lost:
                memcpy(node.x, self.whole.x, (self.qp.size + self.qp.group_count) * sizeof(double))
            for i in range(self.count):
                cone[i].low, cone[i].high = narrowed[i].low, narrowed[i].high
        # Others may take certificates of the model that is left, which must be the node's own.
        self._combine(node, 1)
        return 0

    cdef inline Cone *_cones(self, const Branch *node) noexcept nogil:
        return <Cone *> (node.memory + self.qp.row_count)

    cdef int _bound(self, Branch *node, double weight, double cutoff) except -1 nogil:
        """`weight` is the objective's."""
        cdef int i
        cdef double width
        cdef bint has_shrunk
        cdef Cone *cone = self._cones(node)
        for _ in range(MOST_SWEEPS):
            self._search(node, weight, cutoff)
            has_shrunk = False
            for i in range(self.count):
                self.middles[i] = self._middle(cone + i, i) if self._is_loose(node, i, cutoff) else -1
            for i in range(self.count):
                if self.middles[i] >= 0 and node.bounds.node < cutoff:
                    width = cone[i].high - cone[i].low
                    if self._shave(node, i, &cone[i].low, weight, cutoff) & self._shave(
                        node, i, &cone[i].high, weight, cutoff
                    ):
                        node.bounds.node = cutoff
                    has_shrunk |= cone[i].high - cone[i].low < SHRUNK * width
            if node.bounds.node >= cutoff or not has_shrunk:
                break
        return 0

    cdef bint _shave(self, Branch *node, int i, double *end, double weight, double cutoff) except -1 nogil:
        """Move one end of a range towards its middle, over pieces that can be pruned. Returns whether it got there."""
        cdef Cone *piece = self._cones(&self.probe) + i
        cdef double goal = self.middles[i], trial = goal, failed = goal
        for _ in range(MOST_PIECES):
            self._copy(node, &self.probe)
            piece.low, piece.high = min(end[0], trial), max(end[0], trial)
            self._search(&self.probe, weight, cutoff)
            if self.probe.bounds.node >= cutoff:
                end[0] = trial
            else:
                failed = trial
            if end[0] == goal:
                return True
            trial = (end[0] + failed) / 2 if end[0] < INFINITY else 10 * failed
        return False

    cdef bint _is_loose(self, const Branch *node, int i, double cutoff) noexcept nogil:
        """Whether a constraint's secant lets in the last point, and loses enough there to matter."""
        cdef const Cone *cone = self._cones(node) + i
        cdef double square = self.sides[i] ** 2, loss = self._secant(cone, i) - square
        cdef double room = cutoff - node.bounds.node
        if not (node.bounds.node < cutoff < INFINITY and self.squares[i] > square and cone.low < cone.high):
            return False
        # A loose secant can make the constraint seem slack, so its multiplier says little.
        return loss / self.worthwhile > 2 * square or loss * cone.multiplier / self.worthwhile > room

    cdef double _middle(self, const Cone *cone, int i) noexcept nogil:
        cdef double margin = (cone.high - cone.low) / 10
        if cone.high == INFINITY:
            return 3 * max(sqrt(max(self.squares[i], 0)), self.sides[i], cone.low)
        return min(max(self.sides[i], cone.low + margin), cone.high - margin)

    cdef int _search(self, Branch *node, double weight, double cutoff) except -1 nogil:
        """Improve the multipliers, each time that which promises most. The last step is left for the next solve."""
        cdef int i, last, moved = -1
        cdef bint is_wanted
        cdef double room, step, gain, most, ratio, last_ratio = 0, last_step = 0
        # How far the logarithm of the multiplier that moved last is known to be from being too small, and too large.
        cdef double below = INFINITY, above = INFINITY
        cdef Cone *cone = self._cones(node)
        memcpy(self.elasticities, self.usual, self.count * sizeof(double))
        for _ in range(MOST_STEPS if cutoff < INFINITY else MOST_STEPS // 2):
            self._combine(node, weight)
            BoxRelaxation.solve(self, node, cutoff)
            if node.bounds.node >= cutoff or not self._measure(node) or weight == 0 and self.count == 1:
                break
            if moved >= 0:
                ratio = (last_ratio - self._log_ratio(cone + moved, moved)) / last_step
                self.elasticities[moved] = min(max(ratio, self.elasticities[moved] / 3, 1e-3), 4)
                if fabs(last_step) < LONGEST_STEP:
                    self.usual[moved] = sqrt(self.usual[moved] * self.elasticities[moved])
            last, moved, most, room = moved, -1, 0, 0
            for i in range(self.count):
                if cone[i].high == INFINITY:
                    continue
                ratio = self._log_ratio(cone + i, i)
                step = min(max(ratio / self.elasticities[i], -LONGEST_STEP), LONGEST_STEP)
                if ratio > SHORT_STEP and i != last and cone[i].multiplier < DORMANT * self.scales[i]:
                    step = log(10 * DORMANT * self.scales[i] / cone[i].multiplier)
                gain = (self.squares[i] - self._secant(cone + i, i)) * cone[i].multiplier * (exp(step) - 1) / 2
                gain = INFINITY if step >= LONGEST_STEP else gain
                room += DISTANT * max(cone[i].multiplier, self.scales[i] / 10) * self.sides[i] ** 2
                if gain > most and LEAST < cone[i].multiplier * exp(step) / self.scales[i] < MOST:
                    moved, most, last_ratio, last_step = i, gain, ratio, step
            if moved != last:
                below = above = INFINITY
            below, above = 0 if last_step > 0 else below, above if last_step > 0 else 0
            last_step = min(max(last_step, -0.7 * below), 0.7 * above)
            below, above = below + last_step, above - last_step
            if moved >= 0 and below + above < INFINITY:
                gain = (self.squares[moved] - self._secant(cone + moved, moved)) * cone[moved].multiplier * last_step
                most = min(most, gain)
            is_wanted = most > self.worthwhile * min(room, cutoff - node.bounds.node)
            if moved >= 0 and (is_wanted or fabs(last_step) > SHORT_STEP):
                cone[moved].multiplier *= exp(last_step)
            if not is_wanted:
                break
        return 0

    cdef inline double _secant(self, const Cone *cone, int i) noexcept nogil:
        return (cone.low + cone.high) * self.sides[i] - cone.low * cone.high if cone.high < INFINITY else INFINITY

    cdef inline double _log_ratio(self, const Cone *cone, int i) noexcept nogil:
        return log(max(self.squares[i], 1e-300)) - log(max(self._secant(cone, i), 1e-300))

    cdef bint _is_outside(self) noexcept nogil:
        cdef int i
        for i in range(self.count):
            if self.squares[i] > (1 + 1e-6) * self.sides[i] ** 2:
                return True
        return False

    cdef bint _measure(self, const Branch *node) noexcept nogil:
        """Each constraint's two sides at the node's point. Returns whether there is one."""
        cdef int i, j, size = self.qp.size, part = self.base + 1
        cdef double full, step
        cdef const double *x = node.x
        cdef double *steps = self.steps
        for j in range(size):
            steps[j] = x[j] - self.qp.centre[j]
        for i in range(self.count):
            self.sides[i] = self.limits[i] + simd.dot(size, self.slopes + <size_t> i * size, x)
            self.squares[i] = self.values[part + i] + simd.dot(size, &self.gradients[part + i, 0], steps)
        for j in range(size):
            step, full = steps[j], x[j]
            if x[j] != 0 and node.state[self.qp.group_of[j]] == FREE and self.qp.diagonal[j] > 0:
                # The size that the variable has in the certificate, where it is chosen.
                full = x[j] - self.solver.certificate.slope[j] / self.qp.diagonal[j]
                full = min(max(full, self.qp.lower[j]), self.qp.upper[j])
            for i in range(self.count if step != 0 else 0):
                self.squares[i] += step * simd.dot(size, self.hessians[part + i] + <size_t> j * size, steps) / 2
                self.squares[i] += self.diagonals[part + i, j] * max(x[j] * (full - x[j]), 0) / 2
                self.work += size
        return self.solver.certificate.bound > -INFINITY

    cdef void _combine(self, const Branch *node, double weight) noexcept nogil:
        """Make the model that of a node's multipliers and ranges."""
        cdef int i, j, row, size = self.qp.size, parts = self.count + 1
        cdef const Cone *cone = self._cones(node)
        cdef int base = parts if node.budget == 0 else 0, part = base + 1
        cdef double multiplier, pull, side, terms, value
        cdef double *gradient = <double *> self.qp.gradient
        cdef bint has_changed = self.weights[0] != weight or self.base != base
        cdef const double *slope
        self.base, value, terms = base, weight * self.values[base], weight * self.magnitudes[base] ** 2
        self.weights[0], self.qp.prices = weight, self.prices if weight else NULL
        simd.shift_scale(size, &self.gradients[self.base, 0], NULL, weight, gradient)
        for i in range(self.count):
            row, slope = self.qp.row_count - self.count + i, self.slopes + <size_t> i * size
            if self.ranges[i, 0] < self.ranges[i, 1]:
                (<double *> self.qp.row_lower)[row] = cone[i].low - self.limits[i] - ROUNDING * fabs(self.limits[i])
                (<double *> self.qp.row_upper)[row] = cone[i].high - self.limits[i] + ROUNDING * fabs(self.limits[i])
            multiplier = cone[i].multiplier if cone[i].high < INFINITY else 0
            has_changed |= multiplier != self.weights[i + 1]
            self.weights[i + 1] = multiplier
            if multiplier > 0:
                pull = (cone[i].low + cone[i].high) * (1 + ROUNDING)
                side = self.limits[i] + simd.dot(size, slope, self.qp.centre)
                value += multiplier * (self.values[part + i] - pull * side)
                value += multiplier * cone[i].low * cone[i].high * (1 - ROUNDING)
                terms += multiplier * self.magnitudes[part + i] ** 2
                terms += multiplier * pull * (fabs(side) + fabs(self.limits[i]) + pull)
                for j in range(size):
                    gradient[j] += multiplier * (self.gradients[part + i, j] - pull * slope[j])
        self.qp.value = self.problem.value = value
        self.qp.magnitude, self.problem.prices = sqrt(terms), self.qp.prices
        self.changes += has_changed
        self.work += 4 * size * parts
        for j in range(size):
            if self.followed[j] != self.changes and (node.state[self.qp.group_of[j]] != DROPPED or self.qp.centre[j]):
                self._combine_variable(j)

    cdef void _combine_variable(self, int j) noexcept nogil:
        """A variable that is dropped and at its centre has no part in a bound, so its row may wait."""
        cdef int i, size = self.qp.size
        cdef double *row = <double *> self.qp.hessian + <size_t> j * size
        cdef double diagonal = 0
        for i in range(self.count + 1):
            self.picked[i] = self.hessians[self.base + i] + <size_t> j * size
            diagonal += self.weights[i] * self.diagonals[self.base + i, j]
        simd.shift_scale(size, self.picked[0], NULL, self.weights[0], row)
        simd.combine(self.count, self.picked + 1, size, self.weights + 1, row)
        (<double *> self.qp.diagonal)[j], self.followed[j] = diagonal, self.changes
        (<double *> self.qp.unit)[j] = max(sqrt(max(row[j], 0)), self.first_units[j] * (LEAST_UNIT if row[j] else 1))
        if self.is_shared[j]:
            (<double *> self.split)[j] = sqrt(0.9999 * diagonal)
        self.work += size * (self.count + 1) / 2.0 + 30

    cdef void _copy(self, const Branch *node, Branch *probe) noexcept nogil:
        """What a probe proves of single groups holds only for it, and is never read."""
        memcpy(probe.x, node.x, self.qp.size * sizeof(double))
        memcpy(probe.memory, node.memory, self.memory_size * sizeof(double))
        probe.state, probe.fewest, probe.budget, probe.free = node.state, node.fewest, node.budget, node.free
        probe.bounds.node = -INFINITY

    cdef void after_force(self, Branch *node, int group) noexcept nogil:
        BoxRelaxation.after_force(self, node, group)
        # A leaf is worth a better multiplier, since it would otherwise be fitted.
        node.is_solved &= node.budget > 0
