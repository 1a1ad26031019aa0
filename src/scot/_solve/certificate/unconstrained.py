"""The search for a quadratic with no constraints. Its steps need no witness, so they take a few bytes each."""

from math import comb

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from scot._solve.certificate.dependence import fit_without_spanned, remove_spanned, renew_basis
from scot._solve.certificate.exact import MOST_VARIABLES, try_exact
from scot._solve.certificate.tree import Node, Proof
from scot._util.types import Array
from scot_check.rules import FREE, Region, scanned

#: Exact arithmetic is tried where rounding may have cost a fit this share of its value.
_MUCH_ROUNDING = 1e-6
#: Work is counted in a scan's calls of NumPy, of some 20 µs. A stop waits for a scan, and one that fails is repeated.
_SETS_IN_A_CALL, _CALLS_IN_A_NODE, _LONGEST_SCAN, _DEEPEST_SCAN = 1500, 40, 8000, 6
_NONE = np.arange(0)


class _Guide:
    """Estimates, for the live variables of a region, of what dropping a group costs and what forcing it gains."""

    def __init__(self, region: Region) -> None:
        matrix, self._live = region.problem.functions[0].matrix, region.live
        order, self._groups = np.append(self._live, -1), region.problem.group[self._live]
        self._scale = 1 / np.sqrt(np.maximum(np.append(matrix.diagonal()[self._live], 1.0), 1e-140))
        bordered = matrix[order][:, order] * self._scale * self._scale[:, None]
        inverse, shift = np.empty((0, 0)), 1e-13
        while len(self._live) and shift < 10:
            np.fill_diagonal(bordered[:-1, :-1], 1 + shift)
            factor, failed = dpotrf(bordered[:-1, :-1])
            inverse, shift = np.eye(len(factor)) if failed else dpotri(factor)[0], 100 * shift if failed else np.inf
        inverse += np.triu(inverse, 1).T
        self._beta = -inverse @ bordered[-1, :-1]
        self.value = float(bordered[-1, -1] + bordered[-1, :-1] @ self._beta)
        rounding = 1e-15 * len(order) ** 2 * float(self._beta @ self._beta + abs(bordered[-1, -1]))
        self.is_singular = bool(inverse.diagonal().max(initial=0.0) > 1e8)
        self.is_doubtful = self.is_singular or rounding > _MUCH_ROUNDING * abs(self.value)
        self._count, self._rest = len(region.state) + 1, bordered
        self.costs = self._by_group(self._beta**2 / inverse.diagonal())
        for group in np.flatnonzero(np.bincount(self._groups + 1)[1:] > 1):
            beta, places = self._beta[self._groups == group], np.flatnonzero(self._groups == group)
            self.costs[group] = beta @ dposv(inverse[places][:, places], beta)[1]
        self._eliminate(region.states[self._live] != FREE)

    def _by_group(self, values: Array) -> Array:
        return np.bincount(self._groups + 1, values, self._count)[1:].astype(np.float64)

    def _eliminate(self, is_forced: np.typing.NDArray[np.bool_]) -> None:
        for place in np.flatnonzero(is_forced):
            row = self._rest[place]
            self._rest = self._rest - row[:, None] * (row / max(row[place], 1e-13))

    def force(self, group: int) -> None:
        self._eliminate(self._groups == group)

    def gains(self) -> Array:
        return self._by_group(self._rest[-1, :-1] ** 2 / np.maximum(self._rest.diagonal()[:-1], 1e-13))

    def point(self, size: int) -> Array:
        return np.bincount(self._live, self._beta * self._scale[:-1], size).astype(np.float64)


