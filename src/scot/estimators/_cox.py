"""Best-subset Cox regression, with scikit-survival's conventions."""

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv

from scot._objectives.concordance import concordance
from scot._objectives.cox_baseline import baseline_hazards
from scot._objectives.risk_sets import FollowUp
from scot._util.checks import finite_vector
from scot._util.errors import InputError
from scot._util.types import Array
from scot.estimators._base import BestSubset, Samples, checked_weights, linear_function
from scot.estimators._cross_validation import CrossValidated


@dataclass(frozen=True, eq=False)
class StepFunction:
    """It is `y[i]` from the time `x[i]` until the next, and `start` before them all."""

    x: Array
    y: Array
    start: float

    def __call__(self, times: Any) -> Any:
        return np.append(self.start, self.y)[np.searchsorted(self.x, times, side="right")]


class _Cox(BestSubset):
    _loss = "cox"
    fit_intercept = False
    ties: str
    #: None if there are no strata.
    strata_: Any = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None, entry: Any = None) -> Self:
        """Find the best k features.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (rows, n_features)
        y : structured array of shape (rows,)
            Whether there was an event, and then the time.
        sample_weight, strata, entry : arrays of shape (rows,), optional
            As the `weights`, `strata` and `entry` of `scot.Cox`.
        """
        self._fit(self._survival_samples(X, y, sample_weight, strata, entry), self.k, self.ridge, self.time_limit)
        return self

    def predict(self, X: Any) -> Array:
        """Each row's risk score, which is the logarithm of its hazard over that of a row of zeros."""
        return self._linear(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None, entry: Any = None) -> float:
        """Harrell's concordance index, over the pairs that are at risk together in a stratum."""
        risks = self.predict(X)
        if math.isnan(index := concordance(risks, _checked(y, len(risks), sample_weight, strata, entry))):
            raise InputError("the rows to score have no event that another of them outlives")
        return index

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False, strata: Any = None) -> Any:
        """A function of time for each row, or an array of its values at `unique_times_`, by Breslow's estimator.

        A model that was fitted with `strata` needs each row's.
        """
        risks = self.predict(X)
        hazards = np.exp(risks[:, None] + np.atleast_2d(self._log_baseline)[self._places(strata, len(risks))])
        return hazards if return_array else self._as_functions(hazards, 0.0)

    def predict_survival_function(self, X: Any, return_array: bool = False, strata: Any = None) -> Any:
        """As `predict_cumulative_hazard_function`, for the probability of no event so far."""
        survival = np.exp(-self.predict_cumulative_hazard_function(X, True, strata))
        return survival if return_array else self._as_functions(survival, 1.0)

    def _places(self, strata: Any, rows: int) -> list[int]:
        """Among `strata_`."""
        if self.strata_ is None and strata is None:
            return [0]
        if self.strata_ is None or np.shape(strata) != (rows,):
            raise InputError("strata must have a label for each row if the model was fitted with them, and only then")
        place_of, labels = {label: place for place, label in enumerate(self.strata_)}, np.asarray(strata).tolist()
        for label in set(labels).difference(place_of):
            raise InputError(f"the model was not fitted to the stratum {label!r}")
        return [place_of[label] for label in labels]

    def _as_functions(self, values: Array, start: float) -> Any:
        return np.array([StepFunction(self.unique_times_, row, start) for row in values])

    def _survival_samples(self, X: Any, y: Any, sample_weight: Any, strata: Any, entry: Any) -> Samples:
        matrix, labels = self._fitted_matrix(X)[0], self._variable_labels(X)
        rows = _checked(y, matrix.shape[0], sample_weight, strata, entry)
        self.strata_ = None if strata is None else rows.labels
        companions = {"event": 1.0 * y[y.dtype.names[0]].ravel()}
        companions |= {} if strata is None else {"strata": rows.stratum}
        companions |= {} if entry is None else {"entry": rows.entry}
        return Samples(matrix, rows.time, None if sample_weight is None else rows.weights, companions, labels)

    @property
    def _has_constant(self) -> bool:
        """The baseline hazard is one."""
        return True

    def _fit(self, samples: Samples, k: int | None, ridge: Any, seconds: float | None) -> None:
        super()._fit(samples, k, ridge, seconds)
        risks, self.unique_times_ = linear_function(samples.X, self.coef_, 0.0), np.unique(samples.y)
        baselines = baseline_hazards(risks, samples.y, weights=samples.weights, **samples.companions).values()
        self._log_baseline = np.array([each.at(self.unique_times_) for each in baselines])

    def _can_score(self, samples: Samples) -> bool:
        return not math.isnan(self._default_score(np.zeros(len(samples.y)), samples))

    def _default_score(self, linear: Array, samples: Samples) -> float:
        given = samples.companions
        rows = samples.y, given["event"], given.get("strata"), samples.weights, given.get("entry")
        return concordance(linear, FollowUp.checked(len(linear), *rows))

    def _as_given(self, samples: Samples) -> Any:
        return np.rec.fromarrays([samples.companions["event"] == 1, samples.y], names="event,time")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _checked(y: Any, rows: int, sample_weight: Any, strata: Any, entry: Any) -> FollowUp:
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(names) != 2 or y.dtype[0].kind != "b":
        raise InputError(
            "y must be a structured array of two fields: True for an event or else False, and then the time"
        )
    event, time = (y[name].ravel() for name in names)
    return FollowUp.checked(
        rows, time, finite_vector(event, "event", rows), strata, checked_weights(sample_weight, rows), entry
    )


