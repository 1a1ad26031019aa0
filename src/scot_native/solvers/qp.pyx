"""The perspective relaxation of a sparse QP, solved on a small working set and warm-started.

The relaxation replaces the free variables' x'Dx by the square of the k-support norm. The few largest of
sqrt(D_j) |x_j| each take a unit of the budget; the rest share what is left, b, at the cost
(sum of sqrt(D_j) |x_j|)^2 / b. With that division and the signs fixed, it is an ordinary QP. Each round solves one,
takes a certificate, and lets in the variables that the certificate prices as worth having.

Where the budget is slack, a variable's price and least size decide its share z instead. The least of D x^2 / (2 z) +
price z is then linear in |x| up to a knee, and the variable's own quadratic beyond it. Where both the budget and
least sizes bind, the budget's multiplier is a premium on every price, and an augmented Lagrangian finds it.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from scot_native.basics.arena cimport Arena
from scot_native.bounds.certificate cimport (
    DROPPED, FORCED, FREE, Bounds, SparseQp, certify, evaluate, measure_roots, reserve_certificate, tighten,
)
from scot_native.solvers.projection cimport INFEASIBLE, SOLVED, Projection
from scot_native.basics.ranking cimport offer, reset_ranking
from scot_native.simd.kernels cimport Kernels, best_kernels, padded

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_ROUNDS = 200
    # Rounds that let nothing in, and only refine the point or divide the budget again.
    MOST_IDLE_ROUNDS = 6
    LEAST_ENTRANTS = 8
    MOST_IDLE_ROUNDS_AT_KNEES = 20
    # A working set of this size may take too long.
    SLOW = 100

# The share of its unit's square that is added to a nearly linear variable's curvature, to keep its steps finite.
cdef double PROXIMAL = 1e-5
# Least sizes matter beside the budget if they leave this much of it unused, and a premium is taken to move no less.
cdef double HELD_BACK = 0.05, LEAST_YIELD = 0.3
# After so many multiplications a solve returns what it has, so that its caller can stop, or go on from there.
cdef double MOST_WORK = 1e9


cdef inline double _shared_root(const SparseQp *qp, const double *split, int variable) noexcept nogil:
    return split[variable] if split != NULL and qp.state[qp.group_of[variable]] == FREE else 0


cdef inline double _price_of(const SparseQp *qp, int j) noexcept nogil:
    return qp.prices[qp.group_of[j]] if qp.prices != NULL else 0


cdef class QpSolver:
    def __cinit__(self, int size, int row_count):
        cdef Arena arena = Arena()
        self.arena = arena
        self.projection = Projection(size, row_count)
        reserve_certificate(&self.certificate, size, arena)
        self.working = arena.integers(size)
        self.position = arena.integers(size)
        self.sign = <signed char *> arena.take(size)
        self.scratch, self.loads = arena.doubles(padded(size + 1)), arena.doubles(padded(size + 1))
        self.largest = arena.doubles(size + LEAST_ENTRANTS + 1)

    cdef void solve(
        self, const SparseQp *qp, const double *split, double *x, double cutoff, double slack, Bounds *bounds
    ) noexcept nogil:
        """Improve `x` and the bounds, until they reach the cutoff or can gain only the share `slack` of the way."""
        cdef int j, outcome, entrants, most_idle, idle = 0
        cdef double relaxed
        cdef bint is_tight, stale = True
        self.qp, self.split, self.is_feasible = qp, split, False
        self.work, self.stops_at_knees = 0, False
        self.projection.row_lower, self.projection.row_upper = qp.row_lower, qp.row_upper
        for j in range(qp.size):
            x[j] = 0 if qp.state[qp.group_of[j]] == DROPPED else min(max(x[j], qp.lower[j]), qp.upper[j])
            self.sign[j] = 0
        measure_roots(qp, &self.certificate)
        self._divide(x, False)
        evaluate(qp, x, &self.certificate)

        for _ in range(MOST_ROUNDS):
            if stale:
                self._rebuild(x)
            outcome = self._step(x)
            self.work += 15.0 * qp.size * (self.projection.size + 10)
            self.work += (1 + stale) * <double> self.projection.size ** 3 / 2 if self.projection.size >= SLOW else 0
            self.is_feasible = outcome == SOLVED
            if outcome == INFEASIBLE:
                certify(qp, x, self.projection.multipliers, True, &self.certificate)
                if self.certificate.bound > 0:
                    bounds.node = INFINITY
                    return
                self.certificate.bound = -INFINITY
                stale = False
                if self._price(x, True, &stale) == 0:
                    return
                continue

            evaluate(qp, x, &self.certificate)
            certify(qp, x, self.projection.multipliers, False, &self.certificate)
            tighten(qp, &self.certificate, 0, bounds)
            if bounds.node >= cutoff or outcome != SOLVED:
                return
            # From a feasible point, steps that stop at the knees cannot become infeasible, and always descend.
            stale = self._divide(x, True)
            stale |= self.has_knees != self.stops_at_knees
            self.stops_at_knees = self.has_knees
            relaxed = self.certificate.value + self.penalty
            if relaxed < cutoff and relaxed - self.certificate.bound < slack * min(cutoff - relaxed, fabs(relaxed)):
                return
            if self.projection.size >= SLOW and self.work > MOST_WORK:
                return
            entrants = self._price(x, False, &stale)
            if entrants == 0:
                idle += 1
                is_tight = relaxed - self.certificate.bound <= 1e-13 * fabs(relaxed)
                most_idle = MOST_IDLE_ROUNDS_AT_KNEES if self.has_knees else MOST_IDLE_ROUNDS
                if idle >= most_idle or is_tight and not stale:
                    return

    cdef double _knee(self, int j, int sign) noexcept nogil:
        """The size from which a free variable takes a whole share, or zero if it always does."""
        cdef const SparseQp *qp = self.qp
        if qp.state[qp.group_of[j]] != FREE or not self.split[j] > 0:
            return 0
        cdef double knee = sqrt(2 * (_price_of(qp, j) + self.premium)) / self.split[j]
        return min(max(knee, qp.least[j] if qp.least != NULL else 0), qp.upper[j] if sign > 0 else -qp.lower[j])

    cdef double _slope_to_knee(self, int j, int sign) noexcept nogil:
        cdef double knee = self._knee(j, sign), price = _price_of(self.qp, j) + self.premium
        return self.split[j] * self.split[j] * knee / 2 + price / knee if knee > 0 else 0

    cdef double _excess(self, const double *x) noexcept nogil:
        """By how much the shares that the knees give exceed the budget."""
        cdef int j
        cdef double knee, shares = 0
        for j in range(self.qp.size):
            if x[j] != 0 and self.qp.state[self.qp.group_of[j]] == FREE:
                knee = self._knee(j, 1 if x[j] > 0 else -1)
                shares += fabs(x[j]) / knee if fabs(x[j]) < knee else 1
        return shares - self.qp.budget

    cdef bint _divide(self, const double *x, bint has_slopes) noexcept nogil:
        """Give the free variables their shares at `x`. Returns whether the division changed."""
        cdef const SparseQp *qp = self.qp
        cdef double excess = -qp.budget
        cdef bint changed, had_knees = self.has_knees
        if self.stiffness > 0 and has_slopes:
            self.premium = max(self.premium + self.stiffness * self._excess(x), self.premium / 4)
            return self._divide_at_premium(x, True)
        self.premium = self.stiffness = 0
        self.has_knees = self.split != NULL and qp.fewest < qp.budget
        excess = self._excess(x) if self.has_knees else excess
        self.has_knees &= excess <= 0
        changed = self._divide_at_knees(x, has_slopes) if self.has_knees else self._share_budget(x)
        if self.split != NULL and qp.least != NULL and not self.has_knees and self.threshold > 0:
            self.premium = self.threshold * self.threshold / 2
            if self._excess(x) < -HELD_BACK:
                self.premium = min(self.premium, self.last_premium) if self.last_premium > 0 else self.premium
                return self._divide_at_premium(x, False)
            self.premium = 0
        self.penalty += self._paid(0 if self.has_knees else qp.budget if excess > -qp.budget else qp.fewest)
        return changed or had_knees != self.has_knees

    cdef bint _divide_at_premium(self, const double *x, bint has_slopes) noexcept nogil:
        """The stiffness makes each step Newton's for the premium, but is limited where least sizes set the knees."""
        cdef int j, count = 0
        cdef double knee, excess = self._excess(x), curvature = 0, yielding = 0
        self.has_knees, self.last_premium = True, self.premium
        self._divide_at_knees(x, has_slopes)
        for j in range(self.qp.size):
            if x[j] != 0 and (knee := self._knee(j, 1 if x[j] > 0 else -1)) > 0:
                curvature, count = curvature + (self.split[j] * knee) ** 2, count + 1
                yielding += fabs(x[j]) / knee if self.sign[j] and knee > self.qp.least[j] else 0
        self.stiffness = curvature / max(count, 1) / max(yielding, LEAST_YIELD)
        self.penalty += self._paid(0) - self.premium * (self.qp.budget + min(excess, 0))
        self.penalty += self.stiffness * max(excess, 0) ** 2
        return True

    cdef double _paid(self, int free) noexcept nogil:
        """The prices of the forced groups, and of so many of the cheapest free ones."""
        cdef const SparseQp *qp = self.qp
        cdef int group
        cdef double paid = 0
        if qp.prices == NULL:
            return 0
        reset_ranking(self.largest, free)
        for group in range(qp.group_count):
            if qp.state[group] == FORCED:
                paid += qp.prices[group]
            elif qp.state[group] == FREE and free:
                offer(self.largest, free, -qp.prices[group])
        for group in range(free):
            paid -= self.largest[group]
        return paid

    cdef bint _divide_at_knees(self, const double *x, bint has_slopes) noexcept nogil:
        """A variable at its knee goes to the side on which the last certificate's slope falls."""
        cdef const SparseQp *qp = self.qp
        cdef int j, side, sign
        cdef double size, knee, slope, outward
        cdef bint changed = False
        self.threshold = self.penalty = 0
        for j in range(qp.size):
            if x[j] == 0 or qp.state[qp.group_of[j]] != FREE:
                continue
            size, side = fabs(x[j]), 1 if x[j] > 0 else -1
            knee, slope = self._knee(j, side), self._slope_to_knee(j, side)
            sign = side if size < knee else 0
            if has_slopes and fabs(size - knee) <= 1e-12 * knee:
                outward, sign = side * self.certificate.price[j], side * (self.sign[j] != 0)
                if outward < 0 and knee < (qp.upper[j] if side > 0 else -qp.lower[j]):
                    sign = 0
                elif outward - self.split[j] * self.split[j] * size + slope > 0:
                    sign = side
            if knee > 0:
                self.penalty += size * (slope - self.split[j] * self.split[j] * size / 2) if sign else (
                    _price_of(qp, j) + self.premium
                )
            changed |= sign != self.sign[j]
            self.sign[j] = sign
        return changed

    cdef bint _share_budget(self, const double *x) noexcept nogil:
        """Divide the budget as the k-support norm does at `x`. Returns whether the division changed."""
        cdef const SparseQp *qp = self.qp
        cdef int j, whole = 0, before = self.shared_budget
        cdef double size, rest = 0, cut = INFINITY
        cdef signed char sign
        cdef bint changed = False
        self.threshold = self.penalty = 0
        if self.split == NULL or qp.budget == 0:
            self.split = NULL
            return False
        reset_ranking(self.largest, qp.budget)
        for j in range(qp.size):
            if x[j] != 0 and qp.state[qp.group_of[j]] == FREE:
                rest += self.split[j] * fabs(x[j])
                offer(self.largest, qp.budget, self.split[j] * fabs(x[j]))
        while whole < qp.budget - 1 and self.largest[whole] > 0 and self.largest[whole] * (qp.budget - whole) > rest:
            cut = self.largest[whole]
            rest -= cut
            whole += 1
        self.shared_budget = qp.budget - whole
        self.threshold = max(rest, 0) / self.shared_budget
        self.penalty = rest * self.threshold / 2
        for j in range(qp.size):
            if x[j] != 0 and qp.state[qp.group_of[j]] == FREE:
                size = self.split[j] * fabs(x[j])
                sign = 0 if size >= cut or size == 0 else 1 if x[j] > 0 else -1
                self.penalty -= size * size / 2 if sign else 0
                changed |= sign != self.sign[j]
                self.sign[j] = sign
        return changed or before != self.shared_budget

    cdef void _rebuild(self, const double *x) noexcept nogil:
        """Start the working set again, with the variables that are not zero or have just been let in."""
        cdef const SparseQp *qp = self.qp
        cdef int j
        cdef bint is_plain
        self.projection.clear()
        for j in range(qp.size):
            is_plain = qp.state[qp.group_of[j]] == FORCED or self.split == NULL and qp.size < 4 * SLOW
            if qp.state[qp.group_of[j]] != DROPPED and (
                x[j] != 0 or self.position[j] == -2 or is_plain and qp.lower[j] < 0 < qp.upper[j]
            ):
                self._enter(j, x[j])
            else:
                self.position[j] = -1

    cdef void _enter(self, int variable, double x) noexcept nogil:
        cdef const SparseQp *qp = self.qp
        cdef int i, place = self.projection.size, sign = self.sign[variable]
        cdef const double *row = qp.hessian + <size_t> variable * qp.size
        cdef double shared, knee = 0
        cdef int side = sign if sign else 1 if x > 0 else -1
        self.working[place], self.position[variable], self.loads[place] = variable, place, 0
        for i in range(place + 1):
            self.scratch[i] = row[self.working[i]]
        self.scratch[place] += PROXIMAL * max(qp.unit[variable] ** 2 * (1 - 1e-9) - row[variable], 0)
        if sign:
            self.loads[place] = sign / self._knee(variable, sign) if self.has_knees else sign * self.split[variable]
            shared = self.loads[place] * (self.stiffness if self.has_knees else 1.0 / self.shared_budget)
            for i in range(place + 1):
                self.scratch[i] += shared * self.loads[i]
            self.scratch[place] -= self.split[variable] * self.split[variable]
        self.projection.lower[place] = 0 if sign > 0 else qp.lower[variable]
        self.projection.upper[place] = 0 if sign < 0 else qp.upper[variable]
        if self.stops_at_knees and (sign or x != 0):
            knee = self._knee(variable, side)
        if knee > 0 and (sign != 0) == (side > 0):
            self.projection.upper[place] = side * knee
        elif knee > 0:
            self.projection.lower[place] = side * knee
        for i in range(qp.row_count):
            self.projection.rows[i][place] = qp.rows[<size_t> i * qp.size + variable]
        self.projection.append(self.scratch, qp.unit[variable])

    cdef int _step(self, double *x) noexcept nogil:
        """Solve the working set's QP, and move `x` there if it has a solution."""
        cdef int i, j, size = self.projection.size
        cdef double shared
        for i in range(size):
            self.projection.x[i] = x[self.working[i]]
        if self.has_knees:
            shared = self.stiffness * self._excess(x) if self.stiffness > 0 else 0
        else:
            shared = simd.dot(size, self.loads, self.projection.x) / max(self.shared_budget, 1)
        for i in range(size):
            j = self.working[i]
            self.scratch[i] = self.certificate.gradient[j]
            if self.sign[j]:
                self.scratch[i] += shared * self.loads[i] - self.split[j] * self.split[j] * x[j]
                self.scratch[i] += self.sign[j] * self._slope_to_knee(j, self.sign[j]) if self.has_knees else 0
        cdef int outcome = self.projection.solve(self.scratch)
        if outcome == SOLVED:
            for i in range(size):
                x[self.working[i]] = self.projection.x[i]
        return outcome

    cdef int _price(self, const double *x, bint is_ray, bint *stale) noexcept nogil:
        """Let in the zero variables that most want to move. Sets `stale` if the factor must be made again."""
        cdef const SparseQp *qp = self.qp
        cdef int j, sign, entrants = 0, idle = 0, most = max(LEAST_ENTRANTS, self.projection.size // 2)
        cdef double price, threshold
        cdef double *pull = self.certificate.factors
        reset_ranking(self.largest, most)
        for j in range(qp.size):
            pull[j] = 0
            if x[j] != 0 or qp.state[qp.group_of[j]] == DROPPED:
                continue
            price = self.certificate.price[j]
            idle += self.position[j] >= 0
            if (price < 0 and qp.upper[j] > 0) or (price > 0 and qp.lower[j] < 0):
                if self.position[j] < 0 or self.sign[j] * price > 0:
                    threshold = self.threshold * _shared_root(qp, self.split, j)
                    if self.has_knees:
                        threshold = self._slope_to_knee(j, -1 if price > 0 else 1)
                    pull[j] = (fabs(price) - (0 if is_ray else threshold)) / qp.unit[j]
                    offer(self.largest, most, pull[j])
        # A ray holds only while the variables that it was found with stay in.
        stale[0] |= not is_ray and idle > LEAST_ENTRANTS + self.projection.size // 4
        for j in range(qp.size):
            if pull[j] > 0 and pull[j] >= self.largest[most - 1]:
                entrants += 1
                sign = -1 if self.certificate.price[j] > 0 else 1
                self.sign[j] = sign if _shared_root(qp, self.split, j) > 0 else 0
                if is_ray and self.position[j] >= 0 or self.has_knees and self._knee(j, sign) == 0:
                    self.sign[j] = 0
                stale[0] |= self.position[j] >= 0
                self.position[j] = -2
        for j in range(qp.size if entrants else 0):
            if self.position[j] == -2 and not stale[0]:
                self._enter(j, 0)
            elif self.position[j] >= 0 and stale[0] and is_ray:
                self.position[j] = -2
        return entrants

    cdef void drop_costs(self, const double *x, double *costs) noexcept nogil:
        """For each group, an estimate of how far dropping it raises the minimum on the working set. It proves nothing.

        For any y on the group that is (y.x)^2 / (2 |J y|^2); y is x times the Hessian's diagonal.
        """
        cdef const SparseQp *qp = self.qp
        cdef int i, j, other, group, size = self.projection.size
        cdef double **inverse = self.projection.inverse
        cdef double *image = self.scratch
        cdef double weight, along
        memset(costs, 0, qp.group_count * sizeof(double))
        for j in range(size):
            group = qp.group_of[self.working[j]]
            if qp.state[group] != FREE or x[self.working[j]] == 0 or costs[group] > 0:
                continue
            along = 0
            memset(image, 0, size * sizeof(double))
            for other in range(j, size if qp.size > qp.group_count + 1 else j + 1):
                if qp.group_of[self.working[other]] == group:
                    weight = x[self.working[other]] * qp.unit[self.working[other]] ** 2
                    along += weight * x[self.working[other]]
                    for i in range(other, size):
                        image[i] += weight * inverse[i][other]
            costs[group] = along * along / (2 * simd.dot(size, image, image))

    cdef bint works_on_whole_node(self) noexcept nogil:
        """Whether the working set's QP is the node's own, so that its drop costs are likely to be proved."""
        cdef int j
        for j in range(self.qp.size):
            if self.qp.state[self.qp.group_of[j]] != DROPPED and (self.position[j] < 0 or self.sign[j] != 0):
                return False
        return self.is_feasible


def solve_qp(
    double value, const double[::1] gradient, const double[:, ::1] hessian, const double[::1] centre,
    const double[::1] diagonal, const double[::1] unit, double magnitude, double least_curvature, bint may_slope,
    const double[::1] lower, const double[::1] upper, const double[:, ::1] rows, const double[::1] row_lower,
    const double[::1] row_upper, tuple given=None,
):
    """Minimise a convex quadratic, expanded at `centre`, in one or more variables and with no budget.

    Returns the point or None, the rows' multipliers or their ray, and a lower bound, infinite if none is feasible.
    The bound comes from the tangent plane at that very point. A point and multipliers that are `given` are only
    certified.
    """
    cdef int size = gradient.shape[0], row_count = rows.shape[0]
    cdef const int[::1] group_of = np.full(size, -1, dtype=np.intc)
    cdef signed char forced = FORCED
    cdef SparseQp qp = SparseQp(
        size=size, value=value, gradient=&gradient[0], hessian=&hessian[0, 0], centre=&centre[0], diagonal=&diagonal[0],
        unit=&unit[0], magnitude=magnitude, least_curvature=least_curvature, lower=&lower[0], upper=&upper[0],
        row_count=row_count, rows=NULL, row_lower=NULL, row_upper=NULL, group_of=&group_of[0], group_count=0,
        state=&forced + 1, fewest=0, budget=0, prices=NULL, may_slope=may_slope, least=NULL,
    )
    if row_count:
        qp.rows, qp.row_lower, qp.row_upper = &rows[0, 0], &row_lower[0], &row_upper[0]
    cdef Bounds bounds = Bounds(node=-INFINITY, if_dropped=NULL, if_forced=NULL)
    cdef QpSolver solver = QpSolver(size, row_count)
    point = np.array(centre if given is None else given[0])
    cdef double[::1] weights, x = point
    if given is not None:
        weights = np.append(given[1], 0.0)
        measure_roots(&qp, &solver.certificate)
        evaluate(&qp, &x[0], &solver.certificate)
        certify(&qp, &x[0], &weights[0], False, &solver.certificate)
        return point, given[1], solver.certificate.bound
    with nogil:
        solver.solve(&qp, NULL, &x[0], INFINITY, 0, &bounds)
    multipliers = np.array([solver.projection.multipliers[r] for r in range(row_count)], dtype=np.float64)
    if solver.is_feasible:
        return point, multipliers, solver.certificate.bound
    return None, multipliers, INFINITY if bounds.node == INFINITY else -INFINITY
