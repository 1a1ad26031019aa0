"""The dense tree's perspective bound.

With E a diagonal, P = E - M positive semidefinite and any z, dropping a set of columns raises the relaxed minimum by at
least -z'Pz plus the sum over that set of (beta + Pz)^2 / E. So each group that is kept gains its terms, less its price.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from scot_native.basics.ranking cimport offer, reset_ranking
from scot_native.bounds.majorant cimport majorant_scratch, majorant_work, find_majorant, randomise, shape_majorant
from scot_native.bounds.selection cimport Choice, choose
from scot_native.simd.kernels cimport LANES, Kernels, best_kernels, padded
from scot_native.trees.aliases cimport Aliases
from scot_native.trees.blocks cimport Blocks
from scot_native.trees.level cimport Level

cdef const Kernels *simd = best_kernels()

# A majorant is renewed once its node has cost this many renewals.
cdef double RENEWAL = 2
# The effort in shaping and scaling one, its first margin, and the importance of an unused column over the mean.
cdef int SWEEPS = 2
cdef int POWER_STEPS = 4
cdef double MARGIN = 0.03
cdef double LEAST_IMPORTANCE = 0.1
# The steps in z are damped, and stop when this many more at the current rate would not prune.
cdef int MOST_STEPS = 30
cdef double DAMPING = 0.8
cdef double STEPS_AHEAD = 8
cdef double LONGEST_REST = 30
# An aliased column's majorant is infinite. This multiple of its entry in M leaves it no gain, and keeps sums finite.
cdef double VAST = 1e60
cdef double UNSHRUNK = 0.65


cdef class DensePerspective:
    def __init__(self, Blocks blocks, Aliases aliases, int size):
        self.blocks, self.aliases, self.size = blocks, aliases, size
        self.scratch, self.gains = blocks.arena.doubles(8 * padded(size)), blocks.arena.doubles(padded(size))
        self.largest = blocks.arena.doubles(size + 1)
        self.rest, self.waited = blocks.arena.doubles(size + 1), blocks.arena.doubles(size + 1)

    cdef bint is_due(self, int stage) noexcept nogil:
        """At each stage, which is the budget left, the bound is skipped for more nodes the more often it has failed."""
        self.waited[stage] += 1
        if self.waited[stage] <= self.rest[stage]:
            return False
        self.waited[stage] = 0
        return True

    cdef void note(self, int stage, bint has_helped) noexcept nogil:
        self.rest[stage] = self.rest[stage] / 2 if has_helped else min(self.rest[stage] + 0.25, LONGEST_REST)

    cdef int renew_majorant(self, Level *level, double *work) except -1 nogil:
        """A majorant stays valid below its node but grows loose. Renew it once the node has cost a few renewals."""
        cdef double cost = majorant_work(level.size, SWEEPS, POWER_STEPS)
        if work[0] - level.work_at_renewal < (RENEWAL if level.has_majorant else RENEWAL / 8) * cost:
            return 0
        if self.majorant_scratch == NULL:
            self.majorant_scratch = self.blocks.arena.doubles(majorant_scratch(self.size))
            self.directions = self.blocks.arena.doubles(2 * LANES * padded(self.size))
            randomise(LANES * self.size, self.directions)
        if not level.has_majorant:
            memset(level.dual, 0, padded(level.size) * sizeof(double))
            level.threshold = 0
        self.aliases.mark(level)
        self.blocks.decorrelate(level, self.aliases.aliased)
        if not level.is_spoilt:
            self._shape(level)
        level.has_majorant = not level.is_spoilt and find_majorant(
            level.size, level.M, level.stride, POWER_STEPS, MARGIN, self.majorant_scratch, level.majorant
        )
        work[0] += cost
        level.work_at_renewal = work[0]
        return 0

    cdef void _shape(self, Level *level) noexcept nogil:
        """The bound falls by z_j^2 for each unit of E_j, so the last dual point says where E should be small."""
        cdef int j
        cdef double mean = 1e-300
        cdef double *importance = self.scratch
        cdef double *vectors = self.directions + LANES * padded(self.size)
        for j in range(level.size):
            importance[j] = level.dual[j] * level.dual[j] * level.majorant[j]
            mean += importance[j] / level.size
        for j in range(level.size):
            importance[j] = 0 if self.aliases.aliased[j] else importance[j] / mean + LEAST_IMPORTANCE
            memcpy(vectors + j * LANES, self.directions + level.column[j] * LANES, LANES * sizeof(double))
        shape_majorant(level.size, level.M, level.stride, importance, SWEEPS, vectors, self.gains, level.majorant)
        for j in range(level.size):
            memcpy(self.directions + level.column[j] * LANES, vectors + j * LANES, LANES * sizeof(double))
            if self.aliases.aliased[j]:
                level.majorant[j] = VAST * level.M_diagonal[j]

    cdef double rise(self, Level *level, double rate, double room, double *work) noexcept nogil:
        """A bound on the rise in the relaxed minimum plus `rate` times the price of the free groups that are kept.

        It returns as soon as that reaches `room`. The level must be located, and have a majorant.
        """
        cdef int j, steps, size = level.size, length = padded(level.size)
        cdef bint is_grouped = self.blocks.follower_count > 0, is_limited = level.most < level.groups
        cdef double *inverse_root = self.scratch
        cdef double *product = inverse_root + length
        cdef double *target = product + length
        cdef double *price = target + length
        cdef double *root_price = price + length
        cdef double *steepest = root_price + length
        cdef double *norms = steepest + length if is_grouped else target
        cdef double whole = 0, rise, before = -INFINITY, multiplier
        cdef double cheapest = simd.prepare_perspective(
            size, level.majorant, level.price, rate, inverse_root, price, root_price, steepest
        )
        cdef double least_threshold = sqrt(max(cheapest, 1e-12 * room))
        self.blocks.spread(root_price)
        for steps in range(MOST_STEPS + 1):
            simd.symmetric_product(size, level.M, level.stride, level.dual, product)
            whole = simd.perspective_terms(
                size, level.beta, level.majorant, inverse_root, level.dual, product, price, self.gains, target
            )
            work[0] += size * size + 1000
            if is_grouped:
                self.blocks.sum_by_group(self.gains)
            if is_limited and not level.threshold > 0:
                self._rank(level, level.most)
                level.threshold = sqrt(max(self.largest[level.most - 1] + cheapest, 0))
            level.threshold = max(level.threshold if is_limited else 0, least_threshold)
            # Any multiplier of the limit on the size gives a bound, and saves ranking the gains.
            multiplier = max(level.threshold * level.threshold - cheapest, 0)
            rise = whole - level.most * multiplier - simd.sum_above(size, self.gains, multiplier)
            if rise >= room:
                return rise
            if steps == MOST_STEPS or (steps > 1 and rise + STEPS_AHEAD * (rise - before) < room):
                break
            before = rise
            if is_grouped:
                for j in range(size):
                    norms[j] = target[j] * target[j]
                self.blocks.sum_by_group(norms)
                self.blocks.spread(norms)
                for j in range(size):
                    norms[j] = sqrt(norms[j])
            if is_limited:
                level.threshold = simd.perspective_threshold(
                    size, norms, steepest, level.most, level.threshold, least_threshold
                )
            simd.perspective_step(size, target, norms, root_price, level.threshold, inverse_root, DAMPING, level.dual)
        self.is_current = True
        return whole - self._best_gains(level)

    cdef void estimate_costs(self, const Level *level, double *out) noexcept nogil:
        """For branching: drop costs with the relaxation's own fit, beta - Mz, in place of beta.

        That fit is shrunk where a group is kept in part, and Ez is what has been taken off. Some of it is put back.
        """
        cdef int j
        cdef const double *product = self.scratch + padded(level.size)
        for j in range(level.size):
            out[j] = level.beta[j] - product[j] + UNSHRUNK * level.dual[j] * level.majorant[j]
        simd.square_ratios(level.size, out, level.M_diagonal, out)
        self.blocks.sum_by_group(out)

    cdef double _best_gains(self, const Level *level) noexcept nogil:
        """The largest sum of an allowed number of gains."""
        cdef int j, count = 0
        for j in range(level.size):
            count += self.gains[j] > 0
        if level.fewest <= count <= level.most and level.fewest < level.most:
            self.last_in = self.first_out = 0
            return simd.sum_above(level.size, self.gains, 0)
        count = min(max(count, level.fewest), level.most)
        self._rank(level, count + 1)
        cdef Choice choice = choose(self.largest, level.fewest, count)
        self.last_in, self.first_out = choice.last_in, choice.first_out
        return choice.gain

    cdef void _rank(self, const Level *level, int count) noexcept nogil:
        cdef int j
        reset_ranking(self.largest, count)
        for j in range(level.size):
            offer(self.largest, count, self.gains[j] if level.price[j] < INFINITY else -INFINITY)