def advance(proof: Proof, node: Node) -> None:
    """Force one group after another, and queue the branches that drop them."""
    if proof.steps and _is_scan_due(proof, node, drops=0) and _scan(proof, node):
        return None
    guide, is_priced = _Guide(node.region), proof.problem.criterion is not None or proof.problem.prices.any()
    # A fit of dependent columns is dear, so one that closes nothing is taken only to keep a stopped proof strong.
    may_close = is_priced or guide.value >= proof.goal or len(node.region.live) <= MOST_VARIABLES
    if (may_close or node.region.sizes[0] == 0) if guide.is_doubtful else not node.steps:
        _fit(proof, node, guide)
    while not proof.closes(node):
        proof.pause()
        region, places = node.region, proof.open_places(node.region)
        if places[-1] == 0:
            return _finish(proof, node)
        needed = (proof.needed(region) - proof.least_prices(region))[places] if is_priced else np.array([proof.goal])
        if is_priced and guide.value > needed[-1] and not guide.is_doubtful:
            _fit(proof, node, guide)
            if len(proof.open_places(node.region)) < len(places):
                continue
        room, rises = max(needed[0] - guide.value, 0.0), np.sort(guide.costs[region.free])[::-1].cumsum()
        drops = 1 + int(np.searchsorted(rises, needed[-1] - guide.value))
        if _is_scan_due(proof, node, drops) and _scan(proof, node):
            return None
        merit = np.minimum(guide.costs + guide.gains() / 2, room) + guide.costs * 1e-3
        node, dropped = proof.take(node, "branch", group := int(region.free[np.argmax(merit[region.free])]))
        if guide.is_doubtful and is_priced:
            return proof.queue(dropped, node)
        if dropped.region.bound < proof.goal and not guide.is_doubtful:
            proof.take(dropped, "fit", _NONE)
        proof.queue(dropped)
        guide.force(group)
    return None


def _is_scan_due(proof: Proof, node: Node, drops: int) -> bool:
    """Whether trying every set is quicker than branching, if so many drops would close the largest size."""
    region, places = node.region, int(proof.open_places(node.region)[-1])
    count, is_grouped = len(region.free), int(np.count_nonzero(region.states == FREE)) > len(region.free)
    if places <= 2 - is_grouped:
        return places > 0
    # The last two single variables, or the last group, are tried in one call.
    depth = places - 2 + is_grouped
    sets = comb(count, min(places, count // 2))
    work = sets if is_grouped else sets / _SETS_IN_A_CALL + comb(count, min(depth, count // 2)) / 2
    by_branching = _CALLS_IN_A_NODE * comb(drops + depth - 1, depth)
    return places <= _DEEPEST_SCAN and work <= min(_LONGEST_SCAN, by_branching)


def _scan(proof: Proof, node: Node) -> bool:
    """Branch on the groups that keep a scan from closing the node. Returns whether the node is done with."""
    places = int(proof.open_places(node.region)[-1])
    proof.take(node, "scan", places, only_to_close=True)
    if proof.closes(node):
        return True
    groups, values = scanned(region := node.region, places)
    if np.isnan(values[0, -1]):
        if is_changed := remove_spanned(proof, node):
            proof.queue(node)
        return is_changed
    needed, sizes = proof.needed(region) - proof.least_prices(region), proof.open_places(region)
    for group in groups[~(values[sizes, :-1] >= needed[sizes, None]).all(axis=0)].tolist():
        proof.pause()
        forced, node = proof.take(node, "branch", group)
        proof.queue(forced)
    proof.take(node, "scan", places)
    if node.region.bound < proof.goal and proof.open_places(node.region)[-1] and len(node.region.free):
        proof.queue(*proof.take(node, "branch", int(node.region.free[0])))
    else:
        proof.queue(node)
    return True


def _fit(proof: Proof, node: Node, guide: _Guide) -> None:
    renew_basis(proof, node)
    if not guide.is_singular:
        proof.take(node, "fit", _NONE)
    is_tight = fit_without_spanned(proof, node) if guide.is_singular else not guide.is_doubtful
    if not is_tight and len(node.region.live) <= MOST_VARIABLES and node.region.bound < proof.goal:
        try_exact(proof, node)


def _finish(proof: Proof, node: Node) -> None:
    if len(node.region.sizes) > 1:
        proof.take(node, "full")
    _fit(proof, node, guide := _Guide(node.region))
    if node.region.bound < proof.goal:
        try_exact(proof, node)
    if not proof.closes(node):
        proof.give_up(node, guide.point(len(proof.problem.group)))
