"""A depth-first search on an explicit stack, which pauses so that Python can examine supports and share out work.

Branching forces a group in a new level and drops it from the old one in place. So the stack is at most `budget + 1`
deep, and every level on it is an open node that another thread can take.
"""

from libc.math cimport INFINITY

from scot_native.basics.arena cimport Arena
from scot_native.basics.clock cimport now

import numpy as np

cdef enum:
    LARGEST_BATCH = 1024

cdef double BETWEEN_CLOCK_CHECKS = 1e5


cdef class Tree:
    def __init__(self, int budget, int groups):
        self.arena = Arena()
        self.budget = budget
        # One step can find a support for each group.
        self.capacity = LARGEST_BATCH + groups + 1
        self.supports = self.arena.integers(<size_t> self.capacity * budget)
        self.values = self.arena.doubles(self.capacity)
        self.top = 1

    def run(self, double cutoff, double work, int batch, double seconds=INFINITY):
        """Search for supports that may go below `cutoff`, for so much `work` or until `batch` of them wait to be taken.
        It also pauses after `seconds`, which changes nothing of its course. Returns whether it could have gone on."""
        cdef double checked = self.work, until = self.work + work, deadline = now() + seconds
        self.cutoff = cutoff
        batch = min(batch, LARGEST_BATCH)
        with nogil:
            while self.top > self.bottom and self.found < batch and not self.is_stuck:
                self.step()
                if self.work >= until:
                    break
                if self.work > checked + BETWEEN_CLOCK_CHECKS:
                    checked = self.work
                    if now() > deadline:
                        break
        return self.top > self.bottom and self.found < batch and not self.is_stuck

    @property
    def open_nodes(self):
        return self.top - self.bottom

    @property
    def bound(self):
        """No support in an open node is below this."""
        return min([self.level_bound(level) for level in range(self.bottom, self.top)], default=INFINITY)

    def describe_open_nodes(self):
        """Each open node, as `take_largest` gives it."""
        return [(*self.describe(level), self.level_bound(level)) for level in range(self.bottom, self.top)]

    def take_candidates(self):
        """The supports found, one to a row that ends in -1 if it is short, and a lower bound for each."""
        supports, values = np.zeros((self.found, self.budget), dtype=np.intp), np.zeros(self.found)
        cdef Py_ssize_t[:, ::1] groups = supports
        cdef double[::1] bounds = values
        cdef Py_ssize_t i, j
        for i in range(self.found):
            bounds[i] = self.values[i]
            for j in range(self.budget):
                groups[i, j] = self.supports[i * self.budget + j]
        self.found = 0
        return supports, values

    def take_largest(self):
        """Remove the open node nearest the root. Returns its forced groups, its free groups and its bound."""
        self.bottom += 1
        return *self.describe(self.bottom - 1), self.level_bound(self.bottom - 1)

    def take_current(self):
        """Remove the deepest open node, as `take_largest` does."""
        self.top -= 1
        self.is_stuck = False
        return *self.describe(self.top), self.level_bound(self.top)

    cdef int *new_candidate(self, double value) noexcept nogil:
        """Record a support's bound, and return the place for its groups."""
        self.values[self.found] = value
        self.found += 1
        return self.supports + <size_t> (self.found - 1) * self.budget

    cdef int step(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double level_bound(self, int level) noexcept:
        return -INFINITY

    cdef tuple describe(self, int level):
        raise NotImplementedError
