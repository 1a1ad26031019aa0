"""One bound's minimum over a region, and over the regions that a dive leads to."""

from libc.math cimport INFINITY, fabs

import numpy as np


cdef class Ranking:
    """`groups` are the free ones with the largest net `gains`, in falling order: more than `most`, or all of them.
    `bound` is that of the best choice."""

    cdef readonly double bound
    cdef readonly object groups
    cdef int fewest, most
    cdef list order
    cdef double[::1] gains
    cdef Choice choice

    def __init__(self, double bound, groups, gains, int fewest, int most):
        self.bound, self.groups, self.order, self.fewest, self.most = bound, groups, groups.tolist(), fewest, most
        self.gains = np.append(gains, np.full(most + 1, -INFINITY))
        self.choice = choose(&self.gains[0], fewest, most)

    @property
    def chosen(self):
        """How many groups the best choice has."""
        return self.choice.count

    @property
    def last_in(self):
        return self.choice.last_in

    def without(self, Py_ssize_t group, double gain):
        """The bound once a free group is dropped."""
        return self._raised(gain - self.choice.first_out)

    def force(self, Py_ssize_t group, double gain):
        cdef Py_ssize_t i
        self.bound = self._raised(self.choice.last_in - gain)
        if group in self.order:
            for i in range(self.order.index(group), len(self.order)):
                self.gains[i] = self.gains[i + 1]
            self.order.remove(group)
        self.fewest, self.most = max(self.fewest - 1, 0), self.most - 1
        self.choice = choose(&self.gains[0], self.fewest, self.most)

    cdef double _raised(self, double rise) noexcept:
        if not (rise > 0 and self.bound > -INFINITY):
            return self.bound
        return self.bound + rise * (1 - 1e-12) - 1e-15 * fabs(self.bound)
