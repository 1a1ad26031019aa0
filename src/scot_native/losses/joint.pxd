from scot_native.losses.shard cimport Shard, Workspace


# Some rows at one point. An array over them has a run of `rows` entries for each of a row's margins.
ctypedef struct Point:
    Py_ssize_t start, rows
    # What the kernel keeps of the point: `state_size` numbers for each row.
    double *state


# The features that some variables belong to.
ctypedef struct Features:
    int count
    Py_ssize_t *numbers


cdef class JointShard(Shard):
    cdef readonly int width
    cdef int state_size
    # Whether any rows may be taken without the others.
    cdef readonly bint is_separable

    # A kernel is these four methods.
    # Returns the value, and fills in the slopes and the state. Terms below `negligible` may be left out.
    cdef double evaluate(self, Point at, const double *margins, double negligible, double *slopes) noexcept nogil
    # The Hessian in the margins, times `steps`.
    cdef void turn(self, Point at, const double *steps, double *out) noexcept nogil
    # As `Node.remainder`.
    cdef double remainder_of(self, Point at, const double *steps) noexcept nogil
    # Add to the lower triangle of the Hessian in all the variables of these features. It may use `work.room(1, ...)`.
    cdef int add_hessian(self, Workspace work, Point at, Features features, double *out) except -1 nogil

    # Add to the lower triangle of the features' Gram matrix, in which each row has its weight, times `first * second`
    # unless those are NULL.
    cdef int add_gram(
        self, Workspace work, Point at, Features features, const double *first, const double *second, double *out
    ) except -1 nogil
