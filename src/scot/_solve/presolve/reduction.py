"""Run the steps, and keep what turns the smaller problem's points into the problem's own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scot._model.structure import Structure
from scot._primal.linear.choice import suits_linear_programs
from scot._primal.linear.rows import Rows
from scot._solve.presolve.helpers import Elimination, Hinges, fix_helpers, take_hinges, tighten_rows
from scot._solve.presolve.model import Model, substituted, without_noise
from scot._solve.presolve.rows import drop_idle_rows, merge_parallel_rows, simplify_norms, turn_rows_into_bounds
from scot._util.types import Array, Indices, Mask

#: A matrix with more than this share of its entries is held dense, and so is one with few places.
_DENSE, _FEW_PLACES = 0.25, 100_000


@dataclass(frozen=True, eq=False)
class Reduction:
    """The model as presolve has left it. The variables that are gone are its definitions, but for the `hinges`."""

    model: Model
    kept: Indices
    hinges: Hinges | None
    #: The definitions that were made before the hinges, and may hold their variables.
    earlier: Rows

    def rewritten(self, rows: Rows) -> Rows:
        """Without the variables that are gone, and without their hinges."""
        return substituted(rows, self.model.gone, self.model.definitions, self.model.size)

    def matrix_of(self, rows: Rows) -> Any:
        """With a column for each variable that is kept."""
        from scipy import sparse

        columns, shape = (np.cumsum(np.bincount(self.kept)) - 1)[rows.columns], (len(rows), len(self.kept))
        if len(rows.values) > _DENSE * np.prod(shape) or np.prod(shape) <= _FEW_PLACES:
            return replace(rows, columns=columns).dense(shape[1])
        return sparse.csr_array((rows.values, columns, rows.starts), shape).sorted_indices()

    def smaller(self, whole: Structure, ridge: Array) -> Structure:
        model, kept = self.model, self.kept
        return replace(
            whole,
            features=len(kept),
            ridge=ridge[kept],
            lower=model.lower[kept],
            upper=model.upper[kept],
            matrix=self.matrix_of(model.rows),
            row_lower=model.rows.lower,
            row_upper=model.rows.upper,
            group_of=whole.group_of[kept],
            min_abs=None if whole.min_abs is None else whole.min_abs[kept],
            norms=tuple(norm.on(kept) for norm in model.norms),
        )

    def restored(self, point: Array, whole: Structure) -> Array:
        x, gone, earlier = whole.expand(self.kept, point), self.model.gone, self.earlier
        if (hinges := self.hinges) is not None:
            bases = (self.model.definitions.activities(x) - self.model.definitions.upper)[len(earlier) :]
            x[hinges.variables] = bases + hinges.signs * np.maximum(hinges.rows.violations(x), 0.0)
        x[gone[: len(earlier)]] = without_noise(earlier.activities(x) - earlier.upper, earlier.sizes(x) / 1e3)
        x[gone] = x[gone].clip(whole.lower[gone], whole.upper[gone])
        return x


def reduce(
    structure: Structure, slope: Array, curvature: Array, is_coupled: Mask, should_stop: Callable[[], bool]
) -> Reduction | None:
    """The objective is `slope @ x + curvature @ x**2 / 2`, plus a function of the variables that are coupled.

    None if nothing changes. The model is valid after every step, so a stop only leaves it larger.
    """
    model, is_separable = Model(structure, slope, is_coupled | (curvature > 0)), not is_coupled.any()
    # The simplex method prefers many short rows to a few dense ones, and needs a separable objective to stay so.
    eliminate = Elimination(model, may_fill=not (is_separable and suits_linear_programs(structure, slope, curvature)))
    steps = (
        turn_rows_into_bounds,
        eliminate,
        fix_helpers,
        merge_parallel_rows,
        tighten_rows,
        simplify_norms,
        drop_idle_rows,
    )
    has_changed = False
    while not should_stop() and any(step(model) for step in steps):
        has_changed = True
    earlier, may_have_hinges = model.definitions, is_separable and not (model.norms or curvature[model.gone].any())
    hinges = take_hinges(model) if may_have_hinges and model.is_helper.any() else None
    kept = np.delete(np.arange(structure.size), model.gone)
    return Reduction(model, kept, hinges, earlier) if len(kept) and (has_changed or hinges) else None
