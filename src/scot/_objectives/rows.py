"""The part that all losses over rows of data share: checking and describing the data."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from scot._objectives.row_digest import digest_of_rows
from scot._objectives.row_node import RowNode, check_finite_rows
from scot._objectives.sampling import centre_and_spread
from scot._objectives.term import Agreement, Survey, Term
from scot._util.checks import check_early, check_unmasked, finite_vector, non_negative_vector, real_array
from scot._util.errors import InputError
from scot._util.frames import as_pandas, fits_single, is_pandas, labels_of_columns, numbers_in, shape_of
from scot._util.labels import warn_of_reordered_rows
from scot._util.types import Array, Indices
from scot_native.losses.loss import Called

#: A larger matrix is checked for NaN during its first pass, which saves reading it once.
_CHECKED_AT_ONCE = 2**20


class RowLoss(Term):
    """The sum over rows of `weight * loss(row @ x + intercept + offset, y)`.

    A subclass gives `_loss`, and overrides what else differs. The proofs need a convex loss whose second derivative has
    at most one peak. Its third must be at most its second in size, unless its kernel has a remainder of its own.
    """

    _target_name = "y"
    #: For pickles that are older than it.
    offset: Any = None
    #: For a caller that has already turned a frame into X.
    _labels: tuple[Hashable, ...] = ()

    def __init__(self, X: Any, y: Any, weights: Any = None, offset: Any = None) -> None:
        self.X, self.y, self.weights, self.offset = X, y, weights, offset
        check_early(self._checked)
        warn_of_reordered_rows(X=X, **self._row_vectors())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(X of shape {shape_of(self.X) or np.shape(self.X)})"

    @property
    def _node_type(self) -> Any:
        return RowNode

    @abstractmethod
    def _loss(self) -> Any:
        """A compiled `Loss`, or a function from margins and targets to values, slopes and curvatures."""

    def _row_vectors(self) -> dict[str, Any]:
        return {self._target_name: self.y, "weights": self.weights, "offset": self.offset}

    def _check_weights(self, rows: int) -> Array:
        return np.ones(rows) if self.weights is None else non_negative_vector(self.weights, "weights", rows)

    def _check_offset(self, rows: int) -> Array | None:
        return None if self.offset is None else finite_vector(self.offset, "offset", rows)

    def _check_target(self, rows: int) -> Any:
        return finite_vector(self.y, "y", rows)

    def _encode_target(self, y: Any, agreement: Agreement) -> Array:
        return np.asarray(y)

    def _describe_target(self, y: Any) -> dict[str, Any]:
        """Fields of the `Survey`, from the targets of the rows that have weight."""
        return {}

    def _least_value(self, y: Array, weights: Array) -> float:
        return 0.0

    def _feature_count(self) -> int:
        return int((shape if len(shape := shape_of(self.X)) == 2 else _matrix(self.X).shape)[1])

    def _column_labels(self) -> tuple[Hashable, ...]:
        return self._labels or labels_of_columns(self.X)

    def _checked(self) -> tuple[Any, Any, Array, Array | None]:
        X = _matrix(self.X)
        rows = X.shape[0]
        if X.size <= _CHECKED_AT_ONCE:
            check_finite_rows(X, self._column_labels())
        return X, *self._check_rows(rows)

    def _check_rows(self, rows: int) -> tuple[Any, Array, Array | None]:
        """The target, the weights and the offset."""
        weights = self._check_weights(rows)
        check_unmasked(self.y, self._target_name)
        return self._check_target(rows), weights, self._check_offset(rows)

    def _describe_rows(self, y: Any, counted: Indices | range) -> dict[str, Any]:
        return self._describe_target(y if isinstance(counted, range) else y[counted])

    def _identity(self, y: Any) -> list[Any]:
        """The checked target, as arrays of numbers or of text that do not depend on the other rows."""
        return [y]

    def _digest(self, should_stop: Callable[[], bool]) -> int:
        X, y, weights, offset = self._checked()
        vectors = [*self._identity(y), weights, 0 * weights if offset is None else offset]
        return digest_of_rows(X, vectors, weights > 0, should_stop)

    def _prepare(self) -> tuple[Survey, Callable[[Agreement], RowNode]]:
        X, y, weights, offset = self._checked()
        counted = range(len(weights)) if weights.all() else np.flatnonzero(weights)
        centre, spread = centre_and_spread(X, counted) if len(counted) else (None, None)
        survey = Survey(
            features=X.shape[1],
            rows=len(counted),
            dense_bytes=8 * X.shape[0] * X.shape[1],
            centre=centre,
            spread=spread,
            offset_centre=float(np.median(offset[weights > 0])) if offset is not None and len(counted) else None,
            **self._describe_rows(y, counted),
        )
        return survey, lambda agreement: self._build(survey, agreement, X, y, weights, offset)

    def _build(self, survey: Survey, agreement: Agreement, X: Any, y: Any, weights: Array, offset: Any) -> RowNode:
        target, loss = self._encode_target(y, agreement), self._loss()
        kernel, least = Called(loss) if callable(loss) else loss, self._least_value(target, weights)
        centred = None if offset is None else offset + agreement.target_shift
        node: RowNode = self._node_type(X, target, weights, kernel, agreement, least, centred)
        return node


def _matrix(X: Any) -> Any:
    """X as an aligned float32 or float64 array, or as a canonical CSR matrix, sharing its memory if it is one."""
    if is_pandas(X := as_pandas(X, "X")):
        X = numbers_in(X, "X")
    if hasattr(X, "tocsr") and X.ndim == 2:
        X = X.tocsr()
        real_array(X.data[:1], "X")
        if not X.has_canonical_format:
            X = X.astype(np.float64, copy=True)
            X.sum_duplicates()
        elif X.dtype != np.float64:
            X = type(X)((X.data.astype(np.float64), X.indices, X.indptr), X.shape)
    else:
        check_unmasked(X, "X")
        single = isinstance(X, np.ndarray) and fits_single(X.dtype)
        X = np.asarray(X, np.float32) if single else real_array(X, "X")
        X = X if X.flags.aligned else X.copy("K")
    if X.ndim != 2 or X.shape[1] == 0:
        raise InputError(f"X must have one row for each sample and at least one column, not shape {X.shape}")
    return X
