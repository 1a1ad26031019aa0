"""Size as a branch: narrow a region's range of sizes, or split it into single sizes for an engine that needs one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._masters.master import VectorReferee, is_quick_to_relax
from scot._masters.native import reduced as reductions
from scot._masters.native.region import Region
from scot._oracle.oracle import Oracle, WideOracle
from scot._oracle.vectors import VectorOracle
from scot._util.types import Array, Indices


class Sizes:
    def __init__(self, referee: VectorReferee) -> None:
        self._referee = referee

    def trimmed(self, region: Region) -> Region:
        """Without the smallest and the largest sizes, as far as their prices alone rule them out."""
        counts, bounds = self._live(region, self._referee.least_value)
        if not len(counts):
            return region.raised(np.inf)
        return replace(region, fewest=int(counts[0]), most=int(counts[-1]), bound=float(bounds.min()))

    def split(self, region: Region) -> list[Region]:
        values = self._by_size[len(region.forced) :][region.fewest : region.most + 1]
        counts, bounds = self._live(region, np.maximum(values, self._referee.least_value))
        parts = zip(counts.tolist(), bounds.tolist(), strict=True)
        return [replace(region, fewest=count, most=count, bound=bound) for count, bound in parts][::-1]

    def _live(self, region: Region, values: Array | float) -> tuple[Indices, Array]:
        selection, counts = self._referee.selection, np.arange(region.fewest, region.most + 1)
        prices = selection.least_prices(region.forced, region.listed, counts)
        bounds = np.fmax(selection.score(values, prices), region.bound)
        return counts[bounds < self._referee.cutoff], bounds[bounds < self._referee.cutoff]

    @cached_property
    def _by_size(self) -> Array:
        oracle = self._referee.oracle
        by_drops = drop_bounds(oracle)
        is_wanted = (by_drops is None or oracle.structure.is_constrained) and not isinstance(oracle, WideOracle)
        if is_wanted and is_quick_to_relax(oracle.structure):
            self._referee.relax()
        return np.full(oracle.structure.group_count + 1, -np.inf) if by_drops is None else by_drops


def drop_bounds(oracle: VectorOracle) -> Array | None:
    """Entry s is below the value of every support of s groups, by the dense tree's drop bound: a support that lacks d
    features lacks one that is as dear as the d-th cheapest."""
    structure = oracle.structure
    if not (isinstance(oracle, Oracle) and oracle.is_quadratic and is_quick_to_relax(structure)):
        return None
    root = Region.root(structure, 0, structure.group_count)
    if isinstance(oracle, WideOracle) or structure.is_grouped or not len(root.free):
        return None
    model = QuadraticModel(oracle.everything, np.zeros(structure.size), *oracle.at_zero)
    fixed, free = structure.columns(root.forced), structure.first_of_group[root.free]
    if (reduced := reductions.from_model(model, fixed, free, root.most)) is None:
        return None
    if (inverse := reductions.invert(reduced)) is None or reduced.slack > 1e-6 * abs(inverse.relaxed):
        return None
    costs = np.sort(inverse.beta**2 / np.diag(inverse.M))[::-1]
    return np.asarray(inverse.relaxed + np.concatenate([np.full(len(root.forced), np.inf), costs, [0.0]]))
