"""Choose the search that completes a proof, and run it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from scot._solve.certificate.dependence import first_dependent
from scot._solve.certificate.relaxed import RelaxedSearch
from scot._solve.certificate.tree import Node, Proof
from scot._solve.certificate.unconstrained import advance
from scot._util.errors import Stopped
from scot_check.functions import MOST_ORDER
from scot_check.statement import Statement

#: Planes are chosen for more features than this, if their correlations' least eigenvalue is above that.
_FEW_FEATURES, _WELL_CONDITIONED = 30, 0.3
#: They are also chosen for more variables than this, if those have a ridge and few rows.
_WIDE = 150


def prove(
    problem: Statement,
    goal: float,
    value: float,
    should_stop: Callable[[], bool],
    report: Callable[[Proof], None] = lambda _: None,
) -> Proof:
    """Raise the bound to the goal, or as near as it will go. `value` is about the least objective."""
    with np.errstate(all="ignore"):
        proof = Proof(problem, goal, should_stop, report)
        for function in problem.functions:
            function.pause = proof.pause
        try:
            # Whatever goes wrong in finding witnesses, the steps so far are a proof.
            with suppress(Stopped, np.linalg.LinAlgError):
                proof.grow(_search_for(proof, value))
        finally:
            for function in problem.functions:
                function.pause = lambda: None
    return proof


def _search_for(proof: Proof, value: float) -> Callable[[Node], None]:
    problem, objective = proof.problem, proof.problem.functions[0]
    is_limited = problem.cones or problem.least.any() or np.isfinite(np.append(problem.low, problem.high)).any()
    if is_limited or not objective.is_quadratic or objective.size > MOST_ORDER or _suits_planes(problem):
        return RelaxedSearch(proof, value).advance
    return partial(advance, proof)


def _suits_planes(problem: Statement) -> bool:
    objective = problem.functions[0]
    if len(problem.prices) <= _FEW_FEATURES:
        return False
    if objective.row_count < 2 * objective.size and not objective.matrices and objective.size > _WIDE:
        return bool(problem.ridge[: objective.size - problem.intercept].all())
    matrix = objective.matrix[:-1, :-1]
    if problem.intercept:
        matrix = matrix[:-1, :-1] - np.outer(matrix[-1, :-1], matrix[-1, :-1] / matrix[-1, -1])
    return first_dependent(matrix - _WELL_CONDITIONED * np.diag(matrix.diagonal())) is None
