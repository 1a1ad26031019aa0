"""OKRidge, a branch and bound for sparse ridge regression. It forms the Gram matrix itself, on the clock."""

import gc
from importlib.metadata import version

import numpy as np
from okridge.tree import BNBTree

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Regression

VERSION = version("okridge")


def solve(instance: Regression, request: Request, clock: Clock) -> Answer:
    data = Prepared(instance)
    G, _, total = data.quadratic
    # It takes eigenvalues under 1e-3 for zero and then divides by them. Without a ridge the columns' scale is free.
    X = data.X * (data.scale if instance.ridge else max(1, np.linalg.eigvalsh(G)[0] ** -0.5))
    # Its objective leaves out y'y, so the same absolute gap is a different relative one.
    least = data.fit(list(range(data.features)))[0]
    gap = request.gap * least / (total - least)
    # It collects garbage at every node, and would otherwise pay for each module that is loaded.
    gc.freeze()
    with clock:
        tree = BNBTree(X, data.y, lambda2=instance.ridge / 2, max_memory_GB=None)
        upper, x, reached, lower, _ = tree.solve(data.k, gap_tol=gap, time_limit=request.time_limit)
    status = "optimal" if reached <= gap else "time_limit"
    return data.answer(status, x, min(lower, upper - gap * abs(upper)) + total)
