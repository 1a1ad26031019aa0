"""What the variables that no ridge or bounds hold can do to the margins, and where they lead to no minimum."""

from functools import cached_property
from typing import cast

import numpy as np

from scot._objectives.row_node import RowNode, triangle_of
from scot._oracle.cluster import Site
from scot._oracle.oracle import ColumnOracle
from scot._primal.descent import Descent
from scot._primal.face import RANK_TOLERANCE
from scot._util.stoppable import svd
from scot._util.types import Array, Indices, Mask

#: A direction has faded if the root of its curvature at the fit is below this share of that at zero.
_FADED = 1e-4
#: A fit stops at margins near 30. This many times as far, the slopes of those rows underflow to zero.
_FAR = 128.0
#: A rise in the loss by this share is none.
_LEVEL = 1e-9


class UnconfinedSpace:
    """An indicator whose rows are all of one class has no best coefficient, and a plane is level along it only if those
    rows have no slope at all. No Newton step gets there, so planes are taken far along that direction of recession."""

    def __init__(self, oracle: ColumnOracle) -> None:
        self._oracle, self._columns = oracle, oracle.unconfined
        lengths = np.sqrt(oracle.squares[self._columns])
        self.units: Array = np.where(lengths > 0, lengths, 1.0)
        self._recessions: dict[bytes, Array] = {}
        self._roots: dict[bytes, Array] = {}
        self._bases: dict[tuple[bytes, bytes], Array] = {}

    def recession(self, is_allowed: Mask) -> Array:
        """A move of these variables that takes some rows' losses to their limit and changes no other row, or zero."""
        return self._recession_in(is_allowed) if self._may_recede else 0 * self.units

    def basis(self, is_level: Mask, recession: Array) -> Array:
        """Steps that span what these variables can do to the rows that `recession` leaves. On columns of unit length it
        is orthonormal."""
        if (key := (is_level.tobytes(), recession.tobytes())) not in self._bases:
            _, singular_values, directions = svd(self._root_at(recession) * is_level)
            self._bases[key] = (directions[singular_values > RANK_TOLERANCE] * is_level / self.units).T
        return self._bases[key]

    @cached_property
    def _may_recede(self) -> bool:
        is_possible = not self._oracle.is_quadratic and (self._columns < self._oracle.structure.features).any()
        return bool(is_possible and self._recession_in(np.ones(len(self._columns), dtype=bool)).any())

    def _recession_in(self, is_allowed: Mask) -> Array:
        if (key := is_allowed.tobytes()) not in self._recessions:
            self._recessions[key] = self._find_recession(is_allowed) if is_allowed.any() else 0 * self.units
        return self._recessions[key]

    def _find_recession(self, is_allowed: Mask) -> Array:
        """The part of these variables' own fit that lies where its curvature has faded."""
        oracle, columns, none = self._oracle, self._columns, 0 * self.units
        x = Descent(oracle, (), columns[is_allowed], None).run().x[columns]
        _, at_zero, axes = svd(self._root_at(none) * is_allowed)
        whitened = axes[at_zero > RANK_TOLERANCE].T / at_zero[at_zero > RANK_TOLERANCE]
        if not whitened.size or not np.isfinite(at_fit := self._new_root(x) @ whitened).all():
            return none
        _, shares, turned = svd(at_fit)
        if not (faded := whitened @ turned[shares < _FADED].T).size:
            return none
        for _ in range(2):
            # Far along a first estimate the rows that it moves are gone, and those that are left give it exactly.
            move = _FAR * faded @ np.linalg.lstsq(faded, x * self.units)[0] / self.units * is_allowed
            if not np.isfinite(far := self._new_root(move) @ whitened).all():
                return none
            _, shares, turned = svd(far)
            faded = whitened @ turned[shares < _FADED**2].T
        near, far_value = (
            oracle.expand(columns, point, 0).value - oracle.structure.ridge[columns] @ point**2 / 2
            for point in (x, x + move)
        )
        return move if far_value <= near + _LEVEL * abs(near) else none

    def _root_at(self, x: Array) -> Array:
        if (key := x.tobytes()) not in self._roots:
            self._roots[key] = self._new_root(x)
        return self._roots[key]

    def _new_root(self, x: Array) -> Array:
        """Of the curvatures that `units` were measured with, on which alone a singular value tells the rank."""
        roots = [root for rank in self._oracle.cluster.gather(_guide_roots, self._columns, x) for root in rank]
        return triangle_of(iter([np.vstack([*roots, np.zeros((len(x), len(x)))])]), len(x)) / self.units


def _guide_roots(site: Site, columns: Indices, x: Array) -> list[Array]:
    return [cast(RowNode, node).guide_root(columns, x) for node in site.nodes]
