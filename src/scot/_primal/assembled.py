"""Newton's method when only vectors may cross the network: the Hessian is assembled one product at a time.

Rank 0 thereby learns the Hessian on the support, summed over all nodes. It is the last resort for a support on which
ADMM does not converge, or on which no rank has enough rows to certify the fit alone.
"""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from scot._model.norms import Norm
from scot._model.structure import UNCOUNTED, Structure
from scot._network.network import OneProcess
from scot._objectives.node import Expansion, Node
from scot._objectives.row_node import triangle_of
from scot._oracle.cluster import Cluster, Site
from scot._oracle.oracle import Oracle
from scot._oracle.sums import Sums
from scot._oracle.tasks import hessian_roots
from scot._oracle.vectors import VectorOracle
from scot._primal.newton import Newton
from scot._primal.precise import precise_tangent
from scot._primal.primal import Fit
from scot._util.types import EPSILON, Array, Indices, Support


def fit_from_products(oracle: VectorOracle, support: Support, start: Array | None) -> Fit:
    columns = oracle.structure.columns(support)
    fit = Newton(_RestrictedOracle(oracle, columns)).fit((), None if start is None else start[columns])
    duals = tuple(map(partial(_dual_of_whole, columns), oracle.structure.norms, fit.duals, strict=False))
    return replace(fit, support=support, x=oracle.structure.expand(columns, fit.x), duals=duals)


def _dual_of_whole(columns: Indices, norm: Norm, dual: Array) -> Array:
    """On fewer columns a norm has fewer rows. This dual of all its rows gives the same cut on those columns."""
    whole, part = norm.short.on(columns), norm.short.on(columns).short
    sides = [np.column_stack([one.factor, one.centre]) for one in (whole, part)]
    lengths = np.maximum(np.linalg.norm(sides[0], axis=0), np.finfo(float).tiny)
    return np.append(np.linalg.lstsq((sides[0] / lengths).T, dual[:-1] @ sides[1] / lengths)[0], dual[-1])


class _RestrictedOracle(Oracle):
    """The problem in the variables `columns` alone, as if one node on this rank held all of it."""

    def __init__(self, whole: VectorOracle, columns: Indices) -> None:
        self._node = _AllNodes(whole, columns)
        structure = _restricted(whole.structure, columns)
        site = Site(OneProcess(), structure, [self._node], [1], should_stop=whole.cluster.site.should_stop)
        super().__init__(Cluster(site), Sums(whole.sums.traits))

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        roots = [self._node.hessian_root(columns, x), np.diag(np.sqrt(self.structure.ridge[columns]))]
        return triangle_of(iter(roots), len(columns))


class _AllNodes(Node):
    def __init__(self, whole: VectorOracle, columns: Indices) -> None:
        self._columns = columns
        self._sum = copy(whole)
        self._sum.structure = replace(whole.structure, ridge=np.zeros(whole.structure.size))
        self.is_quadratic = whole.is_quadratic

    def expand(self, columns: Indices, x: Array, order: int, negligible: float = 0.0) -> Expansion:
        columns = self._columns[columns]
        expansion = self._sum.expand(columns, x, 1 if order else 0, negligible)
        if order < 2 or not len(columns):
            return expansion
        hessian = np.array([self._sum.hessian_product(columns, x, unit) for unit in np.eye(len(columns))])
        return expansion._replace(hessian=(hessian + hessian.T) / 2)

    def hessian_root(self, columns: Indices, x: Array) -> Array:
        """Products along the axes round away what tells nearly dependent columns apart.

        So they only serve to find a basis that magnifies the weak directions, along which products are taken again.
        """
        cluster, width = self._sum.cluster, len(columns)
        cluster.sum(1, _keep_root, self._columns[columns], x)

        def products(vectors: Array) -> Array:
            return np.array([cluster.sum(width, _product_by_root, vector) for vector in vectors])

        hessian = products(np.eye(width))
        unit = np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1.0))
        values, directions = np.linalg.eigh(hessian / unit / unit[:, None])
        lengths = np.sqrt(np.maximum(values, width * EPSILON))[:, None]
        basis = directions.T / lengths / unit
        values, turns = np.linalg.eigh(basis @ products(basis).T)
        root: Array = np.sqrt(np.maximum(values, 0.0))[:, None] * turns.T @ (directions.T * lengths * unit)
        return root * (np.diag(hessian) > 0)

    def precise_tangent(self, columns: Indices, x: Array, negligible: float) -> tuple[float, Array, float]:
        return precise_tangent(self._sum, self._columns[columns], x, negligible)

    def rounding(self, columns: Indices, x: Array) -> float:
        return self._sum.rounding(self._columns[columns], x)

    def remainder(self, columns: Indices, x: Array, steps: Array, negligible: float = 0.0) -> Array:
        return self._sum.remainder(self._columns[columns], x, steps, negligible)


def _keep_root(site: Site, columns: Indices, x: Array) -> Array:
    """A task that readies a site for `_product_by_root`. The root itself stays on its rank."""
    site.memory[__name__] = triangle_of(iter(hessian_roots(site, columns, x)), len(columns))
    return np.zeros(1)


def _product_by_root(site: Site, vector: Array) -> Array:
    root: Array = site.memory[__name__]
    return np.asarray((root @ vector) @ root)


def _restricted(structure: Structure, columns: Indices) -> Structure:
    return replace(
        structure,
        features=len(columns) - structure.has_intercept,
        ridge=structure.ridge[columns],
        lower=structure.lower[columns],
        upper=structure.upper[columns],
        matrix=structure.rows[:, columns],
        group_of=np.full(len(columns), UNCOUNTED),
        min_abs=None,
        rules=None,
        norms=tuple(norm.short.on(columns) for norm in structure.norms),
    )
