"""The minimum of -2 g.x + x'Sx over some chosen groups, and what adding, dropping or swapping a group would change.

It keeps the regression of every column on a basis of the chosen ones, so a column enters or leaves in O(rank size).
S has about a unit diagonal, and group i has the columns from `starts[i]` to `starts[i + 1]`.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

# A column with less than this left of its diagonal depends on the basis.
cdef double DEPENDENT = 1e-11
# The share by which an updated pivot may differ from one that is computed anew.
cdef double MOST_DRIFT = 1e-4


cdef class Stepwise:
    def __init__(self, const Py_ssize_t[::1] starts):
        cdef Arena arena = Arena()
        cdef Py_ssize_t group, width, widest = 1, groups = starts.shape[0] - 1, size = starts[groups]
        self.arena, self.starts, self.size, self.groups = arena, starts, size, groups
        self.block_starts = <Py_ssize_t *> arena.take((groups + 1) * sizeof(Py_ssize_t))
        for group in range(groups):
            width = starts[group + 1] - starts[group]
            self.block_starts[group + 1], widest = self.block_starts[group] + width * width, max(widest, width)
        self.widest = self.widest_priced = widest
        self.is_chosen = <signed char *> arena.take(groups)
        self.basis, self.place_of, self.aliased = arena.integers(size), arena.integers(size), arena.integers(size)
        self.inverse, self.regression = <double **> arena.pointers(size), <double **> arena.pointers(size)
        self.beta, self.row, self.factors = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.slope, self.trial_slope = arena.doubles(size), arena.doubles(size)
        self.blocks = arena.doubles(self.block_starts[groups])
        self.trial_blocks = arena.doubles(self.block_starts[groups])
        self.gains, self.ranks = arena.doubles(groups), arena.integers(groups)
        self.places, self.lost = arena.integers(widest), arena.doubles(widest)
        self.root, self.takeovers = arena.doubles(widest * widest), arena.doubles(widest * widest)
        self.freed = <double **> arena.pointers(widest)
        self.freed[0] = arena.doubles(widest * padded(size))
        for width in range(widest):
            self.freed[width] = self.freed[0] + width * padded(size)

    cdef void load(self, const double *g, const double *S, size_t stride) noexcept nogil:
        """Start on this quadratic, which the caller keeps, with no group chosen."""
        self.g, self.S, self.stride = g, S, stride
        self.clear()

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t group, j, first, width
        cdef double *block
        self.count, self.rank, self.aliased_count, self.gain, self.has_drifted = 0, 0, 0, 0, False
        memset(self.is_chosen, 0, self.groups)
        for group in range(self.groups):
            first, width = self.starts[group], self.starts[group + 1] - self.starts[group]
            block = self.blocks + self.block_starts[group]
            for j in range(first, first + width):
                self.slope[j], self.place_of[j] = self.g[j], -1
                memcpy(block + (j - first) * width, self.S + j * self.stride + first, width * sizeof(double))
        self.work += 10 * self.size

    cdef int add(self, int group) except -1 nogil:
        self.is_chosen[group] = True
        self.count += 1
        return self._extend_basis(group)

    cdef int remove(self, int group) except -1 nogil:
        cdef int j
        self.is_chosen[group] = False
        self.count -= 1
        for j in range(self.starts[group], self.starts[group + 1]):
            if self.place_of[j] >= 0:
                self._remove_place(self.place_of[j])
        if self.aliased_count:
            self.aliased_count = 0
            for group in range(self.groups):
                if self.is_chosen[group]:
                    self._extend_basis(group)
        return 0

    cdef double price_leaving(self, int group) noexcept nogil:
        """The gain that would be lost with a chosen group. The rank would fall by `width - revived`."""
        cdef int a, b, c, j, width = 0
        cdef double entry
        cdef double *takeover
        for j in range(self.starts[group], self.starts[group + 1]):
            if self.place_of[j] >= 0:
                self.places[width], self.lost[width] = self.place_of[j], self.beta[self.place_of[j]]
                width += 1
        self.width, self.revived = width, 0
        for a in range(width):
            for b in range(a + 1):
                entry = self.inverse[self.places[a]][self.places[b]]
                for c in range(b):
                    entry -= self.root[a * width + c] * self.root[b * width + c]
                self.root[a * width + b] = entry / self.root[b * width + b] if b < a else sqrt(max(entry, DEPENDENT))
        self._whiten(self.lost)
        for a in range(self.aliased_count):
            j, takeover = self.aliased[a], self.takeovers + self.revived * width
            if self.revived < width and not self.starts[group] <= j < self.starts[group + 1]:
                for b in range(width):
                    takeover[b] = self.regression[self.places[b]][j]
                self._whiten(takeover)
                self._project(takeover)
                entry = simd.dot(width, takeover, takeover)
                if entry > DEPENDENT:
                    simd.shift_scale(width, takeover, NULL, 1 / sqrt(entry), takeover)
                    self.revived += 1
        self._project(self.lost)
        self.work += (40 + width * width) * (width + self.aliased_count)
        return simd.dot(width, self.lost, self.lost)

    cdef void price_entering(self, bint after_leaving) noexcept nogil:
        """Fill `gains` and `ranks` for the groups outside, perhaps without the last one priced for leaving."""
        cdef int j
        cdef double *slope = self.trial_slope
        cdef double *pivot = self.trial_blocks
        cdef double *gains = self.gains
        cdef int *ranks = self.ranks
        memcpy(slope, self.slope, self.size * sizeof(double))
        memcpy(pivot, self.blocks, self.block_starts[self.groups] * sizeof(double))
        if after_leaving and self.revived < self.width:
            self._free_directions()
            for j in range(self.width):
                self._shift(slope, pivot, self.freed[j], self.lost[j], 1)
        self.work += 8 * self.size
        if self.size > self.groups:
            for j in range(self.groups):
                gains[j], ranks[j] = 0, 0
                if not self.is_chosen[j] and self.starts[j + 1] - self.starts[j] <= self.widest_priced:
                    self._price_block(j)
            return
        for j in range(self.size):
            gains[j] = slope[j] * slope[j] / pivot[j] if pivot[j] > DEPENDENT else 0
        for j in range(self.size):
            ranks[j] = pivot[j] > DEPENDENT

    cdef double gain_error(self) noexcept nogil:
        """How far the updates of `gain` have strayed from what the coefficients give."""
        cdef int place
        cdef double gain = 0
        for place in range(self.rank):
            gain += self.g[self.basis[place]] * self.beta[place]
        return fabs(gain - self.gain)

    cdef double _pivot(self, int group, int column) noexcept nogil:
        cdef Py_ssize_t first = self.starts[group]
        return self.blocks[self.block_starts[group] + (column - first) * (self.starts[group + 1] - first + 1)]

    cdef int _extend_basis(self, int group) except -1 nogil:
        cdef int j
        for j in range(self.starts[group], self.starts[group + 1]):
            if self.place_of[j] < 0 and self._pivot(group, j) > DEPENDENT:
                self._add_column(j, self._pivot(group, j))
            if self.place_of[j] < 0:
                self.aliased[self.aliased_count] = j
                self.aliased_count += 1
        return 0

    cdef int _add_column(self, int entering, double tracked) except -1 nogil:
        cdef int i, new = self.rank
        cdef double factor
        if self.regression[new] == NULL:
            self.regression[new], self.inverse[new] = self.arena.doubles(self.size), self.arena.doubles(self.size)
        cdef double *regression = self.regression[new]
        cdef double *inverse = self.inverse[new]
        memcpy(self.row, self.S + entering * self.stride, self.size * sizeof(double))
        for i in range(new):
            self.factors[i] = -self.row[self.basis[i]]
        simd.combine(new, <const double **> self.regression, self.size, self.factors, self.row)
        self.work += (2 * self.size + new + 30) * <double> (new + 1)
        # Taking the pivot and the slope from S and g, not from their updates, keeps errors from feeding on themselves.
        cdef double pivot = self.row[entering]
        self.has_drifted |= not fabs(pivot - tracked) <= MOST_DRIFT * tracked
        if not pivot > DEPENDENT:
            return 0
        cdef double beta = (self.g[entering] + simd.dot(new, self.factors, self.beta)) / pivot
        simd.shift_scale(self.size, self.row, NULL, 1 / pivot, regression)
        self._shift(self.slope, self.blocks, self.row, -beta, -1 / pivot)
        for i in range(new):
            inverse[i] = -self.regression[i][entering] / pivot
        inverse[new] = 1 / pivot
        for i in range(new):
            factor, self.inverse[i][new] = -self.regression[i][entering], 0
            simd.combine(1, <const double **> &regression, self.size, &factor, self.regression[i])
            simd.combine(1, <const double **> &inverse, new + 1, &factor, self.inverse[i])
            self.beta[i] += factor * beta
        self.basis[new], self.place_of[entering], self.beta[new] = entering, new, beta
        self.gain += beta * beta * pivot
        self.rank += 1
        return 0

    cdef void _remove_place(self, int leaving) noexcept nogil:
        cdef int i, column = self.basis[leaving], last = self.rank - 1
        cdef double *regression = self.regression[leaving]
        cdef double *inverse = self.inverse[leaving]
        cdef double weight = 1 / inverse[leaving], beta = self.beta[leaving], factor
        self._shift(self.slope, self.blocks, regression, beta * weight, weight)
        for i in range(self.rank):
            if i != leaving:
                factor = -inverse[i] * weight
                simd.combine(1, <const double **> &regression, self.size, &factor, self.regression[i])
                simd.combine(1, <const double **> &inverse, self.rank, &factor, self.inverse[i])
                self.beta[i] += factor * beta
                self.inverse[i][leaving] = self.inverse[i][last]
        self.work += (self.size + self.rank + 30) * <double> self.rank
        self.gain -= beta * beta * weight
        self.regression[leaving], self.regression[last] = self.regression[last], regression
        self.inverse[leaving], self.inverse[last] = self.inverse[last], inverse
        self.basis[leaving], self.beta[leaving] = self.basis[last], self.beta[last]
        self.place_of[self.basis[leaving]] = leaving
        self.place_of[column], self.rank = -1, last

    cdef void _shift(self, double *slope, double *blocks, const double *v, double along, double square) noexcept nogil:
        """slope += along v, and the lower triangles of the blocks += square v v'."""
        cdef Py_ssize_t group, a, b, width
        cdef const double *part
        cdef double *block
        simd.combine(1, &v, self.size, &along, slope)
        self.work += 3 * self.size + self.block_starts[self.groups]
        if self.size == self.groups:
            for a in range(self.size):
                blocks[a] += square * v[a] * v[a]
            return
        for group in range(self.groups):
            part, block = v + self.starts[group], blocks + self.block_starts[group]
            width = self.starts[group + 1] - self.starts[group]
            for a in range(width):
                for b in range(a + 1):
                    block[a * width + b] += square * part[a] * part[b]

    cdef void _whiten(self, double *v) noexcept nogil:
        cdef int a, b
        for a in range(self.width):
            for b in range(a):
                v[a] -= self.root[a * self.width + b] * v[b]
            v[a] /= self.root[a * self.width + a]

    cdef void _project(self, double *v) noexcept nogil:
        """Take out the directions that aliased columns keep in the span."""
        cdef int a
        cdef double along
        cdef const double *takeover
        for a in range(self.revived):
            takeover = self.takeovers + a * self.width
            along = -simd.dot(self.width, takeover, v)
            simd.combine(1, &takeover, self.width, &along, v)

    cdef void _free_directions(self) noexcept nogil:
        """Every column's part in the directions that the leaving group takes out of the span."""
        cdef int a, b, width = self.width
        cdef double diagonal, along
        for a in range(width):
            diagonal = self.root[a * width + a]
            simd.shift_scale(self.size, self.regression[self.places[a]], NULL, 1 / diagonal, self.freed[a])
            for b in range(a):
                self.factors[b] = -self.root[a * width + b] / diagonal
            simd.combine(a, <const double **> self.freed, self.size, self.factors, self.freed[a])
        for a in range(self.revived):
            memset(self.row, 0, self.size * sizeof(double))
            simd.combine(width, <const double **> self.freed, self.size, self.takeovers + a * width, self.row)
            for b in range(width):
                along = -self.takeovers[a * width + b]
                simd.combine(1, <const double **> &self.row, self.size, &along, self.freed[b])
        self.work += <double> self.size * width * (width + 2 * self.revived)

    cdef void _price_block(self, int group) noexcept nogil:
        """Eliminate its columns in turn from the trial block, in place."""
        cdef Py_ssize_t a, b, c, width = self.starts[group + 1] - self.starts[group]
        cdef double *block = self.trial_blocks + self.block_starts[group]
        cdef double *slope = self.trial_slope + self.starts[group]
        cdef double *column = self.factors
        cdef double factor
        for a in range(width):
            if block[a * width + a] > DEPENDENT:
                self.gains[group] += slope[a] * slope[a] / block[a * width + a]
                self.ranks[group] += 1
                for b in range(a + 1, width):
                    column[b] = block[b * width + a]
                    factor = column[b] / block[a * width + a]
                    slope[b] -= factor * slope[a]
                    for c in range(a + 1, b + 1):
                        block[b * width + c] -= factor * column[c]
        self.work += width * (width * (width + 20) + 20)
