"""Exact dependencies among the free columns of a level, which are then called aliased.

S is singular, and M is a generalised inverse. Its entries for the other columns are unique, and only those give bounds.
The first column to be dropped from a dependency costs nothing, since the fit can move along the null vector.

The columns that are not pivots are independent, so a support's rank is at least the number of them that it holds. A
pivot is therefore left out of its group's price, until its dependency is gone.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.string cimport memcpy, memset

from scot_native.simd.kernels cimport Kernels, best_kernels, padded
from scot_native.trees.blocks cimport Blocks
from scot_native.trees.level cimport Level, mirror_row

cdef const Kernels *simd = best_kernels()

# An entry that cancels to this share of its terms is zero, as columns so nearly dependent count as dependent.
cdef double CANCELLED = 2e-13
# A pivot below this share of its vector's largest entry would magnify rounding too much.
cdef double LEAST_PIVOT = 1e-5


cdef class Aliases:
    """With `may_skip`, a support in which a lone column adds no rank is not wanted, so such a pivot pays in full."""

    def __init__(self, Blocks blocks, int size, double per_parameter, bint may_skip):
        self.blocks, self.per_parameter, self.may_skip = blocks, per_parameter, may_skip
        self.aliased, self.scratch = blocks.arena.doubles(padded(size)), blocks.arena.doubles(padded(size))

    cdef void mark(self, const Level *level) noexcept nogil:
        cdef int r, j
        cdef double *aliased = self.aliased
        cdef const double *vector
        memset(aliased, 0, level.size * sizeof(double))
        for r in range(level.nullity):
            vector = level.null + r * level.length
            for j in range(level.size):
                aliased[j] = 1 if vector[j] != 0 else aliased[j]

    cdef void start(self, Level *level) noexcept nogil:
        """For a located root whose prices count every column."""
        cdef int r
        for r in range(level.nullity):
            self._reprice(level, level.pivot[r], -1)
        self._retire_confined(level)

    cdef void before_drop(self, Level *level, const int *places, int count) noexcept nogil:
        """Move the fit along null vectors until none reaches these places. The level must be located."""
        cdef int t, r, best
        cdef double largest
        for t in range(count):
            best, largest = -1, 0
            for r in range(level.nullity):
                if fabs(level.null[r * level.length + places[t]]) > largest:
                    best, largest = r, fabs(level.null[r * level.length + places[t]])
            if best >= 0:
                self._reprice(level, level.pivot[best], 1)
                _clear_others(level, best, places[t])
                self._retire(level, best, places[t])

    cdef void after_change(self, Level *level) noexcept nogil:
        """Replace the pivots that were forced. A vector with nothing left was a dependency among forced columns."""
        cdef int r, j
        self.blocks.locate(level)
        for r in range(level.nullity - 1, -1, -1):
            j = self.blocks.place[level.pivot[r]]
            if j >= level.size or level.column[j] != level.pivot[r]:
                j = self._largest_outside(level, r, -1)
                if j < 0:
                    _forget(level, r)
                else:
                    level.paid += self._discount(level.pivot[r])
                    self._make_pivot(level, r, j)
        self._retire_confined(level)

    cdef int within_reach(self, const Level *level) noexcept nogil:
        """The place of a column in a dependency so short that a support could hold it whole, or -1."""
        cdef int r, j, count, last = -1
        for r in range(level.nullity):
            count = 0
            for j in range(level.size):
                if level.null[r * level.length + j] != 0:
                    count, last = count + 1, j
            if count <= level.most:
                return last
        return -1

    cdef double _discount(self, int column) noexcept nogil:
        cdef int *start = self.blocks.start + self.blocks.owner[column]
        return 0 if self.may_skip and start[1] == start[0] + 1 else self.per_parameter

    cdef void _reprice(self, Level *level, int column, double sign) noexcept nogil:
        cdef int leader = self.blocks.place[self.blocks.start[self.blocks.owner[column]]]
        level.price[leader] = max(level.price[leader] + sign * self._discount(column), 0)

    cdef int _largest_outside(self, const Level *level, int r, int group) noexcept nogil:
        """The place of vector r's largest entry outside a group, or -1."""
        cdef const double *vector = level.null + r * level.length
        cdef int j, best = -1
        cdef double largest = 0
        for j in range(level.size):
            if fabs(vector[j]) > largest and self.blocks.owner[level.column[j]] != group:
                best, largest = j, fabs(vector[j])
        return best

    cdef void _make_pivot(self, Level *level, int r, int j) noexcept nogil:
        level.pivot[r] = level.column[j]
        self._reprice(level, level.pivot[r], -1)
        _clear_others(level, r, j)

    cdef void _retire_confined(self, Level *level) noexcept nogil:
        """Given the forced columns, a dependency within one group makes its pivot useless.

        Two vectors with pivots in one group may hide such a dependency, which shows once one has a pivot elsewhere.
        """
        cdef int r, s, j
        cdef const int *owner = self.blocks.owner
        for r in range(level.nullity):
            for s in range(r):
                if owner[level.pivot[s]] == owner[level.pivot[r]]:
                    j = self._largest_outside(level, r, owner[level.pivot[r]])
                    if j >= 0:
                        self._reprice(level, level.pivot[r], 1)
                        self._make_pivot(level, r, j)
                    break
        for r in range(level.nullity - 1, -1, -1):
            if self._largest_outside(level, r, owner[level.pivot[r]]) < 0:
                self._retire(level, r, self.blocks.place[level.pivot[r]])

    cdef void _retire(self, Level *level, int r, int j) noexcept nogil:
        """Use up null vector r to make the coefficient at place j zero, and leave there a column that does nothing."""
        cdef double *vector = level.null + r * level.length
        cdef int i
        simd.shift_scale(level.size, vector, NULL, 1 / vector[j], vector)
        for i in range(level.size):
            level.is_spoilt |= fabs(vector[i]) * LEAST_PIVOT > 1
        if level.has_inverse:
            _substitute(level, vector, j, self.scratch)
            _isolate(level.M, level.stride, level.size, j, level.M_diagonal, level.beta)
        _isolate(level.S, level.stride, level.size, j, level.S_diagonal, level.g)
        # The majorant is infinite on the columns that were aliased, so a new one is due.
        level.has_costs = level.has_majorant = False
        _forget(level, r)


