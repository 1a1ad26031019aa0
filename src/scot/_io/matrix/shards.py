"""The arrays of some rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scot._model.answer import Answer
from scot._util.types import Array


class Shard(NamedTuple):
    """One table's rows. A class is its place among the labels."""

    #: An array, or a CSR array.
    X: Any
    y: Array
    weights: Array | None
    #: The offset, the trials, the event and so on, by the names of the terms' arguments.
    companions: Mapping[str, Array] = {}

    def take(self, rows: Any) -> Shard:
        companions = {name: column[rows] for name, column in self.companions.items()}
        return Shard(self.X[rows], self.y[rows], None if self.weights is None else self.weights[rows], companions)

    def with_column(self, name: str, value: float) -> Shard:
        return self._replace(companions={**self.companions, name: np.full(len(self.y), float(value))})

    def sorted(self) -> Shard:
        """In an order that only the rows' contents decide."""
        mixture = np.random.default_rng(0).random(self.X.shape[1]).astype(self.X.dtype)
        keys = [self.X @ mixture, *np.atleast_2d(self.y.T), *self.companions.values()]
        return self.take(np.lexsort(keys if self.weights is None else [*keys, self.weights]))

    def scores(self, result: Answer) -> Array:
        """Each row's linear predictor, with its offset."""
        linear = self.X[:, result.support] @ result.x[result.support] + result.intercept
        return np.asarray(linear.T + self.companions.get("offset", 0.0)).T


def joined(shards: Sequence[Shard]) -> Shard:
    if len(shards) == 1:
        return shards[0]
    matrices, ys, weights, companions = zip(*shards, strict=True)
    is_sparse = any(map(sparse.issparse, matrices))
    return Shard(
        sparse.vstack(list(map(sparse.csr_array, matrices)), "csr") if is_sparse else np.vstack(matrices),
        np.concatenate(ys),
        None if weights[0] is None else np.concatenate(weights),
        {name: np.concatenate([each[name] for each in companions]) for name in companions[0]},
    )
