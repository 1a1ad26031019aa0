from scot_native.basics.arena cimport Arena
from scot_native.bounds.certificate cimport Bounds, SparseQp
from scot_native.solvers.qp cimport QpSolver


# A node of the general tree.
ctypedef struct Branch:
    signed char *state
    int fewest, budget, free
    double *x
    Bounds bounds
    # How much dropping each group is expected to cost; the dearest is branched on.
    double *scores
    # Whether the bounds and scores are as good as solving the relaxation again would make them.
    bint is_solved
    # For the relaxation's own use. It is copied to children.
    double *memory


cdef class Relaxation:
    cdef Arena arena
    cdef object owners
    cdef SparseQp qp
    cdef bint has_hessian
    cdef const double *split
    cdef QpSolver solver
    # The length of a node's memory, and how much of it a leaf needs.
    cdef size_t memory_size, leaf_memory_size
    cdef double work

    cdef int reserve(self, Branch *node) except -1 nogil
    cdef void start(self, Branch *root) noexcept nogil
    cdef int solve(self, Branch *node, double cutoff) except -1 nogil
    cdef void after_force(self, Branch *node, int group) noexcept nogil
    cdef void after_drop(self, Branch *node, int group, double cutoff) noexcept nogil
