"""Best-subset Poisson regression."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

from scot._util.types import Array
from scot.estimators._base import BestSubset
from scot.estimators._cross_validation import CrossValidated


class _Poisson(RegressorMixin, BestSubset):  # type: ignore[misc]
    _loss = "poisson"

    def predict(self, X: Any) -> Array:
        """Each row's expected count, or rate."""
        return np.exp(self._linear(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance that the model explains, as for scikit-learn's `PoissonRegressor`."""
        return float(d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


class BestSubsetPoisson(_Poisson):
    """Poisson regression on the best `k` features, with a proof that no other `k` fit better.

    Minimises `sum(w * (exp(t) - y * t)) + sum(ridge * coef**2) / 2`, where `t = X @ coef + intercept`. The parameters
    and attributes are those of `BestSubsetRegressor`. For counts over unequal exposures, pass the rates as `y` and the
    exposures as `sample_weight`.
    """

    def __init__(
        self,
        k: int | None = 5,
        *,
        ridge: float | Sequence[float] | Array = 0.0,
        fit_intercept: bool = True,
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


class BestSubsetPoissonCV(CrossValidated, _Poisson):
    """`BestSubsetPoisson`, with `k` and the ridge chosen as in `BestSubsetRegressorCV`.

    The default score is the negative mean deviance.
    """

    def __init__(
        self,
        k: int | Iterable[int] = 5,
        *,
        cv: Any = 5,
        scoring: Any = None,
        ridge: float | Sequence[float] | Array = 0.0,
        fit_intercept: bool = True,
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
