"""The bound at a node of the general tree, for an objective that is not quadratic.

Newton's method runs on the node's variables only until the node's fate is clear. The tangent plane of the quadratic
expansion at the end of a step, lowered by the step's remainder, lies below the objective. So the certificate of the
step's QP, less that remainder, bounds the node long before the method has converged.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from scot_native.bounds.certificate cimport DROPPED, FREE, Bounds, SparseQp, tighten
from scot_native.losses.objective cimport Objective
from scot_native.trees.relaxation cimport Branch, Relaxation
from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

cdef enum:
    MOST_STEPS = 40
    MOST_HALVINGS = 30
    # Beyond this many variables, a level does not keep an inverse Hessian.
    LARGEST_REMEMBERED = 1000

# After so many multiplications a node settles for the bound that it has.
cdef double MOST_WORK = 1e9
# With a budget of one, trying one more group is cheaper than a fit, unless the fit is expected to get this
# share of the way to the cutoff.
cdef double PROMISING = 0.8


# What a level remembers of its last fit. The inverse Hessian follows it, downdated as groups are dropped.
ctypedef struct Memory:
    double fitted
    double estimate
    # The expected cost of the one group dropped since the fit; zero for no group, and negative for several.
    double last_cost
    double last_group


cdef class FitRelaxation(Relaxation):
    """`model` gives the constraints, the groups, the ridge as its diagonal, and a value and centre to fall back on.
    `columns` are the objective's numbers for its variables. `costs`, which the trees of a search share, has a row for
    each of the problem's groups, and `groups` are the rows of this tree's. `may_estimate` says that the constraints may
    well not matter. With `defers_leaves`, full supports become candidates without a fit. `rows` measures the work of a
    pass.
    """

    cdef Objective objective
    cdef const Py_ssize_t[::1] all_columns
    cdef double negligible, rows
    # The QP of one Newton step, on the node's variables alone. Its variable i is the relaxation's `kept[i]`.
    cdef SparseQp step
    cdef int *kept
    cdef Py_ssize_t *columns
    cdef double *x
    cdef double *target
    cdef double *change
    cdef double *step_split
    # Each variable's value in the last full support that held it, which starts the next.
    cdef double *leaf_start
    # For each group, what dropping it has really cost so far, and what the quadratic expansion expected.
    cdef double[:, ::1] costs
    cdef const Py_ssize_t[::1] groups
    cdef bint has_bound, defers_leaves

    def __init__(
        self, model, split, Objective objective, const Py_ssize_t[::1] columns, double negligible, double[:, ::1] costs,
        const Py_ssize_t[::1] groups, bint may_estimate, bint defers_leaves, double rows
    ):
        Relaxation.__init__(self, model, split)
        cdef size_t size = self.qp.size
        self.objective, self.all_columns, self.negligible, self.costs = objective, columns, negligible, costs
        self.groups, self.defers_leaves, self.rows = groups, defers_leaves, rows
        if may_estimate and split is None and size <= LARGEST_REMEMBERED:
            self.memory_size = sizeof(Memory) // sizeof(double) + (size + 1) * padded(size)
        self.kept = self.arena.integers(size)
        self.columns = <Py_ssize_t *> self.arena.take(size * sizeof(Py_ssize_t))
        self.x, self.target = self.arena.doubles(size), self.arena.doubles(size)
        self.change, self.leaf_start = self.arena.doubles(size), self.arena.doubles(size)
        self.step_split = self.arena.doubles(size) if split is not None else NULL
        memcpy(self.leaf_start, self.qp.centre, size * sizeof(double))
        self.step = self.qp
        self.step.centre, self.step.group_of = self.x, self.arena.integers(size)
        self.step.gradient, self.step.hessian = self.arena.doubles(size), self.arena.doubles(size * size)
        self.step.diagonal, self.step.unit = self.arena.doubles(size), self.arena.doubles(size)
        self.step.lower, self.step.upper = self.arena.doubles(size), self.arena.doubles(size)
        self.step.least = self.arena.doubles(size) if self.qp.least != NULL else NULL
        self.step.rows = self.arena.doubles(size * self.qp.row_count)

    cdef int solve(self, Branch *node, double cutoff) except -1 nogil:
        cdef int i
        cdef double predicted = 0, decrease
        cdef bint is_settled
        cdef Bounds model
        cdef Memory *memory = <Memory *> node.memory
        cdef double *start = node.x if node.budget else self.leaf_start
        if node.budget == 0 and self.defers_leaves:
            return 0
        if not self._begin(node, start):
            return 0
        # Far from the minimum a loss can be all but linear, where Newton's steps are wild.
        if not self.step.value <= self.qp.value and not self._begin(node, self.qp.centre):
            return 0

        for _ in range(MOST_STEPS):
            model = Bounds(node=-INFINITY, if_dropped=NULL, if_forced=NULL)
            memcpy(self.target, self.x, self.step.size * sizeof(double))
            self.solver.solve(&self.step, self.step_split, self.target, INFINITY, 1e-9, &model)
            if not self.solver.is_feasible:
                return 0
            predicted = self.solver.certificate.value + self.solver.penalty
            decrease = self._merit(self.step.value, self.x) - predicted
            is_settled = (
                decrease <= 1e-7 * fabs(predicted) or self.work > MOST_WORK
                or self.has_bound and 2 * decrease < cutoff - predicted
            )
            # A node near the root is certified even if it cannot be pruned, for the bound that a stopped solve reports.
            if self.solver.certificate.bound >= cutoff or (is_settled and (node.budget > 3 or not self.has_bound)):
                self._certify(node)
                if node.bounds.node >= cutoff:
                    break
            if is_settled or not self._advance():
                break

        for i in range(self.step.size):
            start[self.kept[i]] = node.x[self.kept[i]] = self.target[i]
        self.has_bound = True
        if node.budget and self.memory_size and memory.last_cost > 0 and predicted > memory.fitted:
            self.costs[self.groups[<int> memory.last_group], 0] += predicted - memory.fitted
            self.costs[self.groups[<int> memory.last_group], 1] += memory.last_cost
        if node.budget and node.bounds.node < cutoff:
            self.solver.drop_costs(self.target, node.scores)
            self._correct(node.scores)
            self._remember(node, predicted)
        return 0

    cdef double _bias(self, int group) noexcept nogil:
        group = self.groups[group]
        return self.costs[group, 0] / self.costs[group, 1] if self.costs[group, 1] > 0 else 1

    cdef void _correct(self, double *scores) noexcept nogil:
        cdef int group
        for group in range(self.qp.group_count):
            scores[group] *= self._bias(group)

    cdef bint _begin(self, Branch *node, const double *start) except -1 nogil:
        """Expand at the feasible point nearest to `start`, if one is found."""
        cdef size_t i, size
        cdef Bounds distance = Bounds(node=-INFINITY, if_dropped=NULL, if_forced=NULL)
        self._restrict(node, start)
        if self.qp.row_count:
            size, self.step.value, self.step.magnitude = self.step.size, 0, 0
            memset(<double *> self.step.gradient, 0, size * sizeof(double))
            memset(<double *> self.step.hessian, 0, size * size * sizeof(double))
            for i in range(size):
                (<double *> self.step.unit)[i] = self.qp.unit[self.kept[i]]
                (<double *> self.step.hessian)[i * size + i] = self.step.unit[i] ** 2 + self.step.diagonal[i]
            memcpy(self.target, self.x, size * sizeof(double))
            self.solver.solve(&self.step, NULL, self.target, INFINITY, 1, &distance)
            if not self.solver.is_feasible:
                node.bounds.node = INFINITY if distance.node == INFINITY else node.bounds.node
                return False
            memcpy(self.x, self.target, size * sizeof(double))
        self._expand()
        return True

    cdef void _restrict(self, const Branch *node, const double *start) noexcept nogil:
        cdef int i, j, r, size = 0
        for j in range(self.qp.size):
            if node.state[self.qp.group_of[j]] != DROPPED:
                self.kept[size] = j
                size += 1
        self.step.size, self.step.state, self.step.budget = size, node.state, node.budget
        self.step.fewest = node.fewest
        for i in range(size):
            j = self.kept[i]
            self.columns[i] = self.all_columns[j]
            self.x[i] = min(max(start[j], self.qp.lower[j]), self.qp.upper[j])
            (<int *> self.step.group_of)[i] = self.qp.group_of[j]
            (<double *> self.step.diagonal)[i] = self.qp.diagonal[j]
            (<double *> self.step.lower)[i], (<double *> self.step.upper)[i] = self.qp.lower[j], self.qp.upper[j]
            if self.qp.least != NULL:
                (<double *> self.step.least)[i] = self.qp.least[j]
            if self.split != NULL:
                self.step_split[i] = self.split[j]
            for r in range(self.qp.row_count):
                (<double *> self.step.rows)[<size_t> r * size + i] = self.qp.rows[<size_t> r * self.qp.size + j]

    cdef int _expand(self) except -1 nogil:
        cdef size_t i, size = self.step.size
        self.step.value = self.objective.expand(
            self.columns, size, self.x, self.negligible, <double *> self.step.gradient, <double *> self.step.hessian
        )
        self.work += self.rows * (size * size / 8.0 + size + 30) + size * size * (size / 2.0 + 15)
        self.step.magnitude = sqrt(fabs(self.step.value))
        cdef double *unit = <double *> self.step.unit
        for i in range(size):
            unit[i] = max(sqrt(self.step.hessian[i * size + i]), 1e-6 * self.qp.unit[self.kept[i]])
        return 0

    cdef double _merit(self, double value, const double *x) noexcept nogil:
        """The perspective relaxation's objective, which is what the steps minimise."""
        self.solver._divide(x, False)
        return value + self.solver.penalty

    cdef int _certify(self, Branch *node) except -1 nogil:
        cdef int i
        cdef double margins = 0
        for i in range(self.step.size):
            self.change[i] = self.target[i] - self.x[i]
            margins += self.solver.certificate.root[i] * fabs(self.x[i])
        cdef double remainder = self.objective.remainder(
            self.columns, self.step.size, self.x, self.change, self.negligible
        )
        # Large coefficients that cancel leave their rounding in the margins.
        cdef double rounding = 8 * DBL_EPSILON * margins * self.step.magnitude
        tighten(&self.step, &self.solver.certificate, -remainder - rounding, &node.bounds)
        return 0

    cdef bint _advance(self) except -1 nogil:
        """Move towards the target and expand there. Returns whether a better point was found."""
        cdef int i, halvings
        cdef double before = self._merit(self.step.value, self.x), value
        for i in range(self.step.size):
            self.change[i] = self.target[i] - self.x[i]
            self.x[i] = self.target[i]
        self._expand()
        value = self.step.value
        for halvings in range(MOST_HALVINGS):
            if self._merit(value, self.x) < before:
                if halvings:
                    self._expand()
                return True
            for i in range(self.step.size):
                self.change[i] /= 2
                self.x[i] -= self.change[i]
            value = self.objective.expand(self.columns, self.step.size, self.x, self.negligible, NULL, NULL)
        memcpy(self.target, self.x, self.step.size * sizeof(double))
        return False

    cdef void _remember(self, Branch *node, double predicted) noexcept nogil:
        """Keep the inverse Hessian, from which the effect of dropping a group can be estimated without a pass."""
        cdef int i, j, size = self.solver.projection.size, stride = padded(self.qp.size)
        cdef double **root = self.solver.projection.inverse
        cdef Memory *memory = <Memory *> node.memory
        cdef double *inverse = <double *> (memory + 1)
        if self.memory_size == 0:
            return
        memory.fitted, memory.estimate, memory.last_cost = predicted, predicted, 0
        memset(inverse, 0, self.qp.size * stride * sizeof(double))
        for i in range(size):
            for j in range(i, size):
                self.x[j] = root[j][i]
            memset(self.change, 0, size * sizeof(double))
            simd.combine(size - i, <const double **> root + i, size, self.x + i, self.change)
            for j in range(size):
                inverse[self.kept[self.solver.working[i]] * stride + self.kept[self.solver.working[j]]] = self.change[j]

    cdef void after_drop(self, Branch *node, int group, double cutoff) noexcept nogil:
        cdef int i, j, size = self.qp.size, stride = padded(size)
        cdef Memory *memory = <Memory *> node.memory
        cdef double *inverse = <double *> (memory + 1)
        cdef double *column = inverse + size * stride
        cdef double ratio, cost = 0
        if self.memory_size == 0 or node.budget == 0:
            Relaxation.after_drop(self, node, group, cutoff)
            return
        for j in range(size):
            if self.qp.group_of[j] == group and inverse[j * stride + j] > 0:
                memcpy(column, inverse + j * stride, stride * sizeof(double))
                ratio = node.x[j] / column[j]
                cost += ratio * node.x[j] / 2
                for i in range(size):
                    node.x[i] -= ratio * column[i]
                simd.rank_one(size, inverse, stride, column, 1 / column[j], inverse, stride)
        memory.estimate += cost * self._bias(group)
        memory.last_cost, memory.last_group = cost if memory.last_cost == 0 else -1, group
        memset(node.scores, 0, self.qp.group_count * sizeof(double))
        for j in range(size):
            if node.state[self.qp.group_of[j]] == FREE and inverse[j * stride + j] > 0:
                node.scores[self.qp.group_of[j]] += node.x[j] * node.x[j] / (2 * inverse[j * stride + j])
        self._correct(node.scores)
        node.is_solved &= node.budget == 1 and memory.estimate - memory.fitted < PROMISING * (cutoff - memory.fitted)
