"""Random tables with aliased factors, and every model's criterion by statsmodels."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np
import statsmodels.api as sm
from scipy.optimize import Bounds

import scot

FAMILIES = {"squares": scot.LeastSquares, "logistic": scot.Logistic, "poisson": scot.Poisson}


@dataclass
class Table:
    loss: str
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray

    def problem(self, k=None, *, is_boxed=False, **fields):
        """The box is never met, but other engines take a problem that has one."""
        bounds = Bounds(np.where(self.groups == 0, 0, -1e3), 1e3) if is_boxed else None
        term = FAMILIES[self.loss](self.X, self.y)
        return scot.Problem(term, k, intercept=True, groups=self.groups, bounds=bounds, **fields)

    def score(self, groups, criterion):
        design = np.c_[np.ones(len(self.y)), self.X[:, np.isin(self.groups, groups)]]
        basis = np.linalg.svd(design, full_matrices=False)[0][:, : np.linalg.matrix_rank(design)]
        if self.loss == "squares":
            likelihood = sm.OLS(self.y, basis).fit().llf
        else:
            family = sm.families.Binomial() if self.loss == "logistic" else sm.families.Poisson()
            with warnings.catch_warnings(action="ignore"):
                likelihood = sm.GLM(self.y, basis, family).fit(tol=1e-12).llf
        rows, count = len(self.y), basis.shape[1] + (self.loss == "squares")
        penalties = {"aic": 2 * count, "bic": math.log(rows) * count}
        penalties["aicc"] = penalties["aic"] + 2 * count * (count + 1) / (rows - count - 1)
        penalties["ebic"] = penalties["bic"] + 2 * math.log(math.comb(self.groups.max() + 1, len(groups)))
        return penalties[criterion] - 2 * likelihood

    def scores(self, criterion, k=None):
        """Of every model of at most k groups."""
        count = self.groups.max() + 1
        sizes = range(1 + (count if k is None else k))
        models = (model for size in sizes for model in itertools.combinations(range(count), size))
        return {model: self.score(model, criterion) for model in models}


def aliased_table(seed, loss="squares", rows=150):
    """A strong quantity, two factors that share a level, a factor nested in another, a copy and a weak quantity."""
    rng = np.random.default_rng([seed, 5])
    first, weak = rng.normal(size=(2, rows, 1))
    absent, town = rng.random(rows) < 0.3, rng.integers(4, size=rows)
    services = [np.c_[absent, ~absent & (rng.random(rows) < 0.5)] for _ in range(2)]
    blocks = [first, *services, np.eye(4)[town][:, 1:], town[:, None] > 1, -2 * weak if seed % 2 else first**2, weak]
    X = np.hstack(blocks).astype(float)
    margins = 0.6 * first[:, 0] + X[:, 1:] @ (rng.normal(size=X.shape[1] - 1) * rng.choice([0, 0.4], X.shape[1] - 1))
    draws = {"squares": rng.normal(margins), "logistic": margins > rng.logistic(size=rows)}
    y = draws[loss] if loss in draws else rng.poisson(np.exp(margins / 2))
    return Table(loss, X, 1.0 * y, np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]))
