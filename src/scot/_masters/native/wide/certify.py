"""Turn points into bounds: a plane below the loss at each, with allowances for all that rounding can do to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scot._masters.native.wide.relaxation import DROPPED, Point
from scot._masters.native.wide.unconfined import UnconfinedSpace
from scot._oracle.oracle import ColumnOracle
from scot._util.types import EPSILON, Array, Indices, Mask
from scot_native.bounds.selection import Ranking
from scot_native.bounds.tangent import TangentCertificate


class _Tilt(NamedTuple):
    """A Newton step in the unconfined variables, which makes the plane level along those in `is_level`."""

    step: Array
    is_level: Mask
    #: Their Hessian has at least this curvature in every direction, on columns of unit length.
    least_curvature: float
    #: The move that was made before it.
    recession: Array


class _Plane(NamedTuple):
    height: float
    gradient: Array
    #: The gradient's error, as a share of each column's length.
    error: float
    level: Indices


class Certifier:
    """Nothing limits the gain along an unconfined variable, so a plane must be exactly level there. A computed Newton
    step leaves it nearly so. The exact step that would finish the work is never taken: its length is bounded from the
    residual and the least curvature, and what it could do to the height and to the gradient is allowed for."""

    def __init__(self, oracle: ColumnOracle, prices: Array | None = None) -> None:
        self._prices = prices
        self._oracle, self._structure, self._working = oracle, oracle.structure, oracle.working_set
        self._unconfined = oracle.unconfined
        self._lengths = np.sqrt(oracle.squares)
        self._space = UnconfinedSpace(oracle)
        self._units = self._space.units
        self._error_lengths = self._lengths
        self._certificates: dict[int, TangentCertificate] = {}
        self._planes: dict[Point, _Plane] = {}

    def take_planes(self, points: Sequence[Point], *, needs_pass: bool) -> None:
        """Without a pass, the nodes must have nothing free outside the working set."""
        working, x = self._working, np.array([point.x for point in points])
        few = working.place[self._unconfined].astype(np.intp)
        tilts = [_Tilt(np.zeros(0), np.zeros(0, dtype=bool), 1.0, np.zeros(0))] * len(points)
        if len(few):
            recessions = [self._space.recession(self._allowed(point, few)) for point in points]
            x[:, few] += recessions
            _, gradients, hessians = working.tangents(x, few)
            tilts = [self._tilt(*at, few) for at in zip(points, recessions, gradients[:, few], hessians, strict=True)]
        planes = working.planes(x, few, np.array([tilt.step for tilt in tilts]))
        if needs_pass:
            gradients = working.gradients()
        else:
            gradients = np.zeros((len(points), self._structure.size))
            gradients[:, working.columns] = planes.gradients

        self._planes, inside = {}, 0.0
        for point, tilt, height, length, span, growth, near, gradient in zip(
            points, tilts, *planes, gradients, strict=True
        ):
            if abs(near[few] @ tilt.recession) > working.rounding * length * (self._units @ np.abs(tilt.recession)):
                # The other variables have brought back a row that the recession was to remove.
                tilt = tilt._replace(is_level=np.zeros(len(few), dtype=bool))
            rest = self._rest_of_step(point, tilt, near[few], length)
            if rest:
                # The step's own length in the same measure, since the plane touches at the end of both.
                taken = growth * float(np.abs(tilt.step) @ self._units)
                height -= rest * (span + 2 * taken + rest)
            error = working.pass_rounding * length + rest * growth
            inside = max(inside, (working.rounding * length + rest * growth) / error if 0 < error < np.inf else 0.0)
            self._planes[point] = _Plane(height, gradient, error, self._unconfined[tilt.is_level])
        if working.pass_rounding > working.rounding:
            # The working set's entries come from float64 arithmetic.
            self._error_lengths = self._lengths.copy()
            self._error_lengths[working.columns] *= inside

    def bound(self, point: Point, ranked: int, thread: int) -> tuple[Ranking, Array]:
        """The bound of the point's region with its `ranked` best free groups, and this thread's array of all gains."""
        region, plane = point.region, self._planes[point]
        if thread not in self._certificates:
            self._certificates[thread] = TangentCertificate(self._structure, self._prices)
        certificate, forced = self._certificates[thread], np.array(region.forced, dtype=np.intp)
        most = min(region.most, len(region.listed) - len(point.unfree))
        choices = forced, region.listed, point.unfree, region.fewest, most
        if point.multipliers.any():
            # If the rows' multipliers alone give more than zero, no point of the region meets the constraints.
            flat, none = np.zeros(self._structure.size), np.arange(0)
            certificate.take_plane(0.0, flat, 0.0, flat, point.multipliers, none, with_ridge=False)
            if certificate.bound(*choices, 0).bound > 0:
                return Ranking(np.inf, none, flat[:0], 0, 0), certificate.gains
        certificate.take_plane(*plane[:3], self._error_lengths, point.multipliers, plane.level)
        return certificate.bound(*choices, ranked), certificate.gains

    def _allowed(self, point: Point, few: Indices) -> Mask:
        return np.asarray(point.state[self._working.group_of[few] + 1] != DROPPED)

    def _tilt(self, point: Point, recession: Array, gradient: Array, hessian: Array, few: Indices) -> _Tilt:
        working, x, is_allowed = self._working, point.x[few] + recession, self._allowed(point, few)
        price = gradient + point.multipliers @ working.rows[:, few]
        is_level = is_allowed & ~(((x <= working.lower[few]) & (price > 0)) | ((x >= working.upper[few]) & (price < 0)))
        basis = self._space.basis(is_level, recession)
        if basis.shape[1] < is_level.sum():
            # No step changes the prices along a dependency, so a row that tells its columns apart gets no multiplier.
            rows, axes = working.rows[:, few] * is_level / self._units, basis * self._units[:, None]
            across = np.linalg.norm(rows - rows @ axes @ axes.T, axis=1)
            point.multipliers[across > 64 * EPSILON * np.linalg.norm(rows, axis=1)] = 0.0
            price = gradient + point.multipliers @ working.rows[:, few]
        if np.isfinite(hessian).all():
            curvatures, directions = np.linalg.eigh(basis.T @ hessian @ basis)
            rounding = (working.rounding + 8 * len(few) * EPSILON) * float(
                np.diag(hessian) @ (is_level / self._units**2)
            )
            if (least := curvatures.min(initial=1.0) - rounding) > 0:
                axes = basis @ directions
                return _Tilt(-axes @ (price @ axes / curvatures), is_level, least, recession)
        return _Tilt(0 * x, np.zeros(len(x), dtype=bool), 1.0, recession)

    def _rest_of_step(self, point: Point, tilt: _Tilt, gradient: Array, length: float) -> float:
        """At least the length, measured by the curvatures, of the change in margins that would level the plane."""
        if not tilt.is_level.any():
            return 0.0
        terms = point.multipliers[:, None] * self._structure.rows[:, self._unconfined]
        doubt = np.abs(gradient + terms.sum(axis=0)) + (len(terms) + 1) * EPSILON * np.abs(terms).sum(axis=0)
        residual = (doubt / self._units + self._working.rounding * length)[tilt.is_level]
        return float(np.linalg.norm(residual) / tilt.least_curvature**0.5)
