"""A data matrix in any layout, read a cache-sized panel at a time and never copied whole unless it is small."""

from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk, dtrmm

from scot_native.basics.arena cimport Arena
from scot_native.simd.kernels cimport PANEL_ROWS, Kernels, best_kernels, padded

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    # Narrower panels are stored by column, because a short row wastes most of a register.
    NARROW = 48
    # Bytes of a panel that is read twice in place. Memory stands idle during the second reading, so that is kept short.
    STREAMED_BYTES = 24 * 1024
    # Columns this far apart do not compete for the same cache sets.
    COLUMN_STRIDE = PANEL_ROWS + 8


def instruction_set():
    """The vector instructions in use: avx512, avx2, neon or portable."""
    return simd.name.decode()


def mirror(double[:, ::1] matrix):
    """Copy the lower triangle over the upper one, a tile at a time so that both stay in cache."""
    cdef Py_ssize_t i, j, top, left, order = matrix.shape[0]
    with nogil:
        for top in range(0, order, 32):
            for left in range(top, order, 32):
                for i in range(top, min(top + 32, order)):
                    for j in range(max(left, i + 1), min(left + 32, order)):
                        matrix[i, j] = matrix[j, i]


cdef class Panel:
    """Some rows of some columns, as vectors along whichever direction is faster. One thread's scratch space."""

    def __cinit__(self, int features):
        cdef int most = max(features + 1, PANEL_ROWS)
        self.arena = Arena()
        self.vectors = self.arena.pointers(most)
        self.picked = self.arena.pointers(most)
        self.factors = self.arena.doubles(most)
        self.dense_row = self.arena.doubles(most)

    cdef void times(self, const double *x, double *out) noexcept nogil:
        cdef int i, used = 0
        if self.by_column:
            for i in range(self.width):
                if x[i] != 0:
                    self.picked[used] = self.vectors[i]
                    self.factors[used] = x[i]
                    used += 1
            memset(out, 0, self.rows * sizeof(double))
            simd.combine(used, self.picked, self.rows, self.factors, out)
            return
        simd.dots(self.rows, self.vectors, self.width - self.has_implicit_ones, x, out)
        if self.has_implicit_ones:
            for i in range(self.rows):
                out[i] += x[self.width - 1]

    cdef void add_transposed_times(self, const double *by_row, double *out) noexcept nogil:
        cdef int i
        if self.by_column:
            simd.dots(self.width, self.vectors, self.rows, by_row, self.factors)
        else:
            # Summing each panel on its own keeps rounding from growing with the number of rows.
            memset(self.factors, 0, self.width * sizeof(double))
            simd.combine(self.rows, self.vectors, self.width - self.has_implicit_ones, by_row, self.factors)
            if self.has_implicit_ones:
                for i in range(self.rows):
                    self.factors[self.width - 1] += by_row[i]
        for i in range(self.width):
            out[i] += self.factors[i]

    cdef void add_gram(self, double *weights, double *out) noexcept nogil:
        """Add to the lower triangle of `out`. Needs a writable panel, and spoils it."""
        cdef int i, stride = padded(self.width)
        cdef double one = 1, common = weights[0]
        if self.by_column:
            for i in range(self.rows, padded(self.rows)):
                weights[i] = 0
            simd.gram(self.width, self.vectors, padded(self.rows), weights, out, self.width)
            return
        i = 1
        while i < self.rows and weights[i] == common:
            i += 1
        if i < self.rows:
            common = 1
            for i in range(self.rows):
                simd.shift_scale(self.width, self.vectors[i], NULL, sqrt(weights[i]), <double *> self.vectors[i])
        dsyrk("U", "N", &self.width, &self.rows, &common, self.buffer, &stride, &one, out, &self.width)

    cdef void squared_scaled_lengths(self, const double *scale, double *out) noexcept nogil:
        """The squared length of `scale * row` for each row."""
        cdef int i, j, stored = self.width - self.has_implicit_ones
        cdef const double *vector
        cdef double *scaled = self.factors
        if self.by_column:
            memset(out, 0, self.rows * sizeof(double))
            for j in range(self.width):
                vector = self.vectors[j]
                for i in range(self.rows):
                    out[i] += (scale[j] * vector[i]) * (scale[j] * vector[i])
            return
        scaled[self.width - 1] = scale[self.width - 1]
        for i in range(self.rows):
            vector = self.vectors[i]
            for j in range(stored):
                scaled[j] = scale[j] * vector[j]
            out[i] = simd.dot(self.width, scaled, scaled)

    cdef void squared_lengths(self, const double *triangle, double *out) noexcept nogil:
        """The squared length of `triangle @ row` for each row; `triangle` is lower. Spoils a writable panel."""
        cdef int i, j, stride = COLUMN_STRIDE if self.by_column else padded(self.width)
        cdef double one = 1
        cdef double *column
        if not self.by_column:
            dtrmm(
                "L", "U", "T", "N", &self.width, &self.rows, &one,
                <double *> triangle, &self.width, self.buffer, &stride,
            )
            for i in range(self.rows):
                out[i] = simd.dot(self.width, self.vectors[i], self.vectors[i])
            return
        for j in range(self.width):
            simd.shift_scale(self.rows, self.vectors[j], NULL, 1, self.buffer + j * stride)
        dtrmm("R", "U", "N", "N", &self.rows, &self.width, &one, <double *> triangle, &self.width, self.buffer, &stride)
        memset(out, 0, self.rows * sizeof(double))
        for j in range(self.width):
            column = self.buffer + j * stride
            for i in range(self.rows):
                out[i] += column[i] * column[i]


