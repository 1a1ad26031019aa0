"""An estimate of how much the wide tree's bound would gain on a problem. It decides nothing but the choice of tree."""

from types import SimpleNamespace

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.subproblem import Subproblem
from scot._masters.native.wide.relaxation import FORCED, FREE
from scot_native.solvers.perspective import WorkingSetSolver

_SLACK, _SECONDS = 0.05, 0.05


def share_closed(referee: Referee, root: Subproblem, expansion: QuadraticModel) -> float:
    """On an expansion in all variables: the share of the gap from the full fit to the cutoff that the budget closes."""
    structure, x = referee.oracle.structure, expansion.point
    if referee.cutoff == np.inf:
        return 0.0
    hessian, groups = expansion.hessian - np.diag(structure.ridge), range(structure.group_count)
    parts = vars(structure) | {"rows": structure.rows, "hessian": hessian, "groups": groups}
    solver = WorkingSetSolver(SimpleNamespace(**parts))
    loss = expansion.value - float(structure.ridge @ x**2) / 2, expansion.gradient - structure.ridge * x, x, 1.0

    def relaxed(state: int) -> float:
        states = np.full(len(groups) + 1, FORCED, dtype=np.int8)
        states[root.free + 1] = state
        start = x.copy(), np.zeros(len(structure.rows))
        return solver.solve(states, root.budget, *loss, *start, referee.cutoff, _SLACK, _SECONDS)[0]

    gap = referee.cutoff - relaxed(FORCED)
    return 1 - (referee.cutoff - relaxed(FREE)) / gap if gap > 0 else 0.0
