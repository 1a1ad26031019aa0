"""Seeded problems with norm constraints, and their optima by Clarabel."""

from dataclasses import dataclass
from itertools import combinations

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import scot

BOXES = {"none": (-np.inf, np.inf), "box": (-2.0, 2.0), "simplex": (0.0, 1.0), "positive": (0.0, np.inf)}


@dataclass
class Conic:
    """`1 + q @ x + |R x|^2 / 2`. SCOT gets it in variables scaled by `units`, and multiplied by `weight`."""

    R: np.ndarray
    q: np.ndarray
    box: str
    norms: list
    units: np.ndarray
    weight: float

    def problem(self, k=None, **keywords):
        d, (lower, upper) = self.units, BOXES[self.box]
        constraints = [LinearConstraint(d, 1, 1)] * (self.box == "simplex")
        constraints += [scot.NormConstraint(F * d, c, limit=limit, slope=s * d) for F, c, limit, s in self.norms]
        term = scot.Quadratic(self.weight * (self.R * d).T @ (self.R * d), self.weight * self.q * d, self.weight)
        return scot.Problem(term, k, constraints=constraints, bounds=Bounds(lower / d, upper / d), **keywords)

    def least_on(self, support):
        """NaN if Clarabel cannot tell."""
        value = self._solved(list(support), self.q)
        # A problem can be infeasible and have a falling ray too.
        return np.inf if value == -np.inf and self._solved(list(support), 0 * self.q) == np.inf else value

    def least(self, k):
        return np.min([self.least_on(support) for support in combinations(range(len(self.q)), k)])

    def _solved(self, support, q):
        one, (lower, upper), totals = np.eye(len(q)), BOXES[self.box], int(self.box == "simplex")
        sides = [
            (sign * one, np.full(len(q), sign * end)) for sign, end in ((-1, lower), (1, upper)) if np.isfinite(end)
        ]
        blocks = [(np.ones((totals, len(q))), np.ones(totals)), *sides]
        cones = [clarabel.ZeroConeT(totals), clarabel.NonnegativeConeT(len(q) * len(sides))]
        for F, centre, limit, slope in self.norms:
            blocks.append((-np.vstack([slope, F]), np.append(limit, -centre)))
            cones.append(clarabel.SecondOrderConeT(len(F) + 1))
        A, b = map(np.concatenate, zip(*blocks, strict=True))
        settings, R = clarabel.DefaultSettings(), self.R[:, support]
        settings.verbose = False
        P = sparse.triu(sparse.coo_array(R.T @ R), format="csc")
        found = clarabel.DefaultSolver(P, q[support], sparse.csc_matrix(A[:, support]), b, cones, settings).solve()
        solved = self.weight * (1 + found.obj_val) if found.obj_val > -1e9 else np.nan
        return {"Solved": solved, "PrimalInfeasible": np.inf, "DualInfeasible": -np.inf}.get(str(found.status), np.nan)


def conic(seed, n=None):
    """Linear, singular and constant objectives; flat, tall and sloped cones; epigraphs, whose tips are often best."""
    rng = np.random.default_rng(seed)
    n, box = n or int(rng.integers(2, 9)), rng.choice(list(BOXES))
    inside = rng.dirichlet(np.ones(n)) if BOXES[box][0] == 0 else rng.normal(size=n)
    rank = rng.choice([0, 0, n // 2, n + 3])
    q, norms = rng.normal(size=n) * (rng.random() < 0.92), []
    for _ in range(rng.choice([1, 1, 2, 3])):
        F = rng.normal(size=(rng.choice([2, max(n // 2, 1), n, 3 * n]), n)) * (rng.random(n) < 0.9)
        centre, slope = rng.normal(size=len(F)) * rng.choice([0, 1]), rng.normal(size=n) * rng.choice([0, 0, 0.3, 3])
        limit = np.linalg.norm(F @ inside - centre) * rng.choice([0.7, 1.001, 1.3, 3]) - slope @ inside
        if rng.random() < 0.15:
            slope, limit, F[:, -1], q[-1] = np.eye(n)[-1], 0.0, 0.0, rng.choice([1, 10])
        norms.append((F, centre, limit, slope))
    units = 10 ** (rng.uniform(-1, 1, n) * rng.choice([0, 0, 3]))
    return Conic(rng.normal(size=(rank, n)), q, box, norms, units, 10.0 ** rng.choice([0, 0, -6, 5]))


def assert_agrees(result, best, weight):
    if np.isnan(best):
        return
    assert result.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "optimal"), result.message
    if np.isfinite(best):
        slack = 1e-6 * max(weight, abs(best))
        assert result.lower_bound - slack <= best <= result.objective + slack
