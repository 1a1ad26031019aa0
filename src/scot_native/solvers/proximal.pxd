from libc.math cimport INFINITY, fabs

from scot_native.basics.arena cimport Arena
from scot_native.solvers.shares cimport Shares


cdef class Proximal:
    cdef Arena arena
    cdef Shares shares
    # value + slope.x + x'Sx/2, with S given by its rows.
    cdef double value
    cdef double *slope
    cdef double **square
    cdef size_t capacity
    cdef double *entries
    cdef int row_count
    cdef double **rows
    cdef const double *row_lower
    cdef const double *row_upper
    cdef double *x
    # At the last look: the relaxation's value, the bound, and how much of the former is in doubt for violated rows.
    cdef double relaxed, bound, doubt
    # Multiplications, since its owner last set this to zero.
    cdef double work
    cdef double curvature
    cdef double *metric
    cdef double *stiffness
    cdef double *pulls
    cdef double *vectors
    cdef double *largest
    cdef const double **picked

    cdef int reserve(self, int order) except -1 nogil
    cdef void run(self, double *multipliers, double cutoff, double slack, double most_work) noexcept nogil
    cdef double _prepare(self) noexcept nogil
    cdef void _gradient(self, const double *x, double *out, double *scratch) noexcept nogil
    cdef void _add_rows(self, const double *x, const double *multipliers, double *price) noexcept nogil
    cdef void _look(
        self, const double *x, const double *gradient, const double *multipliers, double *price
    ) noexcept nogil


cdef inline bint is_unconfined(double ridge, double lower, double upper) noexcept nogil:
    return ridge == 0 and not upper - lower < INFINITY


cdef inline double estimated_gain(
    double price, double ridge, double lower, double upper, double x, double curvature
) noexcept nogil:
    """As in the certificate, which first takes a Newton step in each variable that nothing holds."""
    cdef double t
    if is_unconfined(ridge, lower, upper):
        t = min(max(x - price / curvature, lower), upper) if curvature > 0 else x
        return -price * t - curvature * (t - x) * (t - x) / 2
    t = min(max(-price / ridge if price != 0 else 0, lower), upper)
    return -t * (price + ridge * t / 2)


cdef inline bint is_decided(double relaxed, double bound, double doubt, double cutoff, double slack) noexcept nogil:
    """Whether the node can be pruned with room to spare, or is solved to the share `slack` of the way there."""
    cdef double gap = relaxed - bound, size = fabs(relaxed)
    return bound - cutoff >= gap or gap + doubt <= max(slack * min(cutoff - relaxed, size), 1e-11 * size)
