"""Linear dependence among a model's columns."""

from collections.abc import Iterable

import numpy as np

from scot._util.stoppable import svd
from scot._util.types import Array, Indices, Mask

#: A coefficient with more than this share in a dependence is not determined. A report errs towards giving a number.
UNDETERMINED = 1e-6
#: A column with less than this share in a dependence has none. A rank, which sets a price, errs towards dependence.
UNINVOLVED = 1e-9


class UnitColumns:
    """Columns scaled to length 1, by a `root` that has their inner products."""

    def __init__(self, root: Array) -> None:
        if len(root) != (width := root.shape[1]):
            root = np.linalg.qr(np.vstack([root, np.zeros((width, width))]), mode="r")
        self.lengths: Array = np.linalg.norm(root, axis=0)
        self.lengths[self.lengths == 0] = 1.0
        self._root = root / self.lengths
        self._whole: tuple[Array, Array] | None = None

    def spectrum(self, columns: Indices | None = None) -> tuple[Array, Array]:
        """A singular value and a direction, in a row, for each of these distinct columns. That of all is kept."""
        if columns is not None and len(columns) < len(self.lengths):
            return svd(self._root[:, columns])[1:]
        values, directions = self._whole = self._whole or svd(self._root)[1:]
        return values, directions if columns is None else directions[:, columns]

    def null_space(self, tolerance: float, columns: Indices | None = None) -> Array:
        """An orthonormal basis, in rows."""
        values, directions = self.spectrum(columns)
        return directions[values <= tolerance]

    def rank(self, tolerance: float, columns: Indices | None = None) -> int:
        return int(np.linalg.matrix_rank(self._root if columns is None else self._root[:, columns], tolerance))


def added_last(null_space: Array, is_member: Mask) -> int:
    """The rank that some columns add to all others."""
    part = null_space[:, is_member]
    lost = np.linalg.matrix_rank(part, UNINVOLVED) if np.linalg.norm(part) > UNINVOLVED else 0
    return int(part.shape[1] - lost)


class Aliases:
    """The ways in which the coefficients of some columns can change without changing the fit."""

    def __init__(self, root: Array, tolerance: float) -> None:
        """`root` has the inner products of the columns."""
        columns = UnitColumns(root)
        self._lengths, self._null = columns.lengths, columns.null_space(tolerance).T
        self.rank = root.shape[1] - self._null.shape[1]

    def undetermined(self, zeros: Iterable[int] = ()) -> Mask:
        """The columns whose coefficients can still change when those of `zeros` are held."""
        null = self._null
        for column in zeros:
            null = null if (held := _holding(null, column)) is None else held
        return np.asarray(np.linalg.norm(null, axis=1) > UNDETERMINED)

    def giving_way(self, groups: Indices, *, may_leave: bool) -> tuple[Indices, Indices]:
        """The columns of the groups that the fit can do without, if groups `may_leave`, and all that it can do without.

        `groups` is negative for a column that is always there. Later columns give way to those and to earlier ones.
        """
        leaving = np.unique(groups[groups >= 0])[::-1].tolist() if may_leave else list[int]()
        needless = self._redundant(np.flatnonzero(groups == group) for group in leaving)
        latest_first = np.argsort(groups >= 0, kind="stable")[::-1]
        return needless, self._redundant(np.append(needless, latest_first)[:, None])

    def _redundant(self, candidates: Iterable[Iterable[int]]) -> Indices:
        """The columns of each candidate in turn, if the fit can do without them all as well as without the earlier."""
        null, found = self._null, list[int]()
        for candidate in candidates if self._null.size else ():
            rest: Array | None = null
            for column in (columns := list(candidate)):
                rest = None if rest is None else _holding(rest, column)
            if rest is not None:
                null, found = rest, found + columns
        return np.array(found, dtype=np.intp)

    def step_to_zero(self, x: Array, redundant: Indices) -> Array:
        """What to add to `x`, which has a row for each column, to make these rows zero and keep the fit."""
        scaled = (x.T * self._lengths).T
        moves = self._null @ np.linalg.lstsq(self._null[redundant], -scaled[redundant], rcond=None)[0]
        step: Array = (moves.T * self.undetermined() / self._lengths).T
        step[redundant] = -x[redundant]
        return step


def _holding(null: Array, column: int) -> Array | None:
    """An orthonormal basis of the directions that leave a column's coefficient alone, or None if all of them do."""
    if (length := np.linalg.norm(row := null[column])) <= UNDETERMINED:
        return None
    mirror = row.copy()
    mirror[0] += np.copysign(length, row[0])
    return np.asarray(null - np.outer(null @ mirror, 2 * mirror / (mirror @ mirror)))[:, 1:]
