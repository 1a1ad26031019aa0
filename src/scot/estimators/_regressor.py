"""Best-subset least squares."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from sklearn.base import MultiOutputMixin, RegressorMixin

from scot._util.types import Array
from scot.estimators._base import BestSubset, Samples
from scot.estimators._cross_validation import CrossValidated


class _Regressor(MultiOutputMixin, RegressorMixin, BestSubset):  # type: ignore[misc]
    _loss = "least-squares"

    def predict(self, X: Any) -> Array:
        """The fitted linear function of each row."""
        return self._linear(X)

    def _default_score(self, linear: Array, samples: Samples) -> float:
        return super()._default_score(linear, samples) / (linear.size // len(linear))


class BestSubsetRegressor(_Regressor):
    """Least squares on the best `k` features, with a proof that no other `k` fit better.

    Minimises `sum(w * (X @ coef + intercept - y)**2) + sum(ridge * coef**2) / 2`. Several targets share their features.

    Parameters
    ----------
    k : int
        The most features that may be non-zero. None, or more than there are, is no limit.
    ridge : float, or one for each feature
        Twice the `alpha` of scikit-learn's `Ridge`.
    fit_intercept : bool
        The intercept is not penalised and not counted.
    feature_groups : sequence of labels, optional
        A label for each feature. `k` then counts groups.
    include : sequence of int or str
        Features that are always allowed and not counted, by index or by column name.
    rel_gap : float
        The relative gap at which a model counts as proved.
    time_limit : float, optional
        Seconds after which the best model so far is kept, with a `ConvergenceWarning`.
    settings : dict, optional
        Further settings of `scot.solve`, such as `threads` or `verbose`.
    bounds : scipy.optimize.Bounds, optional
        Limits on the coefficients. `Bounds(0, np.inf)` keeps them from being negative.
    l0, min_abs, rules
        As for `scot.Problem`.
    criterion : {"aic", "aicc", "bic", "ebic"}, optional
        Choose the size by `scot.select`, with `k` as the largest. `fit` warns if the answer has that size, so pass
        `k=None` for no limit.
    categorical : sequence of int or str
        Columns of numbers that are categories, in a frame. Text and categories of text always are. Each becomes
        indicators that count as one feature.
    reference : dict, optional
        For some of those columns, the level that has no indicator. The default is the first.

    Attributes
    ----------
    coef_ : ndarray of shape (n_variables,), or (n_targets, n_variables)
        A variable is a column of numbers or an indicator. `result_.feature_names` names them.
    intercept_ : float, or ndarray of shape (n_targets,)
    support_ : ndarray of bool, of shape (n_features,)
        True for the chosen features.
    result_ : scot.Result
        The objective, the lower bound and the status.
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


class BestSubsetRegressorCV(CrossValidated, _Regressor):
    """`BestSubsetRegressor`, with `k` and the ridge chosen by cross-validation.

    It has the same parameters but `criterion`, and these. `time_limit` covers the folds and the final fit together.

    Parameters
    ----------
    k : int, or sequence of int
        Try every size from 1 to `k`, or the sizes listed.
    cv : int, splitter or iterable of splits
    scoring : str or callable, optional
        A scikit-learn scorer. The default is the negative mean squared error.
    ridges : sequence or "auto", optional
        The ridges to try, in place of `ridge`. "auto" takes five, from none to one that halves the coefficient of a
        typical column. They weigh on all columns alike, so scale the columns first.

    Attributes
    ----------
    k_ : int
        The size with the best mean score, and the smallest such.
    ridge_ : float
        The ridge that goes with it.
    ks_ : ndarray of shape (n_sizes,)
    ridges_ : list
    cv_grid_ : ndarray of shape (n_folds, n_ridges, n_sizes)
        The scores. A fold that cannot be scored has NaN, and is left out.
    cv_scores_ : ndarray of shape (n_folds, n_sizes)
        Those of `ridge_`.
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
