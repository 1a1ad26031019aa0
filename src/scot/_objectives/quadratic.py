"""A convex quadratic, given by its matrix."""

import hashlib
from collections.abc import Callable, Hashable
from contextlib import nullcontext, suppress
from typing import Any, cast

import numpy as np

from scot._objectives.node import Expansion, Node
from scot._objectives.separable import SeparableNode
from scot._objectives.term import Agreement, Survey, Term
from scot._util.checks import check_early, check_memory, finite_array, finite_sparse, finite_vector, real_number
from scot._util.errors import InputError, warn
from scot._util.frames import as_pandas, is_pandas, labels_of_columns, shape_of
from scot._util.labels import by_label, is_counting
from scot._util.stoppable import SLOW_ORDER, cholesky, eigenvalues, stopping_when
from scot._util.threads import one_blas_thread
from scot._util.types import EPSILON, Array, Indices

#: With a unit diagonal, a negative eigenvalue below this many roundings for each row is not rounding.
_ROUNDINGS = 64
#: Errors of this share in each entry, as from a sum in float32, move no eigenvalue by more of the Frobenius norm.
_SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)
#: A lift exceeds the negative eigenvalue by this factor, so that it leaves no direction flat.
_LIFT_MARGIN = 1.25
_MOST_REMEMBERED = 16

#: Checksums, up to a power of two, of the last large matrices that were found convex.
_convex: list[bytes] = []
#: From this order on, BLAS starts threads for a factorisation.
_THREADED_ORDER = 64


class Quadratic(Term):
    """`x @ P @ x / 2 + q @ x + constant`.

    Parameters
    ----------
    P : array, sparse matrix or data frame of shape (n, n)
        Positive semidefinite, to within the rounding of its float64 or float32 entries. Only its symmetric part
        matters, so pass both triangles. A frame's rows are matched to its columns by label.
    q : array or series of shape (n,), optional
        A series is matched to the features by label.
    constant : float
    """

    def __init__(self, P: Any, q: Any = None, constant: float = 0.0) -> None:
        self.P, self.q, self.constant = P, q, constant
        with suppress(InputError):  # Refused below, or by the solve.
            if (matrix := self._read()).ndim == 2:
                _warn_of_triangle(matrix)
        check_early(self._prepare)

    def __repr__(self) -> str:
        return f"Quadratic(P of shape {shape_of(self.P) or np.shape(self.P)})"

    def _feature_count(self) -> int:
        shape = shape_of(self.P) or finite_array(self.P, "P").shape
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise InputError(f"P must be a square matrix, not of shape {shape}")
        return int(shape[0])

    def _column_labels(self) -> tuple[Hashable, ...]:
        return labels_of_columns(self.P)

    def _vector_labels(self) -> tuple[Hashable, ...]:
        is_labelled = is_pandas(self.q) and not is_counting(self.q.index)
        return tuple(self.q.index.tolist()) if is_labelled and len(self.q) == self._feature_count() else ()

    def _read(self) -> Array:
        """P, or only its diagonal if that is all of it and none of it is negative. Such a P is never made dense."""
        self._feature_count()
        is_sparse = hasattr(self.P, "tocsr")
        P: Any = finite_sparse(self.P, "P") if is_sparse else self._matrix()
        diagonal, entries = np.array(P.diagonal()), P.nnz if is_sparse else np.count_nonzero(P != 0)
        if np.count_nonzero(diagonal > 0) == entries:
            return diagonal
        return self._matrix() if is_sparse else cast(Array, P)

    def _matrix(self) -> Array:
        features = self._feature_count()
        check_memory(4 * 8.0 * features**2, f"a dense P of {features:,} features", "use fewer features")
        given = as_pandas(self.P, "P")
        P = finite_array(given, "P")
        # Rows that are merely numbered, in a matrix that is symmetric as it stands, are in their places.
        if not is_pandas(given) or (is_counting(given.index) and np.allclose(P, P.T, atol=0)):
            return P
        return finite_array(by_label(given, self._column_labels(), "P's index"), "P")

    def _linear(self, labels: tuple[Hashable, ...], features: int) -> Array:
        return np.zeros(features) if self.q is None else finite_vector(by_label(self.q, labels, "q"), "q", features)

    def _prepare(self) -> tuple[Survey, Callable[[Agreement], Node]]:
        features, given = self._feature_count(), self._read()
        self._linear((), features)
        constant = real_number(self.constant, "constant")
        if given.ndim == 1:
            return Survey(features), lambda agreement: SeparableNode(
                given, self._linear(agreement.columns, features), constant, agreement.intercept
            )
        P = (given + given.T) / 2
        if (lift := _checked_lift(P, given)) is not None:
            P.flat[:: features + 1] += lift

        def build(agreement: Agreement) -> Node:
            q = self._linear(agreement.columns, features)
            if agreement.intercept:
                return _QuadraticNode(np.pad(P, (0, 1)), np.append(q, 0.0), constant, features)
            return _QuadraticNode(P, q, constant, features)

        return Survey(features, lift=lift), build


