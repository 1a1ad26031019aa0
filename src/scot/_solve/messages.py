"""A result's status in words, with what the user would otherwise miss."""

from contextlib import suppress

import numpy as np

from scot._algorithms.search import Scored, Search
from scot._masters.native.engines.wide import NEEDS_A_RIDGE
from scot._model.result import Status
from scot._solve.contradiction import contradiction
from scot._solve.separation import diverging_features
from scot._solve.session import Session
from scot._util.errors import Stopped
from scot._util.types import Indices

PROVED = "no solution is better by more than the gap"
PARTLY_SEPARATED = "some rows are separated"

_FEATURES_SHOWN = 12

_MESSAGES = {
    Status.OPTIMAL: PROVED,
    Status.TIME_LIMIT: "stopped at the time limit",
    Status.INTERRUPTED: "interrupted",
    Status.INFEASIBLE: "no point with so few non-zeros meets the constraints",
    Status.UNBOUNDED: "the objective falls without limit; add a ridge or bounds",
    Status.NUMERICAL_ERROR: "rounding leaves the proof in doubt; rescale the data, add a ridge or widen rel_gap",
}
_SEPARATED = "these features separate the classes, so the coefficients grow without limit; add a ridge"


def message_for(
    session: Session, search: Search, k: int, scored: Scored | None, lower_bound: float, status: Status
) -> str:
    structure = session.site.structure
    if status == Status.UNBOUNDED and lower_bound > float("-inf"):
        return _SEPARATED
    if status == Status.INFEASIBLE and len(structure.required) > k:
        forced = structure.first_of_group[list(structure.required)]
        return (
            f"the bounds exclude zero for {len(forced):,} {'groups' if structure.is_grouped else 'features'} "
            f"({_listed(session, forced)}), but k is {k}; a bound holds whether or not its feature is chosen"
        )
    if status == Status.INFEASIBLE and (structure.rules is not None or structure.min_abs is not None):
        return contradiction(structure, k)
    if status == Status.TIME_LIMIT and search.hindrance:
        return f"stopped early with the best answer found, since {search.hindrance}"
    if status == Status.TIME_LIMIT and 0 < search.oracle.rows < structure.size:
        with suppress(Stopped):
            if search.oracle.rows < len(search.oracle.unconfined):
                return f"{_MESSAGES[status]}; {NEEDS_A_RIDGE}"
    if status == Status.NUMERICAL_ERROR:
        obstacle = search.obstacle(search.best.index(scored) if scored in search.best else 0)
        if obstacle is not None and obstacle.cause:
            listed = _listed(session, structure.columns(obstacle.support))
            return f"rounding leaves the proof in doubt on the features {listed}: {obstacle.cause}"
    if status == Status.OPTIMAL and scored is not None and (scored is search.best[0] or not session.stop()):
        with suppress(Stopped):
            if len(diverging := diverging_features(search.oracle, scored.fit)):
                return (
                    f"{_MESSAGES[status]}, but {PARTLY_SEPARATED} from the rest, so any larger size would do for the "
                    f"coefficient{'s' * (len(diverging) > 1)} of {_listed(session, diverging)}; add a ridge"
                )
    return _MESSAGES[status]


def has_advice(status: Status, message: str) -> bool:
    """Whether the message says more than the status does."""
    return status not in (Status.OPTIMAL, Status.TIME_LIMIT, Status.INTERRUPTED) or message != _MESSAGES[status]


def _listed(session: Session, columns: Indices) -> str:
    features = np.unique(columns[columns < session.site.structure.features] // session.agreement.width)
    names = session.feature_names
    shown = [names[j] if names else f"x[{j}]" for j in features[:_FEATURES_SHOWN]]
    return ", ".join(shown + ["..."] * (len(features) > _FEATURES_SHOWN))
