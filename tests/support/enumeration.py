"""The value of every support at once, by trying every set of active constraints. It shares no code with the solver.

Points are found in doubles, by Gram-Schmidt on the data itself, and valued in extended precision. Each is feasible, so
no lower bound may be above its value.
"""

import itertools
from typing import NamedTuple

import numpy as np

import doubled
from reference import derivatives

_DEPENDENT = 1e-11
_MOST_STEPS = 30


class Enumeration(NamedTuple):
    """A row for each choice of k features. They are numbered as groups are, without those that are always included."""

    supports: np.ndarray
    values: np.ndarray
    #: The minimisers, without their intercepts.
    points: np.ndarray


def enumerate_supports(case):
    """For cases without groups or weights."""
    n = case.X.shape[1]
    counted = np.setdiff1d(np.arange(n), case.include)
    supports = np.array(list(itertools.combinations(range(len(counted)), min(case.k, len(counted)))), dtype=int)
    fits, points = _Supports(case, counted[supports]), np.zeros((len(supports), n + 1))
    with np.errstate(all="ignore"):
        values = fits.values()
    np.put_along_axis(points, fits.columns, fits.best_x, axis=1)
    return Enumeration(supports, values, points[:, :n])


def face_count(case):
    """About how many fits a support takes."""
    limits = np.zeros((2, 1)) + np.inf if case.lower is None else np.array([case.lower, case.upper])
    rows = [] if case.rows is None else zip(case.row_lower, case.row_upper, strict=True)
    states = 1 + int(np.isfinite(limits).any(axis=1).sum())
    return states ** (case.k + len(case.include)) * np.prod([len(_limits_of(*row)) + (row[0] < row[1]) for row in rows])


def _limits_of(lower, upper):
    return [limit for limit in {lower, upper} if np.isfinite(limit)]


def _dot(first, second):
    return np.einsum("...i,...i->...", first, second)


