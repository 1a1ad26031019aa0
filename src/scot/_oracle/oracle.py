"""The whole objective, with its matrices. Each type of oracle can do all that its base can, and more."""

from functools import cached_property

import numpy as np

from scot._objectives.node import Expansion
from scot._objectives.row_node import triangle_of
from scot._oracle import tasks
from scot._oracle.cluster import Cluster
from scot._oracle.sums import Sums
from scot._oracle.vectors import VectorOracle
from scot._oracle.working_set import WorkingSet, column_squares
from scot._util.aliases import UnitColumns
from scot._util.checks import check_memory
from scot._util.definite import factor_below
from scot._util.resources import available_memory
from scot._util.types import Array, Indices

#: A matrix over this many variables costs as much as many passes over the data. It is still worth having if the data
#: is twice as large, which makes its bounds strong, unless it is over very many.
_WIDE, _VERY_WIDE = 700, 5000
#: The trees that work on such a matrix hold about this many copies of it.
_MATRIX_COPIES = 4


class Oracle(VectorOracle):
    """Also sums Hessians and their roots."""

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        if order >= 2 and len(columns) > _VERY_WIDE:
            self._check_room(len(columns))
        return self._expand(columns, x, order, negligible)

    @property
    def at_zero(self) -> Expansion:
        """The second-order expansion in all variables at zero, which for a quadratic objective is all of it."""
        if self.sums.at_zero is None:
            self.sums.at_zero = self.expand(self.everything, np.zeros(self.structure.size), 2)
            self.sums.value_at_zero = self.sums.at_zero.value
        return self.sums.at_zero

    def at_zero_on(self, columns: Indices) -> Expansion:
        value, gradient, hessian = self.at_zero
        return Expansion(value, gradient[columns], hessian[columns[:, None], columns])

    @property
    def sketch(self) -> Expansion:
        """As `at_zero`, but unless the objective is quadratic the Hessian may be an estimate, from a sample of rows."""
        if self.is_quadratic:
            return self.at_zero
        if self.sums.sketch is None:
            self._check_room(size := self.structure.size)
            packed = self.cluster.sum(tasks.packed_length(size, 2), tasks.sketch)
            self.sums.sketch = self._unpacked(packed, self.everything, np.zeros(size), 2)
            self.sums.value_at_zero = self.sums.sketch.value
        return self.sums.sketch

    def _diagonal_at_zero(self) -> Array:
        return super()._diagonal_at_zero() if self.has_pieces else np.diag(self.sketch.hessian)

    def residual_root_on(self, columns: Indices) -> Array:
        """If `is_squares`, a T with the objective `||T @ [*x, -1]||^2` on `columns`. It keeps what X'X rounds away."""
        if self.sums.residual_root is None:
            self.sums.residual_root = self._factorised(self.everything)
        return self.sums.residual_root[:, np.append(columns, -1)]

    def _factorised(self, columns: Indices) -> Array:
        roots = [root for rank in self.cluster.gather(tasks.residual_roots, columns) for root in rank]
        if (ridge := self.structure.ridge[columns]).any():
            roots.append(np.diag(np.sqrt(np.append(ridge, 0.0) / 2)))
        return triangle_of(iter([np.vstack(roots)]), len(columns) + 1)

    @property
    def has_room_for_matrices(self) -> bool:
        return 2 * _MATRIX_COPIES * 8.0 * self.structure.size**2 <= available_memory()

    def _check_room(self, size: int) -> None:
        advice = "the default master needs none for a loss over rows, if k is much smaller than that"
        check_memory(_MATRIX_COPIES * 8.0 * size**2, f"the Gram matrix of {size:,} variables", advice)

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        """A square upper-triangular R with R'R the Hessian, accurate where forming the Hessian is not."""
        if self.is_squares:
            roots = [self.residual_root_on(columns)[:, :-1] * 2**0.5, np.zeros((len(columns),) * 2)]
        else:
            roots = [root for rank in self.cluster.gather(tasks.hessian_roots, columns, x) for root in rank]
            roots.append(np.diag(np.sqrt(self.structure.ridge[columns])))
        return triangle_of(iter([np.vstack(roots)]), len(columns))

    @cached_property
    def dependent_columns(self) -> UnitColumns | None:
        """All columns, weighted as in the Hessian at zero. None if they are far from dependent."""
        if factor_below(self.sketch.hessian) is not None:
            return None
        return UnitColumns(self.hessian_root(self.everything, np.zeros(self.structure.size)))

    def expand_each(self, columns: Indices, x: Array, negligible: float) -> tuple[Array, Array, Array]:
        """`expand` to second order for each row of `columns` and of `x`, in one request."""
        (count, width), ridge = x.shape, self.structure.ridge[columns]
        length = tasks.packed_length(width, 2)
        packed = self.cluster.sum(count * length, tasks.expand_each, columns, x, negligible).reshape(count, length)
        hessians = packed[:, 1 + width :].reshape(count, width, width) + ridge[:, None, :] * np.eye(width)
        return packed[:, 0] + np.sum(ridge * x * x, axis=1) / 2, packed[:, 1 : 1 + width] + ridge * x, hessians

    def remainder_each(self, columns: Indices, x: Array, steps: Array, negligible: float) -> Array:
        return self.cluster.sum(len(x), tasks.remainder_each, columns, x, steps, negligible)

    def set_ellipsoid(self, columns: Indices, inverse_root: Array) -> float:
        """Returns the root mean square, over the rows, of the change in margin that a unit step can cause."""
        return float(np.sqrt(self.cluster.sum(1, tasks.set_ellipsoid, columns, inverse_root)[0] / self.total_weight))

    def minorant(self, columns: Indices, points: Array, radius: float) -> tuple[Array, Array, Array]:
        (count, width), ridge = points.shape, self.structure.ridge[columns]
        packed = self.cluster.sum(count + (count + width) * width, tasks.minorant, columns, points, radius)
        gradients, hessian = np.split(packed[count:].reshape(-1, width), [count])
        return packed[:count] + points**2 @ ridge / 2, gradients + ridge * points, hessian + np.diag(ridge)


