"""Scale every variable to unit variance over the rows of all ranks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scot._network.network import Network
from scot._util.types import Array

_BLOCK_CELLS = 2**18


class _Moments(NamedTuple):
    weight: float
    mean: Array
    variance: Array


def standardize(parts: Sequence[tuple[Any, Array | None]], network: Network) -> Array:
    """Divide each matrix in place by the weighted standard deviations, and return them. A constant keeps its scale.

    Nothing is centred: an intercept makes that needless, and without one it would change the model.
    """
    gathered = network.all_gather(lambda: [_moments(X, weights) for X, weights in parts if X.shape[0]])
    deviation = np.sqrt(_pool([moments for of_rank in gathered for moments in of_rank]).variance)
    scale = np.where((deviation > 0) & np.isfinite(deviation), deviation, 1.0)
    for X, _ in parts:
        if sparse.issparse(X):
            X.data /= scale[X.indices]
        else:
            X /= scale
    return scale


def variances_of(X: Any, weights: Array | None) -> Array:
    """Of the columns of an array or a CSR matrix, which is not copied."""
    return _moments(X, weights).variance


def _moments(X: Any, weights: Array | None) -> _Moments:
    weights = np.ones(X.shape[0]) if weights is None else weights
    if sparse.issparse(X):
        return _sparse_spread(X, weights)
    # Every block's moments are kept, so a wide matrix must not be cut into single rows.
    step = max(_BLOCK_CELLS // X.shape[1], math.isqrt(len(X))) + 1
    return _pool([_spread(X[start : start + step], weights[start : start + step]) for start in range(0, len(X), step)])


def _sparse_spread(X: Any, weights: Array) -> _Moments:
    """As `_spread`, with all the zeros of a column taken as one value."""

    def by_column(values: Array | None) -> Any:
        return np.bincount(X.indices, values, X.shape[1])

    with np.errstate(all="ignore"):
        shares, origin = np.repeat(weights / weights.sum(), np.diff(X.indptr)), X[[0]].toarray()[0]
        zeros = np.where(by_column(None) < X.shape[0], np.maximum(1 - by_column(shares), 0), 0)
        offsets = X.data - origin[X.indices]
        centre = by_column(shares * offsets) - zeros * origin
        variance = by_column(shares * (offsets - centre[X.indices]) ** 2) + zeros * (origin + centre) ** 2
        return _Moments(float(weights.sum()), origin + centre, variance)


def _pool(parts: Sequence[_Moments]) -> _Moments:
    weights = np.array([part.weight for part in parts])
    between = _spread(np.array([part.mean for part in parts]), weights)
    with np.errstate(all="ignore"):
        within = weights / between.weight @ np.array([part.variance for part in parts])
        return between._replace(variance=between.variance + within)


def _spread(values: Array, weights: Array) -> _Moments:
    # Measured from the first row, a constant has a variance of exactly zero and an offset costs no precision.
    with np.errstate(all="ignore"):
        shares, offsets = weights / weights.sum(), values - values[0]
        centre = shares @ offsets
        offsets -= centre
        return _Moments(float(weights.sum()), values[0] + centre, shares @ np.square(offsets, out=offsets))
