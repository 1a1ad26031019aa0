"""Shrink the ellipsoid of a certified model, using the fact that better solutions are sparse.

For a diagonal D on the free variables, a model with Hessian H is, at every sparse x, at least its perspective bound
taken at w plus (x - w)'(H - D)(x - w) / 2. So the sparse points below the cutoff lie in an ellipsoid around w. It is
often half as wide as the level set, and a narrower ellipsoid certifies more curvature.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scot._cuts.curvature import Minorants, inverse_root_of, on_ellipsoid
from scot._cuts.model import QuadraticModel
from scot._masters.native.region import Region
from scot._masters.native.sparse_qp import SparseQp
from scot._oracle.oracle import Oracle
from scot._util.stoppable import stoppable
from scot._util.types import Array
from scot_native.trees.relaxation import Relaxation

#: More of the diagonal raises the bound, and leaves less curvature to hold x near w.
_SHARES = (0.15, 0.35, 0.55, 0.75)
#: Two passes over the data must at least shrink the margins' intervals to this share.
_WORTHWHILE = 0.95


class _Ellipsoid(NamedTuple):
    centre: Array
    inverse_root: Array
    radius: float


def tightened(oracle: Oracle, region: Region, minorants: Minorants, tangent: Array, cutoff: float) -> Minorants | None:
    """Minorants that hold at the region's points below the cutoff, as the given ones do, and are stronger."""
    columns = region.columns(oracle.structure)
    models = [model.restricted(columns) for model in (minorants.at_centre, minorants.at_tangent)]

    def reach(inverse_root: Array, radius: float, hessian: Array) -> float:
        """In proportion to how far a typical row's margin can move."""
        return radius * float(np.sqrt(np.sum((inverse_root @ hessian) * inverse_root)))

    reaches = [(reach(*found[1:], models[0].hessian), found) for found in _ellipsoids(oracle, region, models, cutoff)]
    if not reaches:
        return None
    least, (centre, inverse_root, radius) = min(reaches, key=lambda pair: pair[0])
    if least > _WORTHWHILE * reach(minorants.inverse_root, minorants.radius, minorants.at_centre.hessian):
        return None
    return on_ellipsoid(oracle, columns, centre, tangent, inverse_root, radius)


def _ellipsoids(oracle: Oracle, region: Region, models: list[QuadraticModel], cutoff: float) -> Iterator[_Ellipsoid]:
    qps = [SparseQp.of(oracle, region, model) for model in models]
    largest = qps[0].with_largest_diagonal(region.most, by_importance=False).diagonal * qps[0].is_free
    for share in _SHARES:
        diagonal = share * largest
        inverse_root = inverse_root_of(qps[0].hessian - np.diag(diagonal))
        if inverse_root is None:
            continue
        for qp in qps:
            qp = replace(qp, diagonal=diagonal)
            relaxation = Relaxation(qp, qp.split(0.0))
            centre, bound = stoppable(len(diagonal), relaxation.certified_point, region.most)
            room = max(cutoff - bound, 0.0) + 1e-9 * abs(cutoff)
            if np.isfinite(room):
                yield _Ellipsoid(centre, inverse_root, (2 * room) ** 0.5 * (1 + 1e-6))
