"""Minus Cox's log partial likelihood, in time proportional to the merges that build its risk sets.

A *merge* joins two disjoint sets, each a row or an earlier merge. Tied events first merge with each other, and then as
one with the rest. A merge gives its newer side a share q of the hazard and the older side r = 1 - q. So a variance over
any risk set is a sum over its merges of q r (newer mean - older mean)^2, each times the probability of reaching that
merge, and the Hessian is a Gram matrix of such differences, in which nothing cancels.
"""

from libc.math cimport INFINITY, exp, log, log1p
from libc.string cimport memset

from scot_native.losses.design cimport Design
from scot_native.losses.joint cimport Features, JointShard, Point
from scot_native.losses.shard cimport Workspace
from scot_native.losses.softmax cimport softmax_remainder
from scot_native.simd.kernels cimport PANEL_ROWS, Kernels, best_kernels, padded

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    STRIDE = PANEL_ROWS + 8
    # In place of a number of events, for a merge of tied events with each other.
    AMONG_TIES = -1


# A side is a row, or else the complement of a slot. A merge is kept in its slot until its last use. Slot 0 is empty.
ctypedef struct Merge:
    int older, newer, slot
    # How many events the newer side is, if the whole is their risk set, and their mean weight.
    int events
    double weight

# The hazard of some rows is `exp(top) * scaled`.
ctypedef struct Hazard:
    double top, scaled

# Of a step over some rows, with their shares of the hazard as probabilities. The powers are central.
ctypedef struct Moments:
    double mean, second, third, fourth, least

# Each row's expected events, each merge's shares and curvature, and room for the slots and for a pass's own use.
ctypedef struct State:
    double *expected
    double *q
    double *r
    double *curvature
    double *slots


