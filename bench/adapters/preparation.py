"""The help that rivals get off the clock: scaling, a first answer, big-M limits and a refit."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from bench.adapters import Answer
from bench.instances import Array, Regression

Support = list[int]


class Prepared:
    """A regression in one piece, without its intercept, in variables for which every column has unit variance."""

    def __init__(self, instance: Regression) -> None:
        self.logistic = instance.kind == "logistic"
        if self.logistic and instance.intercept:
            raise ValueError("the rivals' logistic models have no intercept")
        X, y = instance.stacked()
        self.k, self.features = instance.k, instance.features
        self._centre: Array = X.mean(axis=0) if instance.intercept else np.zeros(self.features)
        self._target_centre = float(y.mean()) if instance.intercept else 0.0
        self.scale = X.std(axis=0)
        self.X, self.y = (X - self._centre) / self.scale, y - self._target_centre
        self.ridge = instance.ridge / self.scale**2

    @cached_property
    def quadratic(self) -> tuple[Array, Array, float]:
        """G, g and c such that the least-squares objective is x'Gx - 2 g'x + c."""
        return self.X.T @ self.X + np.diag(self.ridge / 2), self.X.T @ self.y, float(self.y @ self.y)

    def expand(self, x: Array, free: Support) -> tuple[float, Array, Array]:
        """The objective, its whole gradient, and its Hessian in the free variables."""
        if not self.logistic:
            G, g, c = self.quadratic
            return float(x @ G @ x - 2 * g @ x + c), 2 * (G @ x - g), 2 * G[np.ix_(free, free)]
        margin, columns = self.X @ x, self.X[:, free]
        chance = expit(margin)
        value = np.logaddexp(0, (1 - 2 * self.y) * margin).sum() + self.ridge @ x**2 / 2
        hessian = (columns.T * (chance * (1 - chance))) @ columns + np.diag(self.ridge[free])
        return float(value), self.X.T @ (chance - self.y) + self.ridge * x, hessian

    def fit(self, free: Support, start: Array | None = None) -> tuple[float, Array]:
        """Damped Newton steps in the free variables. The others keep their values in `start`, or are zero."""
        x = np.zeros(self.features) if start is None else start
        value, gradient, hessian = self.expand(x, free)
        for _ in range(100):
            step = np.zeros(self.features)
            step[free] = -np.linalg.solve(hessian, gradient[free])
            while -gradient @ step > 1e-13 * value and (trial := self.expand(x + step, free))[0] >= value:
                step /= 2
            if -gradient @ step <= 1e-13 * value:
                break
            x, (value, gradient, hessian) = x + step, trial
        return value, x

    @cached_property
    def greedy(self) -> tuple[float, Array]:
        """The value and the point that forward selection reaches."""
        chosen: Support = []
        for _ in range(self.k):
            others = [j for j in range(self.features) if j not in chosen]
            chosen.append(min(others, key=lambda j: self.fit([*chosen, j])[0]))
        return self.fit(chosen)

    def limits(self) -> tuple[Array, Array]:
        """Big-M limits: the customary guess, twice the first answer's largest coefficient, or less where that is safe.

        The guess can cut off the optimum, but it makes Gurobi about ten times faster than safe limits alone do.
        """
        guess, (lower, upper) = 2 * np.abs(self.greedy[1]).max(), self.safe_limits()
        return np.maximum(lower, -guess), np.minimum(upper, guess)

    def safe_limits(self) -> tuple[Array, Array]:
        """A box, with zero in it, around the points that are no worse than forward selection's.

        The least objective with x_j held at t is convex in t, so its tangent reaches the level beyond the box.
        """
        everything, level = list(range(self.features)), self.greedy[0] * (1 + 1e-6)
        least, centre = self.fit(everything)
        inverse = np.linalg.inv(self.expand(centre, everything)[2])
        ends = np.zeros((2, self.features))
        for j in everything:
            reach = inverse[j] * np.sqrt(2 * (level - least) / inverse[j, j])
            for side, point in enumerate([centre - reach, centre + reach]):
                ends[side, j] = point[j]
                if self.logistic:
                    value, x = self.fit([i for i in everything if i != j], point)
                    ends[side, j] += (level - value) / self.expand(x, [])[1][j]
        return np.minimum(ends[0], 0), np.maximum(ends[1], 0)

    def answer(self, status: str, chosen: ArrayLike | None, bound: float = -np.inf) -> Answer:
        """Refit the features that `chosen` marks, since an integrality tolerance lets other non-zeros through."""
        if chosen is None:
            return Answer(status, bound=bound)
        x = self.fit(np.flatnonzero(chosen).tolist())[1] / self.scale
        return Answer(status, x, float(self._target_centre - self._centre @ x), bound)
