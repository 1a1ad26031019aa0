"""What the master does inside a solver's callbacks."""

import math
from collections.abc import Callable

import numpy as np

from scot._masters.mip.formulation import Formulation
from scot._masters.mip.program import Program, Rows
from scot._util.types import Array, Support

#: A cut at a fractional point is added if the point violates it by this much, in the solver's units.
_USEFUL_VIOLATION = 1e-2
#: A single tree is abandoned, for a better model and a smaller M, when only this share of its γ range is left.
_RESTART_SHARE = 0.5


class Tree:
    """Watches one of the multiple trees, and collects its solutions.

    A solver would swallow an exception in a callback, so it stops the tree and waits in `error`.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation, self.relaxation = formulation, formulation.relaxation
        self.referee = self.relaxation.referee
        self.error: BaseException | None = None
        #: The new supports that the solver found, each with its γ.
        self.found: dict[Support, float] = {}
        self._is_trusted = True

    def conclude(self, bound: float) -> None:
        """Take the solver's last word, unless it was cut short: it may then take an unsolved node for an empty one."""
        if self.referee.seconds_left > 0:
            self._take_bound(bound)

    def should_stop(self, bound: float) -> bool:
        if self._guarded(self._should_stop, bound, True):
            self._is_trusted = False
        return not self._is_trusted

    def on_solution(self, values: Array) -> list[Rows]:
        return self._guarded(self._on_solution, values, [])

    def on_fraction(self, values: Array) -> list[Rows]:
        return self._guarded(self._on_fraction, values, [])

    def _guarded[T](self, action: Callable[..., T], argument: object, fallback: T) -> T:
        if self.error is None:
            try:
                return action(argument)
            except BaseException as error:
                self.error = error
        return fallback

    def _should_stop(self, bound: float) -> bool:
        # Only the solver's final status may claim that nothing is left.
        if bound < 1:
            self._take_bound(bound)
        return self.referee.should_stop()

    def _take_bound(self, bound: float) -> None:
        if self._is_trusted:
            self.relaxation.raise_bound(self.formulation.proved_bound(min([bound, *self.found.values()])))

    def _support_of(self, values: Array) -> Support:
        """A solution that is no support would outlive its no-good cut, and the solver might drop its whole node."""
        support = self.formulation.support_of(values)
        self._is_trusted &= bool(self.formulation.exclusions([support]).violations(values)[0] > 0.5)
        return support

    def _on_solution(self, values: Array) -> list[Rows]:
        support = self._support_of(values)
        if support in self.referee.fits:
            return [self.formulation.exclusions([support])]
        self.found[support] = float(values[Program.objective])
        return []

    def _on_fraction(self, values: Array) -> list[Rows]:
        formulation, relaxation = self.formulation, self.relaxation
        shares = np.clip(values[formulation.binaries], 0.0, 1.0)
        cuts = [(cut, formulation.requirement_rows) for cut in relaxation.requirements_for(shares)]
        if formulation.has_objective and (cut := relaxation.cut_for(shares)) is not None:
            cuts.append((cut, formulation.optimality_rows))
        blocks = [rows(np.array([cut.constant]), cut.gains[None]) for cut, rows in cuts if math.isfinite(cut.constant)]
        useful = [rows for rows in blocks if (rows.violations(values) > _USEFUL_VIOLATION).any()]
        self.referee.counts["cuts"] += len(useful)
        return useful


class SingleTree(Tree):
    """Steps 3.2 to 3.7. Every integer solution is dealt with and then rejected, so the tree ends as infeasible."""

    def __init__(self, formulation: Formulation, *, quadratic: bool) -> None:
        super().__init__(formulation)
        self._quadratic = quadratic

    @property
    def is_outdated(self) -> bool:
        formulation, cutoff = self.formulation, self.referee.cutoff
        if not formulation.has_objective:
            return math.isfinite(cutoff)
        return cutoff - formulation.floor < _RESTART_SHARE * (formulation.majorant - formulation.floor)

    def _should_stop(self, bound: float) -> bool:
        return super()._should_stop(bound) or self.is_outdated

    def _on_solution(self, values: Array) -> list[Rows]:
        formulation, relaxation = self.formulation, self.relaxation
        support = self._support_of(values)
        rows = [formulation.exclusions([support])]
        if support in self.referee.fits:
            return rows
        optimality, requirements = relaxation.optimality, relaxation.requirements
        old_optimality, old_requirements = optimality.added, requirements.added
        if not relaxation.rules_out(support):
            fit = self.referee.examine(support)
            rows += formulation.lifted_rows(relaxation.learn(fit, quadratic=self._quadratic))
        rows.append(formulation.requirement_rows(*requirements.since(old_requirements)))
        if formulation.has_objective:
            rows.append(formulation.optimality_rows(*optimality.since(old_optimality)))
            if formulation.program.objective_value(values[Program.objective]) > self.referee.cutoff:
                rows.append(formulation.program.scaled([Program.objective], 1.0, self.referee.cutoff))
        return rows
