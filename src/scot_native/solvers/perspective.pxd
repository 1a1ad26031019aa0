from scot_native.basics.arena cimport Arena
from scot_native.solvers.proximal cimport Proximal


# value + gradient.d + d'Sd/2 with d = x - centre, plus the perspective of the ridge, under bounds, rows and a budget.
ctypedef struct Perspective:
    int size
    double value
    const double *gradient
    const double *centre
    # S is `scale` times this matrix, less the ridge if that `is_inside` it.
    const double *hessian
    size_t stride
    double scale
    bint is_inside
    const double *ridge
    const double *lower
    const double *upper
    int row_count
    const double *rows
    const double *row_lower
    const double *row_upper
    # Group -1 is always allowed, and `state[-1]` is FORCED.
    const int *group_of
    int group_count
    const signed char *state
    int budget
    # What each group pays for a whole share, or NULL.
    const double *prices


cdef class PerspectiveSolver:
    cdef Arena arena
    cdef Proximal proximal
    cdef const Perspective *problem
    # Estimates: the relaxation's value at the point, and the bound that it would certify.
    cdef double relaxed, bound, value
    # The prices of the forced groups, which both include.
    cdef double paid
    cdef double *gradient
    # Each group's gain, net of its price.
    cdef double *gain
    cdef double *largest
    cdef double *factors
    cdef const double **picked
    cdef signed char *is_active
    cdef signed char *is_pinned
    cdef int *first_member
    cdef int *next_member
    cdef int *active
    cdef int eliminated

    cdef int solve(
        self, const Perspective *problem, double *x, double *multipliers, double cutoff, double slack, double most_work
    ) except -1 nogil
    cdef void _evaluate(self, const double *x) noexcept nogil
    cdef void _estimate(self, const double *x, const double *multipliers) noexcept nogil
    cdef void _temper(self, const double *x, double *multipliers) noexcept nogil
    cdef bint _is_near(self, int group, double threshold, double share) noexcept nogil
    cdef int _let_in(self, const double *x) noexcept nogil
    cdef int _load(self, const double *x) except -1 nogil
    cdef int _arrange(self, const double *x) noexcept nogil
    cdef bint _store(self, double *x) noexcept nogil
    cdef double _curvature(self, int j) noexcept nogil
