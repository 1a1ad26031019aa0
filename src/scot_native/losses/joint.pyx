"""A loss that takes several margins jointly: those of a row's classes or responses, or those of a whole risk set.

A row has `width` margins, and variable `feature * width + c` is that feature's coefficient in margin c.
"""

from libc.string cimport memset

from scot_native.losses.shard cimport Shard, Workspace

import numpy as np

cdef enum:
    # Rows of a separable loss that are taken together, so that their margins stay in cache.
    RUN = 2048


cdef class JointShard(Shard):
    cdef double evaluate(self, Point at, const double *margins, double negligible, double *slopes) noexcept nogil:
        with gil:
            raise NotImplementedError

    cdef void turn(self, Point at, const double *steps, double *out) noexcept nogil:
        with gil:
            raise NotImplementedError

    cdef double remainder_of(self, Point at, const double *steps) noexcept nogil:
        with gil:
            raise NotImplementedError

    cdef int add_hessian(self, Workspace work, Point at, Features features, double *out) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int add_gram(
        self, Workspace work, Point at, Features features, const double *first, const double *second, double *out
    ) except -1 nogil:
        cdef Py_ssize_t i, top = 0, stop = at.start + at.rows
        cdef const double *weights
        while top < at.rows:
            self.design.load(work.panel, features.numbers, features.count, at.start + top, stop, True)
            weights = &self.weights[at.start + top]
            for i in range(work.panel.rows):
                work.curvature[i] = weights[i] if first == NULL else weights[i] * first[top + i] * second[top + i]
            work.panel.add_gram(work.curvature, out)
            top += work.panel.rows
        return 0

    cdef int add_expansion(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, double negligible,
        Py_ssize_t start, Py_ssize_t stop, double *value, double *gradient, double *hessian
    ) except -1 nogil:
        cdef Pass run = _begin(self, work, columns, width, start, stop, hessian != NULL)
        cdef size_t i, j, size = run.features.count * self.width
        cdef double *whole = hessian if size == <size_t> width else run.hessian
        if hessian != NULL and whole != hessian:
            memset(whole, 0, size * size * sizeof(double))
        while _advance(&run, stop):
            _margins(self, work, &run, x)
            value[0] += self.evaluate(run.at, run.margins, negligible, run.slopes)
            if gradient != NULL:
                _add_products(self, work, &run, gradient)
            if hessian != NULL:
                self.add_hessian(work, run.at, run.features, whole)
        for i in range(width if hessian != NULL and whole != hessian else 0):
            for j in range(i + 1):
                hessian[i * width + j] += whole[run.places[i] * size + run.places[j]]
        return 0

    cdef int add_hessian_product(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, const double *vector,
        Py_ssize_t start, Py_ssize_t stop, double *out
    ) except -1 nogil:
        cdef Pass run = _begin(self, work, columns, width, start, stop, False)
        while _advance(&run, stop):
            _margins(self, work, &run, x)
            self.evaluate(run.at, run.margins, 0, run.slopes)
            _margins(self, work, &run, vector)
            self.turn(run.at, run.margins, run.slopes)
            _add_products(self, work, &run, out)
        return 0

    cdef int add_remainder(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, const double *steps, int count,
        double negligible, Py_ssize_t start, Py_ssize_t stop, double *out
    ) except -1 nogil:
        cdef int i
        cdef Pass run = _begin(self, work, columns, width, start, stop, False)
        while _advance(&run, stop):
            _margins(self, work, &run, x)
            self.evaluate(run.at, run.margins, negligible, run.slopes)
            for i in range(count):
                _margins(self, work, &run, steps + i * width)
                out[i] += self.remainder_of(run.at, run.margins)
        return 0

    def at(self, Py_ssize_t start, const double[:, ::1] margins, double negligible=0):
        """For the rows from `start`, of which there is at least one: the value, the slopes and the state."""
        cdef double value
        cdef Py_ssize_t rows = margins.shape[1]
        if margins.shape[0] != self.width or not 0 <= start < start + rows <= self.design.rows:
            raise ValueError("the margins must be those of some of the shard's rows")
        if not (self.is_separable or rows == self.design.rows):
            raise ValueError("this loss needs the margins of all its rows")
        results = np.empty((self.width, rows)), np.zeros((self.state_size, rows))
        cdef double[:, ::1] slopes = results[0], state = results[1]
        with nogil:
            value = self.evaluate(Point(start, rows, &state[0, 0]), &margins[0, 0], negligible, &slopes[0, 0])
        return value, *results

    def turns(self, Py_ssize_t start, double[:, ::1] state, const double[:, :, ::1] steps):
        """The Hessian in the margins, times each of `steps`."""
        cdef Py_ssize_t i
        turned = np.empty_like(steps)
        cdef double[:, :, ::1] out = turned
        with nogil:
            for i in range(steps.shape[0]):
                self.turn(Point(start, state.shape[1], &state[0, 0]), &steps[i, 0, 0], &out[i, 0, 0])
        return turned

    def remainder_at(self, Py_ssize_t start, double[:, ::1] state, const double[:, ::1] steps):
        return self.remainder_of(Point(start, state.shape[1], &state[0, 0]), &steps[0, 0])


