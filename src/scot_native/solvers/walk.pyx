"""A tabu search for good supports of the quadratic `value - 2 g.x + x'Sx`. It proves nothing.

Each step makes the best move that is not tabu, uphill if need be: it adds or drops a group, or swaps two when the size
is at a limit. A group that has moved is then tabu for a few steps. An episode ends when it has stopped improving. The
first ones are plain stepwise selection, from no groups and from all, and the others start near the best support so far.
"""

from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from scot_native.basics.arena cimport Arena
from scot_native.solvers.elite cimport Elite
from scot_native.solvers.stepwise cimport Stepwise

import numpy as np

cdef enum:
    NONE = -1
    SHORTEST_TENURE = 3
    LONGEST_TENURE = 10
    # An episode ends after this many steps without a new best of its own.
    PATIENCE = 40
    # Selection from all groups takes about size^3 multiplications, so it is left out beyond this many columns.
    WIDEST_BACKWARD = 800
    # Pricing a group takes the cube of its columns, so one with more than this waits until no other move improves.
    WIDEST_EAGER = 64

# Merits that differ by less than this share are equal.
cdef double TIE = 1e-12
# The fit is made anew once its updates have cost this share of the value.
cdef double MOST_ERROR = 1e-5


ctypedef struct Move:
    int leaving
    int entering
    # With the penalty for broken rules.
    double merit


