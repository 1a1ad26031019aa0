# How a value and a price make a score, as in `Selection`. Each result errs on the side that keeps a bound valid.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs


ctypedef struct Scale:
    # The score is max(value, floor) exp(price) if this is set, and value + price otherwise.
    bint is_logarithmic
    double floor


cdef inline double score_of(const Scale *scale, double value, double price) noexcept nogil:
    if not scale.is_logarithmic:
        return value + (price - 64 * DBL_EPSILON * fabs(price))
    return max(value, scale.floor) * exp(price) * (1 - 64 * DBL_EPSILON * (1 + fabs(price)))


cdef inline double value_for(const Scale *scale, double score, double price) noexcept nogil:
    """A support at this price has at least that score, if its value is at least the result."""
    if not scale.is_logarithmic:
        return score - (price - 64 * DBL_EPSILON * fabs(price))
    cdef double value = score * exp(-price) * (1 + 64 * DBL_EPSILON * (1 + fabs(price)))
    return value if value > scale.floor else -INFINITY
