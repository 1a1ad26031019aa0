"""A model on which the local search respects constraints: an augmented Lagrangian at a feasible fit."""

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._model.structure import UNCOUNTED, Structure
from scot._primal.primal import Fit
from scot._util.types import Array

#: A row's penalty adds about this many times a variable's own curvature, if it is an equality and if it merely binds.
_STIFFNESS, _BINDING_STIFFNESS = 1e3, 30.0


def reduced_costs(structure: Structure, model: QuadraticModel, fit: Fit) -> Array:
    """The gradient of the Lagrangian. The model is in all variables."""
    cuts = (norm.short.cut(dual)[0] for norm, dual in zip(structure.norms, fit.duals, strict=False))
    pulls = _multipliers(structure, fit) @ structure.matrix + sum(cuts, np.zeros(structure.size))
    held = np.flatnonzero(fit.x)
    return np.asarray(model.gradient + fit.x[held] @ model.hessian[held] + pulls)


def augmented(structure: Structure, model: QuadraticModel, fit: Fit, slopes: Array) -> QuadraticModel:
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
