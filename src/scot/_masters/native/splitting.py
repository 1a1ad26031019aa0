"""When to look for better splits: each time that the trees have done as much work as the next round would take."""

from dataclasses import replace

import numpy as np

from scot._cuts.model import QuadraticModel
from scot._cuts.products import lower_model, signs_of
from scot._cuts.semidefinite import SemidefiniteRelaxation, Sparsity, step_work
from scot._masters.master import Referee
from scot._masters.native.guesses.schedule import Guesses
from scot._masters.native.models import Models
from scot._masters.native.pricing import pricing_of
from scot._masters.native.region import Region
from scot._masters.native.relaxations import Root, Split, Splits, relaxation_of, squares_of
from scot._model.structure import UNCOUNTED
from scot._util.stoppable import stoppable
from scot._util.types import Array

#: A step on more variables than this would keep a stop waiting, and its matrices would fill the memory.
_LARGEST = 2500
#: The steps of the first round. Each later one doubles the total.
_FIRST_STEPS = 20
#: That round waits for this many times its steps' work, since it must also be set up, checked and started from.
_FIRST_WAIT = 1.5
#: The rounds end when one closes less than this share of the root's gap, but not before so many steps.
_LEAST_PROGRESS, _FEWEST_STEPS, _MOST_STEPS = 0.1, 160, 2560
#: Splits take the place of the plain diagonal if they close this share of its gap.
_CLEARLY_BETTER = 0.15
#: A plain diagonal with this share of the curvature leaves products nothing to gain, and serves every region.
_DOMINANT = 0.85
#: A part with less than this share of the Lagrangian's curvature gets no split.
_NEGLIGIBLE = 0.05


