"""A certified model when only vectors may leave a node.

As in `curvature.py`, but the ellipsoid is a ball around the fit of all the columns, in the units of `oracle.scale`.
Each rank sums the parabolas of its own rows, keeps that matrix, and sends its least eigenvalue. With m their sum,

    F(centre + d) >= value + gradient @ d + m ||d||² / 2    for ||d|| <= radius.

If that is above `level` on the surface, then by convexity the ball holds every point with a value up to `level`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scot._cuts.kinds import ROUNDING
from scot._oracle.kept_model import KeptHessian, set_ball
from scot._oracle.vectors import VectorOracle
from scot._util.stoppable import eigenvalues
from scot._util.types import Array, Indices

_ATTEMPTS = 5
#: How far margins may move. Even a model with little curvature is a start for the ranges of `ranges.py`.
_WIDEST_REACH = 300.0
#: The first radius assumes that the least curvature is this share of the curvature towards the centre.
_FIRST_SHARE = 0.5
#: A ball is certified again if this share of its radius would do, since a smaller one has more curvature.
_SHRINK = 0.85
#: Each step towards the centre is a pass over the data. They end once a step gains this share of the depth.
_CENTRING_STEPS, _CENTRING_GAIN = 30, 3e-4
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class KeptModel:
    """As `QuadraticModel`, with a Hessian that stays on the ranks."""

    columns: Indices
    point: Array
    value: float
    gradient: Array
    hessian: KeptHessian


def kept_model_at(oracle: VectorOracle, columns: Indices, x: Array, level: float, rounding: float) -> KeptModel | None:
    """A model that touches the objective at `x`, less its `rounding`, and is below it on `columns` up to `level`."""
    if oracle.is_quadratic:
        (value,), (gradient,), hessian = KeptHessian.of_minorants(oracle, columns, x[None, columns], 0.0)
        return KeptModel(columns, x[columns], float(value - rounding), gradient, hessian)
    unit = oracle.scale[columns]
    if not (oracle.has_minorants and (reach_of_unit := set_ball(oracle, columns, unit)) < np.inf):
        return None
    centre, depth, curvature = _newton_step(oracle, columns, x[columns], level)
    radius, model = (2 * depth / (_FIRST_SHARE * curvature)) ** 0.5, None
    for _ in range(_ATTEMPTS):
        if not radius * reach_of_unit <= _WIDEST_REACH:
            break
        values, gradients, hessian = KeptHessian.of_minorants(oracle, columns, np.array([centre, x[columns]]), radius)
        if not np.isfinite(values.sum() + gradients.sum() + hessian.diagonal().sum()):
            break
        # The pieces need only supply the part of each variable's curvature that the ridge does not.
        shape = np.maximum(unit**2 * (hessian.of_pieces / np.maximum(hessian.diagonal(), _TINY)), _TINY)
        if not (curvature := float((hessian.below(_multiple_below, shape) / unit**2).min())) > 0:
            break
        at_centre = float(values[0])
        magnitude = abs(at_centre) ** 0.5 + float(np.sqrt(hessian.diagonal()) @ np.abs(centre))
        tilt = float(np.linalg.norm((np.abs(gradients[0]) + ROUNDING * magnitude * np.sqrt(hessian.diagonal())) / unit))
        rise = max(level - at_centre, 0.0) + 1e-12 * abs(level) + ROUNDING * magnitude**2
        needed = (1 + 1e-6) * float(tilt + np.sqrt(tilt**2 + 2 * curvature * rise)) / curvature
        if needed < radius:
            model = KeptModel(columns, x[columns], float(values[1] - rounding), gradients[1], hessian)
            if needed > _SHRINK * radius:
                break
        elif model is None:
            centre, depth, _ = _newton_step(oracle, columns, centre, level)
            needed = max(1.05 * (2 * depth / curvature) ** 0.5, min(needed, 1.2 * radius))
        # Curvature falls at most as fast as the ball grows.
        radius = needed * max(needed / radius, 1.001)
    return model


def _newton_step(oracle: VectorOracle, columns: Indices, x: Array, level: float) -> tuple[Array, float, float]:
    """Where it leads, how far that is below `level`, and the curvature along it. None of them needs to be exact."""
    value, gradient, _ = oracle.expand(columns, x, 1)
    diagonal = oracle.scale[columns] ** 2
    enough = _CENTRING_GAIN * (max(level - value, 0.0) + float(gradient**2 @ (0.5 / diagonal)))
    step = conjugate_gradients(
        lambda vector: oracle.hessian_product(columns, x, vector), gradient, diagonal, enough, _CENTRING_STEPS
    )
    bend, length = -float(gradient @ step), float(diagonal @ step**2)
    return x + step, max(level - value + bend / 2, 1e-6 * abs(level)), bend / length if min(bend, length) > 0 else 1.0


def conjugate_gradients(
    times: Callable[[Array], Array], gradient: Array, diagonal: Array, enough: float, most_steps: int
) -> Array:
    """A step towards a quadratic's minimum. It ends when `diagonal`, as the Hessian, promises no more than `enough`."""
    step, direction, previous = np.zeros(len(gradient)), np.zeros(len(gradient)), np.inf
    for _ in range(most_steps):
        if not (remaining := float(gradient**2 @ (1 / diagonal))) > 2 * enough:
            break
        direction, previous = remaining / previous * direction - gradient / diagonal, remaining
        turn = times(direction)
        if not (bend := float(direction @ turn)) > ROUNDING * float(diagonal @ direction**2):
            break
        step, gradient = step + remaining / bend * direction, gradient + remaining / bend * turn
    return step


def _multiple_below(hessian: Array, shape: Array) -> Array:
    """The largest multiple of the diagonal `shape` that is below `hessian`, less what rounding could add."""
    scaled = hessian / np.sqrt(shape) / np.sqrt(shape)[:, None]
    return max(float(eigenvalues(scaled)[0] - ROUNDING * len(shape) * np.trace(scaled)), 0.0) * shape
