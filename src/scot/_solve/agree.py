"""What the nodes must settle on before any of them can be evaluated."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scot._objectives.sampling import far_centres
from scot._objectives.term import Agreement, Survey
from scot._solve.outputs import agree_outputs, check_kinds
from scot._util.errors import InputError
from scot._util.types import Array

#: Nodes whose targets' centres are this close share a shift. Subtraction within a factor of two is exact.
_CLOSE = 0.25


def agree(surveys: Sequence[Survey], intercept: bool) -> Agreement:
    check_kinds(surveys)
    _check_strata(surveys)
    if intercept and any(survey.is_stratum for survey in surveys):
        raise InputError("a Cox model has no intercept, since its baseline hazard takes that place")
    if all(survey.is_stratum and not survey.compares_rows for survey in surveys):
        raise InputError("there are no events, or none at which another row of its term and stratum is still at risk")
    with_rows = [survey for survey in surveys if survey.rows is not None]
    if intercept and not with_rows:
        raise InputError("an intercept needs a term with rows, such as LeastSquares")
    if len(with_rows) == len(surveys) and not any(survey.rows for survey in with_rows):
        raise InputError("there are no rows with a positive weight")
    shift = np.zeros(surveys[0].features)
    target_shift: float | Array = 0.0
    filled = [survey for survey in with_rows if survey.rows]
    if intercept and filled:
        centres = np.sort([survey.centre for survey in filled if survey.centre is not None], axis=0)
        spread = np.max([survey.spread for survey in filled if survey.spread is not None], axis=0)
        shift, target_shift = far_centres(centres[len(centres) // 2], spread), _target_shift(filled)
    lifts = [survey.lift for survey in surveys if survey.lift is not None]
    lift = np.sum(lifts, axis=0) if lifts else None
    label, has_kinks = _positive_label(surveys), any(survey.has_kinks for survey in surveys)
    return agree_outputs(Agreement(intercept, shift, target_shift, label, lift=lift, has_kinks=has_kinks), surveys)


def _check_strata(surveys: Sequence[Survey]) -> None:
    """A risk set cannot span terms, so the model would depend on how such a stratum was split."""
    homes: dict[Any, int] = {}
    for number, survey in enumerate(surveys):
        for label in survey.strata:
            if (home := homes.setdefault(label, number)) != number:
                raise InputError(
                    f"the stratum {label!r} has rows in terms {home} and {number}, counted through the ranks; "
                    "put all the rows of a stratum in one term, on one rank"
                )


def _target_shift(surveys: Sequence[Survey]) -> float | Array:
    offsets = sorted(survey.offset_centre for survey in surveys if survey.offset_centre is not None)
    if len(offsets) == len(surveys):
        return -offsets[len(offsets) // 2]
    targets = np.sort(np.array([survey.target_centre for survey in surveys if survey.target_centre is not None]), 0)
    if len(targets) < len(surveys):
        return 0.0
    shift = np.where(targets[-1] - targets[0] <= _CLOSE * np.abs(targets[0]), targets[len(targets) // 2], 0.0)
    return shift if shift.ndim else float(shift)


def _positive_label(surveys: Sequence[Survey]) -> Any:
    labels = {label for survey in surveys for label in survey.labels or ()}
    if not labels:
        return None
    shown = ", ".join(sorted(f"{label:g}" if isinstance(label, float) else repr(label) for label in labels)[:5])
    if len({type(label) for label in labels}) > 1:
        raise InputError(f"some of y's labels are text and some are numbers: {shown}")
    if len(labels) == 1:
        raise InputError(f"logistic regression needs two classes, but y has a single class, {shown}")
    if len(labels) > 2:
        raise InputError(f"logistic regression needs two classes, but y has more, among them {shown}")
    orders = [survey.label_order for survey in surveys if labels <= set(survey.label_order or ())]
    greatest = {max(labels, key=order.index) for order in orders if order}
    if len(greatest) > 1:
        raise InputError(f"the terms' targets put the classes {shown} in different orders")
    return max(greatest or labels)
