"""An estimate of how much the wide tree's bound would gain on a problem. It decides nothing but the choice of tree."""

from types import SimpleNamespace

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.pricing import value_cutoff
from scot._masters.native.region import Region
from scot._masters.native.wide.relaxation import FORCED, FREE
from scot._util.work import MILLISECOND
from scot_native.solvers.perspective import WorkingSetSolver

_SLACK, _MOST_WORK = 0.05, 50 * MILLISECOND


def share_closed(referee: Referee, root: Region, expansion: QuadraticModel) -> float:
    """On an expansion in all variables: the share of the gap from the full fit to the cutoff that the budget closes."""
    structure, x = referee.oracle.structure, expansion.point
    if (cutoff := value_cutoff(referee, root)) == np.inf:
        return 0.0
    hessian, groups = expansion.hessian - np.diag(structure.ridge), range(structure.group_count)
    parts = vars(structure) | {"rows": structure.rows, "hessian": hessian, "groups": groups}
    solver = WorkingSetSolver(SimpleNamespace(**parts))
    loss = expansion.value - float(structure.ridge @ x**2) / 2, expansion.gradient - structure.ridge * x, x, 1.0

    def relaxed(state: int) -> float:
        states = np.full(len(groups) + 1, FORCED, dtype=np.int8)
        states[root.free + 1] = state
        start = x.copy(), np.zeros(len(structure.rows))
        return solver.solve(states, root.most, *loss, *start, cutoff, _SLACK, _MOST_WORK)[0]

    gap = cutoff - relaxed(FORCED)
    return 1 - (cutoff - relaxed(FREE)) / gap if gap > 0 else 0.0
