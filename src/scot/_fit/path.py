"""The best model of each size, with its criteria."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from scot._fit.fitting import Fitting
from scot._fit.validation import Budget
from scot._model.result import Result, Status
from scot._model.summary import Summary
from scot._network.connect import connect
from scot._objectives.likelihood import Likelihood
from scot._solve.api import path
from scot._util.errors import InputError

CRITERIA = ("aic", "aicc", "bic")
#: A smaller difference in a criterion is a tie.
_TIED = 1e-3


class Point(NamedTuple):
    #: In the table's units.
    result: Result
    terms: tuple[str, ...]
    #: By criterion. NaN if the loss is no likelihood.
    scores: dict[str, float]


class Least(NamedTuple):
    """Where a criterion is least."""

    #: The size of that model if it is on the path.
    k: int | None
    #: A model that is better than all on the path.
    elsewhere: Point | None = None


@dataclass(frozen=True)
class Path:
    fitting: Fitting
    points: list[Point]

    @classmethod
    def solved(cls, fitting: Fitting, least: int, most: int, **more: Any) -> Self:
        """Call on every rank. The path ends where there are no more terms."""
        if least > most:
            raise InputError(f"the smallest size, {least}, is above the largest, {most}")
        most = min(most, fitting.counted_terms)
        results = path(fitting.problem, range(min(least, most), most + 1), **fitting.settings | more)
        return cls(fitting, _points(fitting, results))

    def least(self, criteria: Iterable[str], budget: Budget) -> dict[str, Least]:
        """Call on every rank. A path ranks a size's models by their loss, and a criterion also by their columns. Where
        terms differ in those, it takes a search of its own to know that no model off the path is better."""
        encoding, found = self.fitting.dataset.encoding, dict.fromkeys(criteria, Least(None))
        is_stopped = any(point.result.status == Status.INTERRUPTED for point in self.points)
        for criterion in found:
            if np.isnan(scores := [point.scores[criterion] for point in self.points]).all():
                continue
            best = self.points[int(np.nanargmin(scores))]
            if len(encoding.names) == encoding.feature_count:
                found[criterion] = Least(best.result.k)
            elif not is_stopped and (rival := self._selected(criterion, budget)):
                is_stopped = rival.result.status == Status.INTERRUPTED
                if rival.scores[criterion] < best.scores[criterion] - _TIED:
                    found[criterion] = Least(None, rival)
                elif rival.result.status == Status.OPTIMAL:
                    found[criterion] = Least(best.result.k)
        return found

    def _selected(self, criterion: str, budget: Budget) -> Point | None:
        """The best model by the criterion, up to the path's largest size, or None if that is too large to have one."""
        with connect(self.fitting.settings.get("comm")) as network:
            fitting = self.fitting.for_later().within(network.broadcast(budget.left()))
        fitting = fitting.choosing(k=self.points[-1].result.k, criterion=criterion, l0=0.0)
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return _points(fitting, [fitting.solve()])[0]
        return None

    def frame(self) -> Any:
        rows = [
            {"k": result.k, "terms": terms, "objective": result.objective, "lower_bound": result.lower_bound}
            | {"status": str(result.status), **scores}
            for result, terms, scores in self.points
        ]
        frame = pd.DataFrame(rows).set_index("k")
        frame.attrs["criterion"] = self.fitting.selection.criterion
        return frame


def _points(fitting: Fitting, results: list[Result]) -> list[Point]:
    likelihood = fitting.likelihood()
    return [point_of(fitting, likelihood, *pair) for pair in zip(results, fitting.summaries(results), strict=True)]


def point_of(fitting: Fitting, likelihood: Likelihood | None, result: Result, summary: Summary | None = None) -> Point:
    """Without a summary, which needs all ranks, every non-zero counts as a parameter."""
    scores = dict.fromkeys(CRITERIA, math.nan)
    if summary is not None:
        scores = {name: getattr(summary, name) for name in CRITERIA}
    elif likelihood is not None:
        dataset, chosen = fitting.dataset, fitting.selection
        loss = result.objective - (chosen.ridge or 0.0) / 2 * float(np.vdot(result.x, result.x))
        loss -= chosen.l0 * len({dataset.encoding.groups[j] for j in result.support if j not in dataset.include})
        # One class's coefficients follow from the others'.
        width = np.size(result.intercept) - (dataset.encoding.loss == "multinomial")
        aic, bic = likelihood.criteria(loss, parameters := width * (len(result.support) + dataset.has_intercept))
        scores = {"aic": aic, "aicc": likelihood.aicc(loss, parameters), "bic": bic}
    return Point(fitting.in_table_units(result), tuple(fitting.terms_of(result)), scores)
