"""AIC and BIC, as R's lm and glm define them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from scot._io.dataset import Dataset, Shard
from scot._network.network import Network
from scot._result import Result


class Criteria(NamedTuple):
    aic: float
    bic: float


def information_criteria(
    results: list[Result], dataset: Dataset, ridge: float, intercept: bool, network: Network
) -> list[Criteria]:
    """Call on every rank, with results in the solver's units. The likelihood leaves the ridge out."""
    loss, rows = dataset.encoding.loss, dataset.rows_used
    constant = sum(network.all_gather(lambda: sum(_constant(loss, shard) for shard in dataset.shards)))
    criteria = []
    for result in results:
        total = result.objective - ridge / 2 * float(result.x @ result.x)
        parameters = len(result.support) + intercept
        if loss == "least-squares":
            # The variance is one more parameter.
            parameters += 1
            deviance = rows * (math.log(2 * math.pi * total / rows) + 1) if total > 0 else -math.inf
        else:
            deviance = 2 * total
        deviance += constant
        criteria.append(Criteria(deviance + 2 * parameters, deviance + math.log(rows) * parameters))
    return criteria


def _constant(loss: str, shard: Shard) -> float:
    """The part of minus twice the log-likelihood that the objective leaves out."""
    weights = np.ones(len(shard.y)) if shard.weights is None else shard.weights
    if loss == "least-squares":
        return -float(np.log(weights).sum())
    return 2 * float(weights @ gammaln(shard.y + 1)) if loss == "poisson" else 0.0
