"""The objective, or the square of a norm, as a sum of terms: its matrix, and the planes that lie below it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from flint import fmpq_mat, fmpz_mat
from scipy import sparse
from scipy.special import expit

from scot_check.arithmetic import UNIT, Array, Ball, Indices, below, error_of_sum, log, rational, scale_of

#: Limits on the order of a matrix, and on the entries of the data that exact arithmetic reads.
MOST_ORDER, MOST_EXACT = 2500, 2_000_000


class Refused(ValueError):
    """The certificate is damaged, or breaks a rule."""


def require(condition: Any, otherwise: str) -> None:
    if not condition:
        raise Refused(otherwise)


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=np.float64)


class Rows(NamedTuple):
    """The sum of weight * loss(t, y), where t = X x + intercept + offset. Weights are positive, and classes are ±1."""

    loss: Literal["squares", "logistic", "poisson"]
    X: Any
    y: Array
    weights: Array
    offset: Array


class Quadratic(NamedTuple):
    """x'Px / 2 + q'x + constant. P may be None."""

    P: Array | None
    q: Array
    constant: float


class Split(NamedTuple):
    """With v = (x[columns], 1), the terms of second order are at least v'Cv + sum(diagonal x²), and v'Cv is convex."""

    columns: Indices
    convex: Ball
    diagonal: Array


class Function:
    """Its last variable, if there is an intercept, is intercept + shift'x - lift, so that large means cost nothing."""

    def __init__(self, terms: Sequence[Rows | Quadratic], ridge: Array, intercept: bool = False) -> None:
        self.rows = [term for term in terms if isinstance(term, Rows)]
        self.quadratics = [term for term in terms if isinstance(term, Quadratic)]
        self.matrices = [term.P for term in self.quadratics if term.P is not None]
        self.ridge, self.size, self.intercept = ridge, len(ridge), intercept
        self.row_count = sum(len(term.y) for term in self.rows)
        self.is_quadratic = all(term.loss == "squares" for term in self.rows)
        self.least = -np.inf if self.quadratics or any(term.loss == "poisson" for term in self.rows) else 0.0
        self.shift, self.lift = np.zeros(self.size - intercept), 0.0
        if intercept and not any(sparse.issparse(term.X) for term in self.rows):
            self.shift = np.quantile(np.vstack([term.X for term in self.rows]), 0.5, axis=0, method="lower")
            self.lift = np.quantile(np.hstack([term.y for term in self.rows]), 0.5, method="lower") * self.is_quadratic
        #: For each term, A and b such that Ax + b is t, or t - y for squares. An entry of A has been rounded once.
        self.designs = [self._design(term) for term in self.rows]
        self._largest = [dense(abs(A).max(axis=0)).ravel() for A, _ in self.designs]
        self.linear = sum((Ball(np.append(q, c)) for _, q, c in self.quadratics), Ball(np.zeros(self.size + 1)))
        self.is_curved = np.any([ridge, *self._largest, *(P.any(0) | P.any(1) for P in self.matrices)], axis=0)
        self.is_used = np.any([self.is_curved, *(term.q for term in self.quadratics)], axis=0)
        #: Called between the steps of long work, which it may end by raising.
        self.pause: Callable[[], object] = lambda: None

    def _design(self, term: Rows) -> tuple[Any, Ball]:
        A, ones = term.X, np.ones((len(term.y), 1))
        if self.intercept:
            A = sparse.hstack([A, ones], format="csr") if sparse.issparse(A) else np.hstack([A - self.shift, ones])
        return A, Ball(self.lift) - term.y * (term.loss == "squares") + term.offset

    @cached_property
    def gram(self) -> Ball:
        """The sum of [A b]'W[A b] over all rows."""
        require(self.size <= MOST_ORDER, f"a matrix may have {MOST_ORDER} variables at most")
        total = Ball(np.zeros((self.size + 1, self.size + 1)))
        for term, (A, b) in zip(self.rows, self.designs, strict=True):
            for rows in (slice(start, start + 512) for start in range(0, len(term.y), 512)):
                self.pause()
                block = dense(A[rows])
                both = Ball(np.c_[block, b.mid[rows]], np.c_[UNIT * abs(block), b.radius[rows]])
                total += both.T @ (both * term.weights[rows, None])
        return total

    @cached_property
    def second_order(self) -> Ball:
        """The matrix, over (x, 1), of all but the linear terms."""
        require(self.is_quadratic, "the objective is not quadratic")
        halves = sum((Ball(np.pad(P, (0, 1))) for P in self.matrices), Ball(np.diag(np.append(self.ridge, 0.0))))
        return self.gram + (halves + halves.T) * 0.25

    @cached_property
    def matrix(self) -> Array:
        """(x, 1)'M(x, 1) is below the function."""
        border = self.linear * np.eye(self.size + 1)[:, -1:]
        whole = self.second_order + (border + border.T) * 0.5
        scale = scale_of(whole)
        scale[-1] = max(scale[-1], abs(whole.mid[-1] / scale)[:-1][self.is_curved].max(initial=0.0))
        return np.asarray(below(whole, scale))

    @cached_property
    def exact(self) -> fmpq_mat:
        """(x, 1)'M(x, 1) is the function."""
        n, entries = self.size, (self.row_count + self.size) * self.size
        require(self.is_quadratic and entries <= MOST_EXACT, "exact arithmetic needs a small quadratic problem")
        halves = rational(np.diag(np.append(self.ridge, 0.0)))
        for P, q, constant in self.quadratics:
            halves += rational(np.pad(np.zeros((n, n)) if P is None else P, (0, 1)))
            halves += 2 * rational(np.pad(np.append(q, constant)[None], ((n, 0), (0, 0))))
        # This takes (x, 1) to the user's x and intercept, then -1 for y and 1 for the offset.
        change = np.vstack([np.eye(n, n + 1), -np.eye(n + 1)[-1], np.eye(n + 1)[-1]])
        if self.intercept:
            change[n - 1] = [*-self.shift, 1.0, self.lift]
        sums = fmpq_mat(n + 2, n + 2)
        for _, X, y, weights, offset in self.rows:
            for rows in (slice(start, start + 128) for start in range(0, len(y), 128)):
                self.pause()
                both = rational(
                    np.c_[dense(X[rows]), np.ones((len(y[rows]), int(self.intercept))), y[rows], offset[rows]]
                )
                sums += both.transpose() * (both if (weights == 1).all() else rational(np.diag(weights[rows])) * both)
        halves += 2 * (rational(change.T) * sums * rational(change))
        return (halves + halves.transpose()) / 4

    @cached_property
    def _level_directions(self) -> list[list[Any]]:
        """A row for each variable, and a column for each w of a basis of those with M(w, 0) = 0."""
        vectors, count = fmpq_mat([row[:-1] for row in self.exact.tolist()]).numer_denom()[0].nullspace()
        return [row[:count] for row in vectors.tolist()]

    def spans(self, kept: Indices, omitted: Indices) -> bool:
        """Whether the function takes all the values on the kept variables that it takes on those and the omitted."""

        def rank_without(*moving: Indices) -> int:
            still = np.setdiff1d(np.arange(self.size), np.concatenate(moving)).tolist()
            return fmpz_mat([row for j in still if any(row := self._level_directions[j])]).rank()

        return not len(omitted) or rank_without(kept) == rank_without(kept, omitted) + len(omitted)

    def plane(self, point: Array, split: Split | None) -> tuple[Ball, Array]:
        """s and d such that the function is at least s'(x, 1) + sum(d x²). Any point gives valid ones."""
        if split is not None:
            places, v = np.append(split.columns, self.size), np.append(point[split.columns], 1.0)
            image, slope = split.convex @ v, Ball(np.zeros(self.size + 1))
            part = image * 2.0 - (image @ v) * (places == self.size)
            slope.mid[places], slope.radius[places] = part.mid, part.radius
            return self.linear + slope, split.diagonal
        require(not self.matrices, "a matrix needs a split, which proves it convex")
        total, used = self.linear, np.flatnonzero(point)
        for term, (A, b), largest in zip(self.rows, self.designs, self._largest, strict=True):
            slopes, heights = _lines(term, A[:, used] @ point[used] + b.mid)
            u, share = slopes * term.weights, error_of_sum(len(term.y))
            spread, constant = (u.radius + share * abs(u.mid)).sum() * (1 + share), u @ b + heights @ term.weights
            total += Ball(np.append(u.mid @ A, constant.mid), np.append(largest * spread, constant.radius))
        return total, np.where(self.ridge > 1e-300, self.ridge / 2, 0.0)


def _lines(term: Rows, t: Array) -> tuple[Ball, Ball]:
    """The slope and the height at zero of a line below each row's loss. Any t, p > 0 or p + q = 1 gives one."""
    if term.loss == "squares":
        return Ball(2 * t), Ball(t) * -t
    if term.loss == "poisson":
        p = np.exp(np.clip(t, -300, 300))
        return Ball(p) - term.y, Ball(p) - log(p) * p
    q = 1 - np.clip(expit(-term.y * t), 2 * UNIT, 1 - 2 * UNIT)
    p = 1 - q  # Exact: this or the last difference is between numbers within a factor of two.
    return Ball(-term.y * p), log(p) * -p - log(q) * q
