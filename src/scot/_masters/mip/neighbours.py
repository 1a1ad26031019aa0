"""Cheap cuts around a master's solution, so that one tree does the work of many."""

import math

import numpy as np

from scot._masters.mip.relaxation import Relaxation
from scot._util.types import Support

#: The most supports that one walk cuts at.
_STEPS = 100


def explore(relaxation: Relaxation, starts: list[Support], wanted: int) -> list[Support]:
    """Walk to whichever neighbour the cuts put lowest, cutting there. Return up to `wanted` supports that survive."""
    referee = relaxation.referee
    trail, visited = starts[::-1], set(starts)
    survivors: list[Support] = []
    while trail and len(survivors) < wanted and len(visited) < _STEPS + wanted and not referee.should_stop():
        support = _lowest_neighbour(relaxation, trail[-1], visited)
        if support is None:
            trail.pop()
            continue
        visited.add(support)
        trail.append(support)
        if not relaxation.rules_out(support):
            survivors.append(support)
    return survivors


def _lowest_neighbour(relaxation: Relaxation, support: Support, visited: set[Support]) -> Support | None:
    referee, domain, rules = relaxation.referee, relaxation.domain, relaxation.structure.rules
    bounds = relaxation.optimality.swap_bounds(support)
    if len(relaxation.requirements):
        bounds[relaxation.requirements.swap_bounds(support) > 0] = math.inf
    may_leave = np.append(domain.free[list(support)], len(support) < domain.most)
    may_enter = np.append(domain.free, len(support) > domain.fewest)
    bounds[~may_leave] = bounds[:, ~may_enter] = bounds[:, list(support)] = bounds[-1, -1] = math.inf
    for place in np.argsort(bounds, axis=None, kind="stable"):
        leaving, entering = divmod(int(place), bounds.shape[1])
        if bounds[leaving, entering] >= referee.cutoff:
            break
        neighbour = tuple(sorted({*support[:leaving], *support[leaving + 1 :], entering} - {len(domain.free)}))
        if neighbour not in visited and neighbour not in referee.fits and (rules is None or rules.allows(neighbour)):
            return neighbour
    return None
