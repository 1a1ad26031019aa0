"""One step of Newton's method: the minimum of a quadratic expansion under the constraints, with a lower bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs

from scot._objectives.node import Expansion
from scot._structure import Structure
from scot._types import Array, Indices
from scot_native.qp import solve_qp

#: Columns that are this close to dependent, each scaled to unit length, count as dependent.
RANK_TOLERANCE = 1e-12

#: The smallest reciprocal condition number at which the Hessian itself is accurate enough.
_WELL_CONDITIONED = 1e-9


class Step(NamedTuple):
    #: None if no feasible point was found.
    target: Array | None
    #: The expansion is nowhere below this on the feasible set. Infinity proves that set empty.
    bound: float
    multipliers: Array | None = None


def units(structure: Structure, columns: Indices, gradient: Array, hessian: Array) -> Array:
    """Each variable's root of curvature. Where the linear term dominates across its bounds, that sets the scale."""
    squares = np.diag(hessian)
    if structure.is_constrained:
        widths = (structure.upper - structure.lower)[columns]
        squares = np.maximum(squares, 1e-3 * np.abs(gradient) / np.where(widths > 0, widths, np.inf))
    if not (squares > 0).all():
        squares = np.where(squares > 0, squares, max(np.abs(gradient).max(), squares.max()) or 1.0)
    roots: Array = np.sqrt(squares)
    return roots


def newton_step(
    structure: Structure, columns: Indices, x: Array, expansion: Expansion, magnitude: float, root: Callable[[], Array]
) -> Step:
    """`magnitude` is the root of the size of the objective's terms. `root` gives the Hessian's root, at a price."""
    value, gradient, hessian = expansion
    unit = units(structure, columns, gradient, hessian)
    if structure.is_constrained:
        return _constrained(structure, columns, x, expansion, unit, magnitude, root)
    scaled = hessian / unit / unit[:, None]
    factor, failed = dpotrf(scaled)
    if not failed and dpocon(factor, np.abs(scaled).sum(axis=0).max())[0] > _WELL_CONDITIONED:
        step = -dpotrs(factor, gradient / unit)[0] / unit
        return Step(x + step, value + 0.5000005 * float(gradient @ step))

    _, singular_values, directions = np.linalg.svd(root() / unit)
    slopes = directions @ (gradient / unit)
    is_flat = singular_values <= RANK_TOLERANCE
    is_level = np.abs(slopes[is_flat]) <= 4 * RANK_TOLERANCE * (magnitude + unit @ np.abs(x))
    lengths = -slopes / np.where(is_flat, np.inf, singular_values**2)
    bound = value + 0.501 * float(slopes @ lengths)
    if not is_level.all():
        lengths[is_flat], bound = -1e6 * slopes[is_flat], -np.inf
    return Step(x + lengths @ directions / unit, bound)


def _constrained(
    structure: Structure,
    columns: Indices,
    x: Array,
    expansion: Expansion,
    unit: Array,
    magnitude: float,
    root: Callable[[], Array],
) -> Step:
    value, gradient, hessian = expansion
    lower, upper, rows = structure.lower[columns], structure.upper[columns], structure.rows.take(columns, axis=1)
    limits = structure.row_lower, structure.row_upper
    scale = np.sqrt(abs(value))
    target, multipliers, bound = solve_qp(
        value, gradient, hessian, x, structure.ridge[columns], unit, scale, lower, upper, rows, *limits
    )
    if bound == np.inf:
        return Step(None, bound, multipliers)
    if target is not None:
        step = target - x
        reached = value + float(step @ (gradient + hessian @ step / 2))
        if reached - bound <= 1e-11 * max(abs(reached), abs(value)):
            return Step(_tidied(structure, columns, target, unit, magnitude), bound, multipliers)

    # The Hessian was too ill-conditioned. In the coordinates in which it is the identity, bounds become rows.
    _, singular_values, directions = np.linalg.svd(root() / unit)
    if singular_values[-1] > RANK_TOLERANCE:
        basis = (directions / singular_values[:, None] / unit).T
        size, free = len(x), np.full(len(x), np.inf)
        whitened, all_multipliers, whitened_bound = solve_qp(
            *(
                value,
                gradient @ basis,
                np.eye(size),
                np.zeros(size),
                np.full(size, 0.99),
                np.ones(size),
                scale,
                -free,
                free,
            ),
            np.ascontiguousarray(np.vstack([rows @ basis, basis])),
            np.append(limits[0] - rows @ x, lower - x),
            np.append(limits[1] - rows @ x, upper - x),
        )
        if whitened is not None and whitened_bound > bound:
            target = np.clip(x + basis @ whitened, lower, upper)
            bound, multipliers = whitened_bound, all_multipliers[: len(rows)]
    return Step(None if target is None else _tidied(structure, columns, target, unit, magnitude), bound, multipliers)


def _tidied(structure: Structure, columns: Indices, x: Array, unit: Array, magnitude: float) -> Array:
    """Zero what a constraint holds at zero, but rounding has left a trace of."""
    sizes = np.abs(x) * unit
    is_trace = (sizes <= 1e-14 * max(sizes.max(), magnitude)) & (x != 0)
    if is_trace.any():
        tidy = np.where(is_trace, 0.0, x)
        if structure.is_feasible(structure.expand(columns, tidy)):
            return tidy
    return x
