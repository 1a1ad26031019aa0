# The step that every bound shares. Each has the form of a constant less the gains of the chosen groups, where a gain is
# net of the group's price, and may be negative if the group has a least size. A region takes between `fewest` and
# `most` of its free groups, so the bound is least for the `fewest` largest gains and any further ones that are
# positive.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs


ctypedef struct Choice:
    int count
    # The sum of the chosen gains, and of their sizes, on which its rounding depends.
    double gain, magnitude
    # Forcing a group raises the bound by `last_in` less its gain, and dropping it by its gain less `first_out`.
    double last_in, first_out


cdef inline Choice choose(const double *largest, int fewest, int most) noexcept nogil:
    """`largest` has the `most + 1` largest gains in falling order, and minus infinity where there are too few."""
    cdef Choice choice
    choice.count, choice.gain, choice.magnitude, choice.last_in = 0, 0, 0, INFINITY
    while choice.count < most and (choice.count < fewest or largest[choice.count] > 0):
        choice.last_in = largest[choice.count]
        choice.gain += choice.last_in
        choice.magnitude += fabs(choice.last_in)
        choice.count += 1
    choice.first_out = largest[choice.count]
    # Where the size may change, a group can enter or leave without an exchange.
    if choice.count < most:
        choice.last_in = min(choice.last_in, 0)
    if choice.count > fewest:
        choice.first_out = max(choice.first_out, 0)
    return choice


# How a value and a price make a score, as in `Selection`. Each result errs on the side that keeps a bound valid.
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
