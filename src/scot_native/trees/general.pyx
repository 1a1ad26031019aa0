"""Branch and bound over groups, for any relaxation."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from scot_native.bounds.certificate cimport DROPPED, FORCED, FREE
from scot_native.trees.least_sizes cimport LeastSizes
from scot_native.trees.relaxation cimport Branch, Relaxation
from scot_native.trees.rules cimport Propagator
from scot_native.trees.tree cimport Tree


cdef class GeneralTree(Tree):
    """Chooses from `fewest` to `most` of the relaxation's groups within the `rules`, from the point `start`."""

    cdef Relaxation relaxation
    cdef Propagator rules
    cdef LeastSizes least_sizes
    cdef signed char *deduced
    cdef Branch *levels
    cdef int groups
    cdef size_t length

    def __init__(self, Relaxation relaxation, int fewest, int most, const double[::1] start, Propagator rules=None):
        cdef int group
        self.relaxation, self.groups = relaxation, relaxation.qp.group_count
        Tree.__init__(self, most, self.groups)
        self.rules, self.deduced = rules, <signed char *> self.arena.take(self.groups + 1)
        self.least_sizes = LeastSizes(relaxation) if relaxation.qp.least != NULL else None
        self.length = relaxation.qp.size + 3 * self.groups + relaxation.memory_size
        self.levels = <Branch *> self.arena.take((most + 1) * sizeof(Branch))
        cdef Branch *root = self.levels
        relaxation.reserve(root)
        memset(root.state, FREE, self.groups)
        memcpy(root.x, &start[0], relaxation.qp.size * sizeof(double))
        root.fewest, root.budget, root.free, root.bounds.node = fewest, most, self.groups, -INFINITY
        for group in range(self.groups):
            root.bounds.if_dropped[group] = root.bounds.if_forced[group] = -INFINITY
        relaxation.start(root)

    cdef double level_bound(self, int level) noexcept:
        return self.levels[level].bounds.node

    cdef tuple describe(self, int level):
        cdef signed char *state = self.levels[level].state
        forced = [g for g in range(self.groups) if state[g] == FORCED]
        return forced, [g for g in range(self.groups) if state[g] == FREE]

    cdef int step(self) except -1 nogil:
        cdef Branch *node = self.levels + self.top - 1
        self.work += 10 * self.groups
        if node.bounds.node >= self.cutoff or node.fewest > node.budget:
            self.top -= 1
        elif self._fix(node) or self.rules is not None and self._follow_rules(node):
            pass
        elif not node.is_solved:
            self.nodes += 1
            self.relaxation.work = 0
            if self.least_sizes is None:
                self.relaxation.solve(node, self.cutoff)
            else:
                self.least_sizes.solve(node, self.cutoff)
            self.work += self.relaxation.work
            node.is_solved = True
        elif node.budget == 0:
            self._report(node)
            self.top -= 1
        else:
            self._branch(node)
        return 0

    cdef bint _fix(self, Branch *node) noexcept nogil:
        """Decide the groups that leave no choice, and return whether there were any."""
        cdef int group, free = node.free
        for group in range(self.groups):
            if node.state[group] != FREE:
                continue
            if node.budget == 0 or node.bounds.if_forced[group] >= self.cutoff:
                self._drop(node, group)
            elif node.free == node.fewest or node.bounds.if_dropped[group] >= self.cutoff:
                self._force(node, group)
        if node.free < free and node.budget == 0:
            node.is_solved = False
        return node.free < free

    cdef bint _follow_rules(self, Branch *node) noexcept nogil:
        """As `_fix`, for the groups that the rules decide. It closes a node that cannot meet them."""
        cdef int group, free = node.free
        memcpy(self.deduced, node.state, self.groups)
        self.work += 10 * self.rules.groups.shape[0]
        if not self.rules.propagate(self.deduced, node.fewest, node.budget):
            node.bounds.node = INFINITY
            return True
        for group in range(self.groups):
            if self.deduced[group] != node.state[group]:
                if self.deduced[group] == FORCED:
                    self._force(node, group)
                else:
                    self._drop(node, group)
        if node.free < free and node.budget == 0:
            node.is_solved = False
        return node.free < free

    cdef void _force(self, Branch *node, int group) noexcept nogil:
        node.state[group] = FORCED
        node.fewest, node.budget = max(node.fewest - 1, 0), node.budget - 1
        node.free -= 1
        node.bounds.node = max(node.bounds.node, node.bounds.if_forced[group])
        self.relaxation.after_force(node, group)
        if self.least_sizes is not None:
            node.is_solved &= self.least_sizes.are_met(node.x, group)

    cdef void _drop(self, Branch *node, int group) noexcept nogil:
        node.state[group] = DROPPED
        node.free -= 1
        node.budget = min(node.budget, node.free)
        node.bounds.node = max(node.bounds.node, node.bounds.if_dropped[group])
        self.relaxation.after_drop(node, group, self.cutoff)

    cdef int _branch(self, Branch *node) except -1 nogil:
        cdef int group, dearest = -1
        cdef Branch *child = node + 1
        cdef size_t unused = self.relaxation.memory_size - self.relaxation.leaf_memory_size if node.budget == 1 else 0
        for group in range(self.groups):
            if node.state[group] == FREE and (dearest < 0 or node.scores[group] > node.scores[dearest]):
                dearest = group
        if node.fewest == 0 and node.scores[dearest] == 0:
            # The relaxation wants no more groups, so the forced ones alone are likely to close the node.
            self._report(node)
            node.fewest, node.is_solved = 1, False
            return 0
        if node.scores[dearest] == 0 and (self.least_sizes is not None or self.relaxation.qp.prices != NULL):
            # The relaxation wants no more groups, so take the one that does least harm.
            for group in range(self.groups):
                if node.state[group] == FREE and node.bounds.if_forced[group] < node.bounds.if_forced[dearest]:
                    dearest = group
        if child.x == NULL:
            self.relaxation.reserve(child)
        memcpy(child.state, node.state, self.groups)
        memcpy(child.x, node.x, (self.length - unused) * sizeof(double))
        child.budget, child.free, child.bounds.node, child.is_solved = node.budget, node.free, node.bounds.node, True
        child.fewest = node.fewest
        self._force(child, dearest)
        self._drop(node, dearest)
        self.top += 1
        return 0

    cdef void _report(self, const Branch *node) noexcept nogil:
        cdef int group
        cdef int *support = self.new_candidate(node.bounds.node)
        memset(support, -1, self.budget * sizeof(int))
        for group in range(self.groups):
            if node.state[group] == FORCED:
                support[0] = group
                support += 1
