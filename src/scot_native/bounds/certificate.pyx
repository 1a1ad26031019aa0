"""A lower bound on a sparse QP that is valid at any point and for any multipliers.

With c the gradient of the Lagrangian at x, the objective at a feasible x + e is at least the Lagrangian at x plus the
sum of c_j e_j + D_j e_j^2 / 2. That sum is minimised exactly under the bounds, least sizes, prices and budget. So a
solver's errors can weaken the bound but never break it. With the objective left out, a positive bound proves
infeasibility.

Where more curvature than D is needed, it is proved here, by factoring the Hessian less a multiple of its diagonal.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from scot_native.basics.arena cimport Arena
from scot_native.basics.ranking cimport offer, reset_ranking
from scot_native.bounds.selection cimport choose
from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

# A price below this share of the terms that make it up is rounding: it does not make the bound infinite, but costs
# what it could gain along the flattest direction that is not taken for level.
cdef double STATIONARY = 5e-14
# That holds only up to this many times the length of a step that the linear term could call for.
cdef double FAR = 1e3
# A ray must show a violation of this share of the constraints' terms.
cdef double INFEASIBLE = 1e-11
# The share of the diagonal that is proved to be curvature. As much again covers the rounding in the proof.
cdef double PROVED = 5e-11
# Removing the prices that are rounding cannot change the sign of one that is above this share of its terms.
cdef double FIRM = 1e-6
# A diagonal below this share of a variable's own curvature is no help against rounding.
cdef double FAINT = 1e-13


cdef int reserve_certificate(Certificate *out, int size, Arena arena) except -1:
    out.gradient, out.price, out.root = arena.doubles(size), arena.doubles(size), arena.doubles(size)
    out.slope, out.error, out.noise = arena.doubles(size), arena.doubles(size), arena.doubles(size)
    out.gain, out.largest = arena.doubles(size), arena.doubles(size + 1)
    out.picked, out.factors, out.members = arena.pointers(size), arena.doubles(size), arena.integers(size)
    out.square = arena.doubles(<size_t> size * padded(size))
    return 0


cdef void measure_roots(const SparseQp *qp, Certificate *out) noexcept nogil:
    cdef int j
    for j in range(qp.size):
        out.root[j] = sqrt(max(qp.hessian[<size_t> j * qp.size + j], 0))


cdef void evaluate(const SparseQp *qp, const double *x, Certificate *out) noexcept nogil:
    cdef int j, moved = 0
    cdef double twice_rise = 0
    for j in range(qp.size):
        if x[j] != qp.centre[j]:
            out.picked[moved] = qp.hessian + <size_t> j * qp.size
            out.factors[moved] = x[j] - qp.centre[j]
            moved += 1
    memcpy(out.gradient, qp.gradient, qp.size * sizeof(double))
    simd.combine(moved, out.picked, qp.size, out.factors, out.gradient)
    for j in range(qp.size):
        twice_rise += (x[j] - qp.centre[j]) * (qp.gradient[j] + out.gradient[j])
    out.value = qp.value + twice_rise / 2


cdef inline double _least_term(double slope, double curvature, double left, double right) noexcept nogil:
    cdef double step
    if curvature == 0:
        return 0 if slope == 0 else slope * (left if slope > 0 else right)
    step = min(max(-slope / curvature, left), right)
    return step * (slope + curvature * step / 2) if fabs(step) < INFINITY else -INFINITY


cdef inline double _least_change(
    const SparseQp *qp, int j, double x, double slope, double error, double curvature, bint is_rounding
) noexcept nogil:
    """The least that moving one variable within its bounds adds, for any slope within the error."""
    cdef double left = qp.lower[j] - x, right = qp.upper[j] - x
    if is_rounding and curvature == 0 and not (qp.may_slope and right - left < INFINITY):
        curvature = qp.least_curvature * qp.unit[j] * qp.unit[j]
    return min(_least_term(slope - error, curvature, left, right), _least_term(slope + error, curvature, left, right))


cdef inline double _least_change_to_size(
    const SparseQp *qp, int j, double x, double slope, double error, double curvature
) noexcept nogil:
    """As `_least_change`, over the points of at least the variable's least size, and with no curvature assumed."""
    cdef double left, right, change = INFINITY
    cdef int side
    for side in range(2):
        left = max(qp.lower[j], qp.least[j]) if side else qp.lower[j]
        right = qp.upper[j] if side else min(qp.upper[j], -qp.least[j])
        if left <= right:
            change = min(change, _least_term(slope - error, curvature, left - x, right - x))
            change = min(change, _least_term(slope + error, curvature, left - x, right - x))
    return change - 8 * DBL_EPSILON * fabs(change)


