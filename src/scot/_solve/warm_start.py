"""Read the setting `warm_start`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from scot._model.answer import Answer, Status
from scot._model.problem import feature_indices
from scot._solve.session import Session
from scot._util.checks import finite_array
from scot._util.errors import InputError
from scot._util.frames import as_pandas
from scot._util.labels import by_label
from scot._util.types import Array


def is_point(given: Any) -> bool:
    """Floats are coefficients. Whole numbers and names list features."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return False
    if hasattr(given := as_pandas(given, "warm_start"), "dtype"):
        return bool(given.size and given.dtype.kind == "f")
    return isinstance(given, list | tuple) and any(np.asarray(item).dtype.kind == "f" for item in given)


def read_warm_start(session: Session) -> tuple[Array, bool] | None:
    """A vector in the solver's variables, and whether it is a point or only marks features."""
    given, structure = session.settings.warm_start, session.site.structure
    if given is None:
        return None
    if isinstance(given, Answer):
        return session.from_user(given, "warm_start"), True
    if not is_point(given):
        marked = feature_indices(given, session.features, session.feature_names, "warm_start")
        return structure.expand(marked * session.agreement.width, np.ones(len(marked))), False
    x = finite_array(by_label(as_pandas(given, "warm_start"), session.agreement.columns, "warm_start"), "warm_start")
    if len(x) != session.features:
        raise InputError(
            f"warm_start holds floats, so it is a point, but it has {len(x)} entries for {session.features} features; "
            "to list features, give whole numbers or names"
        )
    # This intercept leaves the centred data's at zero.
    intercept = session.agreement.target_shift - session.agreement.shift @ x
    point = Answer(status=Status.INTERRUPTED, x=x, intercept=intercept, objective=0.0, lower_bound=0.0, gap=0.0, k=0)
    return session.from_user(point, "warm_start"), True
