"""What every estimator shares: checking the data, stating the problem and reading the result."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

import scot
from scot._fit.scoring import mean_score
from scot._fit.validation import NO_MODEL
from scot._io.matrix.losses import LOSSES
from scot._model.problem import Problem
from scot._model.result import Result, Status
from scot._model.result_display import format_gap
from scot._model.settings import Settings
from scot._model.summary import Summary
from scot._objectives.likelihood import has_statistics
from scot._objectives.row_node import check_finite_rows
from scot._objectives.rows import RowLoss
from scot._objectives.term import Term
from scot._solve.messages import PARTLY_SEPARATED
from scot._util.checks import finite_array, finite_vector
from scot._util.errors import InputError, warn
from scot._util.frames import as_pandas, is_pandas, labels_of_columns, numbers_in, shape_of
from scot._util.labels import warn_of_reordered_rows
from scot._util.types import Array, Indices
from scot.estimators._categories import Categories

#: Other types become the first. A term holds the small ones in float32, and a prediction reads them as they are.
_TYPES = (np.float64, np.float32, np.int8, np.uint8, np.int16, np.uint16, np.bool_)


class Samples(NamedTuple):
    X: Any
    y: Any
    weights: Array | None
    #: The term's other arguments that have a value for each row.
    companions: Mapping[str, Any]
    #: The labels of the variables, if X came as a frame.
    labels: tuple[Hashable, ...]

    def take(self, rows: Indices) -> Samples:
        X, y, weights = (None if each is None else each[rows] for each in self[:3])
        return Samples(X, y, weights, {name: each[rows] for name, each in self.companions.items()}, self.labels)


class BestSubset(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """A linear model on the best k features, which is also a selector of those features."""

    #: Its name in `LOSSES`. The parameters that the loss has there are the estimator's too.
    _loss: str
    #: Cross-validation has none.
    criterion: str | None = None
    #: For pickles that are older than these.
    _categories: Categories | None = None
    _summary: Summary | None = None

    def _keep(self, arguments: Mapping[str, Any]) -> None:
        """scikit-learn reads the parameters from each class's own signature, and wants them kept as they are."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle gets its default."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__({each.name: each.default for each in parameters if each.default is not each.empty} | state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the best k features and their coefficients."""
        self._fit(self._samples(X, y, sample_weight), self.k, self.ridge, self.time_limit)
        return self

    def transform(self, X: Any) -> Any:
        """The chosen columns of X."""
        # scikit-learn would count the index that an Arrow table stores among its columns.
        return super().transform(as_pandas(X, "X") if shape_of(X) != getattr(X, "shape", ()) else X)

    def _target(self, y: Any) -> Any:
        """The checked target, in the form that the loss takes."""
        return finite_array(y, "y")

    def _as_given(self, samples: Samples) -> Any:
        """The target, in the form that `fit` takes."""
        return samples.y

    def _arguments(self, samples: Samples) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LOSSES[self._loss].parameters} | dict(samples.companions)

    def _term(self, samples: Samples) -> Term:
        term = LOSSES[self._loss].term(samples.X, samples.y, weights=samples.weights, **self._arguments(samples))
        cast(RowLoss, term)._labels = samples.labels
        return term

    def _can_score(self, samples: Samples) -> bool:
        return True

    def _default_score(self, linear: Array, samples: Samples) -> float:
        """Of some rows, given the values of their linear function. Higher is better."""
        deviances = LOSSES[self._loss].deviances
        assert deviances is not None
        return mean_score(deviances(linear, samples.y, **self._arguments(samples)), samples.weights)

    def _coefficients(self, result: Result) -> tuple[Array, Any]:
        """And the intercept, with a column for each class or target if there are several."""
        return result.x, result.intercept

    @property
    def _has_constant(self) -> bool:
        return bool(self.fit_intercept)

    def _samples(self, X: Any, y: Any, sample_weight: Any) -> Samples:
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight)
        matrix, y = self._fitted_matrix(X, as_pandas(y, "y"))
        return Samples(matrix, self._target(y), checked_weights(sample_weight, len(y)), {}, self._variable_labels(X))

    def _fitted_matrix(self, X: Any, *y: Any) -> tuple[Any, ...]:
        """Learn the columns of X. Returns its variables, and then any y."""
        # A fit that fails must not leave the last one's model beside the new columns or classes.
        self.__dict__.pop("result_", None)
        X, self._categories = as_pandas(X, "X"), None
        if _is_frame(X):
            self._categories = Categories.of(X, self.categorical, self.reference, self._has_constant)
        elif np.size(self.categorical) or self.reference:
            raise InputError("categorical and reference name the columns of a data frame, but X is none")
        validated = self._validated(X, *y, reset=True)
        return tuple(validated) if y else (validated,)

    def _variable_labels(self, X: Any) -> tuple[Hashable, ...]:
        return labels_of_columns(X) if self._categories is None else self._categories.names

    def _validated(self, X: Any, *y: Any, reset: bool) -> Any:
        """As `validate_data`, whose refusals of a frame do not name the column."""
        accepted: dict[str, Any] = {"dtype": _TYPES, "accept_sparse": "csr" if reset else ("csr", "csc")}
        if y and y[0] is not None and self.__sklearn_tags__().target_tags.multi_output:
            # A single column is a vector, with scikit-learn's warning.
            accepted["multi_output"] = np.asarray(y[0]).shape[1:] > (1,)
        if not _is_frame(X := as_pandas(X, "X")):
            if self._categories is not None:
                raise InputError("the model was fitted to a data frame with categories, so X must be one, with rows")
            return validate_data(self, X, *y, reset=reset, **accepted)
        validate_data(self, X, *y, reset=reset, skip_check_array=True)
        if self._categories is None:
            check_finite_rows(matrix := numbers_in(X, "X"), labels_of_columns(X))
        else:
            matrix = self._categories.matrix(X)
        return check_X_y(matrix, *y, estimator=self, **accepted) if y else matrix

    def _fit(self, samples: Samples, k: int | None, ridge: Any, seconds: float | None) -> None:
        [result] = self._solve(samples, [k], ridge, seconds)
        if result.status in NO_MODEL:
            raise InputError(f"there is no best model at k = {k}: {result.message}")
        self._adopt(result)
        if result.status != Status.OPTIMAL:
            gap = format_gap(result.gap)
            doubt = f"The best model found is not proved optimal: {result.message}. Its gap is {gap}."
            warn(doubt, ConvergenceWarning)
        elif PARTLY_SEPARATED in result.message:
            warn(f"The coefficients are not unique: {result.message}.", ConvergenceWarning)
        self._summary = self._summarise(samples, result, ridge)
        # Without a criterion, only a delta that is far off changes the model. The summary has the other doubts.
        for doubt in self._summary.doubts if self._summary and (self.criterion or self._loss == "huber") else ():
            warn(doubt)

    def _summarise(self, samples: Samples, result: Result, ridge: Any) -> Summary | None:
        """Now, since the estimator does not keep its rows."""
        is_private = self._settings().get("share") == "vectors"
        if result.objective == math.inf or is_private or not has_statistics(LOSSES[self._loss].term):
            return None
        return dataclasses.replace(scot.summary(self._problem(samples, result.k, ridge), result), result=self.result_)

    def _summarised(self) -> Summary:
        """For `scot.summary`."""
        check_is_fitted(self)
        if self._summary is None:
            raise InputError("this estimator has no summary: its loss has none, or an earlier release fitted it")
        return self._summary

    def _problem(self, samples: Samples, k: int | None, ridge: Any) -> Problem:
        given = {name: getattr(self, name) for name in ("bounds", "include", "l0", "min_abs", "rules")}
        given |= {"ridge": ridge, "groups": self.feature_groups}
        given = given if self._categories is None else self._categories.restated(given)
        return Problem(self._term(samples), k, intercept=self.fit_intercept, **given)

    def _settings(self) -> dict[str, Any]:
        given = {} if self.settings is None else self.settings
        if not isinstance(given, Mapping):
            raise InputError(f"settings must be a dictionary of the settings of scot.solve, not {given!r}")
        own = {"rel_gap": self.rel_gap, "time_limit": self.time_limit}
        if repeated := own.keys() & given.keys():
            raise InputError(f"pass {min(repeated)} to the estimator itself, not in settings")
        if given.get("comm") is not None:
            raise InputError("an estimator runs in one process; call scot.solve to use comm")
        Settings.from_mapping({**own, **given})
        return {**own, **given}

    def _solve(self, samples: Samples, ks: Sequence[Any], ridge: Any, seconds: float | None) -> list[Result]:
        """The solver absorbs Ctrl-C to return its best answer. A search around this estimator must stop as well."""
        settings = self._settings() | {"time_limit": seconds}
        asked_to_stop = False
        if callable(callback := settings.get("callback")):

            def listen(snapshot: Result) -> bool:
                nonlocal asked_to_stop
                asked_to_stop |= (stop := bool(callback(snapshot)))
                return stop

            settings["callback"] = listen
        problem = self._problem(samples, ks[-1], ridge)
        if self.criterion is not None:
            results = [scot.select(problem, self.criterion, **settings)]
        else:
            results = scot.path(problem, ks, **settings) if len(ks) > 1 else [scot.solve(problem, **settings)]
        if not asked_to_stop and any(result.status == Status.INTERRUPTED for result in results):
            raise KeyboardInterrupt
        return results

    def _adopt(self, result: Result) -> None:
        self.result_ = dataclasses.replace(result, feature_names=self._names())
        chosen = result.support if self._categories is None else self._categories.columns[result.support]
        self.support_ = np.isin(np.arange(self.n_features_in_), chosen)
        x, self.intercept_ = self._coefficients(result)
        self.coef_ = x.T.copy()

    def _names(self) -> tuple[str, ...] | None:
        if self._categories is not None:
            return self._categories.names
        return tuple(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _linear(self, X: Any) -> Array:
        check_is_fitted(self)
        x = self.coef_.ravel() if self.coef_.shape[:-1] == (1,) else self.coef_.T
        return linear_function(self._validated(X, reset=False), x, self.intercept_)

    def _get_support_mask(self) -> Any:
        check_is_fitted(self)
        return self.support_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def linear_function(X: Any, coefficients: Array, intercept: float | Array) -> Array:
    """Reads only the chosen columns. A product with all of a float32 matrix would first copy it to float64."""
    chosen = np.flatnonzero(coefficients if coefficients.ndim == 1 else coefficients.any(axis=1))
    return np.asarray(X[:, chosen] @ coefficients[chosen] + intercept)


def _is_frame(X: Any) -> bool:
    return bool(is_pandas(X) and X.ndim == 2 and X.size)


def checked_weights(sample_weight: Any, rows: int) -> Array | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(rows, sample_weight)
    weights = finite_vector(sample_weight, "sample_weight", rows)
    if (weights < 0).any():
        raise InputError(f"sample_weight is negative at index {np.argmax(weights < 0)}")
    if not weights.any():
        raise InputError("every sample weight is zero")
    return weights
