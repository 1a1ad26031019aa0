"""`min_abs` at a node of the general tree, whatever its relaxation.

A forced variable that can reach its least size on one side only gets that as a bound. One that may take either sign is
tried on each, in a small search of its own. That search only ever prunes the node, so a node need not remember signs.

The relaxation's solver does not know that a node has a least number of groups. Where it uses fewer, a second
point gives the free variables with the largest gains their least sizes, and the node's certificate is taken there too.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from scot_native.bounds.certificate cimport DROPPED, FORCED, FREE, Bounds, Certificate, SparseQp, certify, tighten
from scot_native.trees.relaxation cimport Branch, Relaxation

cdef int MOST_PROBES = 200
cdef int MOST_FILLINGS = 3
# So many tries at rounding the size may fail, and so many more for each that succeeds.
cdef int FIRST_ROUNDINGS = 20, ROUNDINGS_EARNED = 5
cdef double FRACTIONAL = 0.02


cdef inline void _keep_from_zero(double least, double *lower, double *upper) noexcept nogil:
    if least > 0 and lower[0] > -least:
        lower[0] = max(lower[0], least)
    elif least > 0 and upper[0] < least:
        upper[0] = min(upper[0], -least)


cdef class LeastSizes:
    """It takes over the relaxation's bounds."""

    def __init__(self, Relaxation relaxation):
        cdef int size = relaxation.qp.size, groups = relaxation.qp.group_count
        self.relaxation = relaxation
        self.lower, self.upper = <double *> relaxation.qp.lower, <double *> relaxation.qp.upper
        self.own_lower, self.own_upper = relaxation.arena.doubles(size), relaxation.arena.doubles(size)
        memcpy(self.own_lower, self.lower, size * sizeof(double))
        memcpy(self.own_upper, self.upper, size * sizeof(double))
        # What holds for one choice of signs says nothing of the node, so its bounds on groups are never read.
        relaxation.reserve(&self.probe)
        relaxation.reserve(&self.rounded)
        self.roundings_left = FIRST_ROUNDINGS
        self.allowed = <signed char *> relaxation.arena.take(groups + 1) + 1
        self.filled_lower, self.filled_upper = relaxation.arena.doubles(size), relaxation.arena.doubles(size)

    cdef int solve(self, Branch *node, double cutoff) except -1 nogil:
        cdef const SparseQp *qp = &self.relaxation.qp
        cdef int j
        for j in range(qp.size):
            self.lower[j], self.upper[j] = self.own_lower[j], self.own_upper[j]
            if node.state[qp.group_of[j]] == FORCED:
                _keep_from_zero(qp.least[j], self.lower + j, self.upper + j)
        self._bound(node, cutoff)
        if self.relaxation.has_hessian and node.bounds.node < cutoff < INFINITY and self._rounds_size(node, cutoff):
            self._bound(node, cutoff)
        j = self._smallest(node.x, node.state)
        if j >= 0 and node.bounds.node < cutoff < INFINITY:
            memcpy(self.probe.x, node.x, qp.size * sizeof(double))
            self.probe.state, self.probe.budget, self.probe.free = node.state, node.budget, node.free
            self.probe.fewest = node.fewest
            self.probes_left = MOST_PROBES
            if self._both_signs_fail(node, j, cutoff):
                node.bounds.node = cutoff
        return 0

    cdef bint are_met(self, const double *x, int group) noexcept nogil:
        cdef const SparseQp *qp = &self.relaxation.qp
        cdef int j
        for j in range(qp.size):
            if qp.group_of[j] == group and fabs(x[j]) < qp.least[j]:
                return False
        return True

    cdef int _bound(self, Branch *node, double cutoff) except -1 nogil:
        self.relaxation.solve(node, cutoff)
        if self.relaxation.has_hessian and node.bounds.node < cutoff and self._places_filled(node) < node.fewest:
            self._fill_places(node, cutoff)
        return 0

    cdef bint _rounds_size(self, Branch *node, double cutoff) except -1 nogil:
        """Where the point's shares have a fractional sum, try to prune the sizes above it, and those below."""
        cdef double filled = self._places_filled(node)
        cdef int side, below = <int> filled
        if not (max(node.fewest, 1) <= below < node.budget and filled > below + FRACTIONAL and self.roundings_left > 0):
            return False
        for side in range(2):
            memcpy(self.rounded.x, node.x, self.relaxation.qp.size * sizeof(double))
            memcpy(self.rounded.memory, node.memory, self.relaxation.leaf_memory_size * sizeof(double))
            self.rounded.state, self.rounded.free, self.rounded.bounds.node = node.state, node.free, -INFINITY
            self.rounded.fewest = node.fewest if side else below + 1
            self.rounded.budget = below if side else node.budget
            self._bound(&self.rounded, cutoff)
            if self.rounded.bounds.node >= cutoff:
                node.fewest, node.budget = below + 1 if side else node.fewest, node.budget if side else below
                self.roundings_left += ROUNDINGS_EARNED
                return True
        self.roundings_left -= 1
        return False

    cdef double _places_filled(self, const Branch *node) noexcept nogil:
        """A variable that may take either sign can count as chosen at zero, by being half on each side."""
        cdef const SparseQp *qp = &self.relaxation.qp
        cdef int j
        cdef double filled = 0
        for j in range(qp.size):
            if node.state[qp.group_of[j]] == FREE:
                if qp.least[j] <= min(-self.lower[j], self.upper[j]):
                    filled += 1
                else:
                    filled += min(fabs(node.x[j]) / qp.least[j], 1)
        return filled

    cdef void _fill_places(self, Branch *node, double cutoff) noexcept nogil:
        """Each certificate ranks the groups for the next point."""
        cdef const SparseQp *qp = &self.relaxation.qp
        cdef SparseQp filled = qp[0]
        cdef Certificate *certificate = &self.relaxation.solver.certificate
        cdef double *multipliers = self.relaxation.solver.projection.multipliers
        cdef Bounds unused
        cdef int j, group
        cdef double before
        for group in range(-1, qp.group_count):
            self.allowed[group] = DROPPED if node.state[group] == DROPPED else FORCED
        filled.state, filled.fewest, filled.budget, filled.least, filled.prices = self.allowed, 0, 0, NULL, NULL
        filled.lower, filled.upper = self.filled_lower, self.filled_upper
        memcpy(self.probe.x, node.x, qp.size * sizeof(double))
        for _ in range(MOST_FILLINGS):
            for j in range(qp.size):
                group, self.filled_lower[j], self.filled_upper[j] = qp.group_of[j], self.lower[j], self.upper[j]
                if node.state[group] == FREE and certificate.gain[group] >= certificate.largest[node.fewest - 1]:
                    _keep_from_zero(qp.least[j], self.filled_lower + j, self.filled_upper + j)
            before, unused = node.bounds.node, Bounds(node=-INFINITY, if_dropped=NULL, if_forced=NULL)
            self.relaxation.solver.solve(&filled, NULL, self.probe.x, INFINITY, 1e-9, &unused)
            self.relaxation.work += 300.0 * qp.size
            if not self.relaxation.solver.is_feasible:
                certify(qp, self.probe.x, multipliers, True, certificate)
                if certificate.bound > 0:
                    node.bounds.node = INFINITY
                    return
                continue
            certify(qp, self.probe.x, multipliers, False, certificate)
            tighten(qp, certificate, 0, &node.bounds)
            if node.bounds.node >= cutoff or node.bounds.node - before < (unused.node - node.bounds.node) / 10:
                break
            if unused.node - node.bounds.node < (min(cutoff, 2 * fabs(unused.node)) - node.bounds.node) / 20:
                break
        for group in range(qp.group_count):
            if node.state[group] == FREE and node.bounds.if_dropped[group] > node.bounds.node:
                node.scores[group] = max(node.scores[group], node.bounds.if_dropped[group] - node.bounds.node)

    cdef int _smallest(self, const double *x, const signed char *state) noexcept nogil:
        """Of the forced variables whose sign is open, the one that is farthest below its least size, or -1."""
        cdef const SparseQp *qp = &self.relaxation.qp
        cdef int j, smallest = -1
        cdef double shortfall, largest = 0
        for j in range(qp.size):
            if state[qp.group_of[j]] == FORCED and self.lower[j] < 0 < self.upper[j]:
                shortfall = (qp.least[j] - fabs(x[j])) * qp.unit[j]
                if shortfall > largest:
                    smallest, largest = j, shortfall
        return smallest

    cdef bint _both_signs_fail(self, const Branch *node, int j, double cutoff) except -1 nogil:
        """The nearer sign goes first, so that a node that cannot be pruned costs one dive."""
        cdef int other
        cdef bint fails = True, is_positive = self.probe.x[j] >= 0
        cdef double least = self.relaxation.qp.least[j]
        for _ in range(2):
            self.lower[j] = least if is_positive else self.own_lower[j]
            self.upper[j] = self.own_upper[j] if is_positive else -least
            self.probe.bounds.node, self.probes_left = -INFINITY, self.probes_left - 1
            memcpy(self.probe.memory, node.memory, self.relaxation.leaf_memory_size * sizeof(double))
            self.relaxation.solve(&self.probe, cutoff)
            if self.probe.bounds.node < cutoff:
                other = self._smallest(self.probe.x, self.probe.state)
                fails = other >= 0 and self.probes_left > 0 and self._both_signs_fail(node, other, cutoff)
            if not fails:
                break
            is_positive = not is_positive
        self.lower[j], self.upper[j] = self.own_lower[j], self.own_upper[j]
        return fails
