"""Cross-validation of a table's model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from scot._fit.crew import Crew
from scot._fit.fitting import Fitting
from scot._fit.scoring import held_out_score
from scot._fit.validation import Budget, Validation, cross_validate, default_ridges, one_by_one
from scot._io.matrix.losses import LOSSES
from scot._model.result import Result, Status
from scot._solve.api import path
from scot._util.errors import InputError, Stopped
from scot._util.types import Indices

#: The largest size that is tried if no k is given.
_DEFAULT_K = 10


def folds_of(pooled: Fitting) -> Indices:
    """Each row's fold. Every fold gets its share of each class, or of the events of each stratum."""
    [shard], count = pooled.dataset.shards, pooled.selection.cv or 0
    if count > len(shard.y):
        raise InputError(f"--cv is {count}, but there are only {len(shard.y):,} rows")
    kinds = [shard.companions[name] for name in ("strata", "event") if name in shard.companions]
    kinds += [shard.y] if pooled.dataset.encoding.labels else []
    folds = np.empty(len(shard.y), dtype=np.intp)
    shuffled = np.random.default_rng(pooled.selection.seed).permutation(len(folds))
    folds[np.lexsort([shuffled, *kinds])] = np.arange(len(folds)) % count
    return folds


def validate(pooled: Fitting, folds: Indices, budget: Budget, crew: Crew | None = None) -> Validation:
    """`pooled` has all the rows. Without a crew, the solves run in this thread."""
    [shard], chosen = pooled.dataset.shards, pooled.selection
    settings = crew.settings(pooled.settings) if crew else pooled.settings

    def solve(fold: int, ridge: Any, ks: Sequence[int], seconds: float | None) -> list[Result]:
        problem = pooled.on(shard.take(folds != fold)).choosing(ridge=ridge, ridges=None).problem
        results = path(problem, ks, **settings | {"time_limit": seconds})
        if any(result.status == Status.INTERRUPTED for result in results):
            raise Stopped
        return results

    def score(fold: int, result: Result) -> float:
        return held_out_score(pooled.dataset, shard.take(folds == fold), result)

    ks = range(min(_DEFAULT_K if chosen.k is None else chosen.k, pooled.counted_terms) + 1)
    run = partial(crew.map, label="cross-validation") if crew else one_by_one
    return cross_validate(chosen.cv or 0, _ridges(pooled), ks, solve, score, budget, run, crew.size if crew else 1)


def as_validated(fitting: Fitting, validation: Validation, seconds: float | None) -> Fitting:
    ridge, size = validation.best
    chosen = fitting.choosing(k=validation.ks[size], ridge=validation.ridges[ridge], cv=None, ridges=None)
    return chosen.within(seconds)


def _ridges(pooled: Fitting) -> Sequence[float]:
    dataset, chosen = pooled.dataset, pooled.selection
    if not chosen.chooses_ridge:
        return chosen.ridges or [chosen.ridge or 0.0]
    # The columns have been standardised.
    [shard] = dataset.shards
    weight = len(shard.y) if shard.weights is None else shard.weights.sum()
    curvature = LOSSES[dataset.encoding.loss].curvature(shard.y, **dataset.arguments(shard))
    return default_ridges(weight * curvature, shard.X.shape)
