from scot_native.basics.arena cimport Arena
from scot_native.basics.cholesky cimport Cholesky
from scot_native.losses.objective cimport Objective
from scot_native.solvers.stepwise cimport Stepwise

cdef double LEVEL


cdef enum Purpose:
    # To prove that the minimum is above the target, and to stop as soon as that is done or out of reach.
    PROVE
    # Failing that, to come near the minimum and leave the inverse Hessian there.
    EXPAND
    # As `EXPAND`, and so near that rows which can be fitted perfectly are far past negligible.
    SETTLE
    # Only to estimate the minimum.
    ESTIMATE


cdef class SubsetFit:
    cdef Arena arena
    cdef Objective objective
    cdef const Py_ssize_t[::1] all_columns, order
    cdef const double[::1] unit
    cdef int size
    cdef double row_loss, value_at_zero, least_value
    cdef double work

    cdef bint is_busy
    # A proved lower bound on the minimum, and an estimate of it.
    cdef double bound, estimate
    cdef Purpose purpose
    cdef double target, negligible
    cdef int passes, retreats, samples
    cdef bint has_hessian
    # After `begin`, an `ESTIMATE` may be given the slope of a linear term, in the caller's variables.
    cdef const double *tilt

    # The fit's own variables, in the objective's order and units. Variable i is the caller's `kept[i]`.
    cdef int width
    cdef int *kept
    cdef Py_ssize_t *columns
    cdef double value
    cdef double *x
    cdef double *trial
    cdef double *gradient
    cdef double *step
    cdef double *hessian
    cdef Cholesky cholesky

    # Whether the steps are quasi-Newton ones from `metric`, and the pairs of changes in x and in the gradient so far.
    cdef bint has_metric
    cdef Stepwise metric
    cdef int pairs
    cdef double *moves
    cdef double *turns
    cdef double *spread
    cdef double *product

    cdef void begin(
        self, const signed char *is_kept, const double *start, double target, Purpose purpose, bint has_metric
    ) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef void write_point(self, double *x) noexcept nogil
    cdef bint write_inverse(self, double *inverse, size_t stride) noexcept nogil
    cdef double pass_work(self, double rows, int width, bint with_hessian) noexcept nogil
    cdef double magnitude(self, double value) noexcept nogil

    cdef bint is_far_below(self) noexcept nogil
    cdef void _retreat(self) noexcept nogil
    cdef int _quasi_newton(self) except -1 nogil
    cdef int _try_sample(self) except -1 nogil
    cdef void _apply_metric(self, double *v) noexcept nogil
    cdef int _newton(self) except -1 nogil
    cdef void _solve(self) noexcept nogil
    cdef double _certified(self, double rows) except? -1 nogil
