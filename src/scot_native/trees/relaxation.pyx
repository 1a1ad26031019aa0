"""The bound at a node of the general tree, for a quadratic objective under any constraints and groups."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from scot_native.basics.arena cimport Arena
from scot_native.bounds.certificate cimport FORCED, FREE, Bounds, tighten_drops
from scot_native.solvers.qp cimport QpSolver

import numpy as np

# A node that cannot be pruned is solved until its bound is within this share of the way to the cutoff.
cdef double SLACK = 0.05


cdef const double *_address(list owners, array) except? NULL:
    if array is None:
        return NULL
    owners.append(np.ascontiguousarray(array, dtype=np.float64))
    return <const double *> <size_t> owners[len(owners) - 1].ctypes.data


cdef object _copied(const double *values, size_t count):
    return np.array(<double[:count]> <double *> values) if count else np.empty(0)


cdef class Relaxation:
    """`model` has the fields of a sparse QP; see certificate.pxd. `split` is the root of the part of its diagonal
    that the perspective relaxation uses, and must be zero in groups of several variables.
    """

    def __init__(self, model, split):
        cdef list owners = [np.ascontiguousarray(model.group_of, dtype=np.intc)]
        self.arena, self.owners = Arena(), owners
        self.qp.size, self.qp.row_count = len(model.group_of), len(model.rows)
        self.qp.group_of, self.qp.group_count = <const int *> <size_t> owners[0].ctypes.data, model.group_of.max() + 1
        self.qp.value, self.qp.magnitude, self.qp.least_curvature = model.value, model.magnitude, model.least_curvature
        self.qp.may_slope, self.has_hessian = model.may_slope, len(model.hessian) > 0
        self.qp.gradient, self.qp.hessian = _address(owners, model.gradient), _address(owners, model.hessian)
        self.qp.centre, self.qp.diagonal = _address(owners, model.centre), _address(owners, model.diagonal)
        self.qp.unit, self.qp.rows = _address(owners, model.unit), _address(owners, model.rows)
        self.qp.lower, self.qp.upper = _address(owners, model.lower), _address(owners, model.upper)
        self.qp.row_lower, self.qp.row_upper = _address(owners, model.row_lower), _address(owners, model.row_upper)
        self.qp.least, self.split = _address(owners, model.least), _address(owners, split)
        self.qp.prices = _address(owners, model.prices)
        self.solver = QpSolver(self.qp.size, self.qp.row_count)

    def certified_point(self, int budget):
        """About the relaxation's minimiser with every group free, and the bound certified at that very point."""
        cdef signed char[::1] state = np.full(self.qp.group_count + 1, FREE, dtype=np.int8)
        cdef Bounds bounds = Bounds(node=-INFINITY, if_dropped=NULL, if_forced=NULL)
        point = np.array(<double[:self.qp.size]> <double *> self.qp.centre)
        cdef double[::1] x = point
        state[0] = FORCED
        self.qp.state, self.qp.fewest, self.qp.budget = &state[0] + 1, budget, budget
        with nogil:
            self.solver.solve(&self.qp, self.split, &x[0], INFINITY, 1e-9, &bounds)
        return point, self.solver.certificate.bound if self.solver.is_feasible else -INFINITY

    def solve_root(self, int fewest, int most, double cutoff):
        """With every group free: the bound, the point, the rows' multipliers and what a leaf would remember."""
        cdef Branch root
        cdef int group, groups = self.qp.group_count
        self.reserve(&root)
        memset(root.state, FREE, groups)
        memcpy(root.x, self.qp.centre, self.qp.size * sizeof(double))
        root.fewest, root.budget, root.free, root.bounds.node = fewest, most, groups, -INFINITY
        for group in range(groups):
            root.bounds.if_dropped[group] = root.bounds.if_forced[group] = -INFINITY
        with nogil:
            self.start(&root)
            self.solve(&root, cutoff)
        return (
            root.bounds.node, _copied(root.x, self.qp.size),
            _copied(self.solver.projection.multipliers, self.qp.row_count), _copied(root.memory, self.leaf_memory_size),
        )

    cdef int reserve(self, Branch *node) except -1 nogil:
        """The point, the scores, the groups' bounds and the memory follow each other, so that one copy takes all."""
        cdef int groups = self.qp.group_count
        node.state = <signed char *> self.arena.take(groups + 1) + 1
        (node.state - 1)[0] = FORCED
        node.x = self.arena.doubles(self.qp.size + 3 * groups + self.memory_size)
        node.scores = node.x + self.qp.size
        node.bounds.if_dropped = node.scores + groups
        node.bounds.if_forced = node.bounds.if_dropped + groups
        node.memory = node.bounds.if_forced + groups
        return 0

    cdef void start(self, Branch *root) noexcept nogil:
        """Fill the first node's memory, which is zero."""

    cdef int solve(self, Branch *node, double cutoff) except -1 nogil:
        cdef double room
        self.qp.state, self.qp.fewest, self.qp.budget = node.state, node.fewest, node.budget
        self.solver.solve(&self.qp, self.split, node.x, cutoff, SLACK, &node.bounds)
        self.work += self.solver.work
        if node.bounds.node >= cutoff or node.budget == 0:
            return 0
        self.solver.drop_costs(node.x, node.scores)
        if self.solver.works_on_whole_node():
            room = cutoff - self.solver.certificate.lagrangian
            tighten_drops(&self.qp, node.x, &self.solver.certificate, node.scores, room, &node.bounds)
        return 0

    cdef void after_force(self, Branch *node, int group) noexcept nogil:
        # Only the perspective relaxation knows the budget, and only a new certificate the price that has been paid.
        node.is_solved &= self.split == NULL and (self.qp.prices == NULL or self.qp.prices[group] == 0)

    cdef void after_drop(self, Branch *node, int group, double cutoff) noexcept nogil:
        node.is_solved &= node.scores[group] == 0
