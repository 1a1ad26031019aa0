"""Arithmetic that is exact or errs to the safe side. Overflow gives NaN or an infinite radius, which prove nothing.

It assumes IEEE 754 doubles that round to nearest, and a BLAS and a LAPACK that sum products in some order.
"""

from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

type Array = NDArray[np.float64]
type Indices = NDArray[np.intp]

#: One operation errs by at most this share of its result, plus an underflow, any number of which TINY covers.
UNIT, TINY = 2.0**-53, 2.0**-500


def down(x: Any) -> Any:
    """Below the exact result of the one operation that gave x."""
    return np.nextafter(x, -np.inf)


def error_of_sum(count: Any) -> Any:
    """Above the error in a sum of so many products, as a share of the computed sum of their sizes."""
    return 2 * (count + 4) * UNIT


class Ball:
    """An array of which each entry is within `radius` of `mid`."""

    __array_ufunc__ = None

    def __init__(self, mid: Any, radius: Any = None) -> None:
        self.mid = np.asarray(mid, dtype=np.float64)
        # A midpoint that overflowed says nothing, not even its sign. The factor covers the roundings in the radius.
        self.radius = np.zeros(self.mid.shape) if radius is None else radius * (1 + 32 * UNIT) + TINY + 0 * self.mid

    def __getitem__(self, index: Any) -> Ball:
        return Ball(self.mid[index], self.radius[index])

    def __add__(self, other: Any) -> Ball:
        b = other if isinstance(other, Ball) else Ball(other)
        return Ball(mid := self.mid + b.mid, self.radius + b.radius + UNIT * abs(mid))

    def __sub__(self, other: Any) -> Ball:
        return self + (Ball(-other.mid, other.radius) if isinstance(other, Ball) else -other)

    def __mul__(self, other: Any) -> Ball:
        b = other if isinstance(other, Ball) else Ball(other)
        spread = abs(self.mid) * b.radius + self.radius * (abs(b.mid) + b.radius)
        return Ball(mid := self.mid * b.mid, spread + UNIT * abs(mid))

    def __matmul__(self, other: Any) -> Ball:
        b, share = other if isinstance(other, Ball) else Ball(other), error_of_sum(self.mid.shape[-1])
        spread = abs(self.mid) @ (b.radius + share * abs(b.mid) + TINY) + self.radius @ (abs(b.mid) + b.radius)
        return Ball(self.mid @ b.mid, spread * (1 + share))

    @property
    def T(self) -> Ball:
        return Ball(self.mid.T, self.radius.T)

    @property
    def low(self) -> Any:
        return down(self.mid - self.radius)

    @property
    def high(self) -> Any:
        return -down(-self.mid - self.radius)


def norm_above(vector: Ball) -> Any:
    return -down(-np.sqrt((vector @ vector).high))


def log(x: Array) -> Ball:
    """By x = 2^e (1 + s) / (1 - s) with |s| < 0.18. The series errs by under 64 units, its tail included."""
    exponent = np.frexp(x * 2**0.5)[1] - 1
    fraction = np.where(x > 0, np.ldexp(x, -exponent), np.nan)
    s = np.where(abs(fraction - 1.06) < 0.36, (fraction - 1) / (fraction + 1), np.nan)
    series = 2 * s * np.polyval(1 / np.arange(23.0, 0, -2), s * s)
    return Ball(series, 64 * UNIT * abs(series)) + Ball(0.6931471805599453, UNIT) * exponent


def least_sums(terms: Array) -> Any:
    """Below the sums of the first 0, 1, 2, ... terms."""
    return np.append(0.0, down(terms.cumsum() + down(-error_of_sum(len(terms)) * abs(terms).cumsum())))


def below(matrix: Ball, scale: Array) -> Any:
    """A symmetric A with v'Av <= v'Mv for every v and M in the ball. Any positive scale is valid."""
    lower = np.tril(matrix.mid) + np.tril(matrix.mid, -1).T
    radius = (Ball(np.tril(matrix.radius) + np.tril(matrix.radius, -1).T) @ Ball(1 / scale, UNIT / scale)) * scale
    np.fill_diagonal(lower, down(lower.diagonal() - radius.high))
    return lower


def scale_of(matrix: Ball) -> Any:
    return np.sqrt(abs(matrix.mid.diagonal()) + matrix.radius.diagonal() + TINY)


