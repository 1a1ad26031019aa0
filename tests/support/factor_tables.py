"""Small tables of grouped columns, with a fit of every support that shares no code with the solver."""

import functools
import itertools

import numpy as np
from scipy.special import expit

import scot

ROWS, GROUPS = 300, 8
SUPPORTS = tuple(support for size in range(GROUPS + 1) for support in itertools.combinations(range(GROUPS), size))


def plain(rng):
    return [rng.normal(size=(ROWS, width)) + rng.normal(size=(ROWS, 1)) for width in (1, 1, 1, 2, 2, 3, 3, 3)]


def factors(rng):
    """With all their levels, so that each is aliased with the intercept. Rows repeat, and are merged."""
    return [np.eye(levels)[rng.integers(levels, size=ROWS)] for levels in (2, 2, 2, 2, 2, 3, 3, 3)]


def aliased(rng):
    """A copy of a column, a sum of two groups, and a factor within another."""
    blocks, towns = plain(rng), rng.integers(6, size=ROWS)
    blocks[1], blocks[5][:, :2] = -2 * blocks[0], blocks[3] + blocks[4]
    blocks[6], blocks[7] = np.eye(6)[towns][:, 1:], np.eye(3)[towns // 2][:, 1:]
    return blocks


def nearly_aliased(rng):
    blocks = plain(rng)
    blocks[1] = blocks[0] + 1e-7 * rng.normal(size=(ROWS, 1))
    blocks[3][:, :1] = blocks[2] + 1e-4 * rng.normal(size=(ROWS, 1))
    return blocks


def badly_scaled(rng):
    return [block * 10.0 ** rng.integers(-6, 7) + 100 * (block.shape[1] == 2) * block.std() for block in plain(rng)]


def rare(rng):
    """The first rows all have one outcome, and some categories have only those."""
    blocks = plain(rng)
    blocks[0], blocks[3] = 1.0 * (np.arange(ROWS) < 6)[:, None], np.eye(3)[np.clip(np.arange(ROWS) // 9, 0, 2)][:, 1:]
    return blocks


def least_loss(A, y, weights, loss):
    """By Newton's method in an orthonormal basis. Where there is only a limit, it comes within 1e-10 of that."""
    basis, values, _ = np.linalg.svd(A / np.linalg.norm(A, axis=0), full_matrices=False)
    basis, t, previous = basis[:, values > 1e-12], np.zeros(len(y)), np.inf
    while (value := weights @ ((np.logaddexp(0, t) if loss == "logistic" else np.exp(t)) - y * t)) < previous - 1e-10:
        mean, previous = expit(t) if loss == "logistic" else np.exp(t), value
        hessian = basis.T * (weights * mean * (1 - mean * (loss == "logistic"))) @ basis
        step = basis @ np.linalg.solve(hessian + 1e-14 * np.eye(len(hessian)), basis.T @ (weights * (y - mean)))
        t = t + step / max(np.abs(step).max() / 2, 1)
    return min(value, previous), basis.shape[1] - 1


@functools.cache
def table(columns, loss, supports=SUPPORTS):
    """The problem, and each support's least value and number of parameters."""
    rng = np.random.default_rng(0)
    blocks, weights = columns(rng), rng.choice([0.5, 1, 1, 2], ROWS)
    X = np.hstack(blocks)
    margins = (X - X.mean(axis=0)) / X.std(axis=0) @ rng.normal(size=X.shape[1]) / 8
    y = 1.0 * (rng.random(ROWS) < expit(margins) if loss == "logistic" else rng.poisson(np.exp(margins / 2)))
    y[:9] = 0
    term = (scot.Logistic if loss == "logistic" else scot.Poisson)(X, y, weights=weights)
    groups = np.repeat(np.arange(GROUPS), [block.shape[1] for block in blocks])
    designs = {s: np.column_stack([np.ones(ROWS), (X - X.mean(axis=0))[:, np.isin(groups, s)]]) for s in supports}
    fits = {support: least_loss(design, y, weights, loss) for support, design in designs.items()}
    return scot.Problem(term, groups=groups, intercept=True), fits