cdef void _substitute(Level *level, const double *vector, int j, double *half) noexcept nogil:
    """Take x - x_j vector in place of x, where vector[j] is 1."""
    cdef int i
    cdef double variance = level.M_diagonal[j], coefficient = level.beta[j], rounding
    cdef double[2] factors
    cdef const double *terms[2]
    cdef double *row
    terms[0], terms[1] = vector, half
    for i in range(level.size):
        half[i] = level.M[<size_t> j * level.stride + i] - variance * vector[i] / 2
    for i in range(level.size):
        if vector[i] != 0:
            row = level.M + <size_t> i * level.stride
            rounding = 4 * DBL_EPSILON * level.size * (row[i] + vector[i] * vector[i] * variance)
            factors[0], factors[1] = -half[i], -vector[i]
            simd.combine(2, terms, level.size, factors, row)
            row[i] += rounding
            level.M_diagonal[i] = row[i]
            level.beta[i] -= coefficient * vector[i]
    for i in range(level.size):
        if vector[i] != 0:
            mirror_row(level.M, level.stride, level.size, i)


cdef void _isolate(double *matrix, size_t stride, int size, int j, double *diagonal, double *vector) noexcept nogil:
    memset(matrix + j * stride, 0, size * sizeof(double))
    matrix[j * stride + j], diagonal[j], vector[j] = 1, 1, 0
    mirror_row(matrix, stride, size, j)


cdef void _clear_others(Level *level, int r, int j) noexcept nogil:
    """Make every null vector but r zero at place j."""
    cdef const double *vector = level.null + r * level.length
    cdef double *other
    cdef double factor, left
    cdef int s, i
    for s in range(level.nullity):
        other = level.null + s * level.length
        if s != r and other[j] != 0:
            factor = other[j] / vector[j]
            for i in range(level.size):
                left = other[i] - factor * vector[i]
                if fabs(left) <= CANCELLED * fabs(other[i]):
                    left = 0
                elif fabs(left) < LEAST_PIVOT * fabs(other[i]):
                    level.is_spoilt = True
                other[i] = left


cdef void _forget(Level *level, int r) noexcept nogil:
    level.nullity -= 1
    if r < level.nullity:
        level.pivot[r] = level.pivot[level.nullity]
        memcpy(level.null + r * level.length, level.null + level.nullity * level.length, level.size * sizeof(double))