class Splitter:
    """Splits hold for the whole problem, so every region on this rank may use them."""

    def __init__(self, referee: Referee, models: Models, guesses: Guesses) -> None:
        self.splits: Splits | None = None
        self._referee, self._models, self._guesses = referee, models, guesses
        self._cluster, self._structure = referee.oracle.cluster, (structure := referee.oracle.structure)
        self._region = Region.root(structure, referee.selection.fewest, referee.selection.most)
        self._solvers: dict[int, SemidefiniteRelaxation] = {}
        self._root: Root | None = None
        self._steps, self._last_bound = 0, -np.inf
        is_possible = structure.size <= _LARGEST and not structure.is_grouped and self._region.most > 1
        is_promising = is_possible and (structure.norms or self._has_products())
        first = _FIRST_WAIT * _FIRST_STEPS * step_work(structure.size + 1)
        self._due = self._cluster.work + first if is_promising else np.inf

    @property
    def work_until_due(self) -> float:
        return max(self._due - self._cluster.work, 0.0)

    def refine_if_due(self) -> None:
        if self._cluster.work < self._due:
            return
        self._due, started = np.inf, self._cluster.work
        root = self._root = self._root or self._plain_root()
        if root.bound >= self._referee.cutoff or (self.splits and not self._solvers):
            return
        steps = max(self._steps, _FIRST_STEPS)
        attempts = {number: self._split(number, *aim, root, steps) for number, aim in self._aims(root).items()}
        found, self._steps = {number: split for number, split in attempts.items() if split}, self._steps + steps
        new = self._solved(Splits(found, root)) if found else root
        # Under norms the splits are made for the cutoff, so the root's bound does not judge them.
        is_better = self._closes(root.bound, new.bound, 0.0 if self.splits else _CLEARLY_BETTER)
        if found and (is_better or (self._structure.norms and (self.splits or self._seeks_feasibility))):
            self.splits, self._root = Splits(found, new), new
            self._referee.raise_bound(new.bound)
        is_gaining = self._steps < _FEWEST_STEPS or self._closes(self._last_bound, new.bound, _LEAST_PROGRESS)
        if self._solvers and (is_gaining or self._seeks_feasibility) and self._steps < _MOST_STEPS:
            self._due = self._cluster.work + (self._cluster.work - started) * self._steps / steps
        self._last_bound = new.bound

    @property
    def _seeks_feasibility(self) -> bool:
        return bool(self._structure.norms) and self._referee.cutoff == np.inf

    def _objective_weight(self, root: Root) -> float:
        """A proof must hold where the objective is at the cutoff, and there the norms' multipliers are the incumbent's.

        They are far above the root's if the norms leave little room.
        """
        norms, fit = self._structure.norms, self._referee.incumbent
        if fit is None or not fit.duals:
            return float(not self._seeks_feasibility)
        at_root = sum(
            weight * np.sum((norm.curved.factor @ root.point - norm.curved.centre) ** 2)
            for norm, weight in zip(norms, root.weights, strict=True)
        )
        at_fit = sum(
            dual[-1] * np.linalg.norm(norm.factor @ fit.x - norm.centre) / 2
            for norm, dual in zip(norms, fit.duals, strict=True)
        )
        return float(at_root / at_fit) if at_fit > at_root else 1.0

    def _has_products(self) -> bool:
        structure = self._structure
        is_signed = (signs_of(structure.limits) != 0) & (structure.group_of != UNCOUNTED)
        return int(np.count_nonzero(is_signed)) > 1 or bool((structure.row_lower == structure.row_upper).any())

    def _closes(self, before: float, after: float, share: float) -> bool:
        """Whether a bound has closed that share of the gap."""
        gap = self._referee.cutoff - before
        return after > before + (share * gap if gap < np.inf else 0.0)

    def _plain_root(self) -> Root:
        model = self._models.expansion
        relaxed = relaxation_of(self._referee, self._region, model)
        root = relaxed.root(self._referee, self._region)
        self._guesses.round(root.point)
        diagonal, squares = relaxed.qp.diagonal, root.point**2
        if not self._structure.norms and diagonal @ squares > _DOMINANT * (model.hessian.diagonal() @ squares):
            self.splits = Splits({0: Split(model, diagonal)}, root)
        return root

    def _solved(self, splits: Splits) -> Root:
        referee, region = self._referee, self._region
        root = relaxation_of(referee, region, self._models.expansion, splits).root(referee, region)
        self._guesses.round(root.point)
        return root

    def _aims(self, root: Root) -> dict[int, tuple[QuadraticModel, Array]]:
        """Each part that matters, with the linear term that stands for the rest of the Lagrangian."""
        parts, weights = (
            [self._models.expansion, *squares_of(self._structure)],
            np.append(self._objective_weight(root), root.weights),
        )
        turns = np.array([part.hessian @ root.point for part in parts])
        slope = root.slope + weights @ (turns + np.array([part.gradient for part in parts]))
        sizes = weights * [part.hessian.diagonal() @ root.point**2 for part in parts]
        numbers = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.sum()).tolist()
        return {number: (parts[number], slope / weights[number] - turns[number]) for number in numbers}

    def _split(self, number: int, model: QuadraticModel, gradient: Array, root: Root, steps: int) -> Split | None:
        referee, limits, weight = self._referee, self._structure.limits, float(np.append(1.0, root.weights)[number])
        if (solver := self._solvers.get(number)) is None:
            aimed, sparsity = replace(model, gradient=gradient), self._sparsity(weight)
            solver = SemidefiniteRelaxation(aimed, limits, sparsity, root.point, root.multipliers / weight)
            if solver.is_empty:
                return None
            self._solvers[number] = solver
        else:
            solver.aim(gradient, root.multipliers / weight)
        before = solver.work
        for _ in range(steps):
            if referee.should_stop():
                return None
            solver.step()
        products = stoppable(len(gradient), solver.products)
        self._cluster.work += solver.work - before
        referee.counts["models"] += 1
        lowered = None if products is None else stoppable(len(gradient), lower_model, model, limits, products)
        return None if products is None or lowered is None else Split(lowered, products.diagonal)

    def _sparsity(self, weight: float) -> Sparsity:
        structure, region = self._structure, self._region
        columns, pricing = (
            structure.first_of_group[region.free],
            pricing_of(self._referee.selection, region, self._referee.cutoff),
        )
        prices = structure.expand(
            columns, np.zeros(len(columns)) if pricing.prices is None else pricing.prices / weight
        )
        least = np.zeros(structure.size) if structure.min_abs is None else structure.min_abs
        return Sparsity(structure.expand(columns, np.ones(len(columns))) > 0, region.most, least, prices)
