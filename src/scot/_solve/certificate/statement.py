"""A problem as the checker takes it. The numbers are copied, never computed with, since a proof rests on them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from scot._model.implied import IMPLIED
from scot._model.norms import Norm, NormConstraint
from scot._model.problem import Problem, column_labels, feature_count, structure_of, vector_labels
from scot._model.structure import Structure
from scot._objectives.least_squares import LeastSquares
from scot._objectives.linear import Linear
from scot._objectives.logistic import Logistic
from scot._objectives.poisson import Poisson
from scot._objectives.quadratic import Quadratic
from scot._objectives.term import Term
from scot._solve.agree import agree
from scot._util.checks import check_memory, finite_vector
from scot._util.errors import InputError
from scot._util.labels import by_label
from scot._util.types import EPSILON, Array
from scot_check import functions
from scot_check.statement import Cone, Statement

_LOSSES: dict[type, Literal["squares", "logistic", "poisson"]] = {
    LeastSquares: "squares",
    Logistic: "logistic",
    Poisson: "poisson",
}


def out_of_scope(what: str) -> InputError:
    return InputError(f"a certificate cannot cover {what}")


def check_terms(terms: Sequence[Term]) -> None:
    for term in terms:
        if type(term) not in (*_LOSSES, Quadratic, Linear):
            known = "LeastSquares, Quadratic, Linear, Logistic and Poisson"
            raise out_of_scope(f"a {type(term).__name__} term; it covers {known}")
        if isinstance(term, LeastSquares) and np.prod(np.shape(term.y)[1:]) > 1:
            raise out_of_scope("several responses")


def statement_of(problem: Problem, terms: Sequence[Term], criterion: str | None) -> Statement:
    """`terms` are those of all ranks. Raises `InputError` for what the checker has no rules for."""
    check_terms(terms)
    features, labels = feature_count(terms), column_labels(terms) or vector_labels(terms)
    given = problem.constraints if isinstance(problem.constraints, list | tuple) else [problem.constraints]
    given = [constraint for constraint in given if constraint is not None]
    # The solver turns some norms into rows, with rounding.
    linear = [constraint for constraint in given if not isinstance(constraint, NormConstraint)]
    structure = structure_of(_with_constraints(problem, linear), features, labels)
    norms = [Norm.of(each, labels).padded(structure.size) for each in given if isinstance(each, NormConstraint)]
    points = [norm for norm in norms if norm.limit == 0 and not norm.slope.any()]
    if structure.rules is not None and any(row.name != IMPLIED for row in structure.rules.stated):
        raise out_of_scope("rules")
    if criterion is not None and structure.ridge.any():
        raise out_of_scope("a criterion with a ridge")
    if criterion is not None and (
        structure.l0 is not None or {type(term) for term in terms} not in [{kind} for kind in _LOSSES]
    ):
        raise out_of_scope("a criterion with l0, or with terms that have no likelihood in common")
    is_held = (structure.ridge > 0) | (np.isfinite(structure.lower) & np.isfinite(structure.upper))
    others = [type(term).__name__ for term in terms if isinstance(term, Logistic | Poisson)]
    if others and not is_held[:features].all():
        raise out_of_scope(f"a {others[0]} term unless each feature has a ridge or finite bounds")
    surveys = [term._prepare()[0] for term in terms]
    positive = agree(surveys, structure.has_intercept).positive_label
    kept = [term for term, survey in zip(terms, surveys, strict=True) if survey.rows != 0]
    return Statement(
        terms=[_copied(term, structure.size, labels, positive) for term in kept],
        intercept=structure.has_intercept,
        k=structure.k,
        ridge=structure.ridge,
        group=structure.group_of,
        prices=_prices(problem, structure),
        least=np.zeros(structure.size) if structure.min_abs is None else structure.min_abs,
        low=np.concatenate([structure.lower, structure.row_lower, *(norm.centre for norm in points)]),
        high=np.concatenate([structure.upper, structure.row_upper, *(norm.centre for norm in points)]),
        rows=np.vstack([structure.rows, *(norm.factor for norm in points)]),
        cones=[Cone(norm.factor, norm.centre, norm.limit, norm.slope) for norm in norms if norm not in points],
        criterion=criterion,
    )


def _prices(problem: Problem, structure: Structure) -> Array:
    """A group's sum of its features' prices was rounded, so it is lowered by as much as that can add."""
    if structure.l0 is None:
        return np.zeros(structure.group_count)
    return np.asarray(structure.l0 * (1 - np.ndim(problem.l0) * 2 * EPSILON * (structure.group_sizes - 1)))


def _with_constraints(problem: Problem, constraints: list[Any]) -> Problem:
    return replace(problem, constraints=constraints) if problem.constraints else problem


def _copied(term: Any, size: int, labels: tuple[Hashable, ...], positive: Any) -> functions.Rows | functions.Quadratic:
    features = term._feature_count()
    if isinstance(term, Linear):
        c = finite_vector(by_label(term.c, labels, "c"), "c", features)
        return functions.Quadratic(None, np.pad(c, (0, size - features)), float(term.constant))
    if isinstance(term, Quadratic):
        if size > functions.MOST_ORDER:
            raise out_of_scope(f"a Quadratic term of more than {functions.MOST_ORDER} variables")
        P, q = (np.pad(part, (0, size - features)) for part in (term._matrix(), term._linear(labels, features)))
        return functions.Quadratic(P if P.any() else None, q, float(term.constant))
    X, y, weights, offset = term._checked()
    if isinstance(term, LeastSquares):
        y, offset = term._target_and_offset(len(y))
    if isinstance(X, np.ndarray):
        check_memory(4 * 8.0 * X.size, "the checker's copies of X", "leave out the certificate")
    y, rows = (
        2.0 * (y == positive) - 1 if isinstance(term, Logistic) else y,
        slice(None) if weights.all() else weights > 0,
    )
    offset = np.zeros(len(y)) if offset is None else offset
    return functions.Rows(
        _LOSSES[type(term)], X[rows].astype(np.float64, copy=False), y[rows], weights[rows], offset[rows]
    )