class BestSubsetCox(_Cox):
    """Cox's proportional hazards on the best `k` features, with a proof that no other `k` fit better.

    Minimises minus the log partial likelihood plus `sum(ridge * coef**2) / 2`. The parameters are those of
    `BestSubsetRegressor`, without an intercept, and with these.

    Parameters
    ----------
    ridge : float, or one for each feature
        The `alpha` of scikit-survival's `CoxPHSurvivalAnalysis`.
    ties : {"efron", "breslow"}

    Attributes
    ----------
    coef_ : ndarray of shape (n_variables,)
    unique_times_ : ndarray
        The times in the data, in increasing order.
    strata_ : tuple or None
        The labels of the strata, if there were any.
    support_ : ndarray of bool, of shape (n_features,)
    result_ : scot.Result
    """

    def __init__(
        self,
        k: int = 5,
        *,
        ridge: float | Sequence[float] | Array = 1.0,
        ties: str = "efron",
        feature_groups: Sequence[Hashable] | None = None,
        include: Sequence[int | str] = (),
        rel_gap: float = 1e-5,
        time_limit: float | None = None,
        settings: Mapping[str, Any] | None = None,
        bounds: Any = None,
        l0: float = 0.0,
        min_abs: float | Sequence[float] | Array = 0.0,
        rules: Sequence[Any] = (),
        criterion: str | None = None,
        categorical: Sequence[int | str] = (),
        reference: Mapping[int | str, Any] | None = None,
    ) -> None:
        self._keep(locals())


class BestSubsetCoxCV(CrossValidated, _Cox):
    """`BestSubsetCox`, with `k` and the ridge chosen as in `BestSubsetRegressorCV`.

    A number of folds each get their share of the events. The default score is the concordance index.
    """

    def __init__(
        self,
        k: int | Iterable[int] = 5,
        *,
        cv: Any = 5,
        scoring: Any = None,
        ridge: float | Sequence[float] | Array = 1.0,
        ties: str = "efron",
        feature_groups: Sequence[Hashable] | None = None,
        include: Sequence[int | str] = (),
        rel_gap: float = 1e-5,
        time_limit: float | None = None,
        settings: Mapping[str, Any] | None = None,
        bounds: Any = None,
        l0: float = 0.0,
        min_abs: float | Sequence[float] | Array = 0.0,
        rules: Sequence[Any] = (),
        ridges: Any = None,
        categorical: Sequence[int | str] = (),
        reference: Mapping[int | str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def fit(  # type: ignore[override]
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, strata: Any = None, entry: Any = None
    ) -> Self:
        """Score every k and ridge on every fold, then fit the best to all the rows.

        `groups` labels the rows for a splitter. The other arguments are those of `BestSubsetCox.fit`.
        """
        return self._validate_and_fit(self._survival_samples(X, y, sample_weight, strata, entry), groups)

    def _splitter(self, samples: Samples) -> tuple[Any, Any]:
        events = samples.companions["event"].astype(np.intp)
        if self.cv is None or isinstance(self.cv, numbers.Integral):
            return check_cv(self.cv, events, classifier=True), events
        is_stratified = type(self.cv).__name__.removeprefix("Repeated").startswith("Stratified")
        return check_cv(self.cv), events if is_stratified else self._as_given(samples)
