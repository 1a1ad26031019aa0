"""What a solve returns."""

import json
from dataclasses import dataclass

from scot._model.answer import Answer, Status
from scot._model.result_display import as_html, as_text
from scot._model.result_json import fields_from_dict, result_to_dict
from scot._util.json_text import parse_object

__all__ = ["Result", "Status"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Answer):
    """The best answer found, and what was proved about it.

    Attributes
    ----------
    status : Status
        `optimal` means that no solution is better by more than `rel_gap`.
    x : ndarray of shape (n,), or (n, columns) for several classes or responses
        The coefficients, exactly zero off `support`. All zero if no feasible point was found.
    intercept : float, or ndarray of shape (columns,)
        Zero if the problem has none.
    objective : float
        The objective at `x`, or infinity if no feasible point was found.
    lower_bound : float
        No solution has a smaller objective.
    gap : float
        `(objective - lower_bound) / |objective|`, or zero if the objective is zero to within rounding.
    k : int
        The limit on non-zeros that was solved for.
    message : str
        The status in a sentence, with advice where there is any.
    seconds : float
        Wall-clock time.
    timings : dict
        Seconds spent in each phase. Phases may nest.
    counts : dict
        The tree's `nodes`, `fits`, the wide tree's `passes`, `rounds` and `bytes` of communication, and others that
        depend on the method.
    method : dict
        The algorithm, master, formulation and primal solver that ran.
    history : ndarray of shape (m, 3)
        Rows of seconds, lower bound and objective.
    feature_names : tuple of str, or None
        The columns' names, if the data had any.
    column_names : tuple of str, or None
        If `x` is a matrix: its classes, as text, or its responses' names if they had any.
    score : float, or None
        Under a criterion, its value as `summary` gives it.
    score_bound : float, or None
        Under a criterion, a value that no model of at most `problem.k` features is below.
    """

    __module__ = "scot"

    def to_json(self) -> str:
        """The result as strict, versioned JSON, from which `from_json` restores every field exactly.

        Above 50,000 features only the non-zeros are written, so the other features' names come back empty.
        """
        return json.dumps(result_to_dict(self), allow_nan=False)

    @staticmethod
    def from_json(text: str | bytes) -> Result:
        """Read what `to_json` or the command line's `--output` wrote. Any other text raises `InputError`."""
        return Result(**fields_from_dict(parse_object(text, "the saved result")))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
