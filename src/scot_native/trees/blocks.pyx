"""Where each group's columns are in a level, and the arithmetic on its diagonal block."""

from libc.math cimport INFINITY

from scot_native.basics.arena cimport Arena
from scot_native.simd.kernels cimport Kernels, best_kernels
from scot_native.trees.level cimport Level, mirror_row

cdef const Kernels *simd = best_kernels()


cdef class Blocks:
    """One tree's. Every method but `locate` speaks of the level that was last located."""

    def __init__(self, const Py_ssize_t[::1] widths):
        cdef int group, column, count = widths.shape[0]
        self.arena = Arena()
        self.start = self.arena.integers(count + 1)
        for group in range(count):
            self.start[group + 1] = self.start[group] + widths[group]
            self.widest = max(self.widest, widths[group])
        cdef int size = self.start[count]
        self.owner, self.place = self.arena.integers(size), self.arena.integers(size)
        self.wide = self.arena.integers(count + 1)
        self.follower, self.followed = self.arena.integers(size), self.arena.integers(size)
        self.square = self.arena.doubles((self.widest + 2) * (self.widest + 2))
        for group in range(count):
            for column in range(self.start[group], self.start[group + 1]):
                self.owner[column] = group

    cdef void locate(self, const Level *level) noexcept nogil:
        cdef int j, column, wide = 0, followers = 0
        cdef int *place = self.place
        for j in range(level.size):
            place[level.column[j]] = j
        if self.widest == 1:
            return
        for j in range(level.size):
            self.wide[wide] = j
            column = level.column[j]
            wide += (level.price[j] < INFINITY) & (self.start[self.owner[column] + 1] > column + 1)
            self.follower[followers], self.followed[followers] = j, place[self.start[self.owner[column]]]
            followers += level.price[j] == INFINITY
        self.wide_count, self.follower_count = wide, followers

    cdef int places_of(self, const int *groups, int count, int *places) noexcept nogil:
        """Write the places of these groups' columns in increasing order, and return their number."""
        cdef int i, t, column, total = 0
        for t in range(count):
            for column in range(self.start[groups[t]], self.start[groups[t] + 1]):
                i = total
                while i > 0 and places[i - 1] > self.place[column]:
                    places[i] = places[i - 1]
                    i -= 1
                places[i] = self.place[column]
                total += 1
        return total

    cdef void sum_by_group(self, double *values) noexcept nogil:
        """Give each leader its group's sum, and the followers zero."""
        cdef int i
        for i in range(self.follower_count):
            values[self.followed[i]] += values[self.follower[i]]
            values[self.follower[i]] = 0

    cdef void spread(self, double *values) noexcept nogil:
        """Give each column its leader's value."""
        cdef int i
        for i in range(self.follower_count):
            values[self.follower[i]] = values[self.followed[i]]

    cdef void forms_from_below(
        self, const Level *level, const double *matrix, const double *diagonal, const double *vector, double *out
    ) noexcept nogil:
        """For each group's block A and part v, a lower bound on v' A^-1 v. Followers get zero.

        By Cauchy and Schwarz it is at least (u'v)^2 / u'Au for any u. With u = v / diag(A) that is exact for a diagonal
        block, and needs no factorisation. It does not depend on A in the columns where v is zero.
        """
        cdef int t, a, b, first, width
        cdef const int *places
        cdef const double *row
        cdef double *u = self.square
        cdef double along, across, partial
        simd.square_ratios(level.size, vector, diagonal, out)
        for t in range(self.wide_count):
            first = level.column[self.wide[t]]
            places, width = self.place + first, self.start[self.owner[first] + 1] - first
            along = across = 0
            for a in range(width):
                row, partial = matrix + <size_t> places[a] * level.stride, 0
                u[a] = vector[places[a]] / diagonal[places[a]] if diagonal[places[a]] > 0 else 0
                for b in range(a):
                    partial += row[places[b]] * u[b]
                along += out[places[a]]
                across += partial * u[a]
                out[places[a]] = 0
            # The sum may cancel, so it is raised by more than its rounding.
            across = along * (1 + 1e-15 * width * width) + 2 * across
            out[places[0]] = along * along / across if across > 0 else 0

    cdef double gain(self, const Level *level, int group) noexcept nogil:
        """How far forcing a group lowers the level's value. Infinite if its block of S is not positive definite."""
        cdef int a, b, c, width = self.start[group + 1] - self.start[group]
        cdef const int *places = self.place + self.start[group]
        cdef double *row
        cdef double *below
        cdef double reciprocal, factor, total = 0
        for a in range(width):
            row = self.square + a * (width + 1)
            for b in range(a, width):
                row[b] = level.S[<size_t> places[a] * level.stride + places[b]]
            row[width] = level.g[places[a]]
        for a in range(width):
            row = self.square + a * (width + 1)
            if not row[a] > 0:
                return INFINITY
            reciprocal = 1 / row[a]
            total += row[width] * row[width] * reciprocal
            for b in range(a + 1, width):
                below, factor = self.square + b * (width + 1), row[b] * reciprocal
                for c in range(b, width + 1):
                    below[c] -= factor * row[c]
        return total

    cdef void decorrelate(self, Level *level, const double *aliased) noexcept nogil:
        """Change the basis of M within each group so that its block is diagonal, but for the aliased columns.

        A group is chosen whole, so its basis is free. A diagonal majorant then does the work of a block-diagonal one.
        """
        cdef int t, a, b, column, count, first
        cdef int *places = <int *> self.square
        cdef double *row
        cdef const double *above
        cdef double factor
        for t in range(self.wide_count):
            first, count = level.column[self.wide[t]], 0
            for column in range(first, self.start[self.owner[first] + 1]):
                places[count] = self.place[column]
                count += not (level.nullity and aliased[self.place[column]])
            for b in range(count):
                row = level.M + <size_t> places[b] * level.stride
                for a in range(b):
                    above = level.M + <size_t> places[a] * level.stride
                    factor = -row[places[a]] / above[places[a]]
                    simd.combine(1, &above, level.size, &factor, row)
                    level.beta[places[b]] += factor * level.beta[places[a]]
                    level.dual[places[a]] -= factor * level.dual[places[b]]
                level.M_diagonal[places[b]] = row[places[b]]
                if not row[places[b]] > 0:
                    level.is_spoilt = True
                    return
            for b in range(count):
                for a in range(count):
                    if a != b:
                        level.M[<size_t> places[b] * level.stride + places[a]] = 0
            for b in range(count):
                mirror_row(level.M, level.stride, level.size, places[b])
        if self.wide_count:
            level.has_costs = False
