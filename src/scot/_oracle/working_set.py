"""A few of many columns, which every rank keeps at hand, and their summed Hessian."""

from functools import partial
from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from scot._objectives.columns import Columns, WorkingColumns
from scot._objectives.row_node import RowNode
from scot._oracle.cluster import Cluster, Site
from scot._util.checks import check_memory
from scot._util.errors import InputError
from scot._util.stoppable import order_of, stoppable
from scot._util.threads import map_in_threads
from scot._util.types import EPSILON, Array, Indices
from scot_native.losses.columns import POINTS, SINGLE_RUN

#: With fewer rows than this, waking a thread takes longer than its share of a request.
_LEAST_SHARE = 400
#: Most of a larger set has served nodes that are closed, and slows the others down.
_MOST_COLUMNS = 2000
#: The set's Hessian, the sums on their way to it, and the models made from it.
_HESSIAN_COPIES = 4
#: Storing an entry of it takes as long as summing it over this many rows.
_ROWS_PER_COPY = 100
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


class Planes(NamedTuple):
    """Planes below the loss, one for each point. Slopes are measured against each row's curvature at zero."""

    #: At x = 0.
    heights: Array
    slope_lengths: Array
    #: The length of the margins, measured by the curvatures at the point.
    spans: Array
    #: No row's curvature has grown from zero by more than this factor squared.
    growths: Array
    #: In the working set's columns.
    gradients: Array


