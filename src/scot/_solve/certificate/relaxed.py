"""The search by planes, which takes constraints, least sizes, wide data and losses that are not quadratic."""

from typing import NamedTuple

import numpy as np

from scot._model.limits import Limits
from scot._solve.certificate.dependence import renew_basis
from scot._solve.certificate.exact import MOST_VARIABLES, try_empty, try_exact
from scot._solve.certificate.exact_cones import try_cones
from scot._solve.certificate.implied import with_implied_limits
from scot._solve.certificate.products import may_take_products, split_by_products
from scot._solve.certificate.proximal import solve_proximal, suits_proximal
from scot._solve.certificate.relaxation import Relaxation, Witness, derivatives, square_weights
from scot._solve.certificate.splits import is_worth_a_matrix, renew_splits
from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array, Indices, Mask
from scot_check.arithmetic import least_sums
from scot_check.functions import Function
from scot_check.rules import DROPPED, FORCED, FREE, Region, costs_under

_MOST_ROUNDS, _MOST_CUTS = 40, 60
#: A region with this few free groups is solved on all of them. Otherwise so many may enter in a round.
_FEW_GROUPS = 16
#: A Newton step that moves no row's margin by more needs no line search.
_SAFE_STEP = 3.0
#: A node that will branch is solved until its bound can gain no more than this share of its distance from the goal.
_SLACK = 0.3
#: More free variables make a scan of pairs dearer than a relaxation.
_MOST_SCANNED = 300
#: Finding the products of a split takes about as long as so many relaxations.
_SOLVES_FOR_PRODUCTS = 100
#: A sum of shares is fractional if it is this far from a whole number.
_FRACTIONAL = 0.02
#: A multiplier is noise if its terms are below this share of the largest.
_NOISE = 1e-7


class _Plane(NamedTuple):
    witness: Witness
    costs: Array
    #: The free groups' least costs, and the bounds for each number of them.
    ranked: Array
    sums: Array
    #: By how much the bounds miss the goal, in the units of the objective.
    shortfall: float


