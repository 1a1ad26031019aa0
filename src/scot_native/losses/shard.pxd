from scot_native.losses.design cimport Design, Panel
from scot_native.losses.loss cimport Loss, Rows


cdef class Workspace:
    cdef Panel panel
    cdef double *margins
    cdef double *steps
    cdef double *value
    cdef double *slope
    cdef double *curvature
    cdef double *memo
    cdef double *offset_margins
    # If not NULL, a Hessian leaves each row's curvature and memo here, and a remainder must be at that Hessian's point.
    cdef double *kept_curvature
    cdef double *kept_memo
    cdef double *rooms[2]
    cdef size_t room_sizes[2]

    # One of two blocks of memory, with at least `size` numbers. It lasts until that block is next asked for.
    cdef double *room(self, int block, size_t size) except NULL nogil


cdef class Shard:
    cdef readonly Design design
    cdef const double[::1] target, weights, offset
    cdef readonly Loss loss

    # Each method adds its rows' share to the outputs. `columns` is sorted, and `start` is a multiple of 8.
    # `gradient` and `hessian` may be NULL; only the lower triangle of `hessian` (width x width) is written.
    cdef int add_expansion(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, double negligible,
        Py_ssize_t start, Py_ssize_t stop, double *value, double *gradient, double *hessian
    ) except -1 nogil
    cdef int add_hessian_product(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, const double *vector,
        Py_ssize_t start, Py_ssize_t stop, double *out
    ) except -1 nogil
    cdef int add_remainder(
        self, Workspace work, const Py_ssize_t *columns, int width, const double *x, const double *steps, int count,
        double negligible, Py_ssize_t start, Py_ssize_t stop, double *out
    ) except -1 nogil

    cdef double _loss(self, Workspace work, Py_ssize_t start, int rows, double negligible) except? -1 nogil
    cdef Rows _rows(self, Workspace work, Py_ssize_t start, int count) noexcept nogil