cdef class Design:
    """`X - shift` with a column of ones after it. X is an aligned float array or a canonical float64 CSR matrix."""

    def __init__(self, X, const double[::1] shift, bint cached):
        self.rows, self.features = X.shape
        self.arena = Arena()
        self.shift = &shift[0] if self.features else NULL
        self.is_shifted = np.any(shift)
        if isinstance(X, np.ndarray):
            self.owners = (shift, X)
            self.values = <const char *> <size_t> X.ctypes.data
            self.row_step, self.column_step = X.strides
            self.is_single = X.dtype == np.float32
        else:
            starts, numbers = X.indptr.astype(np.intp), np.ascontiguousarray(X.indices, dtype=np.intc)
            data = np.ascontiguousarray(X.data)
            self.owners = (shift, starts, numbers, data)
            self.values = <const char *> <size_t> data.ctypes.data
            self.row_starts = <const Py_ssize_t *> <size_t> starts.ctypes.data
            self.column_numbers = <const int *> <size_t> numbers.ctypes.data
        if cached:
            self._fill_cache()

    def _fill_cache(self):
        cdef Py_ssize_t row, stride = padded(self.rows) | 8
        cdef const Py_ssize_t[::1] columns = np.arange(self.features + 1)
        cdef Panel panel = Panel(self.features)
        self.cache = self.arena.doubles(stride * (self.features + 1))
        with nogil:
            for row in range(self.rows):
                self._copy_row(panel, row, &columns[0], self.features + 1, self.cache + row, stride)

    def block(self, const Py_ssize_t[::1] columns, Py_ssize_t start, Py_ssize_t stop):
        """A dense copy of some rows of some columns."""
        cdef Py_ssize_t row
        cdef Panel panel = Panel(self.features)
        block = np.empty((stop - start, columns.shape[0]))
        cdef double[:, ::1] out = block
        if block.size:
            with nogil:
                for row in range(start, stop):
                    self._copy_row(panel, row, &columns[0], columns.shape[0], &out[row - start, 0], 1)
        return block

    cdef double *cached(self, Py_ssize_t column) noexcept nogil:
        return self.cache + column * (padded(self.rows) | 8)

    cdef Py_ssize_t load(
        self, Panel panel, const Py_ssize_t *columns, int width, Py_ssize_t start, Py_ssize_t stop, bint writable
    ) except -1 nogil:
        """Fill the panel from row `start`, and return the row after its last. `start` is a multiple of 8."""
        cdef int i
        cdef bint has_ones = width > 0 and columns[width - 1] == self.features
        cdef size_t needed = <size_t> padded(width) * COLUMN_STRIDE
        panel.width = width
        panel.rows = min(PANEL_ROWS, stop - start)
        panel.by_column = self.cache != NULL or width <= NARROW
        panel.has_implicit_ones = False
        if needed > panel.capacity and (writable or self.cache == NULL):
            panel.capacity = max(needed, 2 * panel.capacity)
            panel.buffer = panel.arena.doubles(panel.capacity)

        if self.cache != NULL:
            for i in range(width):
                panel.vectors[i] = self.cached(columns[i]) + start
        elif panel.by_column:
            for i in range(width):
                panel.vectors[i] = panel.buffer + i * COLUMN_STRIDE
            for i in range(panel.rows):
                self._copy_row(panel, start + i, columns, width, panel.buffer + i, COLUMN_STRIDE)
        elif not writable and not self.is_shifted and _is_whole_row(self, width - has_ones):
            panel.rows = min(panel.rows, padded(STREAMED_BYTES // (8 * width) + 1))
            panel.has_implicit_ones = has_ones
            for i in range(panel.rows):
                panel.vectors[i] = <const double *> (self.values + (start + i) * self.row_step)
        else:
            for i in range(panel.rows):
                panel.vectors[i] = panel.buffer + i * padded(width)
                self._copy_row(panel, start + i, columns, width, <double *> panel.vectors[i], 1)
        return start + panel.rows

    cdef void _copy_row(
        self, Panel panel, Py_ssize_t row, const Py_ssize_t *columns, int count, double *out, Py_ssize_t step
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef const char *source = self.values + row * self.row_step
        if count > 0 and columns[count - 1] == self.features:
            count -= 1
            out[count * step] = 1
        if self.row_starts != NULL:
            for i in range(self.row_starts[row], self.row_starts[row + 1]):
                panel.dense_row[self.column_numbers[i]] = (<const double *> self.values)[i]
            for i in range(count):
                out[i * step] = panel.dense_row[columns[i]] - self.shift[columns[i]]
            for i in range(self.row_starts[row], self.row_starts[row + 1]):
                panel.dense_row[self.column_numbers[i]] = 0
        elif self.is_single:
            for i in range(count):
                out[i * step] = (<const float *> (source + columns[i] * self.column_step))[0] - self.shift[columns[i]]
        elif step == 1 and _is_whole_row(self, count):
            simd.shift_scale(count, <const double *> source, self.shift, 1, out)
        else:
            for i in range(count):
                out[i * step] = (<const double *> (source + columns[i] * self.column_step))[0] - self.shift[columns[i]]


cdef inline bint _is_whole_row(Design design, int count) noexcept nogil:
    return count == design.features and design.column_step == sizeof(double) and not design.is_single