class RelaxedSearch:
    def __init__(self, proof: Proof, value: float) -> None:
        """`value` is about the objective's best, and only sets the scale."""
        self._proof, self._problem, self._objective = proof, proof.problem, proof.problem.functions[0]
        at_zero, self._credit = _value_at_zero(self._objective), 2 * _SOLVES_FOR_PRODUCTS
        value = value if np.isfinite(value) else at_zero
        self._scale = max(abs(value), 1e-3 * abs(at_zero - value)) or 1.0
        self._units = self._find_units()

    def _find_units(self) -> Array:
        """For each variable, a step that changes the objective, a norm or a row by about its size."""
        problem, n = self._problem, len(self._problem.group)
        limits = Limits(problem.low[:n], problem.high[:n], problem.rows, problem.low[n:], problem.high[n:])
        reach = abs(np.array(limits.box())).max(axis=0)
        steps = [np.sqrt(self._scale / _curvatures(self._objective)), np.where(reach > 0, reach, np.inf)]
        for cone, function in zip(problem.cones, problem.functions[1:], strict=True):
            steps.append((abs(cone.limit) + np.linalg.norm(cone.centre) or np.inf) / np.sqrt(_curvatures(function)))
        sides = np.nan_to_num(abs(np.array([problem.low[n:], problem.high[n:]])), posinf=0.0).max(axis=0)
        by_rows = np.where(sides[:, None] > 0, sides[:, None] / abs(problem.rows), np.inf).min(axis=0, initial=np.inf)
        units = np.min(steps, axis=0)
        for spare in (by_rows, self._scale / abs(self._objective.linear.mid[:n]), 1.0):
            units = np.where(np.isfinite(units), units, spare)
        return np.asarray(units)

    def advance(self, node: Node) -> None:
        proof, region, n = self._proof, node.region, len(self._units)
        required = np.flatnonzero(((region.low[:n] > 0) | (region.high[:n] < 0)) & (region.states == FREE))
        if len(required):
            return proof.queue(*proof.take(node, "branch", int(self._problem.group[required[0]])))
        if self._is_closed_cheaply(node):
            return None
        renew_splits(proof, node)
        if self._objective.matrices and node.region.splits[0] is None:
            return self._divide(node, None)
        is_first, had_places = node.hints.shares is None, proof.open_places(region)[-1] > 0
        self._apply(node, plane := self._solve(node, proof.open_places(node.region)))
        if node.region.bound >= proof.goal or (had_places and not proof.open_places(node.region)[-1]):
            return proof.queue(node)
        if is_first and any(node.region.splits):
            # The diagonal can now favour the variables that the relaxation uses.
            renew_splits(proof, node, always=True)
            return proof.queue(node)
        if plane.witness.weights[0] and self._are_products_due(node, plane.witness.point):
            node.hint(live_at_products=len(node.region.live))
            self._credit -= _SOLVES_FOR_PRODUCTS
            split_by_products(proof, node, plane.witness)
            return proof.queue(node)
        return self._divide_sizes(node, plane, region)

    def _divide_sizes(self, node: Node, plane: _Plane, region: Region) -> None:
        """Least sizes can make a fractional number of groups far better than the whole numbers on either side of it."""
        proof, total = self._proof, region.sizes[0] + plane.witness.shares[region.free].sum()
        is_due = self._problem.least.any() and plane.witness.weights[0] and abs(total - round(total)) > _FRACTIONAL
        sizes, planes = node.region.sizes[proof.open_places(node.region)], []
        for side in (sizes[sizes > total], sizes[sizes < total]) if is_due and sizes[0] < total < sizes[-1] else ():
            places = proof.open_places(node.region)
            if len(places := places[np.isin(node.region.sizes[places], side)]):
                self._apply(node, plane := self._solve(node, places))
                planes.append((plane.shortfall, plane, node.hints))
                if node.region.bound >= proof.goal or not proof.open_places(node.region)[-1]:
                    return proof.queue(node)
        if planes:
            _, plane, node.hints = max(planes, key=lambda each: each[0])
        return self._divide(node, plane)

    def _are_products_due(self, node: Node, point: Array) -> bool:
        """They may take about as long as the relaxations do."""
        has_shrunk = len(node.region.live) < 0.7 * node.hints.live_at_products
        return has_shrunk and self._credit > 0 and may_take_products(node.region, point)

    def _is_closed_cheaply(self, node: Node) -> bool:
        proof = self._proof
        renew_basis(proof, node)
        places = int(proof.open_places(node.region)[-1])
        if not places and len(node.region.sizes) > 1:
            proof.take(node, "full")
        if node.hints.shares is None and is_worth_a_matrix(self._objective):
            # A first relaxation may take long, and a stop before it ends should still leave a bound.
            proof.take(node, "fit", np.arange(0))
        region = node.region
        is_grouped = np.count_nonzero(region.states == FREE) > len(region.free)
        if places <= 2 - is_grouped and len(region.live) <= _MOST_SCANNED and is_worth_a_matrix(self._objective):
            proof.take(node, "scan", places, only_to_close=True)
        return proof.closes(node)

    def _solve(self, node: Node, window: Indices) -> _Plane:
        """Let in the groups that the last plane prices best, and take a Newton step, until the fate of these numbers
        of free groups is clear."""
        proof, problem, region, hints = self._proof, self._problem, node.region, node.hints
        needed, places = proof.needed(region), int(window[-1])
        # A criterion's penalty is taken for a price. The plane's bound is exact whatever that is.
        multiplier = np.nan_to_num((needed[0] - needed[places]) / max(places, 1))
        prices, target = problem.prices + multiplier, needed[0] - proof.least_prices(region)[0]
        point = np.where(region.states == DROPPED, 0.0, 0.0 if hints.point is None else hints.point)
        is_working = np.append(np.zeros(len(prices)) if hints.shares is None else hints.shares, 1.0) > 1e-6
        is_working[:-1] |= (region.state == FORCED) | (len(region.free) <= _FEW_GROUPS)
        best = None
        for _ in range(_MOST_ROUNDS):
            proof.pause()
            self._credit += 1
            columns = region.live[is_working[problem.group[region.live]]]
            if places and suits_proximal(region, columns):
                witness = solve_proximal(region, columns, point, places, prices, target)
            else:
                relaxation = Relaxation(region, columns, point, self._units, self._scale, proof.should_stop)
                witness = relaxation.solve(window, prices)
            proof.pause()
            change = self._largest_change(witness.point - point) * witness.weights[0]
            point += (witness.point - point) * self._step_length(point, witness.point, change) * witness.weights[0]
            if not self._objective.is_quadratic and witness.weights[0]:
                witness = witness._replace(point=self._level(region, point.copy()))
            plane = self._measure(region, witness, needed, window)
            if not witness.weights[0] and plane.shortfall > 0:
                clean = self._measure(region, self._without_noise(witness), needed, window)
                plane = clean if clean.shortfall <= 0 else plane
            if best is None or plane.shortfall < best.shortfall or best.shortfall == np.inf:
                best = plane
            entrants = self._entrants(region, plane, is_working, window, multiplier)
            room = target - witness.value
            is_clear = places and change < 0.5 and 0 < room < np.inf and plane.shortfall <= (1 + _SLACK) * room
            if plane.shortfall <= 0 or is_clear or (change < 1e-7 and not len(entrants)):
                break
            if change < 1e-2 and not len(entrants) and plane.shortfall == np.inf:
                break
            is_working[entrants] = True
        assert best is not None
        node.hint(point=point, shares=np.where(is_working[:-1] & (not witness.weights[0]), 0.5, witness.shares))
        return best

    def _without_noise(self, witness: Witness) -> Witness:
        """A row that has no part in a contradiction would bring in its variables, which may have no limits."""
        multipliers, rows = witness.multipliers.copy(), self._problem.rows
        sizes = abs(multipliers[: len(rows)]) * (abs(rows) @ self._units)
        multipliers[np.flatnonzero(sizes < _NOISE * sizes.max(initial=0.0))] = 0.0
        return witness._replace(multipliers=multipliers)

    def _largest_change(self, step: Array) -> float:
        if self._objective.is_quadratic:
            return 0.0
        used = np.flatnonzero(step)
        return max(float(abs(A[:, used] @ step[used]).max(initial=0.0)) for A, _ in self._objective.designs)

    def _step_length(self, point: Array, target: Array, change: float) -> float:
        """The longest share of a Newton step over which the loss curves little more than its model does."""
        if not change > _SAFE_STEP:
            return 1.0
        f, used, lengths = self._objective, np.flatnonzero(abs(point) + abs(target)), 0.25 ** np.arange(4)
        excess = np.zeros(len(lengths))
        for term, (A, b) in zip(f.rows, f.designs, strict=True):
            t, step = A[:, used] @ point[used] + b.mid, A[:, used] @ (target - point)[used]
            value, slope, curvature = derivatives(term.loss, t, term.y)
            ends = np.array([derivatives(term.loss, t + length * step, term.y)[0] for length in lengths])
            excess += (ends - value - np.outer(lengths, step * (slope + 0.75 * curvature * step))) @ term.weights
        return float(lengths[excess <= 0].max(initial=_SAFE_STEP / change))

    def _level(self, region: Region, point: Array) -> Array:
        """Fit the intercept, since no ridge makes up for what is left of its slope."""
        f, used, last = self._objective, np.flatnonzero(point[:-1]), len(point) - 1
        margins = [A[:, used] @ point[used] + b.mid for A, b in f.designs]
        for _ in range(4 * self._problem.intercept):
            sums = [
                np.array(derivatives(term.loss, t + point[-1], term.y)) @ term.weights
                for term, t in zip(f.rows, margins, strict=True)
            ]
            _, slope, curvature = np.sum(sums, axis=0)
            step = np.clip(np.nan_to_num(slope / curvature), -1, 1)
            point[-1] = np.clip(point[-1] - step, region.low[last], region.high[last])
        return point

    def _measure(self, region: Region, witness: Witness, needed: Array, places: Indices) -> _Plane:
        constant, costs = costs_under(region, witness.weights, witness.point, witness.multipliers)
        ranked = np.append(np.sort(costs[region.free]), np.inf)[: len(region.sizes)]
        sums = np.nan_to_num(constant + least_sums(ranked[:-1]), nan=-np.inf, neginf=-np.inf)
        if not witness.weights[0]:
            return _Plane(witness, costs, ranked, sums, -np.inf if (sums[places] > 1e-12).all() else np.inf)
        return _Plane(witness, costs, ranked, sums, float((needed - sums)[places].max()))

    def _entrants(self, region: Region, plane: _Plane, is_working: Mask, window: Indices, multiplier: float) -> Indices:
        inside, outside = region.free[is_working[region.free]], region.free[~is_working[region.free]]
        fewest, places = int(window[0]) * self._problem.least.any(), int(window[-1])
        ranked = np.concatenate([[-np.inf], np.sort(plane.costs[inside]), np.full(places, np.inf)])
        worst = np.clip(-multiplier * plane.witness.weights[0] - 1e-100, ranked[fewest], ranked[places])
        better = outside[plane.costs[outside] < worst]
        most = max(_FEW_GROUPS, places, len(inside) // 2) * bool(places)
        return np.asarray(better[np.argsort(plane.costs[better], kind="stable")[:most]])

    def _apply(self, node: Node, plane: _Plane) -> None:
        """Take the plane, and fix each group whose other choice it puts past the goal."""
        proof, region, (witness, costs, ranked, sums, _) = self._proof, node.region, plane
        needed = proof.needed(region) if witness.weights[0] else np.full(len(sums), 1e-12)
        places = proof.open_places(region)
        places, drop, force = places[sums[places] < needed[places]], np.arange(0), np.arange(0)
        if len(places) and np.isfinite(sums).all():
            margin, some = 1e-12 * abs(sums).max(), places[places > 0]
            is_dropped = costs[region.free] > (needed[some] - sums[some - 1]).max(initial=-np.inf) + margin
            is_forced = costs[region.free] < (sums + ranked - needed)[places].min() - margin
            drop, force = region.free[is_dropped], region.free[is_forced & ~is_dropped]
        if np.isfinite(sums).any():
            used = np.flatnonzero(witness.point)
            proof.take(node, "plane", witness.weights, used, witness.point[used], witness.multipliers, drop, force)

    def _is_rounding_at_fault(self, region: Region, plane: _Plane) -> bool:
        """Whether the plane's bound is far below the value of the relaxation that it came from."""
        room = self._proof.needed(region)[0] - self._proof.least_prices(region)[0] - plane.witness.value
        return not plane.shortfall <= 2 * room or not plane.witness.weights[0]

    def _divide(self, node: Node, plane: _Plane | None) -> None:
        proof, problem, region = self._proof, self._problem, node.region
        point = np.zeros(len(self._units)) if plane is None else plane.witness.point
        has_places, is_spoiled = (
            proof.open_places(region)[-1] > 0,
            plane is None or self._is_rounding_at_fault(region, plane),
        )
        if is_spoiled and (limited := with_implied_limits(proof, node, self._units)) is not node:
            return proof.queue(limited)
        if not has_places or (is_spoiled and len(region.live) <= MOST_VARIABLES):
            if plane is not None and not plane.witness.weights[0]:
                try_empty(proof, node, plane.witness.multipliers[: len(problem.rows)])
            if self._objective.is_quadratic and node.region.bound < proof.goal:
                try_exact(proof, node, point, self._units)
            if (
                plane is not None
                and is_spoiled
                and len(region.live) <= MOST_VARIABLES
                and node.region.bound < proof.goal
            ):
                try_cones(proof, node, plane.witness, self._units, self._scale)
            if proof.closes(node):
                return None
        if not has_places and node.hints.with_products:
            # What the products took is lost to the bound, so only a plain split is tight on one support.
            node.hint(with_products=frozenset())
            renew_splits(proof, node, always=True)
            return proof.queue(node)
        if (
            plane is not None
            and node.hints.cuts < _MOST_CUTS
            and (cut := self._cut_for(node, plane, is_spoiled)) is not None
        ):
            node.hint(cuts=node.hints.cuts + 1)
            return proof.queue(*proof.take(node, "cut", cut[0], float(cut[1])))
        if not has_places:
            return proof.give_up(node, point)
        sizes = np.bincount(problem.group + 1, (point / self._units) ** 2, len(region.state) + 1)[1:]
        if plane is not None:
            sizes += 1e-12 * (plane.costs == plane.costs[region.free].min())
        return proof.queue(*proof.take(node, "branch", int(region.free[np.argmax(sizes[region.free])])))

    def _cut_for(self, node: Node, plane: _Plane, is_spoiled: bool) -> tuple[int, float] | None:
        """A quantity to divide, and where, if its range is what keeps the bound down."""
        region, x, least, n = node.region, plane.witness.point, self._problem.least, len(self._units)
        low, high, is_forced = region.low[:n], region.high[:n], region.states == FORCED
        has_two_signs = is_forced & (least > 0) & (low < 0) & (high > 0)
        if (is_small := has_two_signs & (is_spoiled or abs(x) < least * (1 - 1e-9))).any():
            return int(np.argmax(np.where(is_small, (least - abs(x)) / self._units, -np.inf))), 0.0
        # Without curvature, only a range keeps the rounding in a slope from costing everything.
        if is_spoiled and (len(region.sizes) == 1 or np.isfinite(plane.costs[region.free]).all()):
            diagonals = [
                f.ridge if made is None else made.diagonal
                for f, made in zip(self._problem.functions, region.splits, strict=True)
            ]
            is_flat = is_forced & (plane.witness.weights @ diagonals * self._units**2 <= 1e-9 * self._scale)
            for is_open, side in ((np.isinf(low), -1), (np.isinf(high), 1)):
                for j in np.flatnonzero(is_flat & is_open).tolist():
                    # The intercept's range grows until it holds every good fit. Others may have none that does.
                    is_intercept = self._problem.intercept and j == n - 1
                    if plane.witness.weights[0] if is_intercept else (j, side) not in node.hints.limited:
                        node.hint(limited=node.hints.limited | {(j, side)})
                        return j, x[j] + side * (4 * self._units[j] + abs(x[j]))
        cuts = [self._cut_of_cone(region, plane, number) for number in range(len(self._problem.cones))]
        gain, quantity, at = max(cuts, default=(0.0, 0, 0.0))
        return (quantity, at) if gain > _SLACK * plane.shortfall else None

    def _cut_of_cone(self, region: Region, plane: _Plane, number: int) -> tuple[float, int, float]:
        """What the perspective would gain if the range of a cone's right side were short, and a cut to shorten it."""
        problem, x, made = self._problem, plane.witness.point, region.splits[number + 1]
        cone, place = problem.cones[number], len(region.low) - len(problem.cones) + number
        places, low, high, at = (
            self._proof.open_places(region)[-1],
            region.low[place],
            region.high[place],
            cone.slope @ x,
        )
        if made is None or not cone.slope.any() or not places or len(region.free) <= _FEW_GROUPS:
            return 0.0, place, 0.0
        sizes = (np.sqrt(np.maximum(made.diagonal, 0.0)) * abs(x))[region.states == FREE]
        weight = square_weights(problem, plane.witness)[number + 1]
        gain = weight * min(sizes.sum() ** 2 / places - sizes @ sizes, (at - low) * (high - at))
        inside = (
            at + 0.1 * (cone.limit + at)
            if high == np.inf
            else np.clip(at, 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
        )
        return float(np.nan_to_num(gain)), place, float(inside)


def _value_at_zero(f: Function) -> float:
    pairs = zip(f.rows, f.designs, strict=True)
    return float(
        f.linear.mid[-1] + sum(derivatives(term.loss, b.mid, term.y)[0] @ term.weights for term, (_, b) in pairs)
    )


def _curvatures(f: Function) -> Array:
    """Half the diagonal of the Hessian at zero."""
    total = f.ridge / 2 + sum(abs(P.diagonal()) / 2 for P in f.matrices)
    for term, (A, b) in zip(f.rows, f.designs, strict=True):
        weights = term.weights * derivatives(term.loss, b.mid, term.y)[2] / 2
        total = total + (np.einsum("i,ij,ij->j", weights, A, A) if isinstance(A, np.ndarray) else weights @ A.power(2))
    return np.asarray(total)
