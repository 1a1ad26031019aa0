"""The whole objective, as the general tree sees it: through the oracle, or straight from this process's shards."""

from libc.string cimport memset

from scot_native.basics.arena cimport Arena
from scot_native.losses.merger cimport Merger
from scot_native.losses.shard cimport Shard, Workspace

import numpy as np


cdef class Objective:
    """Calls back into Python, so it must stay on the thread that may use the network."""

    def __init__(self, oracle):
        self.oracle, self.rows = oracle, oracle.rows

    cdef double expand(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible,
        double *gradient, double *hessian,
    ) except? -1 nogil:
        with gil:
            order = (gradient != NULL) + (hessian != NULL)
            expansion = self.oracle.expand(*_arrays(columns, width, x), order, negligible)
            if gradient != NULL and width:
                np.asarray(<double[:width]> gradient)[:] = expansion.gradient
            if hessian != NULL and width:
                np.asarray(<double[:width, :width]> hessian)[:] = expansion.hessian
            return expansion.value

    cdef double remainder(
        self, const Py_ssize_t *columns, int width, const double *x, const double *step, double negligible
    ) except? -1 nogil:
        with gil:
            steps = _arrays(columns, width, step)[1].reshape(1, width)
            return self.oracle.remainder(*_arrays(columns, width, x), steps, negligible).item()

    cdef double focus(self, const Py_ssize_t *columns, int width) noexcept nogil:
        return 0

    cdef int sample_hessian(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible, double *hessian
    ) except -1 nogil:
        with gil:
            raise NotImplementedError


cdef tuple _arrays(const Py_ssize_t *columns, int width, const double *x):
    if width == 0:
        return np.zeros(0, dtype=np.intp), np.zeros(0)
    return np.array(<Py_ssize_t[:width]> <Py_ssize_t *> columns), np.array(<double[:width]> <double *> x)


# A shard as it is read: its first `rows`, of which the first `sampled` stand for all in a sample's Hessian.
ctypedef struct Part:
    void *shard
    Py_ssize_t rows, sampled
    # Each row's curvature and memo at the last Hessian.
    double *kept


cdef class LocalObjective(Objective):
    """For when every node is a shard in this process. Each thread needs its own.

    `samples` has for each shard the number of its leading rows that make a sample, a multiple of 8, or zero for none.
    `mergers` has for each a `Merger` or None.
    """

    cdef list owners
    cdef Arena arena
    cdef Part *whole
    cdef Part *parts
    cdef void **mergers
    cdef int count
    cdef bint is_sample
    cdef const double[::1] ridge
    cdef Workspace work

    def __init__(self, list shards, const double[::1] ridge, samples=None, mergers=None):
        cdef Shard shard
        cdef Py_ssize_t i, rows
        self.owners, self.ridge, self.arena, self.count = [shards, mergers], ridge, Arena(), len(shards)
        self.whole = <Part *> self.arena.take(2 * self.count * sizeof(Part))
        self.parts, self.mergers = self.whole + self.count, <void **> self.arena.pointers(self.count)
        for i, shard in enumerate(shards):
            rows = shard.design.rows
            self.whole[i] = Part(<void *> shard, rows, samples and samples[i] or rows, self.arena.doubles(2 * rows))
            self.parts[i] = self.whole[i]
            if mergers and mergers[i] is not None:
                self.mergers[i] = <void *> <Merger?> mergers[i]
            self.rows += rows
        self.work = Workspace(ridge.shape[0])

    cdef double focus(self, const Py_ssize_t *columns, int width) noexcept nogil:
        cdef int i, cells
        cdef double work = 0
        self.rows = self.sampled_rows = 0
        for i in range(self.count):
            self.parts[i] = self.whole[i]
            if self.mergers[i] != NULL:
                (<Merger> self.mergers[i]).work = 0
                cells = (<Merger> self.mergers[i]).merge(columns, width)
                work += (<Merger> self.mergers[i]).work
                if cells:
                    self.parts[i] = Part(<void *> (<Merger> self.mergers[i]).merged, cells, cells, self.whole[i].kept)
            self.rows += self.parts[i].rows
            self.sampled_rows += self.parts[i].sampled
        if 2 * self.sampled_rows > self.rows:
            self.sampled_rows = 0
        return work

    cdef double expand(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible,
        double *gradient, double *hessian,
    ) except? -1 nogil:
        self.is_sample = False
        return self._sum(columns, width, x, negligible, gradient, hessian)

    cdef int sample_hessian(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible, double *hessian
    ) except -1 nogil:
        self.is_sample = True
        self._sum(columns, width, x, negligible, NULL, hessian)
        return 0

    cdef double remainder(
        self, const Py_ssize_t *columns, int width, const double *x, const double *step, double negligible
    ) except? -1 nogil:
        cdef int i
        cdef double remainder = 0
        for i in range(self.count):
            (<Shard> self.parts[i].shard).add_remainder(
                self.work, columns, width, x, step, 1, negligible, 0, self._select(i), &remainder
            )
        return remainder

    cdef double _sum(
        self, const Py_ssize_t *columns, int width, const double *x, double negligible,
        double *gradient, double *hessian,
    ) except? -1 nogil:
        cdef Py_ssize_t i, j
        cdef double value = 0
        if gradient != NULL:
            memset(gradient, 0, width * sizeof(double))
        if hessian != NULL:
            memset(hessian, 0, <size_t> width * width * sizeof(double))
        for i in range(self.count):
            (<Shard> self.parts[i].shard).add_expansion(
                self.work, columns, width, x, negligible, 0, self._select(i),
                &value, gradient, hessian if width else NULL,
            )
        for i in range(width):
            value += self.ridge[columns[i]] * x[i] * x[i] / 2
            if gradient != NULL:
                gradient[i] += self.ridge[columns[i]] * x[i]
            if hessian != NULL:
                hessian[i * width + i] += self.ridge[columns[i]]
                for j in range(i):
                    hessian[j * width + i] = hessian[i * width + j]
        return value

    cdef Py_ssize_t _select(self, int shard) noexcept nogil:
        """Point the workspace at a shard's kept derivatives, and return the number of its rows to read."""
        cdef Part part = self.parts[shard]
        self.work.kept_curvature, self.work.kept_memo = part.kept, part.kept + part.rows
        return part.sampled if self.is_sample else part.rows
