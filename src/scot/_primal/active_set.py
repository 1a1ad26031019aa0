"""A primal active-set method, for steps that are too ill-conditioned or too flat for the compiled solver.

It adds no curvature, so it follows a flat slope to the constraint that ends it, or finds that none does. It proves
nothing: `certified_bound` judges its face, and `falls_for_ever` its ray.
"""

from typing import NamedTuple

import numpy as np

from scot._primal.face import CANCELLED, Face, Sides, StepProblem
from scot._util.types import Array

#: A constraint that a flat direction meets at a smaller angle than this may be parallel to it, but for rounding.
_GRAZING = 1e-9
#: Multiplications after which it returns what it has, so that its caller can stop, or go on from there.
_PATIENCE = 3e8


class Walk(NamedTuple):
    step: Array
    face: Face
    #: A flat direction that falls, and that no constraint ends.
    ray: Array | None = None


def walk(problem: StepProblem, start: Array) -> Walk:
    """From a feasible step towards the minimiser."""
    step, sides = start, _tight_sides(problem, start)
    is_equality, count = problem.lower == problem.upper, len(sides)
    for _ in range(min(10 * count + 20, 20 + int(_PATIENCE / count**3))):
        face = Face(problem, sides)
        sides = is_equality.astype(np.int_)
        sides[face.held] = face.sides
        step = face.nearest(step)
        direction, most = face.newton_direction(step), 1.0
        if (falling := face.falling_direction(step + direction)) is not None:
            direction, most = _without_grazing(problem, sides, falling), np.inf
        rates = _rates(problem, sides, direction)
        room = np.where(rates > 0, problem.upper, problem.lower) - problem.normals @ step
        lengths = np.maximum(np.divide(room, rates, out=np.full(count, np.inf), where=rates != 0), 0.0)
        if lengths[blocking := np.argmin(lengths)] < most:
            step, sides[blocking] = step + lengths[blocking] * direction, np.sign(rates[blocking])
            continue
        if falling is not None:
            return Walk(step, face, direction)
        step = step + direction
        multipliers, doubts, _, _ = face.balance(step)
        pulls = np.where(face.is_equality, 0.0, face.sides * multipliers + doubts)
        if not (pulls < 0).any():
            break
        sides[face.held[np.argmin(pulls)]] = 0
    return Walk(step, face)


def _tight_sides(problem: StepProblem, step: Array) -> Sides:
    activity = problem.normals @ step
    near = CANCELLED * np.abs(problem.normals) @ (np.abs(problem.origin) + np.abs(step))
    is_high = (activity >= problem.upper - near) | (problem.lower == problem.upper)
    return np.asarray(np.where(is_high, 1, np.where(activity <= problem.lower + near, -1, 0)))


def _rates(problem: StepProblem, sides: Sides, direction: Array) -> Array:
    """How fast each constraint that is not held nears a finite limit. Zero if it does not."""
    rates = problem.normals @ direction
    is_real = np.abs(rates) > CANCELLED * np.abs(problem.normals) @ np.abs(direction)
    is_limited = np.isfinite(np.where(rates > 0, problem.upper, problem.lower))
    return np.asarray(np.where(is_real & (sides == 0) & is_limited, rates, 0.0))


def _without_grazing(problem: StepProblem, sides: Sides, direction: Array) -> Array:
    """The flat direction made parallel to the constraints that it grazes, if it stays flat and meets no others."""
    straight, sides = direction, sides.copy()
    while (rates := _rates(problem, sides, straight)).any():
        if np.abs(rates).max() > _GRAZING * np.abs(direction).max():
            return direction
        sides[rates != 0] = 1
        flat = Face(problem, sides).flat
        straight = flat @ np.linalg.lstsq(flat, direction, rcond=None)[0]
    return straight if np.abs(straight - direction).max() <= 1e3 * _GRAZING * np.abs(direction).max() else direction
