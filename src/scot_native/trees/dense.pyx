"""Branch and bound for the best groups of columns of an unconstrained quadratic, value - 2 g.x + x'Sx, at a price."""

from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.string cimport memcpy, memset

from scot_native.bounds.certificate cimport DROPPED, FORCED, FREE
from scot_native.bounds.selection cimport Scale, score_of, value_for
from scot_native.simd.kernels cimport Kernels, best_kernels, padded
from scot_native.trees.aliases cimport Aliases
from scot_native.trees.blocks cimport Blocks
from scot_native.trees.dense_drops cimport DropBound
from scot_native.trees.dense_perspective cimport DensePerspective
from scot_native.trees.level cimport Level, drop_columns, force_columns, reserve
from scot_native.trees.rules cimport Propagator
from scot_native.trees.tree cimport Tree

cdef const Kernels *simd = best_kernels()

# With this budget left, forcing a lone column is settled by one scan of pairs.
cdef int SCANNED_BUDGET = 3
# A dependency blocks the bounds of all its columns, so their costs count this many times in the choice of a branch.
cdef double ALIASED_WEIGHT = 3
# A perspective bound that leaves less than this share of the room is worth its cost, since it steers the branching.
# That holds from this budget on. With less, the branches are cheaper than the bound.
cdef double PROMISING = 0.8
cdef int FEWEST_STEERED = 6
# Triples of so few columns are quicker to scan than to bound. A scan pauses after this much work.
cdef int MOST_SCANNED = 20
cdef double LONGEST_SCAN = 1e5


