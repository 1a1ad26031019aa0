"""The least, over z in {0, 1}^m, of

    q(z) = sum of (z_j a_j + (1 - z_j) price_j)  -  z'Qz / 2

`is_above` proves a bound on it. `choose_scales` proves nothing: it finds t such that the least is high once a_j and
Q_jk are replaced by t_j a_j and t_j t_k Q_jk.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

cdef enum:
    ROUNDS = 16
    # A proof is given up after so many bounds.
    MOST_STEPS = 3000

# The share of Q's diagonal that is charged for a scale even where z is 0, which keeps the scales short.
cdef double SHRINKAGE = 0.1
# The scales are shortened until the least is only sure to be this many times what is wanted.
cdef double SPARE = 1.2
# Before any vertex is known, each z is taken to be 1 this often.
cdef double FIRST_SHARE = 0.6


cdef class BinaryQuadratic:
    def __init__(self, int most):
        cdef Arena arena = Arena()
        cdef size_t stride = padded(most), square = (most + 1) * stride
        self.arena, self.stride, self.order = arena, stride, arena.integers(most)
        self.a, self.prices, self.Q = arena.doubles(stride), arena.doubles(stride), arena.doubles(square)
        self.scales, self.shares, self.trial = arena.doubles(stride), arena.doubles(stride), arena.doubles(stride)
        self.vertex, self.other, self.slopes = arena.doubles(stride), arena.doubles(stride), arena.doubles(stride)
        self.gains, self.pairs, self.couplings = arena.doubles(stride), arena.doubles(square), arena.doubles(square)
        self.reliefs, self.costs = arena.doubles(square), arena.doubles(square)

    def proves(self, const double[::1] a, const double[::1] prices, const double[:, ::1] Q, double target):
        """`is_above`, for these arrays."""
        cdef int j
        self.count = a.shape[0]
        for j in range(self.count):
            self.a[j], self.prices[j] = a[j], prices[j]
            memcpy(self.Q + j * self.stride, &Q[j, 0], self.count * sizeof(double))
        return self.is_above(target)

    cdef double choose_scales(self, double wanted) noexcept nogil:
        """About the least of q at those scales, or something less than `wanted` once that seems out of reach.

        This is fictitious play: each round takes the best scales for a mixture of the lowest vertices so far.
        """
        cdef int j, k, turn, count = self.count
        cdef double value, weight, step, mixed, best = -INFINITY
        cdef double *t = self.trial
        cdef double *z = self.vertex
        cdef double *row
        cdef const double *own
        # `pairs` has the mixture's mean of z_j z_k Q_jk, off the diagonal.
        for j in range(count):
            self.shares[j], t[j], z[j] = FIRST_SHARE, 0, 1
            simd.shift_scale(count, self.Q + j * self.stride, NULL, FIRST_SHARE**2, self.pairs + j * self.stride)
            self.pairs[j * self.stride + j] = 0
        for turn in range(ROUNDS):
            for _ in range(2):
                for j in range(count):
                    weight = (self.shares[j] + SHRINKAGE) * self.Q[j * self.stride + j]
                    value = self.shares[j] * self.a[j] - simd.dot(count, self.pairs + j * self.stride, t)
                    t[j] = value / weight if weight > 0 else 0
            value = self._lowest(t)
            if value > best or turn == 0:
                best = value
                memcpy(self.scales, t, count * sizeof(double))
            step, mixed = 1.5 / (turn + 3), 0
            for j in range(count):
                row, own, weight = self.pairs + j * self.stride, self.Q + j * self.stride, step * z[j]
                for k in range(count):
                    row[k] = (1 - step) * row[k] + weight * z[k] * own[k]
                row[j] = 0
                self.shares[j] += step * (z[j] - self.shares[j])
                mixed += self.shares[j] * (t[j] * (self.a[j] - t[j] * own[j] / 2) - self.prices[j]) + self.prices[j]
                mixed -= t[j] * simd.dot(count, row, t) / 2
            self.work += count * (8.0 * count + 300)
            if turn >= 2 and mixed < 0.9 * wanted:
                break
        # The least is concave in a common factor, and at least zero at zero.
        if best > SPARE * wanted > 0:
            simd.shift_scale(count, self.scales, NULL, SPARE * wanted / best, self.scales)
        return best

    cdef double _lowest(self, const double *t) noexcept nogil:
        """The lower of the local minima from `vertex` and from zero. It is left in `vertex`."""
        memset(self.other, 0, self.count * sizeof(double))
        cdef double near = self._descend(t, self.vertex), far = self._descend(t, self.other)
        if far < near:
            memcpy(self.vertex, self.other, self.count * sizeof(double))
        return min(near, far)

    cdef double _descend(self, const double *t, double *z) noexcept nogil:
        """Flip one z at a time while that lowers q. `slopes` is left with Q times the scaled z."""
        cdef int j, best, count = self.count
        cdef double factor, change, least, value = 0
        cdef double *slopes = self.slopes
        cdef const double *row
        for j in range(count):
            self.gains[j] = z[j] * t[j]
        for j in range(count):
            slopes[j] = simd.dot(count, self.Q + j * self.stride, self.gains)
            value += self.gains[j] * (self.a[j] - slopes[j] / 2) + (1 - z[j]) * self.prices[j]
        for j in range(count):
            self.gains[j] = t[j] * t[j] * self.Q[j * self.stride + j] / 2
        for _ in range(4 * count):
            best, least = -1, 0
            for j in range(count):
                change = (1 - 2 * z[j]) * (t[j] * (self.a[j] - slopes[j]) - self.prices[j]) - self.gains[j]
                if change < least:
                    best, least = j, change
            if best < 0:
                break
            row, factor = self.Q + best * self.stride, (1 - 2 * z[best]) * t[best]
            simd.combine(1, &row, count, &factor, slopes)
            z[best], value = 1 - z[best], value + least
            self.work += 15 * count
        self.work += count * (count + 50.0)
        return value

    cdef bint is_above(self, double target) noexcept nogil:
        """Whether q is proved to be at least `target` at every vertex, by branching on flips from a low one."""
        cdef int j, k
        cdef double size = fabs(target)
        for j in range(self.count):
            self.trial[j] = 1
            size += fabs(self.a[j]) + fabs(self.prices[j])
            for k in range(self.count):
                size += fabs(self.Q[j * self.stride + k])
        self._lowest(self.trial)
        cdef double slack = self._descend(self.trial, self.vertex) - target - 1e-10 * size
        if not 0 <= slack < INFINITY:
            return False
        self.steps_left = MOST_STEPS
        return self._stays_above(0, self._order_flips(), self.costs, slack)

    cdef int _order_flips(self) noexcept nogil:
        """Write q as its value at `vertex`, plus the `costs` of the flips, plus the `couplings` of their pairs.

        A flip that costs more than all its negative couplings never lowers q, and is left out. Returns how many remain.
        Entry k of row j of `reliefs` has half of flip k's negative couplings with those from the j-th on.
        """
        cdef int i, j, k, count = self.count, before = count + 1, stride = self.stride
        cdef double relief
        cdef double *signs = self.other
        cdef double *costs = self.trial
        cdef double *least = self.gains
        for j in range(count):
            self.order[j], signs[j] = j, 1 - 2 * self.vertex[j]
            costs[j] = signs[j] * (self.a[j] - self.slopes[j] - self.prices[j]) - self.Q[j * stride + j] / 2
        while count < before:
            before = count
            for i in range(count - 1, -1, -1):
                j, relief = self.order[i], 0
                for k in range(count):
                    if k != i:
                        relief += max(signs[j] * signs[self.order[k]] * self.Q[j * stride + self.order[k]], 0)
                least[j] = costs[j] - relief / 2
                if costs[j] >= relief:
                    count -= 1
                    self.order[i] = self.order[count]
            self.work += 6.0 * before * before
        for i in range(1, count):
            while i > 0 and least[self.order[i]] < least[self.order[i - 1]]:
                self.order[i], self.order[i - 1] = self.order[i - 1], self.order[i]
                i -= 1
        memset(self.reliefs + count * stride, 0, count * sizeof(double))
        for i in range(count - 1, -1, -1):
            j = self.order[i]
            self.costs[i] = costs[j]
            for k in range(count):
                relief = signs[j] * signs[self.order[k]] * self.Q[j * stride + self.order[k]] if k != i else 0
                self.couplings[i * stride + k] = -relief
                self.reliefs[i * stride + k] = self.reliefs[(i + 1) * stride + k] + max(relief, 0) / 2
        return count

    cdef bint _stays_above(self, int first, int count, const double *costs, double slack) noexcept nogil:
        """Whether no set of the flips from `first` on lowers q by more than `slack`."""
        cdef int j, k
        cdef double least
        cdef const double *reliefs
        cdef double *after = <double *> costs + self.stride
        if slack < 0:
            return False
        for j in range(first, count):
            reliefs, least = self.reliefs + j * self.stride, 0
            for k in range(j, count):
                least += min(costs[k] - reliefs[k], 0)
            self.work += 6 * (count - j) + 30
            self.steps_left -= 1
            if slack + least >= 0:
                return True
            if costs[j] < 2 * reliefs[j]:
                for k in range(j + 1, count):
                    after[k] = costs[k] + self.couplings[j * self.stride + k]
                if self.steps_left < 0 or not self._stays_above(j + 1, count, after, slack + costs[j]):
                    return False
        return True
