"""The linear relaxation of a node, in which each group's choice is a share z from 0 to 1."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scot._masters.native.linear.cuts import Switches, pair_cuts, rounding_cuts
from scot._model.structure import UNCOUNTED, Structure
from scot._objectives.pieces import Pieces
from scot._oracle.cluster import Cluster
from scot._primal.linear.certificate import FAR
from scot._primal.linear.minimise import sampled_minimiser
from scot._primal.linear.program import Program
from scot._primal.linear.propagation import implied_bounds
from scot._primal.linear.rows import Rows
from scot._primal.linear.solver import TOLERANCE, Solution, Solver
from scot._primal.linear.squares import WHOLE, Squares
from scot._util.types import Array, Indices, Mask

#: Tangents are added while they could prune the node, or close this share of its gap.
_WORTH_A_ROUND, _MOST_ROUNDS = 0.2, 30
#: With no cutoff, the gap at the root is taken for this share of the objective.
_FIRST_GAP = 1e-3
#: Rounds of cuts go on while each raises the bound by this share of what all have.
_MOST_CUT_ROUNDS, _LEAST_PROGRESS = 10, 0.02
#: They have paid if they close this share of a node's gap.
_WORTH_CUTTING = 0.05


class Node(NamedTuple):
    """The supports of `smallest` to `largest` groups that hold the `forced` ones, and only `allowed` ones."""

    forced: Mask
    allowed: Mask
    smallest: int
    largest: int
    bound: float

    @property
    def free(self) -> Mask:
        return self.allowed & ~self.forced

    def branch(self, group: int, is_forced: bool) -> Node:
        forced, allowed = self.forced.copy(), self.allowed.copy()
        forced[group] = allowed[group] = is_forced
        return self._replace(forced=forced, allowed=allowed)

    def settled(self) -> Node | None:
        """With the groups decided that its sizes leave no choice about, or None if it is empty."""
        forced, allowed = np.count_nonzero(self.forced), np.count_nonzero(self.allowed)
        if forced > self.largest or allowed < self.smallest:
            return None
        if forced == self.largest:
            return self._replace(allowed=self.forced)
        return self._replace(forced=self.allowed) if allowed == self.smallest else self


class Relaxed(NamedTuple):
    bound: float
    #: In the program's variables: its minimiser, or a ray along which it falls, or zeros.
    point: Array
    #: For each group: how much of it the point uses, its share, and what a unit more of that adds to the bound.
    amounts: Array
    shares: Array
    reduced: Array
    solution: Solution


class Relaxation:
    """The program's variables are followed by the shares, and by their sum. Bounds and cutoffs are scores."""

    def __init__(self, pieces: Pieces, structure: Structure, prices: Array | None, cluster: Cluster) -> None:
        guess = sampled_minimiser(pieces, structure, everything := np.arange(structure.size), cluster)
        self.structure, self.program = structure, Program.of(pieces, structure, everything, guess)
        program, groups = self.program, structure.group_count
        self.shares = slice(len(program.cost), len(program.cost) + groups)
        self.width = self.shares.stop + 1
        self.members = np.flatnonzero(structure.group_of != UNCOUNTED)
        self.groups = structure.group_of[self.members]
        self.least = np.zeros(structure.size) if structure.min_abs is None else structure.min_abs / program.units
        lower, upper = implied_bounds(program.rows, program.lower, program.upper)
        # An implied bound that adds little to a given one would only add degenerate vertices.
        lower = np.minimum(np.where(lower - 1e-6 > program.lower, lower, program.lower), program.upper)
        upper = np.maximum(np.where(upper + 1e-6 < program.upper, upper, program.upper), lower)
        self.lower, self.upper = np.append(lower, np.zeros(groups + 1)), np.append(upper, np.ones(groups + 1))
        #: Whether a share matters only as a limit on its variables, so that the least one that allows them will do.
        self.is_plain = not (self.least.any() or len(program.curved) or structure.rules or np.any(prices))
        self._are_shares_free = self.is_plain and prices is not None
        # Where only feasibility is in question, cuts have cost more than they saved.
        self._skips, self._pause = np.inf if prices is None else 0.0, 0
        prices = np.ones(groups) if prices is None else prices
        self._switches, self._own = (
            self._switches_of(lower, upper),
            program.rows.take(np.arange(len(structure.row_lower))),
        )
        cost = np.concatenate([program.cost, prices / program.unit, [0.0]])
        start = None if guess is None else np.append(program.point_of(guess), np.zeros(groups + 1))
        self.solver = Solver(cost, Rows.stacked([program.rows, self._rows_of_shares()]), cluster, start)
        # A large group's members would otherwise be found out one round at a time.
        self.solver.add_to_pool(self._links(), is_loaded=structure.is_grouped)
        self.solver.add_to_pool(pair_cuts(self._own, self._switches))
        self._squares = Squares(program, self._switches.share[program.curved])
        if len(program.curved):
            self.solver.add_to_pool(self._squares.outermost())

    def solve(self, node: Node, cutoff: float, *, is_probe: bool = False) -> Relaxed:
        """A probe is quicker and weaker: it adds no rows."""
        solver, (lower, upper), level = self.solver, self.box(node), self.program.scaled(cutoff)
        solution = solver.solve(lower, upper, level, loads=not is_probe)
        # With no cutoff nothing is pruned by its value, so only the root's bound is worth making exact.
        is_rough = is_probe or not len(self.program.curved) or (cutoff == np.inf and node.bound > -np.inf)
        for _ in range(0 if is_rough else _MOST_ROUNDS):
            if solution.bound >= level or (cuts := self._tangents(solution, level)) is None:
                break
            solver.add_cuts(cuts)
            solution = solver.solve(lower, upper, level)
        return self._described(solution if is_probe else solver.without_slack_rows(solution))

    def solve_with_cuts(self, node: Node, cutoff: float) -> Relaxed:
        """The cuts hold at every node, and stay in the pool. Where they gain little, they are tried ever less."""
        relaxed = first = self.solve(node, cutoff)
        if (skips := self._skips) or relaxed.solution.point is None or relaxed.bound >= cutoff:
            self._skips = max(skips - 1, 0)
            return relaxed
        for _ in range(_MOST_CUT_ROUNDS):
            if relaxed.solution.point is None or relaxed.bound >= cutoff:
                break
            if not len(cuts := rounding_cuts(self._own, self._switches, relaxed.point)):
                break
            self.solver.add_to_pool(cuts)
            before, relaxed = relaxed, self.solve(node, cutoff)
            if not relaxed.bound - before.bound > _LEAST_PROGRESS * (relaxed.bound - first.bound):
                break
        gap = cutoff - first.bound if cutoff < np.inf else 0.0
        self._pause = 0 if relaxed.bound - first.bound > _WORTH_CUTTING * gap else 4 * self._pause + 3
        self._skips = self._pause
        return relaxed

    def entering(self, leaf: Node) -> tuple[float, Indices]:
        """The score of one support, and the other groups, from the one along which the objective falls most steeply."""
        relaxed = self.solve(leaf, np.inf)
        certificate, members, loaded = relaxed.solution.certificate, self.members, self.solver.loaded
        # Only the problem's own rows count, since a link's multiplier can hide any slope.
        multipliers = (
            certificate.multipliers * (self.solver.places >= 0) * (self.solver.places < len(self.program.rows))
        )
        slopes = self.solver.cost - loaded.combination(multipliers, self.width)
        slopes = slopes[members] * np.where(slopes[members] < 0, self.upper[members] > 0, self.lower[members] < 0)
        gains, others = np.bincount(self.groups, slopes**2 / self._squared_lengths), np.flatnonzero(~leaf.allowed)
        return relaxed.bound, others[np.argsort(-gains[others], kind="stable")]

    @cached_property
    def _squared_lengths(self) -> Array:
        rows = self.program.rows
        return np.maximum(np.bincount(rows.columns, rows.values**2, self.width)[self.members], 1.0)

    def has_room(self, node: Node, relaxed: Relaxed, spare: float = 0.0) -> bool:
        """Whether a relaxation's minimiser also serves this node, within its budget."""
        if not self._are_shares_free or relaxed.solution.point is None or relaxed.amounts[~node.allowed].any():
            return False
        return bool(np.maximum(relaxed.shares, node.forced).sum() + spare <= node.largest)

    def box(self, node: Node) -> tuple[Array, Array]:
        lower, upper, dropped = self.lower.copy(), self.upper.copy(), self.members[~node.allowed[self.groups]]
        lower[dropped] = upper[dropped] = 0.0
        lower[self.shares], upper[self.shares] = node.forced, node.allowed
        lower[-1], upper[-1] = 0 if self.is_plain else node.smallest, node.largest
        return lower, upper

    def x(self, relaxed: Relaxed) -> Array:
        return relaxed.point[: self.structure.size] * self.program.units

    def _switches_of(self, lower: Array, upper: Array) -> Switches:
        share, least = np.full(len(lower), WHOLE), np.append(self.least, np.zeros(len(lower) - len(self.least)))
        share[self.members] = self.shares.start + self.groups
        low = np.where(lower > -least, np.maximum(lower, least), lower)
        return Switches(share, low, np.where(upper < least, np.minimum(upper, -least), upper))

    def _links(self) -> Rows:
        """`low * z <= v <= high * z`."""
        (share, low, high), members = self._switches, self.members
        limits, signs = np.append(high[members], low[members]), np.repeat([1.0, -1.0], len(members))
        kept, columns = (limits != 0) & (np.abs(limits) <= FAR), np.tile(np.array([members, share[members]]), 2).T
        return Rows.of_entries(columns[kept], np.column_stack([signs, -signs * limits])[kept], -np.inf, 0.0)

    def _rows_of_shares(self) -> Rows:
        start, rules = self.shares.start, self.structure.rules
        total = np.concatenate([np.zeros(start), np.ones(self.width - start - 1), [-1.0]])
        blocks = [Rows.of(total[None], 0.0, 0.0)]
        if rules is not None and (count := len(rules.limits)):
            matrix = sparse.csr_array((rules.coefficients, (rules.row, start + rules.groups)), (count, self.width))
            blocks.append(Rows.of(matrix, -np.inf, rules.limits))
        return Rows.stacked(blocks)

    def _tangents(self, solution: Solution, level: float) -> Rows | None:
        if solution.point is None:
            return self._squares.outermost() if solution.ray is not None and self._squares.can_go_farther else None
        at, shortfalls = self._squares.shortfalls(solution.point)
        value = float(self.solver.cost @ solution.point)
        gap = level - value if level < np.inf else _FIRST_GAP * abs(value)
        least = np.maximum(0.01 * shortfalls.max(), 2 * TOLERANCE * self.program.cost[self.program.squares] * abs(at))
        short = np.flatnonzero(shortfalls > np.maximum(least, 2 * TOLERANCE))
        return (
            self._squares.tangents(short, at[short]) if len(short) and shortfalls.sum() > _WORTH_A_ROUND * gap else None
        )

    def _described(self, solution: Solution) -> Relaxed:
        point = next(each for each in (solution.point, solution.ray, np.zeros(self.width)) if each is not None)
        values, shares = point[self.members], point[self.shares].clip(0, 1)
        values = values * (np.abs(values) > 1e-2 * TOLERANCE)
        if self.is_plain:
            limits = np.where(values > 0, self.upper[self.members], self.lower[self.members])
            shares = np.zeros(len(shares))
            np.maximum.at(shares, self.groups, np.divide(values, limits, out=0 * values, where=limits != 0))
        amounts = np.bincount(self.groups, np.abs(values), len(shares))
        reduced = solution.certificate.reduced[self.shares] * self.program.unit
        return Relaxed(self.program.unscaled(solution.bound), point, amounts, shares, reduced, solution)
