"""Second-order cone constraints: as the user states them, and as the solver holds them."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scot._model.limits import largest_terms
from scot._util.checks import check_early, check_memory, finite_array, finite_vector, real_number
from scot._util.errors import InputError
from scot._util.labels import by_label
from scot._util.types import EPSILON, Array, Indices


@dataclass(frozen=True, eq=False)
class NormConstraint:
    """`norm(F @ x - centre) <= limit + slope @ x`, in the Euclidean norm. It goes in a problem's `constraints`.

    Parameters
    ----------
    F : array, sparse matrix or data frame of shape (m, n)
        A frame's columns are matched to the features by label.
    centre : array of shape (m,), optional
    limit : float
        It may be negative only with a `slope`.
    slope : array or series of shape (n,), optional
        A series is matched to the features by label.
    """

    F: Any
    centre: Any = None
    _: KW_ONLY
    limit: float = 0.0
    slope: Any = None

    def __post_init__(self) -> None:
        check_early(lambda: Norm.of(self))


@dataclass(frozen=True, eq=False)
class Norm:
    """`norm(factor @ x - centre) <= limit + slope @ x`, over all variables. `slope` is zero if none was given."""

    factor: Array
    centre: Array
    limit: float
    slope: Array

    @classmethod
    def of(cls, given: NormConstraint, labels: Sequence[Hashable] = (), name: str = "a NormConstraint") -> Norm:
        if hasattr(given.F, "toarray"):
            check_memory(4 * 8.0 * np.prod(given.F.shape, dtype=float), f"F of {name}, made dense,", "use fewer rows")
        factor = np.atleast_2d(finite_array(by_label(given.F, labels, f"F of {name}", axis=-1), f"F of {name}"))
        if factor.ndim != 2 or not factor.size:
            raise InputError(f"F of {name} must be a matrix, not of shape {factor.shape}")
        (height, width), limit = factor.shape, real_number(given.limit, f"the limit of {name}")
        centre, slope = np.zeros(height), np.zeros(width)
        if given.centre is not None:
            centre = finite_vector(given.centre, f"the centre of {name}", height)
        if given.slope is not None:
            slope = finite_vector(by_label(given.slope, labels, f"the slope of {name}"), f"the slope of {name}", width)
        elif limit < 0:
            raise InputError(f"the limit of {name} is {limit:g}, but no norm is negative")
        return cls(factor, centre, limit, slope)

    def as_rows(self) -> tuple[Array, Array, Array] | None:
        """The same constraint as rows with their lower and upper limits, if it is linear."""
        if self.limit == 0 and not self.slope.any():
            return self.factor, self.centre, self.centre
        if not self.factor.any():
            return self.slope[None], np.array([np.linalg.norm(self.centre) - self.limit]), np.array([np.inf])
        if len(self.factor) == 1:
            limits = self.limit + np.append(self.centre, -self.centre)
            return np.vstack([self.factor, -self.factor]) - self.slope, np.full(2, -np.inf), limits
        return None

    def padded(self, size: int) -> Norm:
        """With zeros for the variables that follow its own."""
        extra = size - len(self.slope)
        return Norm(np.pad(self.factor, ((0, 0), (0, extra))), self.centre, self.limit, np.pad(self.slope, (0, extra)))

    def on(self, columns: Indices) -> Norm:
        """For points that are zero elsewhere."""
        return Norm(self.factor[:, columns], self.centre, self.limit, self.slope[columns])

    @cached_property
    def short(self) -> Norm:
        """The same within rounding, with at most one more row than there are variables."""
        if len(self.centre) <= len(self.slope) + 1:
            return self
        triangle = np.asarray(np.linalg.qr(np.column_stack([self.factor, self.centre]), mode="r"))
        return Norm(triangle[:, :-1], triangle[:, -1], self.limit, self.slope)

    @cached_property
    def square(self) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian of the left side's square, at zero."""
        return float(self.centre @ self.centre), -2 * self.centre @ self.factor, 2 * (self.factor.T @ self.factor)

    @cached_property
    def curved(self) -> Norm:
        """The same constraint, with the square of its right side added to both sides if that has a variable of its own.

        Its square is then curved in that variable, which would otherwise jump from one end of its range to the other.
        """
        if not self.slope[~self.factor.any(axis=0)].any() or self.slope[self.factor.any(axis=0)].any():
            return self
        factor, centre = np.vstack([self.factor, self.slope]), np.append(self.centre, -self.limit)
        return Norm(factor, centre, 2**0.5 * self.limit, 2**0.5 * self.slope)

    def range_in(self, lower: Array, upper: Array) -> tuple[float, float]:
        """Of the right side, at the points of a box that meet the constraint."""
        terms = largest_terms(np.array([-self.slope, self.slope]), lower, upper)
        rounding = EPSILON * (len(lower) + 2) * (np.abs(terms).sum(axis=1) + abs(self.limit)) * self.slope.any()
        below, above = terms.sum(axis=1) + rounding
        return max(self.limit - below, 0.0), max(self.limit + above, 0.0)

    def cut(self, dual: Array) -> tuple[Array, float]:
        """A row and an upper limit that every point in the cone meets, whatever the `dual` (z, t).

        By Cauchy and Schwarz, `z @ (factor @ x - centre) <= max(t, norm(z)) * (limit + slope @ x)`.
        """
        z, weight = dual[:-1], max(float(dual[-1]), float(np.linalg.norm(dual[:-1])))
        terms = float(np.abs(z) @ np.abs(self.centre)) + weight * abs(self.limit)
        return z @ self.factor - weight * self.slope, float(z @ self.centre + weight * self.limit + 8 * EPSILON * terms)

    def violation(self, x: Array) -> float:
        """The left side less the right."""
        return float(np.linalg.norm(self.factor @ x - self.centre) - self.limit - self.slope @ x)

    def size_of_terms(self, x: Array) -> float:
        left = np.linalg.norm(np.abs(self.factor) @ np.abs(x) + np.abs(self.centre))
        return float(left + abs(self.limit) + np.abs(self.slope) @ np.abs(x))