class ColumnOracle(Oracle):
    """Every node is a sum over rows, so the data can also be read by columns."""

    @property
    def squares(self) -> Array:
        """The Hessian's diagonal at zero, without the ridge."""
        if self.sums.squares is None:
            self.sums.squares = self.cluster.sum(self.structure.size, column_squares)
        return self.sums.squares

    @cached_property
    def working_set(self) -> WorkingSet:
        """The searches of a path share it."""
        return WorkingSet(self.cluster)


class WideOracle(ColumnOracle):
    """Forms no matrix over all variables unless `at_zero` or `sketch` is asked for."""

    _last_block: tuple[bytes, Expansion] | None = None

    def at_zero_on(self, columns: Indices) -> Expansion:
        if self.sums.at_zero is not None:
            return super().at_zero_on(columns)
        if self._last_block is None or self._last_block[0] != columns.tobytes():
            self._last_block = columns.tobytes(), self.expand(columns, np.zeros(len(columns)), 2)
        return self._last_block[1]

    def _diagonal_at_zero(self) -> Array:
        return self.squares + self.structure.ridge

    def residual_root_on(self, columns: Indices) -> Array:
        ordered = np.sort(columns)
        return self._factorised(ordered)[:, np.append(np.searchsorted(ordered, columns), -1)]


def matrix_oracle(cluster: Cluster, sums: Sums | None = None) -> Oracle:
    """The type that suits the data."""
    sums, size = sums or Sums.start(cluster), cluster.site.structure.size
    is_tall = sums.traits.entries >= 2 * size**2 and size <= _VERY_WIDE
    has_columns = sums.traits.has_rows and not sums.traits.has_kinks
    kind = Oracle if not has_columns else WideOracle if size >= _WIDE and not is_tall else ColumnOracle
    return kind(cluster, sums)


def oracle_for(cluster: Cluster, share: str) -> VectorOracle:
    return VectorOracle(cluster) if share == "vectors" else matrix_oracle(cluster)


def by_columns(oracle: VectorOracle) -> ColumnOracle:
    """For code that is only chosen for such an oracle."""
    if not isinstance(oracle, ColumnOracle):
        raise TypeError(f"a {type(oracle).__name__} cannot read columns")
    return oracle