# A pass over the rows, a run of them at a time, in a workspace's memory.
ctypedef struct Pass:
    Point at
    Py_ssize_t longest
    Features features
    int variables
    # Each variable's place among all the variables of the features.
    Py_ssize_t *places
    # A vector over those, a margin at a time.
    double *spread
    double *margins
    double *slopes
    double *hessian


cdef Pass _begin(
    JointShard shard, Workspace work, const Py_ssize_t *columns, int width, Py_ssize_t start, Py_ssize_t stop,
    bint with_hessian
) except * nogil:
    cdef Pass run
    cdef Py_ssize_t i, count = 0
    for i in range(width):
        count += i == 0 or columns[i] // shard.width != columns[i - 1] // shard.width
    cdef size_t size = count * shard.width, square = size * size if with_hessian and size > <size_t> width else 0
    run.longest = min(RUN, stop - start) if shard.is_separable else stop - start
    run.spread = work.room(0, 3 * size + square + run.longest * (2 * shard.width + shard.state_size))
    run.places, run.variables = <Py_ssize_t *> (run.spread + size), width
    run.features = Features(0, <Py_ssize_t *> (run.spread + 2 * size))
    run.hessian = run.spread + 3 * size
    run.margins = run.hessian + square
    run.slopes = run.margins + run.longest * shard.width
    run.at = Point(start, 0, run.slopes + run.longest * shard.width)
    for i in range(width):
        if i == 0 or columns[i] // shard.width != run.features.numbers[run.features.count - 1]:
            run.features.numbers[run.features.count] = columns[i] // shard.width
            run.features.count += 1
        run.places[i] = (run.features.count - 1) * shard.width + columns[i] % shard.width
    return run


cdef inline bint _advance(Pass *run, Py_ssize_t stop) noexcept nogil:
    run.at.start += run.at.rows
    run.at.rows = min(run.longest, stop - run.at.start)
    return run.at.rows > 0


cdef inline double *_entry(const Pass *run, int variable, int width) noexcept nogil:
    return run.spread + run.places[variable] % width * run.features.count + run.places[variable] // width


cdef int _margins(JointShard shard, Workspace work, Pass *run, const double *x) except -1 nogil:
    cdef int i, count = run.features.count
    cdef Py_ssize_t top = 0, start = run.at.start
    memset(run.spread, 0, count * shard.width * sizeof(double))
    for i in range(run.variables):
        _entry(run, i, shard.width)[0] = x[i]
    while top < run.at.rows:
        shard.design.load(work.panel, run.features.numbers, count, start + top, start + run.at.rows, False)
        for i in range(shard.width):
            work.panel.times(run.spread + i * count, run.margins + i * run.at.rows + top)
        top += work.panel.rows
    return 0


cdef int _add_products(JointShard shard, Workspace work, Pass *run, double *out) except -1 nogil:
    """Of the run's slopes with each variable's column."""
    cdef int i, count = run.features.count
    cdef Py_ssize_t top = 0, start = run.at.start
    memset(run.spread, 0, count * shard.width * sizeof(double))
    while top < run.at.rows:
        shard.design.load(work.panel, run.features.numbers, count, start + top, start + run.at.rows, False)
        for i in range(shard.width):
            work.panel.add_transposed_times(run.slopes + i * run.at.rows + top, run.spread + i * count)
        top += work.panel.rows
    for i in range(run.variables):
        out[i] += _entry(run, i, shard.width)[0]
    return 0
