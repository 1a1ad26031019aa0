"""The local search under constraints, for a quadratic. It walks on an augmented Lagrangian at the incumbent."""

from dataclasses import replace

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import Referee
from scot._masters.native.guesses.local_search import LocalSearch
from scot._masters.native.models import Models
from scot._masters.native.region import Region
from scot._model.structure import UNCOUNTED, Structure
from scot._oracle.oracle import WideOracle
from scot._primal.primal import Fit
from scot._util.types import Array, Support
from scot._util.work import MILLISECOND

#: A row's penalty adds about this many times a variable's own curvature, if it is an equality and if it merely binds.
_STIFFNESS, _BINDING_STIFFNESS = 1e3, 30.0
#: The walk sees the incumbent's groups, and so many others with the best reduced costs.
_SHORTLIST = 500
_LONGEST_DESCENT = 200 * MILLISECOND
#: The norms' multipliers rise by this factor after each guess that fails, so many times at most.
_RISE, _MOST_RISES = 1.5, 6


class ConstrainedSwaps:
    def __init__(self, referee: Referee, models: Models) -> None:
        self._referee, self._models, self._structure = referee, models, referee.oracle.structure
        self._fit: Fit | None = None
        self._search: LocalSearch | None = None
        self._rises = self._walks = 0
        self._has_guessed = False

    def guesses(self, count: int, work: float = 0.0, start: Support | None = None) -> list[Support]:
        """The best new supports after a descent from `start` and a walk of so much work. The caller examines them."""
        referee, fit = self._referee, self._referee.incumbent
        has_matrix = not isinstance(referee.oracle, WideOracle) or referee.oracle.sums.at_zero is not None
        if fit is None or not (referee.oracle.is_quadratic and has_matrix) or self._models.is_linear:
            return []
        # A guess that the Lagrangian liked and that failed has mostly broken a norm.
        if fit is not self._fit or (self._has_guessed and fit.duals and self._rises < _MOST_RISES):
            self._rises, self._fit = self._rises + 1 if fit is self._fit else 0, fit
            self._search = self._around(replace(fit, duals=tuple(_RISE**self._rises * dual for dual in fit.duals)))
        if self._search is None:
            return []
        if start is not None:
            self._search.descend(start, _LONGEST_DESCENT)
        self._search.run(work)
        # A fit under norms is dear, and tells where the multipliers should go.
        found = self._search.take(1 if fit.duals else count, referee.cutoff)
        self._has_guessed = bool(found)
        return found

    def _around(self, fit: Fit) -> LocalSearch | None:
        referee, structure, whole = self._referee, self._structure, self._models.expansion
        slopes = _reduced_costs(structure, whole, fit)
        costs = structure.sum_by_group(np.where(structure.lower < 0, -np.abs(slopes), slopes) / referee.oracle.scale)
        costs[list(fit.support)] = -np.inf
        root = Region.root(structure, referee.selection.fewest, referee.selection.most)
        root = root.narrowed([], root.free[np.argsort(costs[root.free])[: _SHORTLIST + root.most]])
        model = _augmented(structure, whole.restricted(root.columns(structure)), fit, slopes)
        referee.oracle.cluster.work += 0.2 * MILLISECOND + 20 * model.hessian.size
        self._walks += 1
        if (search := LocalSearch.on(referee, root, model, self._walks, has_bounds=True)) is not None:
            search.descend(fit.support, _LONGEST_DESCENT)
        return search


def _reduced_costs(structure: Structure, model: QuadraticModel, fit: Fit) -> Array:
    """The gradient of the Lagrangian. The model is in all variables."""
    cuts = (norm.short.cut(dual)[0] for norm, dual in zip(structure.norms, fit.duals, strict=False))
    pulls = _multipliers(structure, fit) @ structure.matrix + sum(cuts, np.zeros(structure.size))
    held = np.flatnonzero(fit.x)
    return np.asarray(model.gradient + fit.x[held] @ model.hessian[held] + pulls)


def _augmented(structure: Structure, model: QuadraticModel, fit: Fit, slopes: Array) -> QuadraticModel:
    """It has the fit's value and the `slopes` there, on the model's columns, and is curved by the binding constraints.

    A helper variable, which is not counted and has no curvature, stays as it is, and its rows get no penalty.
    """
    columns, hessian = model.columns, model.hessian.copy()
    for norm, dual in zip(structure.norms, fit.duals, strict=False):
        if (length := np.linalg.norm(norm.factor @ fit.x - norm.centre)) > 0:
            hessian += max(dual[-1], 0.0) / (2 * length) * norm.square[2][columns[:, None], columns]
    curvatures = hessian.diagonal().copy()
    is_helper = (structure.group_of[columns] == UNCOUNTED) & (curvatures == 0)
    is_equality = structure.row_lower == structure.row_upper
    binding = np.flatnonzero(is_equality | (_multipliers(structure, fit) != 0))
    rows = structure.rows[binding[:, None], columns]
    inverses = np.divide(1, curvatures, out=np.zeros(len(columns)), where=curvatures > 0)
    sizes = rows**2 @ inverses / np.maximum(np.count_nonzero(rows, axis=1), 1)
    is_kept = (sizes > 0) & ~rows[:, is_helper].any(axis=1)
    weights = np.where(is_equality[binding], _STIFFNESS, _BINDING_STIFFNESS)[is_kept] / sizes[is_kept]
    hessian += rows[is_kept].T * weights @ rows[is_kept]
    return QuadraticModel(columns, fit.x[columns], fit.value, np.where(is_helper, 0.0, slopes[columns]), hessian)


def _multipliers(structure: Structure, fit: Fit) -> Array:
    return np.zeros(len(structure.row_lower)) if fit.multipliers is None else fit.multipliers
