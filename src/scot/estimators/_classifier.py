"""Best-subset logistic regression."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from scot._fit.scoring import for_all_classes
from scot._model.result import Result
from scot._objectives.term import Term
from scot._util.errors import InputError
from scot._util.types import Array, Indices
from scot.estimators._base import BestSubset, Samples
from scot.estimators._cross_validation import CrossValidated


class _Classifier(ClassifierMixin, BestSubset):  # type: ignore[misc]
    def decision_function(self, X: Any) -> Array:
        """For each row, the log odds of `classes_[1]`, or with more than two classes a score for each."""
        return self._linear(X)

    def predict(self, X: Any) -> Any:
        """The most probable class of each row."""
        linear = self._linear(X)
        return self.classes_[(linear > 0).astype(np.intp) if linear.ndim == 1 else linear.argmax(axis=1)]

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class, with columns in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, accurate where that rounds to zero."""
        return _log_probabilities(self._linear(X))

    def _target(self, y: Any) -> Indices:
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        return np.asarray(codes)

    @property
    def _loss(self) -> str:  # type: ignore[override]
        return "logistic" if len(self.classes_) == 2 else "multinomial"

    def _term(self, samples: Samples) -> Term:
        present = np.unique(samples.y if samples.weights is None else samples.y[samples.weights > 0])
        if len(present) == 1:
            raise InputError(f"the rows to fit hold only one class, '{self.classes_[present[0]]}', but two are needed")
        return super()._term(samples)

    def _default_score(self, linear: Array, samples: Samples) -> float:
        return super()._default_score(linear, samples) / 2

    def _as_given(self, samples: Samples) -> Any:
        return self.classes_[samples.y]

    def _coefficients(self, result: Result) -> tuple[Array, Any]:
        whole = result if result.column_names is None else for_all_classes(result, len(self.classes_))
        return whole.x, whole.intercept

    def _adopt(self, result: Result) -> None:
        super()._adopt(result)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        if result.column_names is not None:
            names = tuple(str(self.classes_[int(code)]) for code in result.column_names)
            self.result_ = replace(self.result_, column_names=names)


def _log_probabilities(linear: Array) -> Array:
    return np.asarray(log_expit(np.outer(linear, [-1, 1])) if linear.ndim == 1 else log_softmax(linear, axis=1))


class BestSubsetClassifier(_Classifier):
    """Logistic regression on the best `k` features, with a proof that no other `k` fit better.

    With more than two classes the model is multinomial, and all classes share the features.

    Minimises the weighted sum of the log losses plus `sum(ridge * coef**2) / 2`. The parameters are those of
    `BestSubsetRegressor`, with another default for one.

    Parameters
    ----------
    ridge : float, or one for each feature
        `1 / C` of scikit-learn's `LogisticRegression`, with the same default. At zero, classes that `k` features
        separate have no best model, and `fit` raises `scot.InputError`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_variables), or (n_classes, n_variables) for more than two classes
    intercept_ : ndarray of shape (1,), or (n_classes,)
    support_ : ndarray of bool, of shape (n_features,)
        True for the chosen features.
    result_ : scot.Result
        The objective, the lower bound and the status.
    """

    def __init__(
        self,
        k: int | None = 5,
        *,
        ridge: float | Sequence[float] | Array = 1.0,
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


class BestSubsetClassifierCV(CrossValidated, _Classifier):
    """`BestSubsetClassifier`, with `k` and the ridge chosen as in `BestSubsetRegressorCV`.

    Folds are stratified, and the default score is the negative mean log loss. With `ridge=0`, a size that separates
    the classes of a fold scores minus infinity and is not chosen.
    """

    def __init__(
        self,
        k: int | Iterable[int] = 5,
        *,
        cv: Any = 5,
        scoring: Any = None,
        ridge: float | Sequence[float] | Array = 1.0,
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
