"""Rational multipliers for a small quadratic program, where floating point cannot prove its minimum."""

from contextlib import suppress

import numpy as np
from flint import fmpq, fmpq_mat

from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array
from scot_check.arithmetic import rational
from scot_check.functions import Refused

#: Exact elimination of more variables takes longer than the branches that it might save.
MOST_VARIABLES = 32
_MOST_STEPS = 40
#: A limit is first taken for active if the point is within this share of its terms from it.
_NEAR = 1e-7


def try_exact(proof: Proof, node: Node, point: Array | None = None, units: Array | None = None) -> None:
    """Without a point near the minimum, the constraints are left out."""
    with suppress(Refused):
        found = {} if point is None or units is None else _multipliers(proof, node, point, units)
        proof.take(
            node, "exact", np.array(list(found), np.intp), list(found.values()), np.zeros(len(proof.problem.cones))
        )


def try_empty(proof: Proof, node: Node, multipliers: Array) -> None:
    """Mend the rows' multipliers so that they cancel exactly in each variable that no limit would hold."""
    region, live, n = node.region, node.region.live, len(node.region.states)
    sides = np.where(multipliers > 0, region.high[n:][: len(multipliers)], region.low[n:][: len(multipliers)])
    sizes = np.nan_to_num(abs(multipliers) * abs(np.c_[proof.problem.rows[:, live], sides]).max(axis=1))
    used = np.argsort(-sizes)[: np.count_nonzero(sizes > _NEAR * sizes.max(initial=0.0))]
    forms, y, (low, high) = proof.problem.rows[used][:, live].T, multipliers[used], region.limits
    slopes, noise = forms @ y, _NEAR * abs(forms) @ abs(y)
    is_loose = ((slopes > -noise) & np.isinf(low[live])) | ((slopes < noise) & np.isinf(high[live]))
    loose, ray = rational(forms[is_loose]), rational(y[:, None])
    change = solution_of([[*row, -left] for row, left in zip(loose.tolist(), (loose * ray).entries(), strict=True)])
    if change:
        ray += fmpq_mat(len(used), 1, change)
    pairs = zip([*live, *(n + used)], [*(-rational(forms) * ray).entries(), *ray.entries()], strict=True)
    found = {int(quantity): multiplier for quantity, multiplier in pairs if multiplier}
    with suppress(Refused):
        proof.take(node, "empty", np.array(list(found), np.intp), list(found.values()))


def _multipliers(proof: Proof, node: Node, point: Array, units: Array) -> dict[int, fmpq]:
    """An active-set method. It may fail to converge, and any multipliers of the right signs give a bound."""
    region, live, whole = node.region, node.region.live.tolist(), proof.problem.functions[0].exact
    quantities = np.append(region.live, len(point) + np.arange(len(proof.problem.rows)))
    forms = proof.problem.forms_of(quantities)[:, live]
    # Side i is sides[i] @ (x, 1) <= 0. An equality has only its upper side.
    (low, high), count = (limit[quantities] for limit in region.limits), len(quantities)
    sides = np.vstack([np.c_[forms, -high], np.c_[-forms, np.where(low == high, -np.inf, low)]])
    numbers = np.flatnonzero(np.isfinite(sides[:, -1]) & sides[:, :-1].any(axis=1))
    sides, is_equality = sides[numbers], (low == high)[numbers % count]
    sizes = abs(sides) @ np.append(abs(point) + units, 1.0)[[*live, -1]]
    slacks = np.where(is_equality, -np.inf, -sides @ np.append(point[live], 1.0) / sizes)
    order, exact_sides = np.argsort(slacks, kind="stable").tolist(), rational(sides)
    rows, active = exact_sides.tolist(), [side for side in order if slacks[side] < _NEAR]
    gradient, best = [[2 * whole[i, j] for j in [*live, len(point)]] for i in live], {}
    for _ in range(_MOST_STEPS):
        proof.pause()
        system = [[*row[:-1], *(rows[side][i] for side in active), -row[-1]] for i, row in enumerate(gradient)]
        held = [[*rows[side][:-1], *[0] * len(active), -rows[side][-1]] for side in active]
        if (solution := solution_of(system + held)) is None:
            if solution_of(held) is None and not is_equality[active[-1]]:
                active.pop(max(range(len(active) - 1), key=lambda at: slacks[active[at]], default=-1))
            elif waiting := [side for side in order if side not in active]:
                active.append(waiting[0])
            else:
                break
            continue
        duals = dict(zip(active, solution[len(live) :], strict=True))
        if wrong := [side for side in active if duals[side] < 0 and not is_equality[side]]:
            active.remove(wrong[-1])
            continue
        best = {int(quantities[numbers[side] % count]): y if numbers[side] < count else -y for side, y in duals.items()}
        misses = (exact_sides * fmpq_mat(len(live) + 1, 1, [*solution[: len(live)], 1])).entries()
        if not (broken := [side for side in order if misses[side] > 0]):
            break
        active.append(broken[0])
    return {quantity: y for quantity, y in best.items() if y}


def solution_of(augmented: list[list[fmpq | int]]) -> list[fmpq] | None:
    """Any one, if there is one."""
    if not augmented:
        return []
    reduced, rank = fmpq_mat(augmented).rref()
    solution = [fmpq(0)] * (reduced.ncols() - 1)
    for row in reduced.tolist()[:rank]:
        if (first := next(place for place, entry in enumerate(row) if entry)) == len(solution):
            return None
        solution[first] = row[-1]
    return solution
