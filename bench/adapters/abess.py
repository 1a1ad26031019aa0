"""abess, a fast heuristic that proves nothing. It chooses the features, which are then refitted on the objective."""

import abess

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Regression

VERSION = abess.__version__


def solve(instance: Regression, request: Request, clock: Clock) -> Answer:
    data = Prepared(instance)
    estimator = abess.LogisticRegression if data.logistic else abess.LinearRegression
    model = estimator(
        support_size=[data.k],
        alpha=[data.ridge.mean() / 2],
        fit_intercept=instance.intercept,
        # Its most thorough search: swaps of any size, among all the features.
        exchange_num=data.k,
        splicing_type=1,
        important_search=0,
        max_iter=100,
        thread=request.threads,
    )
    with clock:
        model.fit(data.X, data.y)
    return data.answer("heuristic", model.coef_)
