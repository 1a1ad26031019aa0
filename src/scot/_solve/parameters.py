"""A model's parameters, counted by the rank of its columns as R and statsmodels count them."""

from contextlib import suppress

import numpy as np

from scot._oracle.oracle import Oracle, WideOracle
from scot._oracle.vectors import VectorOracle
from scot._primal.face import RANK_TOLERANCE
from scot._util.aliases import UNINVOLVED, UnitColumns, added_last
from scot._util.errors import Stopped
from scot._util.types import Array, Indices, Support

#: A Hessian of unit diagonal does not resolve smaller eigenvalues.
_GRAM_TOLERANCE = 1e-13


class Parameters:
    """The oracle has no ridge, and each feature has `width` variables.

    Rank is submodular, so a group adds to any support at least what it adds to all other groups. If `may_skip_aliased`,
    a group that adds nothing can be left out at no loss, so only supports in which each adds something need a bound.
    """

    def __init__(self, oracle: VectorOracle, width: int, *, may_skip_aliased: bool) -> None:
        self._oracle, self._structure, self._width = oracle, oracle.structure, width
        self._columns: UnitColumns | None = None
        self._fixed: int | None = None
        #: The variables that may be in a dependency. Each of the others always adds one.
        self._is_involved = np.ones(self._structure.size, dtype=bool)
        self._ranks: dict[bytes, int] = {}
        #: Whether some columns were taken for dependent by their Hessian alone, which blurs 3e-7 of them.
        self.has_rough_ranks = False
        dependencies = None
        if isinstance(oracle, Oracle) and not isinstance(oracle, WideOracle):
            with suppress(Stopped):
                self._columns = columns = oracle.dependent_columns
                none = np.zeros((0, self._structure.size))
                dependencies = none if columns is None else columns.null_space(RANK_TOLERANCE)
        self.has_full_rank = dependencies is not None and not len(dependencies)
        #: Whether a group pays for a feature even where it adds nothing, since which groups can is not known.
        self.charges_every_group = dependencies is None and not may_skip_aliased
        #: The fewest that each group adds.
        self.least: Indices = np.full(self._structure.group_count, width)
        if dependencies is not None:
            self._is_involved = np.linalg.norm(dependencies, axis=0) > UNINVOLVED
            self.least = np.maximum(self._added_last(dependencies), width * may_skip_aliased)

    @property
    def fixed(self) -> int:
        """Those of the uncounted variables."""
        if self._fixed is None:
            self._fixed = self._rank(self._structure.uncounted)
        return self._fixed

    def of(self, support: Support) -> int:
        """Beyond the fixed ones."""
        added = self._rank(self._structure.columns(support)) - self.fixed
        return max(added, self._width * len(support)) if self.charges_every_group else added

    def without_aliased(self, support: Support) -> Support:
        """The same model without the groups that add nothing to it, the last first."""
        columns = self._structure.columns
        if (rank := self._rank(columns(support))) - self.fixed < self._structure.group_sizes[list(support)].sum():
            for group in reversed(support):
                if self._rank(columns(rest := tuple(other for other in support if other != group))) == rank:
                    support = rest
        return support

    def _added_last(self, dependencies: Array) -> Indices:
        structure, added = self._structure, self._structure.group_sizes.copy()
        for group in structure.support_of(self._is_involved):
            added[group] = added_last(dependencies, structure.group_of == group)
        return added

    def _rank(self, columns: Indices) -> int:
        involved = columns[self._is_involved[columns]]
        if (key := involved.tobytes()) not in self._ranks:
            self._ranks[key] = self._computed_rank(involved) if len(involved) else 0
        return len(columns) - len(involved) + self._ranks[key]

    def _computed_rank(self, columns: Indices) -> int:
        oracle, zero = self._oracle, np.zeros(len(columns))
        if self._columns is not None:
            return self._columns.rank(RANK_TOLERANCE, columns)
        if isinstance(oracle, Oracle):
            return UnitColumns(oracle.hessian_root(columns, zero)).rank(RANK_TOLERANCE)
        scale = oracle.scale[columns]
        hessian = [oracle.hessian_product(columns, zero, unit) / scale for unit in np.diag(1 / scale)]
        rank = int(np.linalg.matrix_rank(np.array(hessian), _GRAM_TOLERANCE))
        self.has_rough_ranks |= rank < len(columns)
        return rank
