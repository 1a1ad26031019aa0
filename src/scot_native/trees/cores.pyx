"""Choose cores, which are sets of free groups that seem too costly to drop together, and groups to branch on.

At a fit x with the inverse Hessian M, dropping the variables B costs about x_B' M_BB^-1 x_B / 2, which is half Wald's
statistic. That is the gain of B in the quadratic -2 x.z + z'Mz, so stepwise selection on it grows a core. Nothing here
is a proof.
"""

from libc.math cimport INFINITY

from scot_native.bounds.certificate cimport FREE

import numpy as np

cdef enum:
    NONE = -1

# A partner must take at least this share of a variable's variance with it.
cdef double PARTNER_SHARE = 0.5
# The weight of a group's gain when it is forced, against that of its cost when it is dropped.
cdef double GAIN_WEIGHT = 0.3


cdef class CorePlanner:
    """Of `size` variables, group i has those from `starts[i]` to `starts[i + 1]`. The rest are never dropped.

    Group i's true cost is about its Wald cost times `corrections[numbers[i], 0]`, plus the entry after that. The trees
    of a search share that array, in which a factor of zero marks a group that none has calibrated.
    """

    def __init__(self, int size, starts, prices, corrections, numbers):
        self.arena, self.groups = Arena(), len(prices)
        self.wald = Stepwise(np.append(starts, np.arange(starts[self.groups] + 1, size + 1)))
        self.prices, self.corrections, self.numbers = prices, corrections, numbers
        self.costs, self.shared_costs = self.arena.doubles(self.groups), self.arena.doubles(self.groups)
        self.labels, self.partners = self.arena.integers(self.groups), self.arena.integers(self.groups)

    cdef void load(self, const signed char *state, const double *x, const double *M, size_t stride) noexcept nogil:
        """Start on a node's fit, which the caller keeps."""
        cdef int group
        for group in range(self.groups):
            self.labels[group] = UNUSED if state[group] == FREE else DECIDED
        self.wald.load(x, M, stride)

    cdef void survey(self) noexcept nogil:
        """Price the free groups, before cores are grown."""
        cdef int group
        self.wald.price_entering(False)
        for group in range(self.groups):
            self.costs[group] = self.corrected(group, self.wald.gains[group] / 2)
        for group in range(self.groups):
            self._find_partner(group)

    cdef int grow(self, int core, double needed) except -1 nogil:
        """Give unused groups to a core until it costs what is `needed`, and return whether there were enough.

        It takes the dearest each time, given those before, but ends with the cheapest that is enough.
        """
        cdef int group, dearest, last
        cdef double cost, merit, most, least, price = 0
        self.wald.clear()
        self.cost = 0
        while self.cost < needed:
            self.wald.price_entering(False)
            dearest, last, most, least = NONE, NONE, -1, INFINITY
            for group in range(self.groups):
                if self.labels[group] != UNUSED:
                    continue
                merit = cost = self.corrected(group, self.wald.gains[group] / 2)
                if self.partners[group] != NONE and self.labels[self.partners[group]] == UNUSED:
                    merit = max(merit, self.shared_costs[group])
                # A core adds only the price of its cheapest group.
                if self.prices[group] < price:
                    merit *= self.prices[group] / price
                elif self.wald.count and needed <= self.cost + cost and cost < least:
                    last, least = group, cost
                if merit > most:
                    dearest, most = group, merit
            group = dearest if last == NONE else last
            if group == NONE:
                return False
            self.cost += self.corrected(group, self.wald.gains[group] / 2)
            self.labels[group], price = core, min(price, self.prices[group]) if self.wald.count else self.prices[group]
            self.wald.add(group)
            self.wald.work += 20 * self.groups
        return True

    cdef int select(self, int label) except -1 nogil:
        """Drop the groups with this label from `wald`, whose `slope` is then the fit that it expects."""
        cdef int group
        self.wald.clear()
        for group in range(self.groups):
            if self.labels[group] == label:
                self.wald.add(group)
        return 0

    cdef int add_gains(self) except -1 nogil:
        """Add to each free group's cost for what it gains beside the forced groups alone. That finds the strong ones
        which correlated neighbours make cheap to drop."""
        cdef int group
        for group in range(self.groups):
            self.labels[group] = min(self.labels[group], UNUSED)
        self.select(UNUSED)
        for group in range(self.groups):
            if self.labels[group] == UNUSED:
                self.costs[group] += GAIN_WEIGHT * self.wald.price_leaving(group) / 2
        return 0

    cdef int dearest(self, const signed char *state, double room) noexcept nogil:
        """The free group whose two branches use up most of the `room` below the cutoff, by the last survey."""
        cdef int group, dearest = NONE
        cdef double merit, most = 0
        room = min(max(room, 1e-100), 1e100)
        for group in range(self.groups):
            if state[group] == FREE:
                merit = min(self.costs[group], room) + 1e-6 * (self.costs[group] + self.shared_costs[group])
                merit *= min(self.prices[group] / room, 1) + 1e-6
                if dearest == NONE or merit > most:
                    dearest, most = group, merit
        return dearest

    cdef double corrected(self, int group, double wald) noexcept nogil:
        cdef const double *correction = &self.corrections[self.numbers[group], 0]
        cdef double cost = wald * correction[0] + correction[1] if correction[0] else wald
        return cost if cost > 0 else 0

    cdef bint is_calibrated(self, int group) noexcept nogil:
        return self.corrections[self.numbers[group], 0] != 0

    cdef void calibrate(self, int group, double cost) noexcept nogil:
        """`wald` has this group selected. Wald's cost vanishes as a coefficient diverges, as that of a category with
        one class does, so what it lacks is added, not multiplied."""
        cdef double wald = self.wald.gain / 2
        self.corrections[self.numbers[group], 1] = cost - wald if wald < cost < INFINITY else 0
        self.corrections[self.numbers[group], 0] = max(cost / wald, 0.1) if cost < wald and wald > 0 else 1

    cdef void _find_partner(self, int group) noexcept nogil:
        """A column that is aliased, or nearly, costs nothing until another that could stand in for it has gone."""
        cdef int other
        cdef Py_ssize_t j, i = self.wald.starts[group]
        cdef size_t stride = self.wald.stride
        cdef const double *M = self.wald.S
        cdef const double *x = self.wald.g
        cdef double ratio, left, slope, cost
        self.partners[group], self.shared_costs[group] = NONE, self.costs[group]
        if self.labels[group] != UNUSED or self.wald.starts[group + 1] > i + 1 or not M[i * stride + i] > 0:
            return
        for other in range(self.groups):
            j = self.wald.starts[other]
            if other != group and self.labels[other] == UNUSED:
                ratio = M[i * stride + j] / M[i * stride + i]
                left, slope = M[j * stride + j] - ratio * M[i * stride + j], x[j] - ratio * x[i]
                if 0 < left < (1 - PARTNER_SHARE) * M[j * stride + j]:
                    cost = (self.costs[group] + self.corrected(other, slope * slope / left / 2)) / 2
                    if cost > max(self.shared_costs[group], self.costs[other]):
                        self.partners[group], self.shared_costs[group] = other, cost
        self.wald.work += 15 * self.groups