def _warn_of_triangle(P: Array) -> None:
    if P[0, -1] and P[-1, 0]:
        return
    has_upper, has_lower = np.triu(P, 1).any(), np.tril(P, -1).any()
    if has_upper != has_lower:
        warn(
            f"P is {'upper' if has_upper else 'lower'} triangular, and stands for (P + P.T) / 2, which halves the "
            "entries off its diagonal. If it is one triangle of a symmetric matrix, as for OSQP, pass both"
        )


def _checked_lift(P: Array, given: Array) -> Array | None:
    """The check cannot be stopped, since there is no answer without it. So a large matrix that has passed it, in the
    constructor or at another point of a frontier, is known by its checksum and is not factorised again."""
    if len(P) < SLOW_ORDER:
        return _lift_to_convex(P, given)
    if (digest := hashlib.sha256(np.ldexp(P, -np.frexp(P.diagonal().max())[1], order="C").data).digest()) in _convex:
        return None
    with stopping_when(lambda: False):
        if (lift := _lift_to_convex(P, given)) is None:
            _convex[:] = [digest, *_convex[: _MOST_REMEMBERED - 1]]
    return lift


def _lift_to_convex(P: Array, given: Array) -> Array | None:
    """What to add to the diagonal of P, the symmetric part of `given`, or None if it is convex as it is."""
    scale = np.sqrt(np.abs(np.diag(P)))
    is_curved = scale > 0
    scale[~is_curved] = scale.max() or 1.0
    scaled = P / np.outer(scale, scale)
    scaled.flat[:: len(P) + 1] += _ROUNDINGS * len(P) * EPSILON
    # On a busy machine BLAS's threads wait for each other, and take up to thirty times as long as one.
    with one_blas_thread if len(P) >= _THREADED_ORDER else nullcontext():
        if cholesky(scaled) is not None:
            return None
    with np.errstate(over="ignore"):
        is_single = (given.astype(np.float32) == given).all()
    if is_single and (shortfall := -eigenvalues(scaled)[0]) <= _SINGLE_ROUNDING * np.linalg.norm(scaled):
        share = _LIFT_MARGIN * abs(shortfall) + _ROUNDINGS * len(P) * EPSILON
        scaled.flat[:: len(P) + 1] += share * is_curved
        if cholesky(scaled) is not None:
            return np.asarray(share * np.diag(P))
    raise InputError(
        f"Quadratic is not convex: P has the eigenvalue {np.linalg.eigvalsh(P)[0]:.3g}. "
        "If that is only rounding, add its size to P's diagonal"
    )


class _QuadraticNode(Node):
    is_quadratic = True

    def __init__(self, P: Array, q: Array, constant: float, features: int) -> None:
        self._P, self._q, self._constant, self._features = P, q, constant, features
        self.least_value = -np.inf if q.any() else constant

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        P, q = self._P[columns][:, columns], self._q[columns]
        product = P @ x
        value = float(x @ (product / 2 + q)) + self._constant
        return Expansion(value, product + q if order >= 1 else np.empty(0), P if order >= 2 else np.empty((0, 0)))

    def rounding(self, columns: Indices, x: Array) -> float:
        terms = np.abs(x) @ (np.abs(self._P[columns][:, columns]) @ np.abs(x) / 2 + np.abs(self._q[columns]))
        return 4 * EPSILON * (float(terms) + abs(self._constant))

    def strong_convexity(self) -> float:
        values = eigenvalues(self._P[: self._features, : self._features])
        return max(float(values[0] - 8 * len(values) * EPSILON * values[-1]), 0.0)
