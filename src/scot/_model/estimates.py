"""A model's coefficients with their intervals, as a table to publish."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scot._util.checks import real_number
from scot._util.errors import InputError
from scot._util.types import Array

INTERCEPT = "(intercept)"


def checked_level(level: Any) -> float:
    if not 0 < real_number(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}")
    return float(level)


def half_width(level: float, freedom: float) -> float:
    """Of an interval, in standard errors. With infinite freedom the distribution is the normal."""
    from scipy.special import ndtri, stdtrit

    share = (1 + checked_level(level)) / 2
    return float(ndtri(share) if freedom == np.inf else stdtrit(freedom, share))


def estimates_frame(names: Sequence[str], figures: dict[str, Array], ratio: str | None, level: float) -> Any:
    """`figures` has the coefficient, the error, and the low and high ends. `ratio` is what their exponentials are."""
    import pandas as pd

    if ratio is not None:
        sources = {"ratio": "coefficient", "ratio_low": "low", "ratio_high": "high"}
        with np.errstate(over="ignore"):
            figures = figures | {name: np.exp(figures[source]) for name, source in sources.items()}
    frame = pd.DataFrame(figures, index=pd.Index(names, name="name", dtype=str))
    frame.attrs = {"ratio": ratio, "level": level}
    return frame
