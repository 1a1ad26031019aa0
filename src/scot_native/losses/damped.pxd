from scot_native.basics.arena cimport Arena
from scot_native.losses.shard cimport Shard, Workspace


ctypedef struct Row:
    # It is zero if the row is left out.
    double *damping
    # The value is infinite if the row may not be left out.
    double value, slope, curvature
    # The share of its probability that a unit step up uses, and a unit step down.
    double rising, falling


cdef class DampedRows:
    cdef Arena arena
    cdef list owners
    cdef void **shards
    cdef int shard_count
    cdef const double[::1] ridge
    cdef Workspace space
    cdef double work
    # Of all rows.
    cdef Py_ssize_t rows
    cdef double *dampings

    # The last point, its loss, and the rows that are not flat there, whose columns are `stride` apart in `block`.
    cdef int count, width, stride
    cdef const Py_ssize_t *columns
    cdef const double *x
    cdef double value, cheap
    cdef Row *curved
    cdef double *block
    # For a chunk of those rows, how far each step moves their margins.
    cdef double *moves
    cdef const double **vectors

    cdef int move_to(self, const Py_ssize_t *columns, int width, const double *x, double negligible) except -1 nogil
    cdef double expand(self, double *gradient, double *hessian) noexcept nogil
    cdef void write_expected_loss(self, double *hessian) noexcept nogil
    cdef bint write_loss(self, const double *steps, int count, double *out) noexcept nogil
    cdef void _keep(self, Shard shard, Py_ssize_t start, Py_ssize_t first) noexcept nogil
    cdef bint _weigh(self, const Row *chunk, int rows, int count, double *weights) noexcept nogil
