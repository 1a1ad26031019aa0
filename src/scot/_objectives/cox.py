"""Cox's proportional hazards."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scot._objectives.joint_node import JointNode
from scot._objectives.risk_sets import FollowUp, merges_of
from scot._objectives.row_node import RowNode, check_finite_rows
from scot._objectives.rows import RowLoss
from scot._objectives.sampling import far_centres
from scot._objectives.term import Agreement, Survey
from scot._util.errors import InputError
from scot._util.types import Array
from scot_native.losses import cox
from scot_native.losses.design import Design

_FIRST_COMPARED, _BLOCK_ENTRIES = 16, 2**20


class _CoxNode(JointNode):
    shard: cox.Cox

    @cached_property
    def separation_value(self) -> float:  # type: ignore[override]
        # An event whose margin is not the highest in its risk set costs at least log 2. Weights add a constant.
        return 0.69 if np.isin(self.weights, (0, 1)).all() else -np.inf

    def majorant(self, rows: slice, state: Array) -> Array:
        # A variance is at most the mean square, and so the Hessian is below the rows' expected events.
        return np.asarray(state[0])

    def root(self, rows: slice, state: Array, block: Array) -> Array:
        return self.shard.roots(state, np.ascontiguousarray(block))


class Cox(RowLoss):
    """Minus the log partial likelihood, where a row's hazard is its stratum's baseline times `exp(row @ x)`.

    A risk set never spans terms. Without `strata` each term, on one rank or many, is a stratum. With them, all the rows
    of a stratum must be in one term, and then it does not matter which. There is no intercept.

    Parameters
    ----------
    X : array, data frame or scipy.sparse matrix of shape (rows, n)
    time : array of shape (rows,)
        Of the event, or of censoring, as numbers or durations. Only the order counts. A row is still at risk at its own
        time.
    event : array of shape (rows,)
        True or 1 for an event, and False or 0 for a censored row.
    ties : {"efron", "breslow"}
    strata : array of shape (rows,), optional
        Labels. Each has a baseline hazard of its own.
    weights : array of shape (rows,), optional
        Each multiplies its row's event and its hazard. Under Efron's method, tied events share their mean weight.
    entry : array of shape (rows,), optional
        A row is at risk only after this time. With a row for each period, features can change over time.
    """

    _target_name = "time"
    #: For pickles that are older than these.
    strata: Any = None
    entry: Any = None

    def __init__(
        self,
        X: Any,
        time: Any,
        event: Any,
        ties: str = "efron",
        strata: Any = None,
        weights: Any = None,
        entry: Any = None,
    ) -> None:
        self.event, self.ties, self.strata, self.entry = event, ties, strata, entry
        super().__init__(X, time, weights)

    def _row_vectors(self) -> dict[str, Any]:
        return super()._row_vectors() | {"event": self.event, "strata": self.strata, "entry": self.entry}

    def _check_rows(self, rows: int) -> tuple[FollowUp, Array, None]:
        """A row that is in no risk set has no weight."""
        check_ties(self.ties)
        follow_up = FollowUp.checked(rows, self.y, self.event, self.strata, self.weights, self.entry)
        return follow_up, follow_up.weights * follow_up.is_at_risk, None

    def _describe_rows(self, y: FollowUp, counted: Any) -> dict[str, Any]:
        present = () if self.strata is None else np.unique(y.stratum[y.weights > 0]).tolist()
        compares_rows = bool((y.at_risk_over(1) > 1).any())
        return {"is_stratum": True, "strata": tuple(y.labels[code] for code in present), "compares_rows": compares_rows}

    def _identity(self, y: FollowUp) -> list[Any]:
        return [y.time, y.is_event, y.entry, np.array([str(label) for label in y.labels])[y.stratum]]

    def _loss(self) -> Callable[..., cox.Cox]:
        return lambda design, follow_up, _: kernel_of(design, follow_up, self.ties)

    def _build(self, survey: Survey, agreement: Agreement, X: Any, y: Any, weights: Array, offset: Any) -> RowNode:
        if survey.centre is not None and survey.spread is not None:
            # Moving a column changes nothing within a stratum, so each term centres its own.
            shift = far_centres(survey.centre, survey.spread)
            if len(idle := _constant_in_risk_sets(X, y)):
                check_finite_rows(X, agreement.columns)
                X, shift[idle] = _without(X, idle), 0.0
            agreement = replace(agreement, shift=shift)
        return _CoxNode(X, y, weights, self._loss(), agreement, _least_value(y, self.ties))


def check_ties(ties: Any) -> None:
    if not (isinstance(ties, str) and ties in ("efron", "breslow")):
        raise InputError(f"ties must be 'efron' or 'breslow', not {ties!r}")


def kernel_of(design: Design, follow_up: FollowUp, ties: str) -> cox.Cox:
    counts = follow_up.event_sums()
    events = counts.astype(np.intp), follow_up.event_sums(follow_up.weights) / counts
    return cox.Cox(design, follow_up.weights, follow_up.is_event, *merges_of(follow_up), *events, ties == "efron")


def _least_value(follow_up: FollowUp, ties: str) -> float:
    """Tied events can at best share all the hazard equally."""
    counts, totals = follow_up.event_sums(), follow_up.event_sums(follow_up.weights)
    costs = totals * np.log(totals)
    sizes = np.abs(costs).sum()
    for occasion in np.flatnonzero(counts > 1) if ties == "efron" else ():
        count = counts[occasion]
        costs[occasion] += totals[occasion] * (math.lgamma(count + 1) / count - math.log(count))
    return math.fsum(costs) - 1e-14 * float(sizes + np.abs(costs).sum())


def _constant_in_risk_sets(X: Any, follow_up: FollowUp) -> Any:
    """Columns, such as a stratum's indicator, that have no curvature. Rounding would still leave them a slope."""
    rows = np.flatnonzero(follow_up.is_at_risk)
    # Occasions belong together if a row is at risk at both.
    components = np.append(0, np.cumsum(follow_up.at_risk_over(2) == 0))[follow_up.spans[0][rows]]
    if not components.any():
        return np.arange(0)  # The shift takes such a column to zero.
    _, firsts, numbers = np.unique(components, return_index=True, return_inverse=True)
    columns, start, height = np.arange(X.shape[1]), 0, _FIRST_COMPARED
    while start < len(rows) and len(columns):
        these, models = (X[part[start : start + height]][:, columns] for part in (rows, rows[firsts[numbers]]))
        columns = columns[np.asarray((these != models).sum(axis=0)).ravel() == 0]
        start, height = start + height, max(min(4 * height, _BLOCK_ENTRIES * len(rows) // (X.size + 1)), height)
    return columns[np.asarray((X[rows[firsts]][:, columns] != 0).sum(axis=0)).ravel() > 0]


def _without(X: Any, columns: Any) -> Any:
    """A copy, with zeros in these columns."""
    X = X.copy()
    if isinstance(X, np.ndarray):
        X[:, columns] = 0
    else:
        X.data[np.isin(X.indices, columns)] = 0
    return X
