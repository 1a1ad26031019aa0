"""Quadratic models that are proved to lie below the objective wherever a better solution could be.

In an ellipsoid around the unconstrained minimiser, each row's margin stays in an interval, on which a parabola lies
below its loss. If the sum of those parabolas, tangent at the centre, is above `level` all over the ellipsoid's surface,
then by convexity every point with a value up to `level` is inside. So the parabolas hold at all such points.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from scot._cuts.model import QuadraticModel
from scot._network.oracle import Oracle
from scot._types import Array, Indices

_ATTEMPTS = 3
#: With margins free to move further than this, too little curvature is left for a model to prune anything.
_WIDEST_REACH = 4.0
#: The Hessian's smallest pivot, with a unit diagonal, that leaves the ellipsoid's shape accurate.
_LEAST_PIVOT = 1e-8


def certified_model(
    oracle: Oracle, columns: Indices, tangent: Array, level: float, guide: QuadraticModel | None = None
) -> QuadraticModel | None:
    """A model that touches the objective at `tangent`, and is below it at every x on `columns` with F(x) <= level.

    `guide` is any quadratic that resembles the objective; it only places the ellipsoid. Returns None if no curvature
    can be certified.
    """
    if oracle.is_quadratic:
        return QuadraticModel.expansion(oracle, columns, tangent)
    if not (oracle.has_minorants and np.isfinite(level) and len(columns)):
        return None
    guide = QuadraticModel.expansion(oracle, columns, tangent) if guide is None else guide.restricted(columns)
    inverse_root = _inverse_root(guide.hessian)
    if inverse_root is None:
        return None
    slope = inverse_root @ guide.gradient
    centre = guide.point - slope @ inverse_root
    radius = np.sqrt(max(2 * (level - guide.value) + slope @ slope, 1e-6 * abs(level)))
    reach_of_unit = oracle.set_ellipsoid(columns, inverse_root)
    radius *= 1.03 + radius * reach_of_unit / 7  # Curvature falls as the ellipsoid grows, so start beyond it.

    for _ in range(_ATTEMPTS):
        if not radius * reach_of_unit <= _WIDEST_REACH:
            break
        values, gradients, hessian = oracle.minorant(columns, np.array([centre, tangent[columns]]), radius)
        if not (np.isfinite(values).all() and np.isfinite(hessian).all()):
            break
        curvature = np.linalg.eigvalsh(inverse_root @ hessian @ inverse_root.T)[0] - 1e-6
        if curvature <= 0:
            break
        tilt = float(np.linalg.norm(inverse_root @ gradients[0]))
        rise = max(level - values[0], 0.0) + 1e-12 * abs(level)
        needed = (tilt + np.sqrt(tilt**2 + 2 * curvature * rise)) / curvature
        if needed * (1 + 1e-6) < radius:
            return QuadraticModel(columns, tangent[columns], float(values[1]), gradients[1], hessian)
        radius = needed * max(needed / radius, 1.03) ** 0.5
    return None


def _inverse_root(hessian: Array) -> Array | None:
    """The inverse of the lower Cholesky factor."""
    root, failed = dpotrf(hessian, lower=True)
    if failed or not (np.diag(root) ** 2 > _LEAST_PIVOT * np.diag(hessian)).all():
        return None
    inverse: Array = dtrtri(root, lower=True)[0]
    return inverse
