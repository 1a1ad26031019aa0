from scot_native.basics.arena cimport Arena
from scot_native.losses.shard cimport Shard


cdef class Merger:
    cdef Arena arena
    cdef Shard source, merged
    cdef const unsigned char[:, ::1] codes
    cdef const Py_ssize_t[::1] value_counts
    cdef double[::1] target, weights, offset
    cdef int capacity
    cdef double work

    # Partition d groups the rows by their outcome and by the first d of `split_by`. For each there are the number of
    # cells, each row's cell, and each cell's weight and first row.
    cdef int depth
    cdef Py_ssize_t *split_by
    cdef int *cell_counts
    cdef unsigned short[:, ::1] cells
    cdef double[:, ::1] cell_weights
    cdef int[:, ::1] first_rows
    cdef signed char *marks
    cdef int *numbers

    cdef int merge(self, const Py_ssize_t *columns, int width) noexcept nogil
    cdef void _split(self, Py_ssize_t column) noexcept nogil
    cdef void _write(self, const Py_ssize_t *columns, int width) noexcept nogil
