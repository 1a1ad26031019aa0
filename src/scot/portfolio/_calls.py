"""The public calls."""

import time
from dataclasses import replace
from typing import Any

from scot._model.result import Result
from scot._solve.frontier import Frontier
from scot._solve.series import open_series
from scot._util.checks import finite_vector, real_number, whole_number
from scot._util.errors import InputError
from scot._util.labels import warn_of_reordered_rows
from scot.portfolio._arguments import from_moments, from_returns, with_exact_cash
from scot.portfolio._conflict import explained
from scot.portfolio._goals import FrontierMarket, least_difference, least_risk, most_return
from scot.portfolio._sharpe import best_ratio

GOALS = "risk", "return", "sharpe"


def optimize(
    covariance: Any,
    mean: Any = None,
    *,
    k: int | None,
    min_assets: int = 0,
    min_return: float | None = None,
    min_weight: Any = 0.0,
    max_weight: Any = 1.0,
    short: bool = False,
    max_gross: float | None = None,
    previous: Any = None,
    max_turnover: float | None = None,
    goal: str = "risk",
    max_risk: float | None = None,
    risk_free: float = 0.0,
    benchmark: Any = None,
    costs: Any = None,
    sectors: Any = None,
    sector_limits: Any = None,
    constraints: Any = (),
    rules: Any = (),
    **settings: Any,
) -> Result:
    """Find the weights, which sum to 1, with the least risk, the greatest return or the best Sharpe ratio.

    The risk is the standard deviation of the return of `x - benchmark`. The return is `mean @ x` less the costs.

    Parameters
    ----------
    covariance : array or data frame of shape (n, n)
        Its labels name the assets. Any series or mapping below is matched to them by label.
    mean : array or series of shape (n,), optional
        The expected returns.
    k, min_assets : int
        The most and the fewest assets that are held. `min_assets` needs a `min_weight`.
    min_return : float, optional
        The least return.
    min_weight, max_weight : float, or one for each asset
        The least and the greatest size of a position that is held, long or short.
    short : bool
        Whether weights may be negative.
    max_gross : float, optional
        The greatest `sum(abs(x))`.
    previous : array, series or mapping, optional
        The weights that are held now. It goes with `max_turnover` or `costs`.
    max_turnover : float, optional
        The greatest `sum(abs(x - previous))`.
    goal : {"risk", "return", "sharpe"}
        The objective is the variance, minus the return, or minus `(return - risk_free) / risk`.
    max_risk : float, optional
        The greatest risk.
    risk_free : float
        The return of one period without risk, for the Sharpe ratio.
    benchmark : array, series or mapping, optional
        The weights from which risk is measured.
    costs : float, or one for each asset, optional
        The return that is lost for each unit of weight that is bought or sold.
    sectors : sequence, series or mapping, optional
        A label for each asset.
    sector_limits : mapping, optional
        From a label to the pair (low, high) that limits the sum of its assets' weights. None leaves a side open.
    constraints : scipy.optimize.LinearConstraint or scot.NormConstraint, or several
        On the weights.
    rules : sequence of rules
        From `scot.rules`, on which assets are held.
    **settings
        As for `scot.solve`. With `comm`, every rank passes the same arguments.

    Returns
    -------
    Result
        Its `x` has the weights. If it is `infeasible`, its message names the limits that conflict.

    Raises
    ------
    InputError
        If an argument is not valid.
    """
    started = time.monotonic()
    if not isinstance(goal, str) or goal not in GOALS:
        raise InputError(f"goal must be one of {', '.join(GOALS)}, not {goal!r}")
    if goal != "risk" and mean is None:
        raise InputError(f"the goal {goal!r} needs the assets' mean returns")
    risk_free = real_number(risk_free, "risk_free")
    mandate = from_moments(
        covariance, mean, k=k, min_assets=min_assets, min_return=min_return, min_weight=min_weight,
        max_weight=max_weight, short=short, max_gross=max_gross, previous=previous, max_turnover=max_turnover,
        max_risk=max_risk, benchmark=benchmark, costs=costs, sectors=sectors, sector_limits=sector_limits,
        constraints=constraints, rules=rules,
    )  # fmt: skip
    if goal == "sharpe" or mandate.max_risk is not None or mandate.norms:
        mandate = with_exact_cash(mandate)
    if goal == "sharpe":
        return explained(best_ratio(mandate, risk_free, settings), mandate, settings, started, risk_free)
    problem = least_risk(mandate) if goal == "risk" else most_return(mandate)
    return explained(mandate.solve(problem, settings), mandate, settings, started)


def frontier(
    covariance: Any,
    mean: Any,
    *,
    points: int = 20,
    k: int | None,
    min_assets: int = 0,
    min_return: float | None = None,
    min_weight: Any = 0.0,
    max_weight: Any = 1.0,
    short: bool = False,
    max_gross: float | None = None,
    previous: Any = None,
    max_turnover: float | None = None,
    benchmark: Any = None,
    costs: Any = None,
    sectors: Any = None,
    sector_limits: Any = None,
    constraints: Any = (),
    rules: Any = (),
    **settings: Any,
) -> list[Result]:
    """Find the least risk at evenly spaced least returns, from that of the safest portfolio to the greatest.

    Parameters
    ----------
    covariance, mean
        As for `optimize`, like the limits from `k` to `rules`.
    points : int
        The number of portfolios.
    **settings
        As for `scot.solve`. `time_limit` covers all the points: each gets an answer first, and the rest of the time
        goes to proofs. `checkpoint` saves the whole frontier.

    Returns
    -------
    list of Result
        Where the frontier has a gap, neighbours are the same portfolio. After Ctrl-C the list has the points reached
        so far. It also ends early at a point that has no portfolio.
    """
    started = time.monotonic()
    mandate = from_moments(
        covariance, mean, k=k, min_assets=min_assets, min_return=min_return, min_weight=min_weight,
        max_weight=max_weight, short=short, max_gross=max_gross, previous=previous, max_turnover=max_turnover,
        benchmark=benchmark, costs=costs, sectors=sectors, sector_limits=sector_limits, constraints=constraints,
        rules=rules,
    )  # fmt: skip
    if (means := mandate.mean) is None:
        raise InputError("a frontier needs the assets' mean returns")
    count, market = whole_number(points, "points", 1), FrontierMarket(replace(mandate, min_return=None))
    with open_series(settings, [market.mandate, min_return]) as series:
        first, *others = Frontier(series, market, means, mandate.min_return, count).trace()
    return [explained(first, mandate, settings, started), *others]


def track(returns: Any, index: Any, *, k: int | None, **keywords: Any) -> Result:
    """Find the weights, which sum to 1, whose returns are nearest to those of an index.

    Parameters
    ----------
    returns : array or data frame of shape (periods, n)
        Its columns name the assets.
    index : array or series of shape (periods,)
        The index's return in each period. Periods are matched by position.
    k : int
        The most assets that are held.
    **keywords
        The limits of `optimize`, but for `max_risk` and `benchmark`, and the settings of `scot.solve`. The mean
        returns are those of `returns`.

    Returns
    -------
    Result
        Its objective is `sum((returns @ x - index) ** 2)`.
    """
    started = time.monotonic()
    matrix, mandate, settings = from_returns(returns, keywords | {"k": k})
    warn_of_reordered_rows(returns=returns, index=index)
    problem = least_difference(mandate, matrix, finite_vector(index, "index", len(matrix)))
    return explained(mandate.solve(problem, settings), mandate, settings, started)