cdef class DenseTree(Tree):
    """It adds from `fewest` to `most` groups, each of `widths` consecutive columns, and works in scores.

    Without an `inverse` there is no bound, and the search enumerates. It is stuck at a node that needs more than
    `deepest` levels.
    """

    cdef Level *levels
    cdef Blocks blocks
    cdef Aliases aliases
    cdef DropBound drops
    cdef DensePerspective perspective
    cdef Propagator rules
    cdef Scale scale
    cdef int size, group_count, nullity, deepest
    cdef int *path
    cdef int *places
    cdef int *to_force
    cdef int *to_drop
    cdef signed char *state
    cdef double *scratch
    cdef double *panel

    def __init__(
        self, int fewest, int most, const Py_ssize_t[::1] widths, reduced, inverse, null_space, tariff,
        Propagator rules, int deepest,
    ):
        cdef int size = len(reduced.g), groups = widths.shape[0]
        Tree.__init__(self, most, groups + 2)
        self.size, self.group_count, self.rules, self.deepest = size, groups, rules, deepest
        self.nullity = 0 if null_space is None else len(null_space.pivots)
        self.scale = Scale(tariff.floor is not None, tariff.floor or 0.0)
        self.blocks = Blocks(widths)
        self.aliases = Aliases(self.blocks, size, tariff.per_parameter, tariff.may_skip)
        self.drops = DropBound(self.blocks, self.aliases, size)
        self.drops.scale = self.scale
        self.perspective = DensePerspective(self.blocks, self.aliases, size)
        self.levels = <Level *> self.arena.take((most + 1) * sizeof(Level))
        self.path, self.places = self.arena.integers(groups), self.arena.integers(size)
        self.to_force, self.to_drop = self.arena.integers(groups + 1), self.arena.integers(groups + 1)
        self.state = <signed char *> self.arena.take(groups)
        self.scratch = self.arena.doubles(3 * padded(size))
        self.panel = self.arena.doubles((size + 2) * padded(size))
        self._start(fewest, most, reduced, inverse, null_space, tariff.paid, tariff.prices)

    cdef int _start(
        self, int fewest, int most, reduced, inverse, null_space, double paid, const double[::1] prices
    ) except -1:
        cdef Level *root = self.levels
        cdef int i
        reserve(root, self.size, inverse is not None, self.nullity, self.arena)
        root.size, root.stride, root.nullity = self.size, padded(self.size), self.nullity
        root.groups, root.fewest, root.most = self.group_count, fewest, most
        root.value, root.relaxed, root.paid, root.bound = reduced.value, -INFINITY, paid, -INFINITY
        for i in range(self.size):
            root.column[i], root.price[i] = i, INFINITY
        for i in range(self.group_count):
            root.price[self.blocks.start[i]] = prices[i]
        _load(reduced.S, reduced.g, root.S, root.S_diagonal, root.g)
        if inverse is not None:
            root.has_inverse, root.relaxed = True, inverse.relaxed
            _load(inverse.M, inverse.beta, root.M, root.M_diagonal, root.beta)
        self.blocks.locate(root)
        if root.nullity:
            _load_null_space(null_space.vectors, null_space.pivots, root)
            self.aliases.start(root)
        if root.has_inverse:
            self.aliases.mark(root)
            self.blocks.decorrelate(root, self.aliases.aliased)
        self.is_stuck = root.is_spoilt
        return 0

    cdef double level_bound(self, int level) noexcept:
        cdef Level *node = self.levels + level
        return max(node.bound, score_of(&self.scale, node.relaxed, node.paid))

    cdef tuple describe(self, int level):
        cdef Level *node = self.levels + level
        free = [self._group_at(node, j) for j in range(node.size) if node.price[j] < INFINITY]
        return [self.path[i] for i in range(node.depth)], free

    cdef int step(self) except -1 nogil:
        cdef Level *level = self.levels + self.top - 1
        cdef double allowed = value_for(&self.scale, self.cutoff, level.paid)
        self.work += level.size * level.size + 1000
        level.most = min(level.most, level.groups)
        if level.bound >= self.cutoff or level.relaxed >= allowed or level.most < level.fewest:
            self.top -= 1
        elif level.is_spoilt:
            self.is_stuck = True
        elif level.next_row:
            self._enumerate_pairs(level, allowed)
        else:
            self.blocks.locate(level)
            if self.rules is None or not self._rules_decide(level):
                self._visit(level, allowed)
        return 0

    cdef int _visit(self, Level *level, double allowed) except -1 nogil:
        cdef bint has_lone_columns = not self.blocks.follower_count
        cdef bint is_worth_bounding = level.has_inverse and level.size > MOST_SCANNED
        # The scans of pairs let every dependent set through.
        cdef int j = self.aliases.within_reach(level) if has_lone_columns and level.most <= SCANNED_BUDGET else -1
        if level.most <= 1:
            self._enumerate_groups(level, allowed)
        elif j >= 0:
            self._branch(level, j, False)
        elif level.most == 2 and has_lone_columns:
            self._enumerate_pairs(level, allowed)
        elif level.most == SCANNED_BUDGET and has_lone_columns and not (level.nullity or is_worth_bounding):
            self._enumerate_triples(level)
        else:
            self.nodes += 1
            self.perspective.is_current = False
            if not level.has_inverse:
                self._branch(level, self._most_useful(level, allowed), False)
            elif not (self._costs_decide(level, allowed) or self._perspective_decides(level, allowed)):
                j = self._most_useful(level, allowed)
                self._branch(level, j, self.drops.dies_without(level, j, self.cutoff, allowed))
        return 0

    cdef void _offer(self, const Level *level, int added, double value, double price) noexcept nogil:
        """Make a candidate of the forced groups and the `added` ones that follow them in the path, if it may win."""
        cdef int i, count = level.depth + added
        cdef double score = max(score_of(&self.scale, value, price), level.bound)
        if added < level.fewest or score >= self.cutoff:
            return
        if self.rules is not None:
            self._write_state(count)
            if not self.rules.propagate(self.state, 0, 0):
                return
        cdef int *support = self.new_candidate(score)
        for i in range(self.budget):
            support[i] = self.path[i] if i < count else -1

    # Bounds and rules. Each returns whether it pruned the level or decided some of its groups.

    cdef int _rules_decide(self, Level *level) except -1 nogil:
        cdef int j, group, forced = 0, dropped = 0
        self._write_state(level.depth)
        for j in range(level.size):
            self.state[self._group_at(level, j)] = FREE
        if not self.rules.propagate(self.state, level.fewest, level.most):
            self.top -= 1
            return True
        for j in range(level.size):
            if level.price[j] < INFINITY:
                group = self.to_force[forced] = self.to_drop[dropped] = self._group_at(level, j)
                forced += self.state[group] == FORCED
                dropped += self.state[group] == DROPPED
        return self._decide(level, forced, dropped)

    cdef int _costs_decide(self, Level *level, double allowed) except -1 nogil:
        cdef int j, count = 0
        cdef double room = self.drops.room(level, self.cutoff, allowed)
        if room <= 0:
            self.top -= 1
        elif self.drops.count == 0:
            return False
        elif level.most - self.drops.count <= SCANNED_BUDGET:
            self._branch(level, simd.most_useful(level.size, level.cost, level.cost, 0, level.price, 0), True)
        else:
            for j in range(level.size):
                self.to_force[count] = self._group_at(level, j)
                count += level.cost[j] >= room
            self._decide(level, count, 0)
        return True

    cdef int _perspective_decides(self, Level *level, double allowed) except -1 nogil:
        """In log scores the value allowed is convex in the price, and so is below its chord, whose slope is `rate`."""
        cdef int j, stage = level.most, forced = 0, dropped = 0
        cdef double rate = 1, span = 0, leverage = 1, room = allowed - level.relaxed, slack, gain
        if level.fewest == level.groups or room == INFINITY or not self.perspective.is_due(stage):
            return False
        self.perspective.renew_majorant(level, &self.work)
        if not level.has_majorant:
            return level.is_spoilt
        if self.scale.is_logarithmic:
            span = simd.price_above(level.size, level.price, 0, level.price, &j)
            span = min(span, log(allowed / max(level.relaxed, self.scale.floor)))
            rate, leverage = allowed * (-expm1(-span) / span if span > 0 else 1), exp(level.paid + span)
        slack = room - self.perspective.rise(level, rate, room, &self.work)
        if slack <= 0:
            self.top -= 1
        else:
            level.bound = max(level.bound, self.cutoff - slack * leverage)
            for j in range(level.size):
                gain = self.perspective.gains[j]
                if gain - self.perspective.first_out >= slack and level.price[j] < INFINITY:
                    self.to_force[forced] = self._group_at(level, j)
                    forced += 1
                elif self.perspective.last_in - gain >= slack and level.price[j] < INFINITY:
                    self.to_drop[dropped] = self._group_at(level, j)
                    dropped += 1
        cdef bint has_decided = slack <= 0 or self._decide(level, forced, dropped)
        self.perspective.note(stage, has_decided or (stage >= FEWEST_STEERED and slack < PROMISING * room))
        return has_decided

    # Branching

    cdef int _most_useful(self, Level *level, double allowed) noexcept nogil:
        """The best group to branch on is dear to drop, and gains much and uses up much of the room if it is forced."""
        cdef int j
        cdef double *gain = self.scratch
        cdef double *cost = gain + padded(level.size)
        cdef double *least_norm_cost = cost + padded(level.size)
        cdef double room = allowed - level.relaxed
        self.blocks.forms_from_below(level, level.S, level.S_diagonal, level.g, gain)
        if not level.has_inverse:
            return simd.most_useful(level.size, gain, gain, 0, level.price, 0)
        if self.perspective.is_current:
            self.perspective.estimate_costs(level, cost)
        else:
            simd.copy_rows(1, level.size, level.cost, 0, cost, 0)
        if level.nullity:
            self.blocks.forms_from_below(level, level.M, level.M_diagonal, level.beta, least_norm_cost)
            for j in range(level.size):
                if least_norm_cost[j] > level.cost[j]:
                    cost[j] = level.cost[j] + ALIASED_WEIGHT * (least_norm_cost[j] - level.cost[j])
        cdef double rate = allowed if self.scale.is_logarithmic else 1
        return simd.most_useful(level.size, cost, gain, room, level.price, rate / room if room < INFINITY else 0)

    cdef int _branch(self, Level *level, int j, bint is_indispensable) except -1 nogil:
        cdef Level *child = level + 1
        cdef int group = self._group_at(level, j)
        if not level.S_diagonal[j] > 0 and not self.blocks.follower_count:
            self.is_stuck = True
        elif self._fails_with(level, j):
            if is_indispensable:
                self.top -= 1
            else:
                self._drop(level, &group, 1)
        elif is_indispensable or level.groups == level.fewest:
            self._force(level, &group, 1, level)
        elif self.top >= self.deepest:
            self.is_stuck = True
        else:
            if child.length == 0:
                reserve(child, self.size, self.levels.M != NULL, self.nullity, self.arena)
            self._force(level, &group, 1, child)
            child.work_at_renewal = self.work
            if level.nullity:
                self.blocks.locate(level)
            self._drop(level, &group, 1)
            self.top += 1
        return 0

    cdef bint _decide(self, Level *level, int forced, int dropped) noexcept nogil:
        """Act on so many groups of `to_force` and `to_drop`, and return whether there are any."""
        if forced > level.most:
            self.top -= 1
            return True
        # Near the end of a support, drops come first, since they make the scans of pairs cheaper.
        if forced and (level.most - forced > SCANNED_BUDGET or not dropped):
            self._force(level, self.to_force, forced if level.most - forced > SCANNED_BUDGET else 1, level)
            self.blocks.locate(level)
        if dropped:
            self._drop(level, self.to_drop, dropped)
        return forced or dropped

    cdef void _force(self, const Level *level, const int *groups, int count, Level *child) noexcept nogil:
        cdef int i, columns = self.blocks.places_of(groups, count, self.places)
        cdef double price = 0
        for i in range(count):
            self.path[level.depth + i] = groups[i]
            price += level.price[self.blocks.place[self.blocks.start[groups[i]]]]
        # The last choices are made by enumeration, which needs no inverse.
        cdef int enumerated = 1 if self.blocks.follower_count else 2
        force_columns(level, self.places, columns, child, level.most - count > enumerated, self.panel)
        child.groups, child.depth, child.paid = child.groups - count, child.depth + count, child.paid + price
        child.fewest, child.most = max(child.fewest - count, 0), child.most - count
        if child.nullity:
            self.aliases.after_change(child)
        self.work += (columns - 1) * child.size * child.size / 4.0

    cdef void _drop(self, Level *level, const int *groups, int count) noexcept nogil:
        cdef int columns = self.blocks.places_of(groups, count, self.places)
        if level.nullity:
            self.aliases.before_drop(level, self.places, columns)
        drop_columns(level, self.places, columns, self.panel)
        level.groups -= count
        if level.nullity:
            self.aliases.after_change(level)
        self.work += (columns - 1) * level.size * level.size / 4.0

    # The last choices

    cdef bint _fails_with(self, const Level *level, int j) noexcept nogil:
        """With a budget of three, whether j and any two more lone columns stay above the cutoff. No child is built.

        A set of columns goes below it exactly when S - g g' / (value - allowed) is not positive definite on that set.
        """
        if level.most != SCANNED_BUDGET or self.blocks.follower_count:
            return False
        cdef int size = level.size, length = padded(size)
        cdef double *a = self.scratch
        cdef double *b = a + length
        cdef double *diagonal = b + length
        cdef const double *column = level.S + <size_t> j * level.stride
        cdef double reciprocal = 1 / level.S_diagonal[j], coefficient = level.g[j] * reciprocal
        cdef double allowed = value_for(&self.scale, self.cutoff, level.paid + level.price[j])
        cdef double need = level.value - level.g[j] * coefficient - allowed
        if not need > 0:
            return False
        simd.eliminate_border(size, column, reciprocal, coefficient, level.S_diagonal, level.g, diagonal, b)
        simd.eliminate_border(size, b, 1 / need, 0, diagonal, b, diagonal, b)
        simd.shift_scale(length, column, NULL, sqrt(reciprocal), a)
        simd.shift_scale(length, b, NULL, 1 / sqrt(need), b)
        # Column j's own entries are zero, and must not count as a pair.
        diagonal[j] = level.S_diagonal[j]
        return not simd.has_indefinite_pair(size - (j == size - 1), level.S, level.stride, a, b, diagonal)

    cdef int _enumerate_triples(self, Level *level) except -1 nogil:
        """Where no bound would pay, columns are taken from the end, since deleting the last one moves nothing."""
        cdef double until = self.work + LONGEST_SCAN
        cdef int last = level.size - 1
        level.has_inverse = level.has_majorant = False
        while level.S_diagonal[last] > 0 and self._fails_with(level, last):
            self.work += level.size * level.size + 300
            self.nodes += 1
            level.size = level.groups = last
            last -= 1
            if level.size < SCANNED_BUDGET or self.work > until:
                return 0
        return self._branch(level, last, False)

    cdef void _enumerate_groups(self, const Level *level, double allowed) noexcept nogil:
        cdef int j
        cdef double value
        self._offer(level, 0, level.value, level.paid)
        for j in range(level.size if level.most else 0):
            if level.price[j] < INFINITY:
                value = level.value - self.blocks.gain(level, self._group_at(level, j))
                if not value >= allowed:
                    self.path[level.depth] = self._group_at(level, j)
                    self._offer(level, 1, value, level.paid + level.price[j])
        self.top -= 1

    cdef void _enumerate_pairs(self, Level *level, double allowed) noexcept nogil:
        """Pairs of lone columns are taken a row at a time, so that the search can pause between rows."""
        cdef int i = level.next_row, j
        cdef const double *row = level.S + <size_t> i * level.stride
        cdef double value, slope, pivot, reciprocal = 1 / level.S_diagonal[i], coefficient = level.g[i] * reciprocal
        cdef double rest = level.value - level.g[i] * coefficient if reciprocal > 0 else -INFINITY
        if i == 0:
            self._offer(level, 0, level.value, level.paid)
        self.path[level.depth] = self._group_at(level, i)
        self._offer(level, 1, rest, level.paid + level.price[i])
        self.work -= level.size * (level.size - 8)
        for j in range(i):
            slope = level.g[j] - coefficient * row[j]
            pivot = level.S_diagonal[j] - row[j] * row[j] * reciprocal
            if not (pivot > 0 and slope * slope <= (rest - allowed) * pivot):
                value = rest - slope * slope / pivot if pivot > 0 and rest > -INFINITY else -INFINITY
                self.path[level.depth + 1] = self._group_at(level, j)
                self._offer(level, 2, value, level.paid + level.price[i] + level.price[j])
        level.next_row += 1
        if level.next_row >= level.size:
            self.top -= 1

    cdef inline int _group_at(self, const Level *level, int j) noexcept nogil:
        return self.blocks.owner[level.column[j]]

    cdef void _write_state(self, int chosen) noexcept nogil:
        cdef int i
        memset(self.state, DROPPED, self.group_count)
        for i in range(chosen):
            self.state[self.path[i]] = FORCED


cdef void _load(const double[:, ::1] matrix, const double[::1] vector, double *rows, double *diagonal, double *border):
    cdef int i, size = vector.shape[0]
    for i in range(size):
        diagonal[i], border[i] = matrix[i, i], vector[i]
        memcpy(rows + <size_t> i * padded(size), &matrix[i, 0], size * sizeof(double))


cdef void _load_null_space(const double[:, ::1] vectors, const Py_ssize_t[::1] pivots, Level *root):
    cdef int r
    for r in range(root.nullity):
        root.pivot[r] = pivots[r]
        memcpy(root.null + r * root.length, &vectors[r, 0], root.size * sizeof(double))
