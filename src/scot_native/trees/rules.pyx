"""What rows that are linear in the choice of groups imply at a node.

The node takes from `fewest` to `most` of its free groups, so a row is least when it takes those with the least
coefficients: the `fewest` first, and any further ones that are negative.
A group is decided if the best exchange that moves it in or out of that choice would break the row.
"""

from libc.math cimport INFINITY

from scot_native.bounds.certificate cimport DROPPED, FORCED, FREE

import numpy as np

STATES = DROPPED, FREE, FORCED


cdef class Propagator:
    """One thread's. Row r has the entries from `starts[r]` to `starts[r + 1]`, by rising coefficient, none zero."""

    def __init__(self, int group_count, starts, groups, coefficients, limits):
        self.group_count, self.starts, self.groups = group_count, starts, groups
        self.coefficients, self.limits = coefficients, limits
        self.is_listed = np.zeros(group_count, dtype=np.int8)

    def narrow(self, signed char[::1] state, int fewest, int most):
        return self.propagate(&state[0] if self.group_count else NULL, fewest, most)

    cdef bint propagate(self, signed char *state, int fewest, int most) noexcept nogil:
        """Decide free groups in place. Returns False if no choice can meet the rows."""
        cdef Py_ssize_t row
        cdef int group, before = -1
        self.fewest, self.most, self.free = fewest, most, 0
        for group in range(self.group_count):
            self.free += state[group] == FREE
        while self.free != before and self._has_choices():
            before = self.free
            for row in range(self.limits.shape[0]):
                if not self._apply(row, state):
                    return False
        return self._has_choices()

    cdef inline bint _has_choices(self) noexcept nogil:
        return self.fewest <= min(self.most, self.free)

    cdef bint _apply(self, Py_ssize_t row, signed char *state) noexcept nogil:
        cdef Py_ssize_t i, first = self.starts[row], end = self.starts[row + 1], boundary = first
        cdef int negative = 0, unlisted = self.free
        cdef double room = self.limits[row]
        for i in range(first, end):
            if state[self.groups[i]] == FORCED:
                room -= self.coefficients[i]
            elif state[self.groups[i]] == FREE:
                unlisted -= 1
                negative += self.coefficients[i] < 0

        # A group that the row does not list has a coefficient of zero.
        cdef int taken = min(max(negative, self.fewest), self.most)
        cdef int zeros = min(max(taken - negative, 0), unlisted), left = taken - zeros
        cdef double last_in = 0 if zeros else -INFINITY, first_out = 0 if zeros < unlisted else INFINITY
        for i in range(first, end):
            if state[self.groups[i]] == FREE:
                if left == 0:
                    first_out = min(first_out, self.coefficients[i])
                    break
                room -= self.coefficients[i]
                last_in, left, boundary = max(last_in, self.coefficients[i]), left - 1, i + 1
        if room < 0:
            return False
        # Where the size may change, a group can enter or leave without an exchange.
        if taken < self.most:
            last_in = max(last_in, 0)
        if taken > self.fewest:
            first_out = min(first_out, 0)

        for i in range(first, end):
            if i < boundary and first_out - self.coefficients[i] > room:
                self._decide(state, self.groups[i], FORCED)
            elif i >= boundary and self.coefficients[i] - last_in > room:
                self._decide(state, self.groups[i], DROPPED)
        if unlisted and zeros == 0 and -last_in > room:
            self._decide_unlisted(row, state, DROPPED)
        elif unlisted and zeros == unlisted and first_out > room:
            self._decide_unlisted(row, state, FORCED)
        return self._has_choices()

    cdef void _decide_unlisted(self, Py_ssize_t row, signed char *state, signed char verdict) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.starts[row], self.starts[row + 1]):
            self.is_listed[self.groups[i]] = True
        for i in range(self.group_count):
            if not self.is_listed[i]:
                self._decide(state, i, verdict)
            self.is_listed[i] = False

    cdef void _decide(self, signed char *state, Py_ssize_t group, signed char verdict) noexcept nogil:
        if state[group] == FREE:
            state[group] = verdict
            self.free -= 1
            if verdict == FORCED:
                self.fewest, self.most = max(self.fewest - 1, 0), self.most - 1