cdef bint _factor(const SparseQp *qp, Certificate *out, int count) noexcept nogil:
    """Whether the members' Hessian, on a unit diagonal, is above PROVED plus R'R, for the R left in `square`."""
    cdef int a, b, length = padded(count)
    cdef const double *row
    cdef double *target
    cdef double *scale = out.factors
    for a in range(count):
        if not out.root[out.members[a]] > 0:
            return False
        scale[a] = 1 / out.root[out.members[a]]
    for a in range(count):
        row, target = qp.hessian + <size_t> out.members[a] * qp.size, out.square + <size_t> a * length
        memset(target, 0, length * sizeof(double))
        target[a] = 1 - 2 * PROVED
        for b in range(a + 1, count):
            target[b] = row[out.members[b]] * scale[a] * scale[b]
    return simd.cholesky_rows(count, count, out.square, length, NULL)


cdef inline bint _is_doubtful(const SparseQp *qp, const Certificate *out, int j) noexcept nogil:
    return (
        qp.diagonal[j] < FAINT * out.root[j] * out.root[j] and qp.state[qp.group_of[j]] != DROPPED
        and fabs(out.slope[j]) <= FIRM * out.noise[j]
    )


cdef bint _hides_slopes(const SparseQp *qp, const double *x, const Certificate *out) noexcept nogil:
    """Whether the point lies so far out that a real slope along a flat direction could pass for rounding there."""
    cdef int j
    cdef double length = 0, steepest = 0
    for j in range(qp.size if qp.may_slope else 0):
        length += out.root[j] * fabs(x[j] - qp.centre[j])
        if qp.state[qp.group_of[j]] != DROPPED:
            steepest = max(steepest, fabs(qp.gradient[j]) / qp.unit[j])
    return length > FAR * steepest > 0


cdef double _distance_to_stationary(const SparseQp *qp, const double *x, bint is_far, Certificate *out) noexcept nogil:
    """The length, in the Hessian's norm, of a step that makes the doubtful variables' slopes equal their prices.

    Negative if their curvature cannot be proved, or if too little is at stake to try.
    """
    cdef int j, count = 0
    cdef double stake = 0, squares = 0
    for j in range(qp.size):
        if _is_doubtful(qp, out, j):
            out.members[count] = j
            count += 1
            squares += ((fabs(out.slope[j] - out.price[j]) + out.error[j]) / out.root[j]) ** 2
            if out.price[j] == 0:
                stake -= _least_change(qp, j, x[j], out.slope[j], out.error[j], qp.diagonal[j], not is_far)
    squares /= PROVED
    return sqrt(squares) if stake > max(1e-13 * fabs(out.value), squares) and _factor(qp, out, count) else -1


