from scot_native.basics.arena cimport Arena


cdef class Panel:
    cdef Arena arena
    cdef int rows, width
    cdef bint by_column, has_implicit_ones
    cdef const double **vectors
    cdef const double **picked
    cdef double *factors
    cdef double *buffer
    cdef double *dense_row
    cdef size_t capacity

    cdef void times(self, const double *x, double *out) noexcept nogil
    cdef void add_transposed_times(self, const double *by_row, double *out) noexcept nogil
    cdef void add_gram(self, double *weights, double *out) noexcept nogil
    cdef void squared_scaled_lengths(self, const double *scale, double *out) noexcept nogil
    cdef void squared_lengths(self, const double *triangle, double *out) noexcept nogil


cdef class Design:
    cdef readonly Py_ssize_t rows
    cdef readonly int features
    cdef object owners
    cdef Arena arena
    cdef const char *values
    cdef Py_ssize_t row_step, column_step
    cdef bint is_single, is_shifted
    cdef const Py_ssize_t *row_starts
    cdef const int *column_numbers
    cdef const double *shift
    cdef double *cache

    # A column of the cache.
    cdef double *cached(self, Py_ssize_t column) noexcept nogil
    cdef Py_ssize_t load(
        self, Panel panel, const Py_ssize_t *columns, int width, Py_ssize_t start, Py_ssize_t stop, bint writable
    ) except -1 nogil
    cdef void _copy_row(
        self, Panel panel, Py_ssize_t row, const Py_ssize_t *columns, int count, double *out, Py_ssize_t step
    ) noexcept nogil
