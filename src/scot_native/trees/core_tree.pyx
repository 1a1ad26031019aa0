"""Branch and bound for a loss without constraints, over groups and a range of sizes. It works in scores.

A node has forced groups F and free groups, and no support in it fits better than all of them together. A *core* is a
set B of free groups, with a proved lower bound L(B) on the fit without them. Take disjoint cores B_1, B_2 and so on, of
which the last is empty. A support misses some core first, and has a group of each one before that. So its score is at
least the least, over i, of

    L(B_i) + the price of F and of the cheapest group in each core before B_i

The price is infinite once those are too many groups. Wald costs choose the cores, and the fits are made only if they
promise to close the node. Where that would take many cores, an `AdditiveBound` is tried first. A step of the tree is at
most a few passes over the rows, so it can pause at any time.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from scot_native.bounds.certificate cimport DROPPED, FORCED, FREE
from scot_native.simd.kernels cimport Kernels, best_kernels, padded
from scot_native.trees.additive cimport AdditiveBound
from scot_native.trees.cores cimport UNUSED, CorePlanner
from scot_native.trees.rules cimport Propagator
from scot_native.trees.subset_fit cimport ESTIMATE, EXPAND, PROVE, SETTLE, Purpose, SubsetFit
from scot_native.trees.baskets cimport Basket, BasketPrices
from scot_native.trees.tree cimport Tree

cdef const Kernels *simd = best_kernels()

# A core is planned to cost this many times what it must. One that falls short is grown again, at most so often.
cdef double MARGIN = 1.05
cdef int MOST_RETRIES = 2
# A node that needs more cores than this tries the additive bound first.
cdef int MANY_CORES = 2
# After a drop, a node is fitted again once it has taken the work of this many fits since its last.
cdef double FITS_BEFORE_REFIT = 3
# The last choice is made by trying each group, if that takes less work than this many fits of the node.
cdef double FITS_TO_CLOSE = 2


# What the fit under way is of.
cdef enum Task:
    NOTHING, NODE, CORE, LEAF, CALIBRATION, CENTRE, ADDITIVE


ctypedef struct Level:
    signed char *state
    Basket forced
    int free
    # Of the fit of all its groups: a proved lower bound, and an estimate.
    double floor, estimate
    # That fit and its inverse Hessian, if `is_fitted`. If `is_stale`, groups have since been dropped by Wald's formula.
    double *x
    double *inverse
    bint is_fitted, is_stale
    double work_at_fit


cdef class CoreTree(Tree):
    """The variables are in the order of their groups, followed by those that every support has."""

    cdef SubsetFit fit
    cdef CorePlanner planner
    cdef BasketPrices pricing
    cdef Propagator rules
    cdef AdditiveBound additive
    cdef const Py_ssize_t[::1] starts
    cdef int groups, size, stride
    cdef double rows
    cdef bint has_prices
    cdef Level *levels
    cdef double *column
    cdef signed char *is_kept
    cdef signed char *deduced

    cdef Task task
    # Whether the additive bound is still to be tried on this node, and whether its cores have been given up.
    cdef bint may_add, lacks_cores
    cdef int calibrated
    # The core that is being proved, the cheapest way to hit all before it, and what each was expected to cost.
    cdef int core, retries
    cdef Basket basket
    cdef double *expected_costs
    # Each variable's value in the last leaf that held it, which starts the next; and a leaf's usual work.
    cdef double *leaf_start
    cdef double leaf_work, work_before_fit

    def __init__(
        self, SubsetFit fit, CorePlanner planner, BasketPrices pricing, const double[::1] start,
        Propagator rules=None, AdditiveBound additive=None,
    ):
        self.additive = additive
        self.groups, self.size, self.stride = pricing.groups, start.shape[0], padded(start.shape[0])
        Tree.__init__(self, pricing.most, self.groups)
        self.fit, self.planner, self.pricing, self.rules, self.starts = fit, planner, pricing, rules, pricing.starts
        self.rows, self.has_prices, fit.metric = fit.objective.rows, any(planner.prices), planner.wald
        self.levels = <Level *> self.arena.take((pricing.most + 1) * sizeof(Level))
        self.leaf_start, self.column = self.arena.doubles(self.size), self.arena.doubles(self.stride)
        self.is_kept = <signed char *> self.arena.take(self.size)
        self.deduced = <signed char *> self.arena.take(self.groups)
        self.expected_costs = self.arena.doubles(self.groups + 1)
        cdef Level *root = self.levels
        self._reserve(root)
        memset(root.state, FREE, self.groups)
        memcpy(root.x, &start[0], self.size * sizeof(double))
        memcpy(self.leaf_start, &start[0], self.size * sizeof(double))
        root.free, root.floor = self.groups, fit.least_value

    cdef int _reserve(self, Level *node) except -1 nogil:
        node.state = <signed char *> self.arena.take(self.groups)
        node.x = self.arena.doubles((self.size + 1) * <size_t> self.stride)
        node.inverse = node.x + self.stride
        return 0

    cdef double level_bound(self, int level) noexcept:
        cdef double price = self.pricing.price(self.levels[level].forced)
        return self.levels[level].floor + price if price < INFINITY else INFINITY

    cdef tuple describe(self, int level):
        cdef signed char *state = self.levels[level].state
        forced = [g for g in range(self.groups) if state[g] == FORCED]
        return forced, [g for g in range(self.groups) if state[g] == FREE]

    cdef double _target(self, Basket basket) noexcept nogil:
        """The value from which a support with these groups reaches the cutoff."""
        cdef double price = self.pricing.price(basket)
        return self.cutoff - price if price < INFINITY else -INFINITY

    cdef int step(self) except -1 nogil:
        cdef Level *node = self.levels + self.top - 1
        cdef double before = self.fit.work + self.planner.wald.work
        if self.task == ADDITIVE:
            self._advance_additive(node)
        elif self.task != NOTHING:
            self.fit.advance()
            if not self.fit.is_busy:
                self._conclude(node)
        elif node.floor >= self._target(node.forced) or node.forced.count + node.free < self.pricing.fewest:
            self.top -= 1
        elif self.rules is not None and self._follow_rules(node):
            pass
        elif self._is_leaf(node):
            self._fit_leaf(node)
        elif self._fix(node):
            pass
        elif not node.is_fitted:
            self._fit_node(node)
        elif self.calibrated < self.groups:
            self._calibrate(node)
        elif node.forced.count + 1 == self.budget and 0 < node.free * self.leaf_work < FITS_TO_CLOSE * self._work(node):
            self._branch(node)
        elif node.is_stale and self.work - node.work_at_fit > FITS_BEFORE_REFIT * self._work(node):
            self._fit_node(node)
        else:
            self._load(node)
            self.planner.survey()
            self.may_add, self.lacks_cores = self.additive is not None, False
            self._begin_cores(node)
        self.work += self.fit.work + self.planner.wald.work - before + 10 * self.groups
        return 0

    cdef double _work(self, const Level *node) noexcept nogil:
        """About what a fit of all its groups takes."""
        cdef int group, width = self.size
        for group in range(self.groups):
            if node.state[group] == DROPPED:
                width -= self.starts[group + 1] - self.starts[group]
        return self.fit.pass_work(self.rows, width, True) + 2 * self.fit.pass_work(self.rows, width, False)

    cdef bint _can_add(self, const Level *node, int group) noexcept nogil:
        return node.floor < self._target(self.pricing.with_group(node.forced, group))

    cdef bint _is_leaf(self, const Level *node) noexcept nogil:
        cdef int group
        for group in range(self.groups if node.forced.count < self.budget else 0):
            if node.state[group] == FREE and self._can_add(node, group):
                return False
        return True

    cdef bint _fix(self, Level *node) noexcept nogil:
        """Decide the groups that leave no choice, and return whether there were any."""
        cdef int group, free = node.free
        for group in range(self.groups):
            if node.state[group] == FREE and not self._can_add(node, group):
                self._drop(node, group)
            elif node.state[group] == FREE and node.forced.count + node.free == self.pricing.fewest:
                self._force(node, group)
        return node.free < free

    cdef bint _follow_rules(self, Level *node) noexcept nogil:
        """As `_fix`, for the groups that the rules decide. It closes a node that cannot meet them."""
        cdef int group, free = node.free, count = node.forced.count
        memcpy(self.deduced, node.state, self.groups)
        self.work += 10 * self.rules.groups.shape[0]
        if not self.rules.propagate(self.deduced, max(self.pricing.fewest - count, 0), self.budget - count):
            node.floor = INFINITY
            return True
        for group in range(self.groups if count < self.budget else 0):
            if node.state[group] == FREE and self.deduced[group] == FORCED:
                self._force(node, group)
            elif node.state[group] == FREE and self.deduced[group] == DROPPED:
                self._drop(node, group)
        return node.free < free

    cdef void _load(self, const Level *node) noexcept nogil:
        self.planner.load(node.state, node.x, node.inverse, self.stride)

    cdef int _begin(self, Task task, int label, double target, Purpose purpose, const double *start) except -1 nogil:
        """Fit the top node without the groups that have this label. With no `start`, Wald's formula gives one."""
        cdef int group
        cdef const signed char *state = self.levels[self.top - 1].state
        cdef bint is_walds = start == NULL
        memset(self.is_kept, True, self.size)
        for group in range(self.groups):
            if state[group] == DROPPED or self.planner.labels[group] == label:
                memset(self.is_kept + self.starts[group], False, self.starts[group + 1] - self.starts[group])
        if is_walds:
            self.planner.select(label)
        self.task, self.work_before_fit = task, self.fit.work
        self.fit.begin(self.is_kept, self.planner.wald.slope if is_walds else start, target, purpose, is_walds)
        self.nodes += 1
        return 0

    cdef int _fit_node(self, Level *node) except -1 nogil:
        self._load(node)
        if node.is_fitted:
            return self._begin(NODE, 0, self._target(node.forced), EXPAND, NULL)
        return self._begin(NODE, 0, self._target(node.forced), SETTLE, node.x)

    cdef int _fit_leaf(self, Level *node) except -1 nogil:
        if node.forced.count < self.pricing.fewest:
            self.top -= 1
            return 0
        self._load(node)
        cdef bint is_near = node.is_fitted and node.free <= node.forced.count
        return self._begin(LEAF, UNUSED, self._target(node.forced), PROVE, NULL if is_near else self.leaf_start)

    cdef int _calibrate(self, Level *node) except -1 nogil:
        """Find what dropping the next group really costs."""
        cdef int group = self.calibrated
        if node.state[group] != FREE or self.planner.is_calibrated(group):
            self.calibrated += 1
            return 0
        self._load(node)
        self.planner.labels[group] = 0
        return self._begin(CALIBRATION, 0, INFINITY, ESTIMATE, NULL)

    cdef bint _begin_additive(self, Level *node) except -1 nogil:
        """Start on the centre of the additive bound, if that bound promises to close the node."""
        cdef double target = self._target(node.forced)
        if not self.may_add:
            return False
        self.may_add = False
        self.pricing.write_least_prices(node.forced, self.additive.prices)
        if not self.additive.plan(self.planner.wald, node.state, target - node.estimate):
            return False
        self._load(node)
        self._begin(CENTRE, 0, target, ESTIMATE, NULL)
        self.additive.tilt_fit(self.planner.wald)
        return True

    cdef int _advance_additive(self, Level *node) except -1 nogil:
        if self.additive.advance(self._target(node.forced)):
            self.task = NOTHING
            self.top -= 1
        elif not self.additive.is_busy:
            self.task = NOTHING
            return self._branch(node) if self.lacks_cores else self._begin_cores(node)
        return 0

    cdef int _begin_cores(self, Level *node) except -1 nogil:
        self.core, self.basket, self.retries = 0, node.forced, 0
        return self._plan(node, MARGIN)

    cdef int _plan(self, Level *node, double margin) except -1 nogil:
        """Grow the cores from the current one on, that one with this `margin`. Branch if there are too few groups."""
        cdef int group, core = self.core
        cdef Basket basket = self.basket
        for group in range(self.groups):
            if self.planner.labels[group] >= core:
                self.planner.labels[group] = UNUSED
        while node.floor < self._target(basket):
            if not self.planner.grow(core, margin * (self._target(basket) - node.estimate)):
                return self._weigh_and_branch(node)
            self.expected_costs[core] = self.planner.cost
            if self.planner.wald.count == 0:
                break
            if core - self.core == MANY_CORES and self._begin_additive(node):
                return 0
            core, basket, margin = core + 1, self.pricing.with_one_of(basket, self.planner.labels, core), MARGIN
        return self._prove_core(node)

    cdef int _prove_core(self, Level *node) except -1 nogil:
        if node.floor < self._target(self.basket):
            return self._begin(CORE, self.core, self._target(self.basket), PROVE, NULL)
        self.top -= 1
        return 0

    cdef int _conclude(self, Level *node) except -1 nogil:
        cdef Task task = self.task
        self.task = NOTHING
        if task == NODE:
            node.floor, node.estimate = max(node.floor, self.fit.bound), self.fit.estimate
            if node.floor < self._target(node.forced) and self.fit.write_inverse(node.inverse, self.stride):
                self.fit.write_point(node.x)
            if self.fit.is_far_below():
                # No one group's cost matters then, and its fit would not converge.
                self.calibrated = self.groups
            node.is_fitted, node.is_stale, node.work_at_fit = True, False, self.work
        elif task == LEAF:
            self.fit.write_point(self.leaf_start)
            self.leaf_work += (self.fit.work - self.work_before_fit - self.leaf_work) / (8 if self.leaf_work else 1)
            if self.fit.bound < self._target(node.forced):
                self._report(node, max(node.floor, self.fit.bound) + self.pricing.price(node.forced))
            self.top -= 1
        elif task == CENTRE:
            self.task = ADDITIVE
        elif task == CALIBRATION:
            self.planner.calibrate(self.calibrated, self.fit.estimate - node.estimate)
        elif self.fit.bound < self._target(self.basket):
            self._after_shortfall(node, self.fit.estimate - node.estimate)
        else:
            if self.planner.wald.count:
                self.basket = self.pricing.with_one_of(self.basket, self.planner.labels, self.core)
                self.core += 1
            else:
                node.floor = max(node.floor, self.fit.bound)
            self._prove_core(node)
        return 0

    cdef int _after_shortfall(self, Level *node, double cost) except -1 nogil:
        cdef bint is_empty = self.planner.wald.count == 0
        self.retries += 1
        if node.is_stale and (self.core == 0 or is_empty):
            return self._fit_node(node)
        if self.retries <= MOST_RETRIES and not is_empty and cost > 0 and self.fit.estimate < self.fit.target:
            return self._plan(node, MARGIN * self.expected_costs[self.core] / cost)
        return self._weigh_and_branch(node)

    cdef int _weigh_and_branch(self, Level *node) except -1 nogil:
        self.lacks_cores = True
        if self._begin_additive(node):
            return 0
        if not self.has_prices:
            self.planner.add_gains()
        return self._branch(node)

    cdef int _branch(self, Level *node) except -1 nogil:
        cdef int group = self.planner.dearest(node.state, self._target(node.forced) - node.estimate)
        cdef Level *child = node + 1
        if child.x == NULL:
            self._reserve(child)
        memcpy(child.state, node.state, self.groups)
        child.forced, child.free, child.floor, child.estimate = node.forced, node.free, node.floor, node.estimate
        # A leaf that is far from this fit has no use for it.
        child.is_fitted = node.forced.count + 1 < self.budget or node.free - 1 <= self.budget
        child.is_stale, child.work_at_fit = node.is_stale, self.work
        if child.is_fitted:
            memcpy(child.x, node.x, (self.size + 1) * <size_t> self.stride * sizeof(double))
        self._force(child, group)
        self._drop(node, group)
        self.top += 1
        return 0

    cdef void _force(self, Level *node, int group) noexcept nogil:
        node.state[group] = FORCED
        node.free -= 1
        node.forced = self.pricing.after_forcing(node.forced, node.state, group)

    cdef void _drop(self, Level *node, int group) noexcept nogil:
        cdef int j
        cdef double ratio, cost = 0
        cdef double *inverse = node.inverse
        node.state[group], node.is_stale = DROPPED, True
        node.free -= 1
        for j in range(self.starts[group], self.starts[group + 1] if node.is_fitted else 0):
            if inverse[j * self.stride + j] > 0:
                memcpy(self.column, inverse + j * self.stride, self.stride * sizeof(double))
                ratio = -node.x[j] / self.column[j]
                cost -= ratio * node.x[j] / 2
                simd.combine(1, <const double **> &self.column, self.size, &ratio, node.x)
                simd.rank_one(self.size, inverse, self.stride, self.column, 1 / self.column[j], inverse, self.stride)
                self.work += <double> self.size * self.stride
        node.estimate += self.planner.corrected(group, cost)

    cdef void _report(self, const Level *node, double bound) noexcept nogil:
        cdef int group, count = 0
        cdef int *support = self.new_candidate(bound)
        for group in range(self.groups):
            if node.state[group] == FORCED:
                support[count] = group
                count += 1
        for group in range(count, self.budget):
            support[group] = -1
