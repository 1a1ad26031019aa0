"""How well a model does on some rows."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scot._io.matrix.dataset import Dataset
from scot._io.matrix.losses import LOSSES
from scot._io.matrix.shards import Shard
from scot._model.result import Result
from scot._objectives.concordance import area_under_curve, concordance
from scot._objectives.risk_sets import FollowUp
from scot._util.types import Array


class Performance(NamedTuple):
    measure: str
    value: float
    #: 1 if higher is better, and otherwise -1.
    sign: int = 1


def performance(dataset: Dataset, shard: Shard, result: Result) -> Performance:
    """By the measure that is usually reported for the loss."""
    loss, weights = dataset.encoding.loss, np.ones(len(shard.y)) if shard.weights is None else shard.weights
    if loss in ("logistic", "binomial"):
        failures = shard.companions.get("trials", 1.0) - shard.y
        return Performance("AUC", area_under_curve(shard.scores(result), weights * shard.y, weights * failures))
    score = held_out_score(dataset, shard, result)
    if loss == "cox":
        return Performance("concordance", score)
    if loss != "least-squares":
        return Performance("mean deviance" if loss in ("poisson", "multinomial") else "mean loss", -score, -1)
    y = (shard.y.T - shard.companions.get("offset", 0.0)).T
    centred = y - np.average(y, axis=0, weights=weights) * dataset.has_intercept
    variance = float(np.average(centred**2, axis=0, weights=weights).sum())
    return Performance("R-squared", 1 + score / variance if variance else math.nan)


def held_out_score(dataset: Dataset, shard: Shard, result: Result) -> float:
    """Minus the mean deviance, or for Cox's model the concordance. NaN if the rows cannot be scored."""
    deviances, given = LOSSES[dataset.encoding.loss].deviances, shard.companions
    if deviances is None:
        rows = len(shard.y), shard.y, given["event"], given.get("strata"), shard.weights, given.get("entry")
        return concordance(shard.scores(result), FollowUp.checked(*rows))
    if dataset.encoding.loss == "multinomial":
        result = for_all_classes(result, len(dataset.encoding.labels or ()))
    return mean_score(deviances(shard.scores(result), shard.y, **dataset.arguments(shard)), shard.weights)


def mean_score(deviances: Array, weights: Array | None) -> float:
    """A deviance is NaN for a class that the model was fitted without, which says nothing of which size is best."""
    is_known = ~np.isnan(deviances)
    weights = (np.ones(len(deviances)) if weights is None else weights)[is_known]
    return -float(np.average(deviances[is_known], weights=weights)) if weights.any() else math.nan


def for_all_classes(result: Result, count: int) -> Result:
    """From a result whose classes are numbered. One that had no weight in the fit has no probability."""
    x, intercept = np.zeros((len(result.x), count)), np.full(count, -np.inf)
    fitted = list(map(int, result.column_names or ()))
    x[:, fitted], intercept[fitted] = result.x, result.intercept
    return replace(result, x=x, intercept=intercept, column_names=tuple(map(str, range(count))))
