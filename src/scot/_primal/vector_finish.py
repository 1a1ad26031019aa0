"""Certify a nearly optimal point when only scalars and vectors may cross the network.

By convexity the objective lies above one rank's own terms plus the tangent plane of all the others. That rank knows
the Hessian of this minorant, so given the total value and gradient it can bound the minimum without any help. Near
the optimum the bound is tight.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from scot._network.network import OneProcess
from scot._objectives.row_node import triangle_of
from scot._oracle.cluster import Cluster, Site
from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.assembled import fit_from_products
from scot._primal.newton_step import Step, may_slope, newton_step
from scot._primal.precise import plain_error
from scot._primal.primal import Fit, Primal, gap_scale
from scot._util.stoppable import eigenvalues
from scot._util.types import Array, Indices, Support

#: A fit may use up this share of the gap that the user allows, and need never be closer than the second figure.
_SHARE_OF_GAP, _FINEST_ACCURACY = 1e-3, 1e-11
#: With a unit diagonal, a Hessian that has a smaller eigenvalue than this may be flat along some direction.
_LEAST_CURVATURE = 1e-13


class VectorFinish(Primal):
    def __init__(self, oracle: VectorOracle, rel_gap: float) -> None:
        self._oracle, self._structure = oracle, oracle.structure
        self._accuracy = _SHARE_OF_GAP * rel_gap
        #: Fits that no single rank could certify, so that the support's Hessian was assembled from products.
        self.assemblies = 0

    def fit(self, support: Support, start: Array | None = None, cutoff: float = np.inf) -> Fit:
        columns = self._structure.columns(support)
        if start is not None and len(columns) and (fit := self.certify(support, start)):
            return fit
        self.assemblies += len(columns) > 0
        return fit_from_products(self._oracle, support, start)

    def certify(self, support: Support, start: Array, cutoff: float | None = None) -> Fit | None:
        """The fit at `start`, if its bound is close to its value. Given a `cutoff`, only if its bound reaches that."""
        oracle, structure, columns = self._oracle, self._structure, self._structure.columns(support)
        x = np.clip(start, structure.lower, structure.upper)[columns]
        value, gradient, _ = oracle.expand(columns, x, 1)
        if not (np.isfinite(value) and np.isfinite(gradient).all()) or (cutoff is not None and value < cutoff):
            return None
        steps = oracle.cluster.gather(_bound_from_own_terms, columns, x, value, gradient)
        target, lower, multipliers, _, duals = max(steps, key=lambda step: step.bound)
        if target is None or not np.isfinite(lower):
            return None
        lower -= plain_error(oracle, x, value, oracle.scale[columns] ** 2)
        # The consensus is the better point, but only the minorant's minimiser meets the constraints exactly.
        point = structure.expand(columns, target if structure.is_constrained else x)
        if structure.is_constrained:
            value = oracle.value(point) if structure.is_feasible(point) else np.inf
        allowed = max(self._accuracy * gap_scale(lower, oracle.least_value), _FINEST_ACCURACY * abs(lower))
        if value - lower <= allowed if cutoff is None else cutoff <= lower and value < np.inf:
            return Fit(support, point, value, min(lower, value), multipliers=multipliers, duals=duals)
        return None


def _bound_from_own_terms(site: Site, columns: Indices, x: Array, value: float, gradient: Array) -> Step:
    """The minimiser of this rank's minorant at `x`, with a lower bound on the whole objective."""
    if not site.nodes:
        return Step(None, -np.inf)
    own = Oracle(Cluster(replace(site, network=OneProcess(), nodes_per_rank=[len(site.nodes)])))
    minorant = own.expand(columns, x, 2)._replace(value=value, gradient=gradient)
    if not np.isfinite(minorant.hessian).all():
        return Step(None, -np.inf)
    # Where only this rank's terms are flat, a slope that looks like rounding may be real, and lead far down.
    if (len(site.nodes) < site.node_count or may_slope(own)) and _may_be_flat(minorant.hessian, gradient):
        return Step(None, -np.inf)
    root = partial(_root, site, columns, x)
    step = newton_step(own, columns, x, minorant, abs(value) ** 0.5, root)
    if step.target is None or not np.isfinite(step.bound):
        return Step(None, -np.inf)
    remainder = float(own.remainder(columns, x, (step.target - x)[None])[0])
    bound = step.bound - remainder - 1e-9 * abs(remainder)
    return step._replace(bound=bound) if np.isfinite(bound) else Step(None, -np.inf)


def _may_be_flat(hessian: Array, gradient: Array) -> bool:
    """A variable with neither curvature nor slope does not count."""
    diagonal = np.diag(hessian)
    unit = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = hessian / unit / unit[:, None] + np.diag((diagonal == 0) & (gradient == 0))
    return bool(eigenvalues(scaled)[0] < _LEAST_CURVATURE)


def _root(site: Site, columns: Indices, x: Array) -> Array:
    roots = [node.hessian_root(columns, x) for node in site.nodes]
    return triangle_of(iter([*roots, np.diag(np.sqrt(site.structure.ridge[columns]))]), len(columns))