cdef double _lagrangian(
    const SparseQp *qp, const double *x, double *multipliers, bint is_ray, Certificate *out
) noexcept nogil:
    """Fill in the Lagrangian with its slopes and prices, and return the size of the terms in its value."""
    cdef int j, r
    cdef double limit, term, magnitude = qp.magnitude, size_of_terms = 0, reach = 0
    cdef const double *row
    if is_ray:
        memset(out.slope, 0, qp.size * sizeof(double))
        memset(out.noise, 0, qp.size * sizeof(double))
        out.lagrangian = 0
    else:
        for j in range(qp.size):
            magnitude += out.root[j] * fabs(x[j] - qp.centre[j])
        for j in range(qp.size):
            out.slope[j] = out.gradient[j]
            out.noise[j] = fabs(qp.gradient[j]) + out.root[j] * magnitude
            size_of_terms += fabs(qp.gradient[j] * (x[j] - qp.centre[j]))
        out.lagrangian = out.value - 4 * DBL_EPSILON * magnitude * magnitude
    for r in range(qp.row_count):
        limit = qp.row_upper[r] if multipliers[r] > 0 else qp.row_lower[r]
        if multipliers[r] == 0 or not fabs(limit) < INFINITY:
            multipliers[r] = 0
            continue
        row = qp.rows + <size_t> r * qp.size
        out.lagrangian += multipliers[r] * (simd.dot(qp.size, row, x) - limit)
        size_of_terms += fabs(multipliers[r] * limit)
        for j in range(qp.size):
            term = multipliers[r] * row[j]
            out.slope[j] += term
            out.noise[j] += fabs(term)
            size_of_terms += fabs(term * x[j])

    # A solver's error in the multipliers is in proportion to the largest of them, so it reaches every price.
    for j in range(qp.size if qp.row_count and not is_ray else 0):
        if x[j] != 0 or qp.state[qp.group_of[j]] == FORCED and qp.lower[j] < 0 < qp.upper[j]:
            reach = max(reach, out.noise[j] / qp.unit[j])
    for j in range(qp.size):
        out.error[j] = 0 if is_ray else DBL_EPSILON * out.noise[j]
        out.noise[j] += qp.unit[j] * reach
        out.price[j] = 0 if fabs(out.slope[j]) <= STATIONARY * out.noise[j] else out.slope[j]
    return size_of_terms


cdef void certify(
    const SparseQp *qp, const double *x, double *multipliers, bint is_ray, Certificate *out
) noexcept nogil:
    """Follows `measure_roots`, and `evaluate` at the same point, unless the multipliers are a ray."""
    cdef int j, group
    cdef double slope, error, curvature, inside, outside, paid = 0
    # A group that cannot stay at zero may raise the bound by being chosen.
    cdef double least_gain = 0 if qp.least == NULL else -INFINITY
    cdef double size_of_terms = _lagrangian(qp, x, multipliers, is_ray, out)
    cdef bint is_far = not is_ray and _hides_slopes(qp, x, out)
    cdef double distance = -1 if is_ray else _distance_to_stationary(qp, x, is_far, out)
    cdef double base = out.lagrangian - (distance * distance if distance > 0 else 0)
    out.lagrangian -= 4 * DBL_EPSILON * size_of_terms

    memset(out.gain, 0, qp.group_count * sizeof(double))
    for j in range(qp.size):
        group = qp.group_of[j]
        slope, error, curvature = out.slope[j], out.error[j], qp.diagonal[j]
        if is_ray or distance >= 0 and _is_doubtful(qp, out, j):
            slope, error, curvature = out.price[j], 0, 0
        elif distance > 0:
            error += out.root[j] * distance
        outside = x[j] * (curvature * x[j] / 2 - slope) - error * fabs(x[j])
        size_of_terms += out.noise[j] * fabs(x[j]) if is_ray else fabs(outside)
        if qp.state[group] == DROPPED:
            inside = outside
        else:
            inside = _least_change(qp, j, x[j], slope, error, curvature, out.price[j] == 0 and not is_far)
            if qp.least != NULL and qp.least[j] > 0:
                inside = max(inside, _least_change_to_size(qp, j, x[j], slope, error, curvature))
        if qp.state[group] == FREE:
            out.gain[group] += max(outside - inside, least_gain)
            base += outside
        else:
            base += inside
            size_of_terms += fabs(inside)

    for group in range(qp.group_count if qp.prices != NULL and not is_ray else 0):
        out.gain[group] -= qp.prices[group] * (1 - 8 * DBL_EPSILON)
        paid += qp.prices[group] if qp.state[group] == FORCED else 0
    paid *= 1 - (qp.group_count + 4) * DBL_EPSILON
    out.lagrangian += paid
    reset_ranking(out.largest, qp.budget + 1)
    for group in range(qp.group_count):
        if qp.state[group] == FREE:
            offer(out.largest, qp.budget + 1, out.gain[group])
    out.choice = choose(out.largest, qp.fewest, qp.budget)
    base += paid - out.choice.gain
    # Counting the gains keeps the bounds valid when `tighten` adds a huge one back.
    size_of_terms += 2 * out.choice.magnitude
    out.bound = base - (INFEASIBLE if is_ray else 4 * DBL_EPSILON) * size_of_terms
    if not out.bound > -INFINITY or not fabs(out.value) < INFINITY:
        out.bound = -INFINITY


