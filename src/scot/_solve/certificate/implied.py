"""Limits that one row implies. A variable without curvature needs one, or rounding in its slope costs everything."""

import numpy as np

from scot._model.limits import Limits
from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array
from scot_check.rules import DROPPED, FREE

#: A limit is loosened by this share of its size and of the variable's unit.
_LOOSENING = 0.01


def with_implied_limits(proof: Proof, node: Node, units: Array) -> Node:
    """Cut off the infinite sides that a row rules out. Returns what is left, which is `node` if there are none."""
    n = len(units)
    for row, form in enumerate(proof.problem.rows):
        proof.pause()
        region = node.region
        low, high = (np.where(region.states == DROPPED, 0.0, limits[:n]) for limits in (region.low, region.high))
        if np.isfinite(high - low).all():
            break
        box = Limits(np.minimum(low, 0), np.maximum(high, 0), form[None], region.low[[n + row]], region.high[[n + row]])
        for side, stated, implied in zip((-1, 1), (low, high), box.box(), strict=True):
            for j in np.flatnonzero(np.isinf(stated) & np.isfinite(implied)).tolist():
                at = implied[j] + side * _LOOSENING * (abs(implied[j]) + units[j])
                if (j, side) not in node.hints.limited and side * at > 0:
                    node.hint(limited=node.hints.limited | {(j, side)})
                    node, beyond = proof.take(node, "cut", j, float(at))[::side]
                    _refute(proof, beyond, j, row, side / (form[j] * abs(at)))
    return node


def _refute(proof: Proof, node: Node, variable: int, row: int, multiplier: float) -> None:
    problem, none = proof.problem, np.arange(0)
    if node.region.states[variable] == FREE:
        node, empty = proof.take(node, "branch", int(problem.group[variable]))
        proof.queue(empty)
    multipliers = multiplier * (np.arange(problem.multiplier_count) == row)
    proof.take(node, "plane", np.zeros(len(problem.functions)), none, np.zeros(0), multipliers, none, none)
    proof.queue(node)
