"""Check a certificate against a problem."""

import os
from typing import TYPE_CHECKING

from scot._model.problem import Problem, terms_of
from scot._solve.criterion import CRITERIA, criterion_name
from scot._util.errors import InputError, warn
from scot._util.threads import one_blas_thread

if TYPE_CHECKING:
    from scot_check.reader import Verdict
    from scot_check.statement import Statement


def verify(problem: Problem, path: str | os.PathLike[str], *, criterion: str | None = None) -> float:
    """The lower bound that a certificate proves for this problem.

    The checker shares no code with the solver, and its arithmetic is exact or rounded outwards. Whoever wrote the
    file, and for whatever problem, no feasible point of this one is below the bound.

    Parameters
    ----------
    problem : Problem
        With the terms of all ranks.
    path : str or path-like
        A file that a solve with `certificate=path` wrote.
    criterion : {"bic", "aic", "aicc", "ebic"}, optional
        For a certificate from `select`, whose bound is on the criterion. Without it, such a file gives a warning.

    Returns
    -------
    float
        It is infinite if the problem is proved infeasible.

    Raises
    ------
    InputError
        If the file is damaged, is for another problem, or has a step that does not follow.
    """
    criterion = None if criterion is None else criterion_name(criterion)
    statement, verdict = checked(problem, path, criterion, may_take_criterion=criterion is None)
    if criterion is None and (name := statement.criterion) is not None:
        warn(f"this bound is on the {CRITERIA[name]}, not on the objective; pass criterion={name!r} to say so")
    return verdict.bound


def checked(
    problem: Problem, path: str | os.PathLike[str], criterion: str | None, may_take_criterion: bool = False
) -> tuple[Statement, Verdict]:
    # Only those who use certificates wait for these imports.
    from scot._solve.certificate.statement import statement_of
    from scot_check.functions import Refused
    from scot_check.reader import Certificate

    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the name of a file, not {path!r}")
    try:
        with one_blas_thread:
            certificate = Certificate(path)
            named = certificate.header["problem"].get("criterion")
            statement = statement_of(
                problem, terms_of(problem), named if may_take_criterion and named in list(CRITERIA) else criterion
            )
            return statement, certificate.check(statement)
    except Refused as error:
        raise InputError(f"{os.fspath(path)} is no proof for this problem: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(path)}: {error.strerror}") from None
