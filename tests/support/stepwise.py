"""Stepwise selection by refitting every neighbour, which shares no code with the solver."""

import numpy as np


def stepwise(score, start, group_count):
    """The score at which adding or dropping one group no longer helps."""
    chosen, best = frozenset(start), score(sorted(start))
    while True:
        neighbours = [chosen ^ {group} for group in range(group_count)]
        scores = [score(sorted(neighbour)) for neighbour in neighbours]
        if not min(scores) < best - 1e-9 * abs(best):
            return best
        chosen, best = neighbours[np.argmin(scores)], min(scores)


def best_stepwise(score, group_count):
    """The better of stepwise selection from the empty model and from the full one."""
    return min(stepwise(score, start, group_count) for start in ((), range(group_count)))
