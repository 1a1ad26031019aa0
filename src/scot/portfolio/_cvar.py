"""The least conditional value at risk."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from scot._model.result import Result
from scot._objectives.linear import Linear
from scot._objectives.quantile import Quantile
from scot._util.checks import real_number
from scot._util.errors import InputError
from scot.portfolio._arguments import from_returns
from scot.portfolio._conflict import explained


def least_cvar(returns: Any, *, k: int | None, level: float = 0.95, **keywords: Any) -> Result:
    """Find the weights, which sum to 1, with the least mean loss in the worst periods.

    That is the least, over t, of `t + mean(max(-returns @ x - t, 0)) / (1 - level)`.

    Parameters
    ----------
    returns : array or data frame of shape (periods, n)
        Its columns name the assets.
    k : int
        The most assets that are held.
    level : float
        The worst periods are a share `1 - level` of all.
    **keywords
        The limits of `optimize`, but for `max_risk`, `benchmark` and norm constraints, and the settings of
        `scot.solve`. The mean returns are those of `returns`.

    Returns
    -------
    Result
        Its objective is that mean loss, in the units of `returns`.
    """
    started = time.monotonic()
    if not 0 < real_number(level, "level") < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")
    matrix, mandate, settings = from_returns(returns, keywords | {"k": k})
    # It is also the mean loss, plus a multiple of the quantile loss of the losses about t, which is an intercept.
    rows, weights = mandate.widened(matrix), np.full(len(matrix), 1 / len(matrix) / (1 - level))
    tail, mean = Quantile(rows, np.zeros(len(rows)), level, weights), Linear(-rows.mean(axis=0))
    problem = replace(mandate.problem(tail), objective=[tail, mean], intercept=True)
    if settings.get("comm") is not None:
        settings = {"share": "rows"} | settings
    result = mandate.solve(problem, settings, lambda result: replace(result, intercept=0.0))
    return explained(result, mandate, settings, started)
