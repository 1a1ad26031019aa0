from scot_native.basics.arena cimport Arena
from scot_native.bounds.certificate cimport Bounds, Certificate, SparseQp
from scot_native.solvers.projection cimport Projection


cdef class QpSolver:
    cdef Arena arena
    cdef Projection projection
    cdef Certificate certificate
    cdef const SparseQp *qp
    # The part of the diagonal that the perspective relaxation uses: its root, for each variable.
    cdef const double *split
    cdef bint is_feasible
    cdef int shared_budget
    # What the relaxation adds to the quadratic, the prices among it.
    cdef double threshold, penalty
    # Whether the budget is slack, so that each variable has a knee of its own, and whether steps stop at the knees.
    cdef bint has_knees, stops_at_knees
    # The budget's multiplier at the knees, now and when it last had one, and the weight of the excess squared.
    cdef double premium, last_premium, stiffness
    # Multiplications in the last solve.
    cdef double work
    cdef int *working
    cdef int *position
    # +1 or -1 for a variable that shares the budget on that side of zero, and 0 for one that does not.
    cdef signed char *sign
    # For the working set, the vector whose square the budget adds to the Hessian.
    cdef double *loads
    cdef double *scratch
    cdef double *largest

    cdef void solve(
        self, const SparseQp *qp, const double *split, double *x, double cutoff, double slack, Bounds *bounds
    ) noexcept nogil
    cdef void drop_costs(self, const double *x, double *costs) noexcept nogil
    cdef bint works_on_whole_node(self) noexcept nogil
    cdef bint _share_budget(self, const double *x) noexcept nogil
    cdef double _knee(self, int j, int sign) noexcept nogil
    cdef double _slope_to_knee(self, int j, int sign) noexcept nogil
    cdef double _excess(self, const double *x) noexcept nogil
    cdef bint _divide_at_premium(self, const double *x, bint has_slopes) noexcept nogil
    cdef bint _divide(self, const double *x, bint has_slopes) noexcept nogil
    cdef bint _divide_at_knees(self, const double *x, bint has_slopes) noexcept nogil
    cdef double _paid(self, int free) noexcept nogil
    cdef void _rebuild(self, const double *x) noexcept nogil
    cdef void _enter(self, int variable, double x) noexcept nogil
    cdef int _price(self, const double *x, bint is_ray, bint *stale) noexcept nogil
    cdef int _step(self, double *x) noexcept nogil
