"""Problems whose x is a matrix, with a column for each class or response.

The solver sees a vector: each feature becomes a group of variables, side by side, and so does the intercept. Its
variables times the transpose of `Agreement.basis` are the user's. For classes that basis spans the vectors that sum to
zero, which loses nothing: the loss ignores the sum, and a ridge is least without it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scot._model.structure import Structure
from scot._objectives.joint_node import for_each
from scot._objectives.term import Agreement, Survey
from scot._util.errors import InputError
from scot._util.types import Array

_MOST_CLASSES = 300


def check_kinds(surveys: Sequence[Survey]) -> None:
    if len(kinds := {_kind(survey) for survey in surveys}) > 1:
        raise InputError(f"every term must have the same kind of target, but they have {' and '.join(sorted(kinds))}")


def agree_outputs(agreement: Agreement, surveys: Sequence[Survey]) -> Agreement:
    if responses := surveys[0].responses:
        if len(names := {survey.response_names for survey in surveys} - {()}) > 1:
            raise InputError("the terms' responses differ in their names or their order")
        return replace(agreement, basis=np.eye(responses), output_names=next(iter(names), None))
    if surveys[0].classes is None:
        return agreement
    found = {label for survey in surveys for label in survey.classes or ()}
    if len({type(label) for label in found}) > 1:
        raise InputError("some of y's labels are text and some are numbers")
    classes = tuple(sorted(found))
    shown = tuple(label if isinstance(label, str) else repr(label).removesuffix(".0") for label in classes)
    if len(classes) < 2:
        raise InputError(f"multinomial regression needs at least two classes, but y has a single class, {shown[0]}")
    if len(classes) > _MOST_CLASSES:
        raise InputError(f"y has {len(classes):,} classes, and at most {_MOST_CLASSES} are allowed; is it a quantity?")
    return replace(agreement, basis=_contrasts(len(classes)), classes=classes, output_names=shown)


def widened(structure: Structure, agreement: Agreement) -> Structure:
    """The ridge, the bounds and each constraint hold for every column."""
    if agreement.basis is None:
        return structure
    if agreement.classes and structure.is_constrained:
        raise InputError("Multinomial takes no bounds, constraints or big_m: only differences between classes matter")
    if structure.min_abs is not None:
        raise InputError("min_abs needs one coefficient for each feature, but this target has several columns")
    if structure.norms:
        raise InputError("a NormConstraint needs one coefficient for each feature, but this target has several columns")
    width = agreement.width
    names = ("ridge", "lower", "upper", "row_lower", "row_upper", "group_of")
    repeated: dict[str, Any] = {name: np.repeat(getattr(structure, name), width) for name in names}
    return replace(structure, features=structure.features * width, matrix=for_each(structure.rows, width), **repeated)


def _kind(survey: Survey) -> str:
    return f"{survey.responses} responses" if survey.responses else "one value" if survey.classes is None else "classes"


def _contrasts(classes: int) -> Array:
    """Helmert's: each class against the mean of those before it."""
    basis = np.triu(np.ones((classes, classes - 1))) - np.diag(np.arange(1.0, classes), -1)[:, :-1]
    return np.asarray(basis / np.linalg.norm(basis, axis=0))
