"""The proximal step of the perspective relaxation, which divides the budget into shares.

It minimises the sum of (x - v)^2 / (2 step) + ridge x^2 / (2 z) + price z, with lower z <= x <= upper z, shares z
between 0 and 1, and no more of them than the budget. At a given multiplier for the budget the groups separate, so it is
a search for that. A variable that uses the budget must have a ridge or finite bounds, and those must allow zero.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt

from scot_native.basics.arena cimport Arena
from scot_native.simd.kernels cimport Kernels, best_kernels

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_STEPS = 100

cdef double ACCURACY = 1e-10
# A price or a share cannot be found more closely than this.
cdef double RESOLVED = 1e-15
# Stands for a limit of zero, whose inverse would not be finite.
cdef double TINY = 1e-100


cdef class Shares:
    def __cinit__(self, int capacity):
        cdef Arena arena = Arena()
        self.arena, self.starts = arena, arena.integers(capacity + 1)
        self.ridge, self.lower, self.upper = arena.doubles(capacity), arena.doubles(capacity), arena.doubles(capacity)
        self.step, self.root, self.sizes = arena.doubles(capacity), arena.doubles(capacity), arena.doubles(capacity)
        self.limit, self.inverse_limit = arena.doubles(capacity), arena.doubles(capacity)
        self.shares, self.group_prices = arena.doubles(capacity), arena.doubles(capacity)

    cdef void prepare(self) noexcept nogil:
        cdef int j
        cdef double least = INFINITY, greatest = 0
        for j in range(self.size):
            self.root[j] = sqrt(self.ridge[j])
        for j in range(self.plain, self.size):
            least, greatest = min(least, self.group_prices[j]), max(greatest, self.group_prices[j])
        self.has_prices, self.has_equal_prices = greatest > 0, least >= greatest
        self.least_price = max(least, TINY) if self.has_prices else 0

    cdef void project(self, double *x) noexcept nogil:
        """Replace v by x."""
        cdef int j
        cdef double full
        self.penalty = 0
        for j in range(self.plain):
            x[j] = min(max(x[j] / (1 + self.step[j] * self.ridge[j]), self.lower[j]), self.upper[j])
            self.penalty += self.ridge[j] * x[j] * x[j] / 2
        for j in range(self.plain, self.size):
            self.limit[j] = self.upper[j] if x[j] > 0 else -self.lower[j]
            self.sizes[j] = fabs(x[j]) if self.limit[j] > 0 else 0
            self.inverse_limit[j] = 1 / max(self.limit[j], TINY)
        self._find_price()
        for j in range(self.plain, self.plain + self.singles if self.has_prices else 0):
            self.penalty += self.group_prices[j] * self.shares[j]
        for j in range(self.groups):
            self.penalty += self.group_prices[self.starts[j]] * self.shares[self.starts[j]]
        for j in range(self.plain, self.size):
            full = self._full_size(j, self.shares[j]) if self.shares[j] > 0 else 0
            x[j] = copysign(full * self.shares[j], x[j])
            self.penalty += self.ridge[j] * full * full * self.shares[j] / 2

    cdef inline double _full_size(self, int j, double share) noexcept nogil:
        """x / z at the best x for this share."""
        return min(self.sizes[j] / (share + self.step[j] * self.ridge[j] + TINY), self.limit[j])

    cdef void _find_price(self) noexcept nogil:
        """Newton's method from the last price, kept inside a bracket."""
        cdef int j, group
        cdef double low = self.least_price, high = 0, slope = 0, spare, trial
        if self.has_prices:
            if self._total(self.least_price, &slope) <= self.budget:
                return
        elif self.singles + self.groups <= self.budget:
            for j in range(self.plain, self.size):
                self.shares[j] = 1
            return
        for j in range(self.plain, self.size):
            high += self.sizes[j] * self._full_size(j, 0) / self.step[j]
        if not low < self.price < high:
            self.price = low + (high - low) / self.size + TINY
        for _ in range(MOST_STEPS):
            spare = self.budget - self._total(self.price, &slope)
            if fabs(spare) <= ACCURACY * self.budget or high - low <= RESOLVED * high:
                break
            low, high = (low, self.price) if spare > 0 else (self.price, high)
            trial = self.price + spare / slope
            if not low < trial < high:
                trial = sqrt(low * high) if low > 0 else high / 8
            if low == 0:
                # The budget is slack, so its multiplier is zero.
                group = 0
                for j in range(self.plain, self.size):
                    group += self.shares[j] < 1 and self.sizes[j] > 0
                if group == 0:
                    break
            self.price = trial

    cdef double _total(self, double least, double *slope) noexcept nogil:
        """Set the shares where the cheapest group's costs `least`, and return their sum."""
        cdef int j = self.plain, group, run = self.singles if self.has_equal_prices else 1
        cdef double price, share, low, high, surplus, fall = 0, total = 0
        slope[0] = 0
        while j < self.plain + self.singles:
            total += simd.shares_at(
                run, least + max(self.group_prices[j] - self.least_price, 0), self.sizes + j, self.step + j,
                self.ridge + j, self.root + j, self.inverse_limit + j, self.shares + j, &fall,
            )
            slope[0] += fall
            j += run
        for group in range(self.groups):
            price = least + max(self.group_prices[self.starts[group]] - self.least_price, 0)
            share, low, high = self.shares[self.starts[group]], 0, 1
            if self._marginal_gain(group, 0, &fall) <= price:
                share = 0
            elif self._marginal_gain(group, 1, &fall) >= price:
                share = 1
            else:
                for _ in range(MOST_STEPS):
                    share = share if low < share < high else (low + high) / 2
                    surplus = self._marginal_gain(group, share, &fall) - price
                    if fabs(surplus) <= max(1e-3 * ACCURACY * price, RESOLVED * fall * share):
                        break
                    low, high = (share, high) if surplus > 0 else (low, share)
                    share = min(max(share + surplus / fall, low), high)
                slope[0] -= 1 / fall
            for j in range(self.starts[group], self.starts[group + 1]):
                self.shares[j] = share
            total += share
        return total

    cdef double _marginal_gain(self, int group, double share, double *fall) noexcept nogil:
        """What a group would pay for a slightly larger share, and how fast that falls."""
        cdef int j
        cdef double full, gain = 0
        fall[0] = 0
        for j in range(self.starts[group], self.starts[group + 1]):
            full = self._full_size(j, share)
            gain += full * ((self.sizes[j] - share * full) / self.step[j] - self.ridge[j] * full / 2)
            if full < self.limit[j]:
                fall[0] += self.ridge[j] * full * full / (share + self.step[j] * self.ridge[j] + TINY)
            else:
                fall[0] += full * full / self.step[j]
        return gain if gain == gain else INFINITY