cdef class Walk:
    """Chooses from `fewest` to `most` groups. Group i has the columns from `starts[i]` to `starts[i + 1]`.

    A support's price is the sum of its groups' `prices`, plus `rank_prices` at its rank, which never fall, plus
    `size_prices` at its size. Its score is its value plus its price, or with a `floor`, max(value, floor) exp(price).
    The merit that the walk compares is the score, or in the second case its logarithm.

    `rules` are the rows `coefficients @ z <= limits` on the choice z, by columns: (starts, rows, coefficients, limits).
    The walk may break them, for a penalty that rises for as long as it does.

    `ends` are the least and the greatest value of each chosen column, where every group has one. A support's value
    then includes, for each coefficient that is outside, what it would cost to bring back that one alone.
    """

    cdef Arena arena
    cdef Stepwise fit
    cdef Elite elite
    cdef int groups, fewest, most
    cdef double value, floor, least_price
    cdef bint is_logarithmic, has_rules
    cdef bint has_ends
    cdef const double[:, ::1] S, ends
    cdef const double[::1] g, prices, rank_prices, size_prices, coefficients, limits
    cdef const Py_ssize_t[::1] rule_starts, rule_rows
    cdef uint64_t random_state
    cdef uint64_t *keys

    # Of the chosen groups: their hash, their `prices`, each rule's room, and by how much the rules are broken.
    cdef uint64_t key
    cdef double paid, violation, penalty
    cdef double *room

    # The groups that the episode starts from, and how many of them are still to be added.
    cdef int *start
    cdef int pending
    cdef long long steps, last_improved
    cdef long long *tabu_until
    cdef bint is_descent, is_over, went_forward, went_backward
    cdef double episode_best, best
    cdef signed char *best_support

    def __init__(
        self, double value, g, S, starts, int fewest, int most, prices=None, rank_prices=None, size_prices=None,
        floor=None, rules=None, uint64_t seed=0, ends=None
    ):
        cdef int group, groups = len(starts) - 1
        self.arena, self.fit, self.elite = Arena(), Stepwise(starts), Elite(groups)
        self.g, self.S = g, S
        self.fit.load(&self.g[0], &self.S[0, 0], len(g))
        self.value, self.groups, self.fewest, self.most = value, groups, max(fewest, 0), min(most, groups)
        zeros = np.zeros(len(g) + 1)
        self.prices, self.least_price = (zeros, 0) if prices is None else (prices, np.min(prices, initial=np.inf))
        self.rank_prices = zeros if rank_prices is None else rank_prices
        self.size_prices = zeros if size_prices is None else size_prices
        self.is_logarithmic, self.floor = floor is not None, max(floor or 0, 1e-300)
        self.has_rules, self.has_ends, self.ends = rules is not None, ends is not None, ends
        if self.has_rules:
            self.rule_starts, self.rule_rows, self.coefficients, self.limits = rules
            self.room = self.arena.doubles(self.limits.shape[0])
        self.random_state, self.keys = seed, <uint64_t *> self.arena.take(groups * sizeof(uint64_t))
        for group in range(groups):
            self.keys[group] = self._random_bits()
        self.start, self.tabu_until = self.arena.integers(groups), <long long *> self.arena.take(groups * 8)
        self.best, self.best_support, self.is_over = INFINITY, <signed char *> self.arena.take(groups), True

    @property
    def work(self):
        """The multiplications so far."""
        return self.fit.work

    def descend(self, start, double work):
        """From the groups in `start`, reach an allowed size, and go downhill for up to `work` multiplications.

        With no work it only looks at the neighbours.
        """
        self._begin(True)
        for group in start:
            self.start[self.pending] = group
            self.pending += 1
        with nogil:
            while not self.is_over and (self.pending or not self.fewest <= self.fit.count <= self.most):
                self._step()
            work += self.fit.work
            while not self.is_over and self.fit.work <= work:
                self._step()

    def run(self, double work):
        """Walk on for `work` multiplications. How the work is split among calls does not change the path."""
        work += self.fit.work
        with nogil:
            while self.fit.work < work:
                if self.is_over:
                    self._next_episode()
                self._step()

    def take(self, int count):
        """Up to `count` of the best allowed supports that it has not given before, as (score, groups), best first."""
        return [(exp(merit) if self.is_logarithmic else merit, groups) for merit, groups in self.elite.take(count)]

    cdef void _begin(self, bint is_descent) noexcept nogil:
        self._clear()
        memset(self.tabu_until, 0, self.groups * sizeof(long long))
        self.is_descent, self.is_over, self.episode_best, self.last_improved = is_descent, False, INFINITY, self.steps
        self.penalty = 1 if self.is_logarithmic else fabs(self.value) + 1e-300

    cdef void _clear(self) noexcept nogil:
        cdef Py_ssize_t row
        self.fit.clear()
        self.key, self.paid, self.violation, self.pending = 1, 0, 0, 0
        for row in range(self.limits.shape[0] if self.has_rules else 0):
            self.room[row] = self.limits[row]
            self.violation += max(-self.room[row], 0)

    cdef void _next_episode(self) noexcept nogil:
        cdef int group, size = self.fit.size
        if not self.went_forward:
            self.went_forward = True
            self._begin(True)
        elif not self.went_backward and size <= WIDEST_BACKWARD:
            self.went_backward = True
            self._begin(True)
            for group in range(self.groups):
                self.start[group] = self.groups - 1 - group
            self.pending = self.groups
        else:
            self._begin(False)
            self._perturb_best()

    cdef void _perturb_best(self) noexcept nogil:
        """Start from the best support, with a random share of it exchanged for as many other groups."""
        cdef int group, size = 0, percent = self._random(10) * self._random(16)
        for group in range(self.groups):
            size += self.best_support[group]
        for group in range(self.groups):
            if (
                self._random(100) >= percent if self.best_support[group]
                else self._random(100 * (self.groups - size)) < percent * size
            ) and self.pending < self.most:
                self.start[self.pending] = group
                self.pending += 1
        self.fit.work += 20 * self.groups

    cdef int _step(self) except -1 nogil:
        cdef Move move = Move(NONE, NONE, INFINITY)
        cdef bint is_at_best = False
        self.fit.work += 200 + 4 * self.groups
        if self.pending:
            self.pending -= 1
            self._flip(self.start[self.pending])
            self.fit.has_drifted = False
            return 0
        if self.fewest <= self.fit.count <= self.most:
            is_at_best = self._note_position()
        self._choose(&move, is_at_best)
        if self.is_descent and self.episode_best < INFINITY:
            self.is_over = not self._improves(move.merit)
        else:
            self.is_over = move.merit == INFINITY or self.steps > self.last_improved + PATIENCE
        if self.is_over:
            return 0
        self.steps += 1
        self._make_tabu(move.leaving, self.fit.count)
        self._make_tabu(move.entering, self.groups - self.fit.count)
        self._flip(move.leaving)
        self._flip(move.entering)
        cdef double tolerated = MOST_ERROR * fabs(self.value - self.fit.gain) + TIE * self.fit.gain
        if self.fit.has_drifted or self.fit.gain_error() > tolerated:
            self._reload()
        return 0

    cdef void _reload(self) noexcept nogil:
        """Build the fit of the same groups anew."""
        cdef int group, count = 0
        for group in range(self.groups):
            if self.fit.is_chosen[group]:
                self.start[count] = group
                count += 1
        self._clear()
        self.pending = count

    cdef bint _note_position(self) noexcept nogil:
        """Returns whether it is the episode's best."""
        cdef double gain = self.fit.gain - self._overshoot(NONE, NONE)
        cdef double merit = self._merit(gain, self.paid, self.fit.rank, self.fit.count)
        if self.violation > 0:
            self.penalty = min(2 * self.penalty, 1e100)
            return False
        self._record(merit, NONE, NONE)
        if not self._improves(merit):
            self.penalty *= 0.7
            return False
        self.episode_best, self.last_improved = merit, self.steps
        if merit < self.best:
            self.best = merit
            memcpy(self.best_support, self.fit.is_chosen, self.groups)
        return True

    cdef void _choose(self, Move *move, bint is_at_best) noexcept nogil:
        if self.fit.widest > WIDEST_EAGER and self.fewest <= self.fit.count <= self.most:
            self._choose_among(WIDEST_EAGER, move, is_at_best)
            if self._improves(move.merit) or move.merit < INFINITY and not is_at_best:
                return
            is_at_best = False
        self._choose_among(self.fit.widest, move, is_at_best)

    cdef bint _may_leave(self, int group) noexcept nogil:
        cdef Py_ssize_t width = self.fit.starts[group + 1] - self.fit.starts[group]
        return self.fit.is_chosen[group] and width <= self.fit.widest_priced

    cdef void _choose_among(self, int widest, Move *move, bint is_at_best) noexcept nogil:
        cdef int group, count = self.fit.count
        self.fit.widest_priced = widest
        if count < self.most:
            self._try_entering(move, NONE, 0, False)
        for group in range(self.groups if count > self.fewest else 0):
            if self._may_leave(group):
                self._try_leaving(move, group)
        if not self.fewest <= count <= self.most or self.fewest < self.most and self._improves(move.merit):
            return
        # Between the limits, swaps among near copies would keep the walk in one place. So they must be improvements.
        cdef bint is_at_limit = count == self.fewest or count == self.most
        for group in range(self.groups if is_at_limit or is_at_best else 0):
            if self._may_leave(group):
                self._try_entering(move, group, self.fit.price_leaving(group), not is_at_limit)

    cdef void _try_leaving(self, Move *move, int leaving) noexcept nogil:
        cdef double gain = self.fit.gain - self.fit.price_leaving(leaving) - self._overshoot(leaving, NONE)
        cdef int rank = self.fit.rank - self.fit.width + self.fit.revived
        cdef double merit = self._merit(gain, self.paid - self.prices[leaving], rank, self.fit.count - 1)
        self._consider(move, Move(leaving, NONE, merit), self.fit.count - 1, False)

    cdef void _try_entering(self, Move *move, int leaving, double lost, bint must_improve) noexcept nogil:
        cdef int group, rank = self.fit.rank, count = self.fit.count + (leaving == NONE)
        cdef double gain = self.fit.gain - lost, paid = self.paid, needed, merit, won
        cdef const double *gains = self.fit.gains
        # Unless the size or a rule may call for it, a group that adds no rank only leads along a plateau.
        cdef int least_rank = not (self.has_rules or self.fit.count < self.fewest)
        if leaving != NONE:
            rank, paid = rank - self.fit.width + self.fit.revived, paid - self.prices[leaving]
        if rank + least_rank > self.fit.size:
            return
        self.fit.price_entering(leaving != NONE)
        cdef double least_price = paid + self.least_price + self.size_prices[count]
        least_price += self.rank_prices[rank + least_rank]
        needed = self._gain_to_matter(move, least_price, count) - gain
        for group in range(self.groups):
            if gains[group] > needed and not self.fit.is_chosen[group] and self.fit.ranks[group] >= least_rank:
                if not (won := gains[group] - self._overshoot(leaving, group, gains[group] - needed)) > needed:
                    continue
                merit = self._merit(gain + won, paid + self.prices[group], rank + self.fit.ranks[group], count)
                self._consider(move, Move(leaving, group, merit), count, must_improve)
                needed = self._gain_to_matter(move, least_price, count) - gain

    cdef double _overshoot(self, int leaving, int entering, double enough=INFINITY) noexcept nogil:
        """What the ends add after a move that has been priced, or at least `enough` of it."""
        cdef int place, left = self.fit.place_of[leaving] if leaving != NONE else NONE
        cdef double step = 0, pivot = INFINITY, cost = 0, ratio, beta, spread, part
        if not self.has_ends:
            return 0
        if entering != NONE and self.fit.ranks[entering]:
            pivot = self.fit.trial_blocks[entering]
            step = self.fit.trial_slope[entering] / pivot
            cost = self._beyond(entering, step) ** 2 * pivot
        for place in range(self.fit.rank if cost < enough else 0):
            beta, spread = self.fit.beta[place], self.fit.inverse[place][place]
            part = self.fit.regression[place][entering] if entering != NONE else 0
            if left != NONE:
                ratio = self.fit.inverse[left][place] / self.fit.inverse[left][left]
                beta, spread = beta - ratio * self.fit.beta[left], spread - ratio * self.fit.inverse[left][place]
                part -= ratio * self.fit.regression[left][entering] if entering != NONE else 0
            if place != left:
                cost += self._beyond(self.fit.basis[place], beta - part * step) ** 2 / (spread + part * part / pivot)
            self.fit.work += 20
        return cost

    cdef inline double _beyond(self, int column, double value) noexcept nogil:
        return max(self.ends[column, 0] - value, value - self.ends[column, 1], 0)

    cdef double _gain_to_matter(self, const Move *move, double price, int count) noexcept nogil:
        """With less, a support at this price neither beats `move` nor joins the elite."""
        cdef double limit = max(move.merit, self.elite.limit()) if count >= self.fewest else move.merit
        return self.value - (exp(limit - price) if self.is_logarithmic else limit - price)

    cdef void _consider(self, Move *best, Move move, int count, bint must_improve) noexcept nogil:
        cdef double violation = self._violation_after(move) if self.has_rules else 0
        self.fit.work += 60
        if violation > 0:
            move.merit += self.penalty * violation
        elif self.fewest <= count <= self.most:
            self._record(move.merit, move.leaving, move.entering)
        if move.merit < best.merit and (
            not (must_improve or self._is_tabu(move.leaving) or self._is_tabu(move.entering))
            or violation <= 0 and self._improves(move.merit)
        ):
            best[0] = move

    cdef double _merit(self, double gain, double paid, int rank, int count) noexcept nogil:
        cdef double value = self.value - gain, price = paid + self.size_prices[count]
        price += self.rank_prices[min(rank, self.fit.size)]
        return price + (log(max(value, self.floor)) if self.is_logarithmic else value)

    cdef bint _improves(self, double merit) noexcept nogil:
        return merit + TIE * (1 if self.is_logarithmic else fabs(self.fit.gain) + fabs(merit)) < self.episode_best

    cdef bint _is_tabu(self, int group) noexcept nogil:
        return group != NONE and self.tabu_until[group] > self.steps

    cdef void _make_tabu(self, int group, int alike) noexcept nogil:
        """It joins the groups that are not among the `alike`, of which most must stay free to move."""
        cdef int tenure = SHORTEST_TENURE + self._random(LONGEST_TENURE - SHORTEST_TENURE + 1)
        if group != NONE:
            self.tabu_until[group] = self.steps + min(tenure, 1 + self._random(1 + (self.groups - alike) // 2))

    cdef void _record(self, double merit, int leaving, int entering) noexcept nogil:
        cdef uint64_t key = self.key
        key ^= (self.keys[leaving] if leaving != NONE else 0) ^ (self.keys[entering] if entering != NONE else 0)
        cdef signed char *support = self.elite.admit(merit, key)
        if support != NULL:
            memcpy(support, self.fit.is_chosen, self.groups)
            if leaving != NONE:
                support[leaving] = False
            if entering != NONE:
                support[entering] = True

    cdef int _flip(self, int group) except -1 nogil:
        if group == NONE:
            return 0
        cdef double sign = -1 if self.fit.is_chosen[group] else 1
        self.key ^= self.keys[group]
        self.paid += sign * self.prices[group]
        if self.has_rules:
            self.violation = self._use_room(group, sign, self.violation)
        return self.fit.remove(group) if sign < 0 else self.fit.add(group)

    cdef double _violation_after(self, Move move) noexcept nogil:
        cdef double violation = self._use_room(move.entering, 1, self._use_room(move.leaving, -1, self.violation))
        self._use_room(move.entering, -1, 0)
        self._use_room(move.leaving, 1, 0)
        return violation

    cdef double _use_room(self, int group, double sign, double violation) noexcept nogil:
        """Add a group to the rules' rows, or take it from them. Returns what becomes of the `violation`."""
        cdef Py_ssize_t entry
        cdef double *room
        if group == NONE:
            return violation
        for entry in range(self.rule_starts[group], self.rule_starts[group + 1]):
            room = self.room + self.rule_rows[entry]
            violation -= max(-room[0], 0)
            room[0] -= sign * self.coefficients[entry]
            violation += max(-room[0], 0)
            self.fit.work += 10
        return violation if violation > 1e-9 else 0

    cdef int _random(self, int below) noexcept nogil:
        return self._random_bits() % <uint64_t> below

    cdef uint64_t _random_bits(self) noexcept nogil:
        """A linear congruential generator, with its strong high bits folded into the low ones."""
        self.random_state = self.random_state * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.random_state ^ self.random_state >> 32) * 0x9e3779b97f4a7c15ULL >> 1 ^ self.random_state >> 33