def _eliminate(rows: Array, count: int) -> tuple[float, Array]:
    """Cholesky's method on the first variables of a bordered matrix's rows: their gain, and the rows that are left."""
    if not count:
        return 0.0, rows
    factor, failed = dpotrf(rows[:count, :count])
    if failed or not np.isfinite(factor).all():
        return np.nan, np.nan * rows[count:, count:]
    solved = dtrsm(1.0, factor, rows[:count, count:], trans_a=1)
    return solved[:, -1] @ solved[:, -1], rows[count:, count:] - solved[:, : len(rows) - count].T @ solved


def _pairs(rows: Array) -> Array:
    """What each variable gains alone, and with the best other. `rows` may be a stack."""
    pivots = rows.diagonal(0, -2, -1)[..., None, :]
    scaled = rows / np.sqrt(pivots.mT)
    second = (rows[..., None, :, -1] - scaled[..., :-1] * scaled[..., -1:]) / np.sqrt(pivots - scaled[..., :-1] ** 2)
    np.einsum("...ii->...i", second)[...] = 0.0
    return np.array([scaled[..., -1] ** 2, scaled[..., -1] ** 2 + (second * second).max(axis=-1, initial=0.0)])


def _triples(rows: Array, count: int) -> Array:
    """What each of the first variables gains alone, and with the best one and two others."""
    scaled, own = rows[:count] / np.sqrt(rows.diagonal()[:count, None]), np.arange(min(count, len(rows)))
    rest = rows - scaled[:, :-1, None] * scaled[:, None]
    # In its own matrix, a variable gains no more.
    rest[own, own], rest[own, :, own], rest[own, own, own] = 0.0, 0.0, 1.0
    return np.asarray(scaled[:, -1] ** 2 + np.vstack([0 * own, _pairs(rest).max(axis=-1)]))


def _gains(rows: Array, widths: list[int], extra: int) -> Array:
    """At [t, g], at least what block g gains with up to t later ones, for each t below `extra`."""
    gains, start = np.zeros((extra, len(widths))), 0
    if extra <= 3 and 0 < extra * len(widths) == extra * len(rows):
        step = min(8, 1 + 2**17 // rows.size)
        return (
            _pairs(rows)[:extra]
            if extra < 3
            else np.hstack([_triples(rows[j:, j:], step) for j in range(0, len(rows), step)])
        )
    for block, width in enumerate(widths if extra else []):
        gains[:, block], rest = _eliminate(rows[start : None if extra > 1 else start + width, start:], width)
        if extra > 1:
            gains[1:, block] += _gains(rest, widths[block + 1 :], extra - 1).max(axis=1, initial=0.0)
        start += width
    return gains


def least_values(bordered: Array, widths: list[int], extra: int = 0) -> Array:
    """The last `sum(widths)` variables form blocks. Row t's least entry is below (x, 1)'A(x, 1) if x uses t at most.

    Cholesky's method is exact for a matrix that differs from its input by `share / 2` of the diagonal at most, in the
    order of quadratic forms. So the diagonal is lowered by that. A pivot that is not positive gives NaN.
    """
    first, gains = len(bordered) - 1 - sum(widths), np.zeros((extra + 1, len(widths) + 1))
    order = first + extra * max(widths, default=0) + 1
    share, rows = 2 * order * error_of_sum(order), bordered[:-1].copy()
    np.fill_diagonal(rows, down(rows.diagonal() * (1 - share)))
    gained, rest = _eliminate(rows, first)
    gains[1:, :-1] = _gains(rest, widths, extra)
    return np.asarray(down(bordered[-1, -1] + down(-(gained + gains) * (1 + share))))


def is_definite(matrix: Ball) -> bool:
    return bool(np.isfinite(least_values(np.pad(below(matrix, scale_of(matrix)), (0, 1)), [])).all())


def rational(matrix: Array) -> fmpq_mat:
    values, places = np.unique(matrix.ravel(), return_inverse=True)
    fractions = [fmpq(*value.as_integer_ratio()) for value in values.tolist()]
    return fmpq_mat(len(matrix), matrix.shape[1], [fractions[place] for place in places.tolist()])


def exact_minimum(bordered: fmpq_mat) -> fmpq | None:
    """The minimum of (x, 1)'A(x, 1), or None if it has none, by Bareiss's elimination in integers."""
    whole, denominator = bordered.numer_denom()
    previous: Any = 1
    for j in range(last := whole.nrows() - 1):
        row, pivot = fmpz_mat([[whole[j, i] for i in range(last + 1)]]), whole[j, j]
        if pivot > 0:
            whole, previous = (whole * pivot - row.transpose() * row) / previous, pivot
        elif any(row.entries()):
            return None
    return fmpq(whole[last, last], previous * denominator)