class WorkingSet:
    """The loss without the ridge, on whole groups. Columns and groups are numbered in the order of their arrival."""

    columns: Indices
    groups: Indices
    #: The expansion at `centre`.
    centre: Array
    value: float
    gradient: Array
    hessian: Array

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._structure = cluster, cluster.site.structure
        self.row_lower, self.row_upper = self._structure.row_lower, self._structure.row_upper
        #: For each of the problem's variables, and groups, its number here or -1. Group -1 keeps its number.
        self.place = np.full(self._structure.size, -1, dtype=np.intc)
        self.number = np.full(self._structure.group_count + 1, -1, dtype=np.intc)
        #: Changes whenever the model does.
        self.version = 0
        self._passes = 0
        rows, single_ranks = cluster.sum(2, _precision)
        #: A product of slopes and a column is exact to this share of their lengths' product: here, and in a pass.
        self.rounding = float(rows + 64) * EPSILON
        self.pass_rounding = self.rounding + (single_ranks > 0) * min(rows + 8, SINGLE_RUN + 8) * _SINGLE_EPSILON / 2
        self.columns = self.groups = np.arange(0)
        self.centre, self.gradient, self._room = np.zeros(0), np.zeros(0), np.zeros((0, 0))
        cluster.run(_start)
        self._append(self.groups)
        self._most = _MOST_COLUMNS

    def hold(self, groups: Indices) -> None:
        """Add these groups. If the set has grown large, keep only them and those of the centre."""
        if len(self.columns) > self._most:
            kept = np.isin(self.groups, groups)
            kept[self.group_of[(self.centre != 0) & (self.group_of >= 0)]] = True
            places = np.flatnonzero(np.append(kept, True)[self.group_of])
            self._cluster.run(_keep, places)
            self.place[self.columns] = self.number[self.groups] = -1
            self._room, self.gradient = self.hessian[np.ix_(places, places)], self.gradient[places]
            self.centre, self._most = self.centre[places], max(_MOST_COLUMNS, 3 * len(places))
            self._describe(self.columns[places], self.groups[kept])
        self.add(groups)

    def add(self, groups: Indices) -> None:
        if len(new := np.unique(groups[self.number[groups] < 0])):
            self._append(new)

    def recentre(self, x: Array) -> None:
        packed = self._cluster.sum(1 + len(x) + len(x) ** 2, _expansion, 0, len(x), "recentre", x)
        self.centre = x
        self._store(0, packed)

    def tangents(self, x: Array, few: Indices) -> tuple[Array, Array, Array]:
        """At each row of `x`: the value, the gradient, and the Hessian in a `few` of the columns."""
        count, size = x.shape
        length = 1 + size + len(few) ** 2
        packed = self._sum(count * length, "tangents", x, few).reshape(count, length)
        return packed[:, 0], packed[:, 1 : 1 + size], packed[:, 1 + size :].reshape(count, len(few), len(few))

    def planes(self, x: Array, few: Indices, steps: Array) -> Planes:
        """The tangent at each of up to `POINTS` rows of `x`, tilted as by a Newton step in a `few` of the columns."""
        length = len(x) * (4 + x.shape[1])
        packed = self._sum(length, "planes", x, few, steps).reshape(len(x), -1)
        slope_lengths, spans, growths = np.sqrt(packed[:, 1:4].T)
        self._planes = Planes(packed[:, 0], slope_lengths, spans, growths, packed[:, 4:])
        return self._planes

    def gradients(self) -> Array:
        """Of the last planes, in all variables, by a pass over the data. The next pass overwrites them."""
        count, self._passes = len(self._planes.heights), self._passes + 1
        gradients = self._cluster.sum(count * self._structure.size, _products, count).reshape(count, -1)
        gradients[:, self.columns] = self._planes.gradients
        return gradients

    def _sum(self, length: int, method: str, *arguments: object) -> Array:
        return self._cluster.sum(length, _summed, length, method, *arguments)

    def _append(self, groups: Indices) -> None:
        structure, first = self._structure, len(self.columns)
        added = structure.columns(groups)
        added = added[self.place[added] < 0]
        size = first + len(added)
        self._check_room(size)
        packed = self._cluster.sum(1 + len(added) * (1 + size), _expansion, first, size, "extend", first, added)
        if size > len(self._room):
            self._room, old = np.empty((3 * size // 2, 3 * size // 2)), self._room
            self._room[:first, :first] = old[:first, :first]
        self.centre = np.append(self.centre, np.zeros(len(added)))
        self._describe(np.append(self.columns, added), np.append(self.groups, groups))
        self._store(first, packed)

    def _check_room(self, size: int) -> None:
        """What a search needs for its first guess is refused. Later it has an answer to return."""
        try:
            advice = "each class or response has a variable for each feature, so use fewer of them, or a smaller k"
            check_memory(_HESSIAN_COPIES * 8.0 * size**2, f"the Hessian of {size:,} variables in use at once", advice)
        except InputError as error:
            if self._passes <= 1:
                raise
            raise MemoryError(str(error)) from None

    def _describe(self, columns: Indices, groups: Indices) -> None:
        structure, self.columns, self.groups = self._structure, columns, groups
        self.place[columns], self.number[groups] = np.arange(len(columns)), np.arange(len(groups))
        self.ridge, self.rows = structure.ridge[columns], structure.rows[:, columns]
        self.lower, self.upper = structure.lower[columns], structure.upper[columns]
        self.group_of = self.number[structure.group_of[columns]]
        self.hessian = self._room[: len(columns), : len(columns)]
        self.version += 1

    def _store(self, first: int, packed: Array) -> None:
        size = len(self.columns)
        gradient, rows = np.split(packed[1:], [size - first])
        self.value, self.gradient = float(packed[0]), np.append(self.gradient[:first], gradient)
        self.hessian[first:] = rows.reshape(size - first, size)
        self.hessian[:first, first:] = self.hessian[first:, :first].T
        self.version += 1


def column_squares(site: Site) -> Array:
    return sum((cast(RowNode, node).checked_squares() for node in site.nodes), np.zeros(site.structure.size))


def _sources(site: Site) -> list[Columns]:
    return [cast(RowNode, node).by_columns for node in site.nodes if node.rows]


def _precision(site: Site) -> Array:
    is_single = any(source.is_single for source in _sources(site))
    return np.array([sum(node.rows + 1 for node in site.nodes), is_single], dtype=float)


def _start(site: Site) -> None:
    site.memory["working"] = [
        source.working(int(np.clip(source.rows // _LEAST_SHARE, 1, site.threads))) for source in _sources(site)
    ]


def _keep(site: Site, places: Indices) -> None:
    for working in chain(*site.memory["working"]):
        working.keep(places)


def _expansion(site: Site, first: int, size: int, change: str, *arguments: object) -> Array:
    """Change the set, and sum its expansion's rows from `first` on. That can take seconds, and changes nothing."""
    for node in site.memory["working"]:
        map_in_threads(partial(_quietly, method=change, arguments=arguments), node)
    order = order_of((size - first) * size * (sum(node.rows for node in site.nodes) + _ROWS_PER_COPY))
    return stoppable(order, _summed, site, 1 + (size - first) * (1 + size), "expansion", first)


def _summed(site: Site, length: int, method: str, *arguments: object) -> Array:
    call = partial(_quietly, method=method, arguments=arguments)
    parts = (part.ravel() for node in site.memory["working"] for part in map_in_threads(call, node))
    with np.errstate(invalid="ignore", over="ignore"):
        return sum(parts, np.zeros(length))


def _quietly(working: WorkingColumns, method: str, arguments: tuple[object, ...]) -> Array:
    # A loss may overflow at a trial point, which is then refused.
    with np.errstate(invalid="ignore", over="ignore"):
        return cast(Array, getattr(working, method)(*arguments))


def _products(site: Site, count: int) -> Array:
    if "gradients" not in site.memory:
        site.memory["gradients"] = np.zeros((POINTS, site.structure.size))
    total = site.memory["gradients"][:count]
    for number, (source, parts) in enumerate(zip(_sources(site), site.memory["working"], strict=True)):
        out = np.empty_like(total) if number else total
        source.products(np.concatenate([working.slopes for working in parts], axis=-1), out)
        if number:
            total += out
    return cast(Array, total.ravel())
