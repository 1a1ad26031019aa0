"""An information criterion as a price on supports, and what a search under it has proved."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scot._algorithms.search import Goal
from scot._model.result import Result, Status
from scot._model.selection import Selection
from scot._objectives.likelihood import Likelihood
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import oracle_for
from scot._oracle.vectors import VectorOracle
from scot._primal.primal import gap_scale
from scot._solve.messages import PROVED
from scot._solve.parameters import Parameters
from scot._solve.session import Session
from scot._util.errors import InputError, Stopped, warn

#: Each as it is written.
CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "ebic": "EBIC"}

#: Sums of squares below this share of the one at zero are all exact fits, of which the smallest is the best.
_EXACT_FIT = 1e-14
#: Fits are not certified much closer than this.
_FINEST_GAP = 1e-9
#: No one would choose between two models by a smaller difference in a criterion.
_NOTICEABLE = 0.01


def criterion_name(given: object) -> str:
    if not isinstance(given, str) or given.lower() not in CRITERIA:
        raise InputError(f"criterion must be 'aic', 'aicc', 'bic' or 'ebic', not {given!r}")
    return given.lower()


def check_criterion(session: Session, likelihood: Likelihood) -> None:
    structure, width, criterion = session.site.structure, session.agreement.width, session.request["criterion"]
    if structure.l0 is not None:
        raise InputError("l0 and a criterion each choose the size; use scot.solve with l0, or scot.select without it")
    rows, name = likelihood.rows // (width if likelihood.has_variance else 1), CRITERIA[criterion]
    most = min(structure.k, structure.rules.most if structure.rules else structure.k)
    largest = int(np.sort(structure.group_sizes)[::-1][: max(most, 0)].sum()) + len(structure.uncounted)
    why = f"with {session.features:,} features and only {rows:,} {likelihood.unit.replace('values', 'rows')}, "
    if largest >= rows * width:
        advice = "limit the size with a k well below the number of rows, and choose the criterion 'ebic'"
        raise InputError(f"{why}a large model fits the noise exactly, so {name} would choose that; {advice}")
    if session.features > rows and criterion != "ebic":
        reason = "it ignores how many models there are of each size, so it takes features that fit by chance"
        warn(f"{why}{name} is a poor choice: {reason}; 'ebic' allows for that")
    if likelihood.doubt:
        warn(likelihood.doubt)


class Criterion:
    """Scores are in the units of the loss. *Points* are those of the criterion itself."""

    def __init__(self, session: Session, oracle: VectorOracle, likelihood: Likelihood) -> None:
        self._session, self._likelihood, self.name = session, likelihood, session.request["criterion"]
        structure, count, rows = oracle.structure, session.request.get("count", 1), likelihood.rows
        #: The likelihood's own, without the ridge.
        self.oracle = oracle
        if structure.ridge.any():
            site = replace(oracle.cluster.site, structure=replace(structure, ridge=0 * structure.ridge))
            self.oracle = oracle_for(Cluster(site), session.settings.share)
        self._point = 1 / rows if likelihood.has_variance else 0.5
        self._per_parameter = math.log(rows) if self.name in ("bic", "ebic") else 2.0
        selection, size_prices = Selection.of(structure, structure.k, has_sizes=True), self._size_prices()
        is_unlimited = structure.is_monotone and not structure.is_constrained
        may_skip = count == 1 and is_unlimited and bool((np.diff(size_prices[: selection.most + 1]) >= 0).all())
        self._parameters = Parameters(self.oracle, session.agreement.width, may_skip_aliased=may_skip)
        self._fixed, at_zero = len(structure.uncounted), 0.0
        with suppress(Stopped):
            self._fixed, at_zero = self._parameters.fixed, self.oracle.value_at_zero
        selection = replace(
            selection,
            size_prices=size_prices,
            per_parameter=self._point * self._per_parameter,
            parameters=self._parameters.least,
            may_skip_aliased=may_skip,
            corrections=self._corrections(),
            floor=_EXACT_FIT * at_zero if likelihood.has_variance else None,
        )
        # A relative gap in the objective is so many times that in the criterion.
        lever = rows if likelihood.has_variance else max(2 * gap_scale(at_zero, self.oracle.least_value), 1.0)
        tie, within = session.settings.rel_gap, session.request.get("within", np.inf)
        self.goal = Goal(selection, max(tie / lever, min(tie, _FINEST_GAP)), count, self._point * within)
        if not self._parameters.has_full_rank:
            self.goal = replace(self.goal, parameters_of=self._parameters.of)
            self.goal = replace(self.goal, without_aliased=self._parameters.without_aliased) if may_skip else self.goal

    def points(self, score: float) -> float:
        if not math.isfinite(score):
            return score
        return self._likelihood.misfit(score) + self._per_parameter * (self._fixed + self._likelihood.has_variance)

    def describe(self, result: Result, size: int, score: float, bound: float) -> Result:
        """`result` is for the model's fit alone. `bound` is a score that holds for all that it is claimed to beat."""
        selection, value = self.goal.selection, result.objective
        result = replace(result, method=result.method | {"criterion": self.name})
        result = replace(result, score=self.points(score), score_bound=self.points(min(bound, score)))
        if value == math.inf:
            return replace(result, lower_bound=selection.value_bound(bound, 0.0))
        # The bound is given as the objective at which a model of the same price would tie with it.
        doubt = max(score - bound, 0.0) * (1.0 if selection.floor is None or not score else value / score)
        is_exact = selection.floor is not None and value <= selection.floor and result.status == Status.OPTIMAL
        gap = 0.0 if is_exact or not doubt else doubt / abs(value) if value else math.inf
        result = replace(result, k=size, lower_bound=value - doubt, gap=gap)
        if result.status != Status.OPTIMAL:
            return result
        return replace(result, message=result.message.replace(PROVED, self._claim(result)))

    def _claim(self, result: Result) -> str:
        structure, name, floor = self._session.site.structure, CRITERIA[self.name], self.goal.selection.floor
        unit = "group" if self._session.features > len(structure.uncounted) + structure.group_count else "feature"
        limit = f" of at most {structure.k} {unit}{'s' * (structure.k != 1)}" * (structure.k < structure.group_count)
        others = ", but for those before it in the list," * (self.goal.count > 1)
        claim = f"no model{limit}{others} has a lower {name}"
        if structure.ridge.any():
            claim = f"among the best models{limit} under the ridge, one for each size, none has a lower {name}"
        doubt = self._likelihood.rows * result.gap if floor is not None else 2 * result.gap * abs(result.objective)
        if floor is not None and result.objective <= 1e3 * floor:
            claim += ", if all fits to within 1e-7 of the size of y count as exact"
        elif doubt > max(self._session.settings.rel_gap, _NOTICEABLE):
            claim += f" by more than {doubt:.2g}, which is as near as rounding lets so large a loss be compared"
        claim += ", if columns within 3e-7 of dependent count as dependent" * self._parameters.has_rough_ranks
        return claim + f", if each chosen {unit} counts as a parameter at least" * self._parameters.charges_every_group

    def _size_prices(self) -> np.typing.NDArray[np.float64]:
        """The extended BIC adds twice the log of the number of models of each size."""
        groups = self._session.site.structure.group_count
        if self.name != "ebic":
            return np.zeros(groups + 1)
        from scipy.special import betaln

        sizes = np.arange(groups + 1)
        return np.asarray(2 * self._point * np.maximum(-betaln(sizes + 1, groups - sizes + 1) - np.log(groups + 1), 0))

    def _corrections(self) -> np.typing.NDArray[np.float64] | None:
        """What AICc adds to AIC. It is infinite once the parameters leave no degree of freedom."""
        if self.name != "aicc":
            return None
        rows, fixed = self._likelihood.rows, self._fixed + self._likelihood.has_variance
        counts = np.arange(fixed, min(rows - 1, fixed + self._session.site.structure.size + 1))
        return np.append(self._point * 2 * counts * (counts + 1) / (rows - counts - 1), np.inf)
