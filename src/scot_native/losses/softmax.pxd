# The remainder of log(sum(exp(t))), with p its probabilities and s a step in t less its mean under p.
#
# The expansion's slope after the step is q = p (1 + s). If that is nowhere negative it is a distribution, and the plane
# of that slope which is KL(q, p) = E[(1 + s) log(1 + s) - s] below the tangent's, at t, lies below the function. For
# s >= -1 the bracket is at most s^2/2 - s^3/6 + s^4/3, and at most s^2/2 + s^2 max(-s, 0)/2. The expansion has already
# taken s^2/2. `fall` is the largest -s.

from libc.math cimport INFINITY


cdef inline double softmax_remainder(double second, double third, double fourth, double fall) noexcept nogil:
    return min(fourth / 3 - third / 6, second * max(fall, 0) / 2) if fall <= 1 and fourth < INFINITY else INFINITY
