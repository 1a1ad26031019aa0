"""Choose k and the ridge by cross-validation, with one path through the sizes for each fold and ridge."""

import copy
import inspect
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv

from scot._fit.validation import Budget, cross_validate, default_ridges
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.scaling import variances_of
from scot._model.result import Result
from scot._util.checks import real_number, whole_number
from scot._util.errors import InputError, warn
from scot._util.types import Indices
from scot.estimators._base import BestSubset, Samples, linear_function

#: With more stored entries than this, a fold is fitted on X itself, with no weight on the other rows.
_MOST_COPIED = 2**22


class CrossValidated(BestSubset):
    cv: Any
    scoring: Any
    ridges: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Score every k and ridge on every fold, then fit the best to all the rows.

        `groups` labels the rows, for a splitter such as `GroupKFold`.
        """
        return self._validate_and_fit(self._samples(X, y, sample_weight), groups)

    def _validate_and_fit(self, samples: Samples, groups: Any) -> Self:
        budget, ks, ridges = Budget(self._settings()["time_limit"]), self._sizes(), self._ridges(samples)
        folds, scorer = self._folds(samples, groups), self._scorer(samples)

        def solve(fold: int, ridge: Any, sizes: Sequence[int], seconds: float | None) -> list[Result]:
            return self._solve(_fold(samples, folds[fold][0]), sizes, ridge, seconds)

        def score(fold: int, result: Result) -> float:
            return self._score(result, scorer, samples, folds[fold][1])

        validation = cross_validate(len(folds), ridges, ks, solve, score, budget)
        if validation.unscored:
            warn(validation.unscored)
        if validation.unfinished:
            warn(validation.unfinished, ConvergenceWarning)
        ridge, size = validation.best
        self.ks_, self.k_, self.ridges_, self.ridge_ = np.array(ks), ks[size], ridges, ridges[ridge]
        self.cv_grid_, self.cv_scores_ = validation.scores, validation.scores[:, ridge]
        self._fit(samples, self.k_, self.ridge_, budget.left())
        return self

    def _sizes(self) -> list[int]:
        """The sizes to try, in increasing order. All sizes from the number of features up give one model."""
        most: int = self.n_features_in_
        if not isinstance(self.k, Iterable):
            return list(range(1, min(whole_number(self.k, "k", 1), most) + 1))
        if not (sizes := {min(whole_number(size, "each k"), most) for size in self.k}):
            raise InputError("k lists no sizes to try")
        return sorted(sizes)

    def _ridges(self, samples: Samples) -> list[Any]:
        if self.ridges is None:
            return [self.ridge]
        if isinstance(self.ridges, str) and self.ridges == "auto":
            variances, weight = variances_of(samples.X, samples.weights), len(samples.y)
            spread = float(np.median(variances[variances > 0])) if variances.any() else 1.0
            curvature = LOSSES[self._loss].curvature(samples.y, **self._arguments(samples))
            return default_ridges(
                spread * curvature * (weight if samples.weights is None else samples.weights.sum()), samples.X.shape
            )
        if isinstance(self.ridges, str) or not isinstance(self.ridges, Iterable) or not (ridges := list(self.ridges)):
            raise InputError(f"ridges must be 'auto' or a list of the ridges to try, not {self.ridges!r}")
        return [each if np.ndim(each) else real_number(each, "each of ridges", 0) for each in ridges]

    def _splitter(self, samples: Samples) -> tuple[Any, Any]:
        """And the labels that it may stratify on."""
        return check_cv(self.cv, samples.y, classifier=is_classifier(self)), samples.y

    def _folds(self, samples: Samples, groups: Any) -> list[tuple[Indices, Indices]]:
        """The rows to fit, and those of positive weight to score."""
        (splitter, labels), rows = self._splitter(samples), np.arange(len(samples.y))
        counts = np.ones(len(rows), dtype=bool) if samples.weights is None else samples.weights > 0
        splits = [(rows[train], rows[test][counts[test]]) for train, test in splitter.split(samples.X, labels, groups)]
        if not (folds := [(train, test) for train, test in splits if len(test)]):
            raise InputError("cv gives no fold with rows to score")
        if is_classifier(self):
            unknown = sum(
                np.isin(labels[test], labels[train][counts[train]], invert=True).sum() for train, test in folds
            )
            if unknown:
                warn(
                    f"{unknown:,} held-out rows are of a class that their fold was fitted without; "
                    "shuffle or stratify the folds"
                )
        return folds

    def _scorer(self, samples: Samples) -> Any:
        if self.scoring is None:
            return None
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise InputError(f"scoring must be one scorer, by name or as a function, not {self.scoring!r}")
        scorer = check_scoring(self, self.scoring)
        if samples.weights is not None and not _takes(scorer, "sample_weight"):
            warn("The scorer takes no sample_weight, so only the fits are weighted.")
        if (
            is_classifier(self)
            and getattr(scorer, "_response_method", None) == "predict_proba"
            and _takes(scorer, "labels")
        ):
            # A fold may lack a rare class, and the metric must still know which column of probabilities is which.
            scorer = copy.copy(scorer)
            scorer._kwargs = {"labels": self.classes_} | scorer._kwargs
        return scorer

    def _score(self, result: Result, scorer: Any, samples: Samples, rows: Indices) -> float:
        held_out = samples._replace(X=None).take(rows)
        if not self._can_score(held_out):
            return math.nan
        if scorer is None:
            return self._default_score(linear_function(samples.X, *self._coefficients(result))[rows], held_out)
        model = copy.copy(self)
        # The fold's rows are a bare array of variables by now.
        model.__dict__.pop("feature_names_in_", None)
        model._categories, model.n_features_in_ = None, samples.X.shape[1]
        model._adopt(result)
        is_weighted = held_out.weights is not None and _takes(scorer, "sample_weight")
        keywords = {"sample_weight": held_out.weights} if is_weighted else {}
        return float(scorer(model, samples.X[rows], self._as_given(held_out), **keywords))


def _takes(scorer: Any, keyword: str) -> bool:
    """A scorer from `make_scorer` accepts any keyword, and passes it to a metric that may not."""
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return keyword in parameters or (takes_any and keyword == "sample_weight")


def _fold(samples: Samples, rows: Indices) -> Samples:
    if samples.X.size <= _MOST_COPIED:
        return samples.take(rows)
    counts = np.bincount(rows, minlength=len(samples.y)).astype(np.float64)
    return samples._replace(weights=counts if samples.weights is None else counts * samples.weights)
