"""abess, a fast heuristic that proves nothing. It chooses the features, which are then refitted on the objective."""

import abess
import numpy as np

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Regression

VERSION = abess.__version__


def solve(instance: Regression, request: Request, clock: Clock) -> Answer:
    data = Prepared(instance)
    estimator = abess.LogisticRegression if data.logistic else abess.LinearRegression
    shared = {"support_size": [data.k], "alpha": [data.ridge.mean() / 2], "fit_intercept": instance.intercept}
    # Neither its default search nor its widest is always the better, so it gets both.
    widest = {"exchange_num": data.k, "splicing_type": 1, "important_search": 0, "max_iter": 100}
    models = [estimator(thread=request.threads, **shared, **search) for search in ({}, widest)]
    with clock:
        for model in models:
            model.fit(data.X, data.y)
    best = min(models, key=lambda model: data.fit(np.flatnonzero(model.coef_).tolist())[0])
    return data.answer("heuristic", best.coef_)
