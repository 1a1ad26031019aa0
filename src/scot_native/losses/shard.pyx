"""A loss summed over one node's rows. Each operation reads the rows once."""

from libc.string cimport memcpy

from scot_native.losses.design cimport Design, Panel
from scot_native.losses.loss cimport Loss, Rows
from scot_native.simd.kernels cimport PANEL_ROWS

import numpy as np


cdef class Workspace:
    """One thread's scratch space, for shards of at most `features` features."""

    def __cinit__(self, int features):
        self.panel = Panel(features)
        self.margins = self.panel.arena.doubles(7 * PANEL_ROWS)
        self.steps = self.margins + PANEL_ROWS
        self.value = self.steps + PANEL_ROWS
        self.slope = self.value + PANEL_ROWS
        self.curvature = self.slope + PANEL_ROWS
        self.memo = self.curvature + PANEL_ROWS
        self.offset_margins = self.memo + PANEL_ROWS

    cdef double *room(self, int block, size_t size) except NULL nogil:
        if size >= self.room_sizes[block]:
            self.room_sizes[block] = max(size + 1, 2 * self.room_sizes[block])
            self.rooms[block] = self.panel.arena.doubles(self.room_sizes[block])
        return self.rooms[block]


cdef class Shard:
    """`offset`, if there is one, is added to the margins just before the loss sees them."""

    def __init__(
        self, Design design, const double[::1] target, const double[::1] weights, Loss loss,
        const double[::1] offset=None
    ):
        self.design, self.target, self.weights, self.loss = design, target, weights, loss
        self.offset = np.zeros(0) if offset is None else offset

    cdef double _loss(self, Workspace work, Py_ssize_t start, int rows, double negligible) except? -1 nogil:
        """The loss at the workspace's margins. Fills in the weighted derivatives, and the values unless squared."""
        cdef int i
        cdef Rows panel = self._rows(work, start, rows)
        if self.offset.shape[0]:
            for i in range(rows):
                work.offset_margins[i] = work.margins[i] + self.offset[start + i]
            panel.margins = work.offset_margins
        return self.loss.evaluate(&panel, negligible)

    cdef Rows _rows(self, Workspace work, Py_ssize_t start, int count) noexcept nogil:
        return Rows(
            count, work.margins, &self.target[start], &self.weights[start],
            work.value, work.slope, work.curvature, work.memo,
        )

    cdef int add_expansion(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, double negligible,
        Py_ssize_t start, Py_ssize_t stop, double *value, double *gradient, double *hessian
    ) except -1 nogil:
        cdef Py_ssize_t end
        while start < stop:
            end = self.design.load(work.panel, columns, width, start, stop, hessian != NULL)
            work.panel.times(x, work.margins)
            value[0] += self._loss(work, start, end - start, negligible)
            if gradient != NULL:
                work.panel.add_transposed_times(work.slope, gradient)
            if hessian != NULL and work.kept_curvature != NULL:
                memcpy(work.kept_curvature + start, work.curvature, (end - start) * sizeof(double))
                memcpy(work.kept_memo + start, work.memo, (end - start) * sizeof(double))
            if hessian != NULL:
                work.panel.add_gram(work.curvature, hessian)
            start = end
        return 0

    cdef int add_hessian_product(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, const double *vector,
        Py_ssize_t start, Py_ssize_t stop, double *out
    ) except -1 nogil:
        cdef Py_ssize_t i, end
        while start < stop:
            end = self.design.load(work.panel, columns, width, start, stop, False)
            work.panel.times(x, work.margins)
            work.panel.times(vector, work.steps)
            self._loss(work, start, end - start, 0)
            for i in range(end - start):
                work.steps[i] *= work.curvature[i]
            work.panel.add_transposed_times(work.steps, out)
            start = end
        return 0

    cdef int add_remainder(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, const double *steps, int count,
        double negligible, Py_ssize_t start, Py_ssize_t stop, double *out
    ) except -1 nogil:
        cdef Py_ssize_t i, end
        cdef Rows rows
        while start < stop and not self.loss.is_quadratic:
            end = self.design.load(work.panel, columns, width, start, stop, False)
            rows = self._rows(work, start, end - start)
            if work.kept_curvature != NULL:
                rows.curvature, rows.memo = work.kept_curvature + start, work.kept_memo + start
            else:
                work.panel.times(x, work.margins)
                self._loss(work, start, end - start, negligible)
            for i in range(count):
                work.panel.times(steps + i * width, work.steps)
                out[i] += self.loss.remainder(&rows, work.steps)
            start = end
        return 0

    def expand(
        self, Workspace work, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] columns, const double[::1] x,
        int order, double negligible
    ):
        """The value, the gradient and the Hessian's lower triangle, up to `order`, in one flat array."""
        cdef Py_ssize_t width = columns.shape[0]
        packed = np.zeros(1 + width * (order >= 1) + width * width * (order >= 2))
        cdef double *out = _writable(packed)
        with nogil:
            self.add_expansion(
                work, _first_index(columns), width, _first(x), negligible, start, stop,
                out, out + 1 if order >= 1 else NULL, out + 1 + width if order >= 2 and width else NULL,
            )
        return packed

    def hessian_product(
        self, Workspace work, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] columns, const double[::1] x,
        const double[::1] vector
    ):
        product = np.zeros(columns.shape[0])
        cdef double *out = _writable(product)
        with nogil:
            self.add_hessian_product(
                work, _first_index(columns), columns.shape[0], _first(x), _first(vector), start, stop, out
            )
        return product

    def remainder(
        self, Workspace work, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] columns, const double[::1] x,
        const double[:, ::1] steps, double negligible
    ):
        remainders = np.zeros(steps.shape[0])
        cdef double *out = _writable(remainders)
        if steps.size:
            with nogil:
                self.add_remainder(
                    work, &columns[0], columns.shape[0], &x[0], &steps[0, 0], steps.shape[0], negligible,
                    start, stop, out,
                )
        return remainders

    def curvatures(
        self, Workspace work, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] columns, const double[::1] x
    ):
        """Each row's weighted second derivative."""
        curvatures = np.zeros(stop - start)
        cdef double *out = _writable(curvatures) - start
        cdef Py_ssize_t end
        with nogil:
            while start < stop:
                end = self.design.load(work.panel, _first_index(columns), columns.shape[0], start, stop, False)
                work.panel.times(_first(x), work.margins)
                self._loss(work, start, end - start, 0)
                memcpy(out + start, work.curvature, (end - start) * sizeof(double))
                start = end
        return curvatures


cdef inline const double *_first(const double[::1] vector) noexcept nogil:
    return &vector[0] if vector.shape[0] else NULL


cdef inline const Py_ssize_t *_first_index(const Py_ssize_t[::1] vector) noexcept nogil:
    return &vector[0] if vector.shape[0] else NULL


cdef double *_writable(double[::1] vector) noexcept:
    return &vector[0] if vector.shape[0] else NULL