cdef void tighten(const SparseQp *qp, const Certificate *certificate, double offset, Bounds *bounds) noexcept nogil:
    """Raise the bounds to the certificate's plus `offset`, with an allowance in case the two all but cancel.

    Fixing a group changes which gains are the largest.
    """
    cdef int group
    cdef double gain, bound = certificate.bound + offset - 1e-9 * fabs(offset)
    if not bound > -INFINITY:
        return
    bounds.node = max(bounds.node, bound)
    if qp.budget == 0 or bounds.if_dropped == NULL:
        return
    for group in range(qp.group_count):
        gain = certificate.gain[group]
        bounds.if_dropped[group] = max(bounds.if_dropped[group], bound + gain - certificate.choice.first_out)
        bounds.if_forced[group] = max(bounds.if_forced[group], bound + certificate.choice.last_in - gain)


cdef void tighten_drops(
    const SparseQp *qp, const double *x, Certificate *certificate, const double *estimates, double least, Bounds *bounds
) noexcept nogil:
    """Follows `certify`. Bound the node without each group whose drop is estimated to cost at least `least`.

    With H above R'R, making y.x zero adds at least (y.x)^2 / (2 |R^-T y|^2) to the Lagrangian, for any y on the group.
    The proved part of the diagonal pays for the slopes, but for those that press a variable against its bound.
    """
    cdef int a, b, j, group, count = 0, wanted = 0
    cdef double slope, error, along, squares, base = certificate.lagrangian
    cdef double *image = certificate.factors
    cdef const double *row
    for j in range(qp.size):
        group, slope, error = qp.group_of[j], certificate.slope[j], certificate.error[j]
        if qp.state[group] == DROPPED:
            if x[j] != 0:
                return
        else:
            certificate.members[count] = j
            count += 1
            wanted += qp.state[group] == FREE and estimates[group] >= least
            base += _least_change(qp, j, x[j], slope, error, PROVED * certificate.root[j] ** 2, False)
    if not (wanted and base > -INFINITY and _factor(qp, certificate, count)):
        return
    for group in range(qp.group_count):
        if qp.state[group] != FREE or not estimates[group] >= least:
            continue
        along = squares = 0
        for a in range(count):
            j = certificate.members[a]
            image[a] = x[j] * certificate.root[j] if qp.group_of[j] == group else 0
            along += image[a] * image[a]
        for a in range(count):
            if image[a] != 0:
                row = certificate.square + <size_t> a * padded(count)
                slope = image[a] / row[a]
                squares += slope * slope
                for b in range(a + 1, count):
                    image[b] -= slope * row[b]
        if squares > 0:
            bounds.if_dropped[group] = max(bounds.if_dropped[group], base + along * along / (2 * squares))
