"""A bound for a function of which nothing is known but that it is convex.

Every tangent plane lies below it, and so does any average of tangent planes. Take them at points all around a
minimiser, and some average has exactly the slope that is wanted. The Hessian only says where to put the points.
"""

from collections.abc import Callable

import numpy as np

from scot._objectives.node import Expansion
from scot._util.types import Array

#: On a unit diagonal, a Hessian from differences resolves no less curvature than this.
_LEAST_CURVATURE = 1e-10
#: The points are at least this far off, in the Hessian's norm and as a share of the root of the function's size.
_NEAREST = 1e-7


def remainder_by_convexity(
    tangent_at: Callable[[Array], Expansion], point: Array, plane: Expansion, size: float, noise: Array
) -> float:
    """How far to lower a plane, given at `point`, to put it below the function. Infinity if no average fits it.

    `size` is that of the function's terms, and `noise` the rounding in each entry of its gradient.
    """
    from scipy.optimize import nnls

    value, gradient, _ = tangent_at(point)
    mismatch = plane.gradient - gradient
    if not np.isfinite(value) or (np.abs(mismatch) <= noise).all():
        return plane.value - value if np.isfinite(value) else np.inf
    diagonal = np.diag(plane.hessian)
    unit = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    curvatures, directions = np.linalg.eigh(plane.hessian / unit / unit[:, None])
    axes = directions.T / unit / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))[:, None]
    offsets = np.vstack([axes, -axes]) * max(4 * np.abs(axes @ mismatch).sum(), _NEAREST * size**0.5)
    offsets = (point + offsets) - point
    values, gradients, _ = map(np.array, zip(*(tangent_at(point + offset) for offset in offsets), strict=True))
    if not np.isfinite(values).all():
        return np.inf
    # In units of the noise. The last row keeps the weights small.
    noise = np.maximum(noise, 1e-14 * np.abs(gradients).max(axis=0)) + np.finfo(float).tiny
    changes = np.vstack([((gradients - gradient) / noise).T, np.ones(len(offsets))])
    wanted = np.append(mismatch / noise, 0.0)
    try:
        weights = nnls(changes, wanted)[0]
    except RuntimeError, np.linalg.LinAlgError:
        return np.inf
    if np.abs(changes @ weights - wanted).max() > 1:
        return np.inf
    return float(plane.value - value + weights @ (value - values + np.einsum("ij,ij->i", gradients, offsets)))