cdef class Cox(JointShard):
    """Takes the fields of `Merges`, and for each occasion the number of its events and their mean weight."""

    cdef object memory, of_occasion
    cdef const Merge *merges
    # The weight of each row that is one of several tied events.
    cdef const double[::1] tied_weights
    cdef Py_ssize_t count, slots
    cdef double event_weight
    cdef bint is_efron

    def __init__(
        self, Design design, weights, is_event, older, newer, of_occasion, ties, events, mean_weights, bint is_efron
    ):
        self.design, self.weights, self.width, self.is_separable = design, weights, 1, False
        self.count, self.of_occasion, self.is_efron = len(older), of_occasion, is_efron
        self.event_weight = events @ mean_weights
        self.memory = np.zeros(self.count + 1, [("sides", np.intc, 3), ("events", np.intc), ("weight", np.float64)])
        self.memory["events"][:ties] = AMONG_TIES
        self.memory["events"][of_occasion], self.memory["weight"][of_occasion] = events, mean_weights
        cdef unsigned char[::1] raw = self.memory.view(np.uint8)
        self.merges = <Merge *> &raw[0]
        self.slots = _assign_slots(<Merge *> &raw[0], design.rows, older, newer)
        tied_weights = weights * is_event
        tied_weights[newer[of_occasion[events == 1]]] = 0
        self.tied_weights = tied_weights
        room = max(sizeof(Moments) // sizeof(double) * self.slots, self.slots + self.count)
        self.state_size = 2 + (3 * self.count + room) // max(design.rows, 1)

    cdef inline State _state(self, double *memory) noexcept nogil:
        cdef double *q = memory + self.design.rows
        return State(memory, q, q + self.count, q + 2 * self.count, q + 3 * self.count)

    cdef inline double _left(self, int event, int tied) noexcept nogil:
        """The part of the tied events' hazard that is still at risk at one of them."""
        return 1 - <double> event / tied if self.is_efron else 1

    cdef inline Hazard _hazard(self, int side, const double *margins, const Hazard *slots) noexcept nogil:
        return Hazard(margins[side], self.weights[side]) if side >= 0 else slots[~side]

    cdef double evaluate(self, Point at, const double *margins, double negligible, double *slopes) noexcept nogil:
        cdef State state = self._state(at.state)
        cdef Hazard *slots = <Hazard *> state.slots
        cdef Hazard older, newer
        cdef Merge merge
        cdef Py_ssize_t m
        cdef int i
        cdef long double value = 0
        # A merge is reached at most once for each event. Leaving rows out of a risk set can only lower the loss.
        cdef double faint = min(negligible / self.event_weight, 1e-3) if self.event_weight > 0 else 0
        slots[0] = Hazard(-INFINITY, 0)
        for m in range(self.count):
            merge = self.merges[m]
            older, newer = self._hazard(merge.older, margins, slots), self._hazard(merge.newer, margins, slots)
            _align(&older, &newer)
            if merge.events != AMONG_TIES and older.scaled < faint * newer.scaled:
                older.scaled = 0
            if merge.events == AMONG_TIES:
                value -= self._tied_term(merge.older, margins) + self._tied_term(merge.newer, margins)
            elif merge.events == 0:
                newer.scaled = 0 if newer.scaled < faint * older.scaled else newer.scaled
            elif merge.events > 1:
                for i in range(merge.events):
                    value += merge.weight * <long double> older.top
                    value += merge.weight * log(older.scaled + self._left(i, merge.events) * newer.scaled)
            elif newer.scaled == 1 and merge.weight == 1:
                value += log1p(older.scaled)
            else:
                value += merge.weight * (older.top - margins[merge.newer] + log(older.scaled + newer.scaled))
            slots[merge.slot] = _merged(older, newer, state.q + m, state.r + m)
        self._share_out(state, slopes)
        return value

    cdef inline long double _tied_term(self, int side, const double *margins) noexcept nogil:
        return self.weights[side] * <long double> margins[side] if side >= 0 else 0

    cdef void _share_out(self, State state, double *slopes) noexcept nogil:
        """Pass each event down the merges of its risk set, which gives their curvatures and the rows' slopes."""
        cdef Merge merge
        cdef Py_ssize_t m
        cdef int i
        cdef double q, r, arriving, inside, passed, share, whole
        memset(state.expected, 0, self.design.rows * sizeof(double))
        memset(state.slots, 0, self.slots * sizeof(double))
        for m in range(self.design.rows):
            slopes[m] = -self.tied_weights[m]
        for m in range(self.count - 1, -1, -1):
            merge, q, r = self.merges[m], state.q[m], state.r[m]
            arriving, state.slots[merge.slot] = state.slots[merge.slot], 0
            inside, passed = arriving * q, arriving * r
            state.curvature[m] = inside * r
            for i in range(merge.events):
                share = self._left(i, merge.events) * q
                whole = 1 / (share + r)
                inside, passed = inside + merge.weight * share * whole, passed + merge.weight * r * whole
                state.curvature[m] += merge.weight * share * whole * r * whole
            _add(merge.newer, inside, state.expected, state.slots)
            _add(merge.older, passed, state.expected, state.slots)
            if merge.newer >= 0:
                # For a lone event, this keeps the digits that subtracting its weight would lose.
                slopes[merge.newer] += arriving * q - merge.weight * r
            if merge.older >= 0:
                slopes[merge.older] += passed

    cdef void _differences(self, State state, const double *values, double *out) noexcept nogil:
        """Each merge's newer mean less its older one."""
        cdef Merge merge
        cdef Py_ssize_t m
        cdef double older
        state.slots[0] = 0
        for m in range(self.count):
            merge = self.merges[m]
            older = _read(merge.older, values, state.slots)
            out[m] = _read(merge.newer, values, state.slots) - older
            state.slots[merge.slot] = older + state.q[m] * out[m]

    cdef void turn(self, Point at, const double *steps, double *out) noexcept nogil:
        cdef State state = self._state(at.state)
        cdef double *differences = state.slots + self.slots
        cdef Merge merge
        cdef Py_ssize_t m
        cdef double arriving, pull
        self._differences(state, steps, differences)
        memset(out, 0, at.rows * sizeof(double))
        memset(state.slots, 0, self.slots * sizeof(double))
        for m in range(self.count - 1, -1, -1):
            merge, pull = self.merges[m], state.curvature[m] * differences[m]
            arriving, state.slots[merge.slot] = state.slots[merge.slot], 0
            _add(merge.newer, arriving * state.q[m] + pull, out, state.slots)
            _add(merge.older, arriving * state.r[m] - pull, out, state.slots)

    cdef double remainder_of(self, Point at, const double *steps) noexcept nogil:
        """Each event's loss is its weight times a log-sum-exp over its risk set, less a linear term."""
        cdef State state = self._state(at.state)
        cdef Moments *slots = <Moments *> state.slots
        cdef Moments older, newer, both
        cdef Merge merge
        cdef Py_ssize_t m
        cdef int i
        cdef double share, r, total = 0
        slots[0] = _single(0)
        for m in range(self.count):
            merge, r = self.merges[m], state.r[m]
            older = _single(steps[merge.older]) if merge.older >= 0 else slots[~merge.older]
            newer = _single(steps[merge.newer]) if merge.newer >= 0 else slots[~merge.newer]
            # Backwards, so as to end with the whole set.
            for i in range(max(merge.events, 1) - 1, -1, -1):
                share = self._left(i, max(merge.events, 1)) * state.q[m]
                both = _mixed(older, newer, share / (share + r), r / (share + r))
                if merge.events > 0:
                    total += merge.weight * softmax_remainder(
                        both.second, both.third, both.fourth, both.mean - both.least
                    )
            slots[merge.slot] = both
        return total

    cdef int add_hessian(self, Workspace work, Point at, Features features, double *out) except -1 nogil:
        """As `_differences`, for all the features in step, a panel of merges at a time."""
        cdef State state = self._state(at.state)
        cdef Merge merge
        cdef Py_ssize_t m
        cdef size_t count = features.count
        cdef int filled = 0
        cdef double *panel = work.room(1, count * (STRIDE + 2 + self.slots))
        cdef double *rows = panel + count * STRIDE
        cdef double *slots = rows + 2 * count
        cdef const double *older
        cdef const double *newer
        memset(slots, 0, count * sizeof(double))
        for m in range(self.count):
            merge = self.merges[m]
            older = self._means(work, merge.older, features, rows, slots)
            newer = self._means(work, merge.newer, features, rows + count, slots)
            _move_mean(count, older, newer, state.q[m], slots + merge.slot * count, panel + filled)
            filled = _keep(work, count, panel, filled, state.curvature[m], m == self.count - 1, out)
        return 0

    cdef inline const double *_means(
        self, Workspace work, int side, Features features, double *row, const double *slots
    ) noexcept nogil:
        if side < 0:
            return slots + <size_t> ~side * features.count
        self.design._copy_row(work.panel, side, features.numbers, features.count, row, 1)
        return row

    def roots(self, double[:, ::1] memory, const double[:, ::1] columns):
        """A matrix whose product with its transpose is the Hessian in the coefficients of these rows of `columns`."""
        cdef State state = self._state(&memory[0, 0])
        cdef Py_ssize_t j
        differences = np.zeros((columns.shape[0], self.count))
        cdef double[:, ::1] out = differences
        for j in range(columns.shape[0] if self.count else 0):
            self._differences(state, &columns[j, 0], &out[j, 0])
        differences *= np.sqrt(np.ravel(memory)[self.design.rows + 2 * self.count:][:self.count])
        return differences

    def log_jumps(self, const double[::1] margins):
        """At each occasion, the logarithm of the jump in the cumulative baseline hazard."""
        cdef double[::1] room = np.empty(2 * self.slots), jumps = np.zeros(self.count + 1)
        cdef Hazard *slots = <Hazard *> &room[0]
        cdef Hazard older, newer
        cdef Merge merge
        cdef Py_ssize_t m
        cdef int i
        cdef double q, r, total
        slots[0] = Hazard(-INFINITY, 0)
        for m in range(self.count):
            merge, total = self.merges[m], 0
            older, newer = self._hazard(merge.older, &margins[0], slots), self._hazard(merge.newer, &margins[0], slots)
            _align(&older, &newer)
            for i in range(merge.events):
                total += merge.weight / (older.scaled + self._left(i, merge.events) * newer.scaled)
            jumps[m], slots[merge.slot] = log(total) - older.top, _merged(older, newer, &q, &r)
        return np.asarray(jumps)[self.of_occasion]


cdef Py_ssize_t _assign_slots(
    Merge *merges, Py_ssize_t rows, const Py_ssize_t[::1] older, const Py_ssize_t[::1] newer
) except -1:
    """Fill in the sides and the slots, and return how many of those are needed."""
    cdef Py_ssize_t m, source, count = older.shape[0], slots = 1, spare = 0
    cdef Py_ssize_t[::1] last_use = np.arange(count), free = np.empty(count + 1, np.intp)
    cdef int side
    cdef int[2] sides
    if rows + count >= 2 ** 31:
        raise MemoryError("a Cox term has too many rows")
    for m in range(count):
        for source in (older[m] - rows, newer[m] - rows):
            if source >= 0:
                last_use[source] = m
    for m in range(count):
        for side in range(2):
            source = (newer[m] if side else older[m]) - rows
            sides[side] = source + rows if source < 0 else ~merges[source].slot
            if source >= 0 and last_use[source] == m:
                free[spare], spare = merges[source].slot, spare + 1
        if not spare:
            free[0], spare, slots = slots, 1, slots + 1
        merges[m].older, merges[m].newer, merges[m].slot = sides[0], sides[1], free[spare - 1]
        spare -= last_use[m] > m
    return slots


cdef inline double _read(int side, const double *rows, const double *slots) noexcept nogil:
    return rows[side] if side >= 0 else slots[~side]


cdef inline void _add(int side, double amount, double *rows, double *slots) noexcept nogil:
    if side >= 0:
        rows[side] += amount
    else:
        slots[~side] += amount


cdef inline void _align(Hazard *one, Hazard *other) noexcept nogil:
    """Give both the higher top, so that no margins can overflow."""
    if other.top > one.top:
        one.scaled, one.top = one.scaled * exp(one.top - other.top), other.top
    else:
        other.scaled, other.top = other.scaled * exp(other.top - one.top), one.top


cdef inline Hazard _merged(Hazard older, Hazard newer, double *q, double *r) noexcept nogil:
    cdef double whole = older.scaled + newer.scaled
    q[0], r[0] = newer.scaled / whole, older.scaled / whole
    return Hazard(older.top, whole)


cdef inline Moments _single(double step) noexcept nogil:
    return Moments(step, 0, 0, 0, step)


cdef inline Moments _mixed(Moments older, Moments newer, double q, double r) noexcept nogil:
    if q == 0 or r == 0:
        return older if q == 0 else newer
    cdef double gap = newer.mean - older.mean
    cdef Moments a = _about(older, -q * gap), b = _about(newer, r * gap)
    return Moments(
        older.mean + q * gap, r * a.second + q * b.second, r * a.third + q * b.third, r * a.fourth + q * b.fourth,
        min(older.least, newer.least),
    )


cdef inline Moments _about(Moments m, double d) noexcept nogil:
    """The powers about a point that lies `d` below the mean."""
    return Moments(
        m.mean, m.second + d * d, m.third + d * (3 * m.second + d * d),
        m.fourth + d * (4 * m.third + d * (6 * m.second + d * d)), m.least,
    )


cdef inline void _move_mean(
    int count, const double *older, const double *newer, double q, double *mean, double *out
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double difference
    for j in range(count):
        out[j * STRIDE] = difference = newer[j] - older[j]
        mean[j] = older[j] + q * difference


cdef inline int _keep(
    Workspace work, int count, double *panel, int filled, double curvature, bint is_last, double *out
) noexcept nogil:
    """Count the panel's newest merge, and add the panel to `out` if it is finished. Returns how many it then holds."""
    cdef Py_ssize_t j, rows = filled + 1
    work.curvature[filled] = curvature
    if rows < PANEL_ROWS and not is_last:
        return rows
    memset(work.curvature + rows, 0, (padded(rows) - rows) * sizeof(double))
    for j in range(count):
        memset(panel + j * STRIDE + rows, 0, (padded(rows) - rows) * sizeof(double))
        work.panel.picked[j] = panel + j * STRIDE
    simd.gram(count, work.panel.picked, padded(rows), work.curvature, out, count)
    return 0