class _Supports:
    """Arrays have an entry for each support first. A set of directions has one row for each variable of the support."""

    def __init__(self, case, supports):
        n, ones = case.X.shape[1], int(case.intercept)
        always = np.array([*case.include, *[n] * ones], dtype=int)
        self.case, columns = case, np.hstack([np.tile(always, (len(supports), 1)), supports])

        def spread(values, default):
            return np.append(np.broadcast_to(default if values is None else values, n), default)[columns]

        centre = np.sort(case.X, axis=0)[len(case.X) // 2] * ones
        self.raw, self.centre = np.column_stack([case.X, np.ones(len(case.X))]), np.append(centre, 0.0)
        self.y, self.columns = case.y, columns
        data = self.raw - self.centre
        if case.loss == "squares" and len(data) > n + 2:
            data, self.y = np.split(np.linalg.qr(np.column_stack([data, case.y]), mode="r"), [n + 1], axis=1)
            self.y = self.y[:, 0]
        self.data, self.ridge, self.linear = data.T[columns], spread(case.ridge, 0.0), spread(case.linear, 0.0)
        self.lengths = np.sqrt(_dot(self.data, self.data) + self.ridge)
        self.lower, self.upper = spread(case.lower, -np.inf), spread(case.upper, np.inf)
        self.rows = [
            (spread(row, 0.0), lower, upper)
            for row, lower, upper in (
                [] if case.rows is None else zip(case.rows, case.row_lower, case.row_upper, strict=True)
            )
        ]
        needed = np.zeros(n, bool) if case.lower is None else (case.lower > 0) | (case.upper < 0)
        self.is_allowed = np.append(needed, False)[columns].sum(axis=1) == needed.sum()
        self.best, self.best_x = np.full(len(columns), np.inf), np.zeros(columns.shape)
        self.has_ray = np.zeros(len(columns), bool)

    def values(self):
        count, width = self.columns.shape
        axes = np.broadcast_to(np.eye(width), (count, width, width))
        self._hold(0, np.zeros((count, width)), axes)
        x, y = self.best_x, self.case.y
        pairs = [(self.raw.T[self.columns[:, i]], x[:, [i]]) for i in range(width)]
        pairs += [(self.centre[self.columns[:, [i]]], -x[:, [i]]) for i in range(width) if self.case.intercept]
        if self.case.loss == "squares":
            pairs, y = [*pairs, (y, -1.0)], 0.0
        values = self._value(doubled.dot(pairs), y, x)
        return np.where(self.is_allowed & (self.best < np.inf), np.where(self.has_ray, -np.inf, values), np.inf)

    def _hold(self, number, x, directions):
        """Try the constraints from this one on, each at its limits and free."""
        width = x.shape[1]
        if number == width + len(self.rows):
            return self._fit(x, directions.copy())
        if number < width:
            normal, options = np.eye(width)[number], [self.lower[:, number], self.upper[:, number], None]
        else:
            normal, lower, upper = self.rows[number - width]
            options = _limits_of(lower, upper) + [None] * int(lower < upper)
        for limit in options:
            if limit is None:
                self._hold(number + 1, x, directions)
            elif np.isfinite(limit).any():
                self._hold(number + 1, *self._onto(normal, limit, x, directions))
        return None

    def _onto(self, normal, limit, x, directions):
        normal = np.broadcast_to(normal, x.shape)[:, None]
        rates = _dot(directions, normal)
        rates *= (np.abs(rates) > 1e-13 * _dot(np.abs(directions), np.abs(normal))) & np.isfinite(limit)[..., None]
        pivot = np.arange(len(x)), np.abs(rates / np.maximum(self.lengths, 1e-30)).argmax(axis=1)
        move = np.where(rates[pivot][:, None] != 0, directions[pivot] / rates[pivot][:, None], 0.0)
        left = directions - rates[:, :, None] * move[:, None]
        left *= np.abs(left) > 1e-13 * np.abs(directions)
        return x + move * np.nan_to_num(limit - _dot(normal[:, 0], x), posinf=0, neginf=0)[:, None], left

    def _fit(self, x, directions):
        value = self._value_at(x)
        for _ in range(1 if self.case.loss == "squares" else _MOST_STEPS):
            step, before = self._newton_step(x, directions), value
            for _ in range(1 if self.case.loss == "squares" else 4):
                reached = self._value_at(x + step)
                is_better = reached < value
                x, value = np.where(is_better[:, None], x + step, x), np.where(is_better, reached, value)
                step = step * ~is_better[:, None] / 4
                if (is_better | (reached <= value + 1e-10 * np.abs(value))).all():
                    break
            if not (before - value > 1e-8 * np.abs(value)).any():
                break
        x = np.clip(x, self.lower, self.upper)
        value = self._value_at(x)
        is_better = value < self.best
        for row, lower, upper in self.rows:
            slack = 1e-14 * _dot(np.abs(row), np.abs(x))
            is_better &= (lower - slack <= _dot(row, x)) & (_dot(row, x) <= upper + slack)
        self.best[is_better], self.best_x[is_better] = value[is_better], x[is_better]

    def _newton_step(self, x, directions):
        """Makes the directions conjugate, in place."""
        _, slopes, curvatures = derivatives(self.case.loss, (x[:, None] @ self.data)[:, 0], self.y)
        changes, step = directions @ self.data, np.zeros(x.shape)
        for i in range(x.shape[1]):
            direction, change = directions[:, i], changes[:, i]
            if not direction.any():
                continue
            bend = _dot(curvatures * change, change) + _dot(self.ridge * direction, direction)
            is_curved = (
                _dot(change, change) + _dot(self.ridge * direction, direction)
                > (_DEPENDENT * _dot(self.lengths, np.abs(direction))) ** 2
            )
            inverse = np.where(is_curved & (bend > 0), 1 / bend, 0.0)
            step -= (
                direction * (inverse * (_dot(slopes, change) + _dot(self.ridge * x + self.linear, direction)))[:, None]
            )
            shares = _dot(changes[:, i + 1 :], (curvatures * change)[:, None])
            shares = (shares + _dot(directions[:, i + 1 :], (self.ridge * direction)[:, None])) * inverse[:, None]
            changes[:, i + 1 :] -= shares[:, :, None] * change[:, None]
            directions[:, i + 1 :] -= shares[:, :, None] * direction[:, None]
            if self.case.linear is not None:
                self.has_ray |= ~is_curved & (self._is_falling_ray(direction) | self._is_falling_ray(-direction))
        return step

    def _is_falling_ray(self, ray):
        sizes = np.abs(ray) * np.where(self.lengths > 0, self.lengths, 1.0)
        ray = ray * (sizes > 1e-11 * sizes.max(axis=1, keepdims=True))
        is_ray = ~((ray > 0) & np.isfinite(self.upper) | (ray < 0) & np.isfinite(self.lower)).any(axis=1)
        for row, lower, upper in self.rows:
            rate, slack = _dot(row, ray), 1e-11 * _dot(np.abs(row), np.abs(ray))
            is_ray &= ((rate <= slack) | (upper == np.inf)) & ((rate >= -slack) | (lower == -np.inf))
        return is_ray & (_dot(self.linear, ray) < -1e-10 * _dot(np.abs(self.linear), np.abs(ray)))

    def _value_at(self, x):
        return self._value((x[:, None] @ self.data)[:, 0], self.y, x)

    def _value(self, margins, y, x):
        if self.case.loss == "squares":
            losses = (margins - y) ** 2
        else:
            losses = (
                np.logaddexp(0, (1 - 2 * y) * margins)
                if self.case.loss == "logistic"
                else np.exp(margins) - y * margins
            )
        return losses.sum(axis=1) + _dot(x, self.ridge * x / 2 + self.linear)
