"""Proofs that `scot_check` can check. The writer searches again, so nothing here is trusted but `statement`."""

from collections.abc import Callable

from scot._model.problem import Problem
from scot._model.result import Result
from scot._solve.session import Session


def certified(problem: Problem, session: Session, solve: Callable[[], Result]) -> Result:
    """Solve, and write a certificate if the settings ask for one. Only then is the writer imported."""
    if session.settings.certificate is None:
        return solve()
    from scot._solve.certificate.write import solve_and_prove

    return solve_and_prove(problem, session, solve)
