"""Name the limits that no portfolio meets together."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scot._model.result import Result, Status
from scot._objectives.linear import Linear
from scot._solve.series import open_series
from scot._util.types import Array
from scot.portfolio._mandate import NO_PORTFOLIO, Gross, Mandate

#: Each limit is tested for as long as the solve took, but for at least so many seconds.
_SHORTEST_TEST = 1.0

type Lift = Callable[[Mandate], Mandate]


def explained(
    result: Result, mandate: Mandate, settings: dict[str, Any], started: float, risk_free: float | None = None
) -> Result:
    """Each limit in turn is lifted for good, if the rest are then proved to have no portfolio either.

    `started` is when the call began. With `risk_free`, a portfolio must also earn more than that.
    """
    if result.status != Status.INFEASIBLE:
        return result
    own: dict[str, Any] = {name: settings[name] for name in ("comm", "threads", "big_m") if name in settings}
    if settings.get("time_limit") is not None:
        own["time_limit"] = max(settings["time_limit"] - (time.monotonic() - started), 0.0)
    culprits, seconds = [], max(result.seconds, _SHORTEST_TEST)
    with open_series(own, None) as series:

        def is_infeasible(rest: Mandate, key: str) -> bool:
            solve = partial(rest.solve, rest.problem(Linear(np.zeros(rest.size))))
            return not series.is_over and series.solve(key, solve, seconds).status == Status.INFEASIBLE

        if risk_free is not None and not is_infeasible(mandate, "risk_free"):
            return replace(result, message=f"{NO_PORTFOLIO} with a return above risk_free = {risk_free:g}")
        for name, lift in list(_limits_of(mandate)):
            if is_infeasible(lift(mandate), name):
                mandate = lift(mandate)
            else:
                culprits.append(name)
    *others, last = culprits[::-1] or ["the sum of the weights"]
    cause = f"{', '.join(others)} and {last} conflict" if others else f"{last} cannot be met"
    if (reach := np.sort(mandate.upper)[::-1][: mandate.k].sum()) < 1:
        cause += f", since the weights can sum to only {reach:.6g}"
    return replace(result, message=f"{NO_PORTFOLIO}: {cause}")


def _limits_of(mandate: Mandate) -> Iterator[tuple[str, Lift]]:
    """Those that are hardest to search come first, since lifting them makes the later tests quick."""

    def setting(**values: Any) -> Lift:
        return lambda rest: replace(rest, **values)

    def removing(field: str, part: object) -> Lift:
        def lift(rest: Mandate) -> Mandate:
            kept: Any = tuple(other for other in getattr(rest, field) if other is not part)
            return replace(rest, **{field: kept})

        return lift

    def freeing(kind: type) -> Lift:
        return lambda rest: replace(
            rest, distances=[kind(each.point, np.inf) if type(each) is kind else each for each in rest.distances]
        )

    if mandate.max_risk is not None:
        yield f"max_risk = {mandate.max_risk:g}", setting(max_risk=None)
    yield from ((norm[1], removing("norms", norm)) for norm in mandate.norms[::-1])
    yield from ((rule.name, removing("rules", rule)) for rule in mandate.rules[::-1])
    yield from ((band.name, removing("bands", band)) for band in mandate.bands[::-1])
    for distance in mandate.distances:
        if distance.most < np.inf:
            name = "max_gross" if isinstance(distance, Gross) else "max_turnover"
            yield f"{name} = {distance.most:g}", freeing(type(distance))
    if mandate.min_return is not None:
        yield f"min_return = {mandate.min_return:g}", setting(min_return=None)
    if mandate.min_assets > 1:
        yield f"min_assets = {mandate.min_assets}", setting(min_assets=0)
    if mandate.min_weight.any():
        yield _named("min_weight", mandate.min_weight), setting(min_weight=0 * mandate.min_weight)
    unlimited = np.full(mandate.assets, np.inf)
    lower = -unlimited if mandate.lower.any() else mandate.lower
    yield _named("max_weight", mandate.upper), setting(lower=lower, upper=unlimited)
    if mandate.k is not None:
        yield f"k = {mandate.k}", setting(k=None)


def _named(name: str, sizes: Array) -> str:
    return name if np.ptp(sizes) else f"{name} = {sizes[0]:g}"
