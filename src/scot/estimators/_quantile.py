"""Best-subset quantile regression."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from sklearn.base import RegressorMixin

from scot._util.types import Array
from scot.estimators._base import BestSubset
from scot.estimators._cross_validation import CrossValidated


class _Quantile(RegressorMixin, BestSubset):  # type: ignore[misc]
    _loss = "quantile"

    def predict(self, X: Any) -> Array:
        """The fitted quantile of each row."""
        return self._linear(X)


class BestSubsetQuantile(_Quantile):
    """Regression with the loss of `scot.Quantile` on the best `k` features, with a proof that no others fit better.

    The attributes are those of `BestSubsetRegressor`. So are the parameters, without `criterion`, and with this one.

    Parameters
    ----------
    tau : float
        The quantile of `y` that is fitted, between 0 and 1. The default is the median.
    """

    def __init__(
        self,
        k: int | None = 5,
        *,
        tau: float = 0.5,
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
        categorical: Sequence[int | str] = (),
        reference: Mapping[int | str, Any] | None = None,
    ) -> None:
        self._keep(locals())


class BestSubsetQuantileCV(CrossValidated, _Quantile):
    """`BestSubsetQuantile`, with `k` and the ridge chosen as in `BestSubsetRegressorCV`.

    The default score is the negative mean loss.
    """

    def __init__(
        self,
        k: int | Iterable[int] = 5,
        *,
        cv: Any = 5,
        scoring: Any = None,
        tau: float = 0.5,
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
