"""The general tree's relaxation, with the bounds on x inside the perspective wherever that pays.

The certificate always counts the bounds, so all that this adds is a better point to take it at. The first node tries
both solvers, and the one whose bound is clearly higher goes on.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from scot_native.bounds.certificate cimport FREE, certify, evaluate, tighten
from scot_native.solvers.perspective cimport Perspective, PerspectiveSolver
from scot_native.trees.relaxation cimport Branch, Relaxation

cdef double SLACK = 0.1
# After so many multiplications a solve settles for the bound that it has.
cdef double MOST_WORK = 8e8
# The bounds can only matter if, each taken as a share of 1, the plain minimiser fills this share of the budget.
cdef double CROWDED = 0.5
# They must leave no more than this share of the plain gap, since a first-order solver is the slower one.
cdef double BETTER = 0.7


cdef class BoxRelaxation(Relaxation):
    def __init__(self, model, split):
        Relaxation.__init__(self, model, split)
        self.memory_size = self.qp.row_count
        self.problem = Perspective(
            size=self.qp.size, value=self.qp.value, gradient=self.qp.gradient, centre=self.qp.centre,
            hessian=self.qp.hessian, stride=self.qp.size, scale=1, is_inside=True, ridge=self.qp.diagonal,
            lower=self.qp.lower, upper=self.qp.upper, row_count=self.qp.row_count, rows=self.qp.rows,
            row_lower=self.qp.row_lower, row_upper=self.qp.row_upper, group_of=self.qp.group_of,
            group_count=self.qp.group_count, state=NULL, budget=0, prices=self.qp.prices,
        )

    cdef int solve(self, Branch *node, double cutoff) except -1 nogil:
        cdef double plain
        cdef double *saved
        if self.is_boxed and node.budget and self._solve_boxed(node, cutoff):
            return 0
        Relaxation.solve(self, node, cutoff)
        if self.has_tried or not node.bounds.node < cutoff < INFINITY or node.budget == 0:
            return 0
        self.has_tried = True
        if self._places_filled(node) > CROWDED * node.budget:
            with gil:
                self.finder = PerspectiveSolver(self.qp.size, self.qp.row_count)
            # The scores follow the point in memory.
            plain, saved = self.solver.certificate.bound, self.arena.doubles(self.qp.size + self.qp.group_count)
            memcpy(saved, node.x, (self.qp.size + self.qp.group_count) * sizeof(double))
            memset(node.memory, 0, self.qp.row_count * sizeof(double))
            self._solve_boxed(node, cutoff)
            self.is_boxed = cutoff - self.solver.certificate.bound < BETTER * (cutoff - plain)
            if not self.is_boxed:
                memcpy(node.x, saved, (self.qp.size + self.qp.group_count) * sizeof(double))
        return 0

    cdef double _places_filled(self, const Branch *node) noexcept nogil:
        cdef int j
        cdef double places = 0
        for j in range(self.qp.size):
            if node.x[j] != 0 and node.state[self.qp.group_of[j]] == FREE:
                places += node.x[j] / (self.qp.upper[j] if node.x[j] > 0 else self.qp.lower[j])
        return places

    cdef int _solve_boxed(self, Branch *node, double cutoff) except -1 nogil:
        """Returns whether the certificate bore the solver out."""
        cdef int j
        self.qp.state = self.problem.state = node.state
        self.qp.budget = self.problem.budget = node.budget
        self.qp.fewest = node.fewest
        self.finder.solve(&self.problem, node.x, node.memory, cutoff, SLACK, MOST_WORK)
        self.work += self.finder.proximal.work + 30.0 * self.qp.size
        evaluate(&self.qp, node.x, &self.solver.certificate)
        certify(&self.qp, node.x, node.memory, False, &self.solver.certificate)
        tighten(&self.qp, &self.solver.certificate, 0, &node.bounds)
        memset(node.scores, 0, self.qp.group_count * sizeof(double))
        for j in range(self.qp.size):
            if node.state[self.qp.group_of[j]] == FREE:
                node.scores[self.qp.group_of[j]] += fabs(node.x[j]) * self.qp.unit[j]
        return node.bounds.node >= cutoff or self.finder.relaxed < cutoff and self.solver.certificate.bound > -INFINITY

    cdef void after_force(self, Branch *node, int group) noexcept nogil:
        Relaxation.after_force(self, node, group)
        node.is_solved &= not self.is_boxed
