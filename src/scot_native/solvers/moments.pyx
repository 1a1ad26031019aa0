"""The part of a step of the semidefinite relaxation that divides the budget among the variables.

A variable that is chosen with probability z, and then has the size t, has the moments x = z t and s = z t^2. This
finds the nearest moments with s at least that, t within its limits, and the z summing to no more than the budget. At a
given price for z the variables separate, so it is a search for that price. Nothing here is trusted.
"""

from libc.math cimport copysign, fabs, sqrt

cdef enum:
    MOST_STEPS = 60

cdef double ACCURACY = 1e-6


cdef inline double _best_size(double a, double b, double price) noexcept nogil:
    """The root of a t - price - b - price / t^2. That is concave and rises, so Newton's method climbs to it."""
    cdef double step, t = max(price / a, (price + b) / a)
    for _ in range(MOST_STEPS):
        step = (price + b + price / (t * t) - a * t) / (a + 2 * price / (t * t * t))
        t += max(step, 0)
        if step <= ACCURACY * t:
            break
    return t


cdef inline double _nearest(
    double a, double b, double price, double least, double most, double *x, double *s
) noexcept nogil:
    """Minimise (x - a)^2 + (s - b)^2 / 2 + price z, for a >= 0. Returns z."""
    cdef double t, z = 0
    if a > 0 and most > 0:
        t = min(max(_best_size(a, b, price), least), most)
        z = max(min((a - price / (2 * t)) / t, (2 * a * t + b * t * t - price) / (t * t * (2 + t * t))), 0)
        if z * t > most:
            z, t = 1, most
        x[0], s[0] = z * t, max(z * t * t, b)
    else:
        x[0], s[0] = 0, max(b, 0)
    return z


def project_moments(
    const double[::1] first, const double[::1] second, const double[::1] least, const double[::1] lower,
    const double[::1] upper, const double[::1] prices, double budget, double price, double[::1] x, double[::1] s,
):
    """Fill `x` and `s`, and return the price of the budget. `price` is a guess at it, and `prices` are added to it."""
    cdef int j
    cdef double total, most, low = 0, high = 0, low_excess = 0, high_excess = 0, factor = 1.05
    price = max(price, 1e-14)
    with nogil:
        for _ in range(MOST_STEPS):
            total = -budget
            for j in range(first.shape[0]):
                most = upper[j] if first[j] > 0 else -lower[j]
                total += _nearest(fabs(first[j]), second[j], price + prices[j], least[j], most, &x[j], &s[j])
                x[j] = copysign(x[j], first[j])
            if fabs(total) <= 100 * ACCURACY * budget or (total < 0 and price <= 1e-14):
                break
            if total > 0:
                low, low_excess, high_excess = price, total, high_excess / 2 if factor == 0 else high_excess
            else:
                high, high_excess, low_excess = price, total, low_excess / 2 if factor == 1 else low_excess
            if low == 0 or high == 0:
                price, factor = max(price * factor if total > 0 else price / factor, 1e-14), factor * factor
            elif high > 4 * low:
                price = sqrt(low * high)
            else:
                # The Illinois rule: an end that stays twice in a row counts for half.
                price, factor = low + (high - low) * low_excess / (low_excess - high_excess), total < 0
    return price
