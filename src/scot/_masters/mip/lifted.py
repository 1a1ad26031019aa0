"""The paper's master: the variables themselves, tied to the binaries, with an epigraph variable for each node."""

from collections.abc import Collection

import numpy as np

from scot._cuts.kinds import ROUNDING, Cut
from scot._masters.mip.formulation import Formulation
from scot._masters.mip.program import Program, Rows
from scot._masters.mip.relaxation import LiftedCuts, Relaxation
from scot._util.types import Array, Indices

#: The most quadratic constraints beyond one for each part. Each certified model has its own curvature.
MODEL_SQUARES = 4


class LiftedFormulation(Formulation):
    """Needs a bounded domain, whose box is M."""

    def __init__(self, relaxation: Relaxation, *, big_m: bool, sos1: bool) -> None:
        super().__init__(relaxation)
        domain, structure, program = relaxation.domain, relaxation.structure, self.program
        self._x = program.add_continuous(domain.lower, domain.upper)
        for sign, limits in ((1, structure.row_upper), (-1, structure.row_lower)):
            finite = np.isfinite(limits)
            program.rows.append(program.scaled(self._x, sign * structure.rows[finite], sign * limits[finite]))
        tied = np.flatnonzero(np.append(domain.free, False)[structure.group_of])
        if big_m:
            self._tie_by_big_m(tied)
        if sos1:
            self._tie_by_sos1(tied)
        if structure.min_abs is not None:
            self._keep_least_sizes(structure.min_abs)
        #: For each curvature, the variable that covers its square. Cuts that share one are then linear rows.
        self._squares: dict[bytes, int] = {}
        #: The variable that stands for the objective without the prices.
        self._value = Program.objective
        self._epigraphs = self._add_epigraphs() if self.has_objective and relaxation.lifted_cuts else None

    def lifted_rows(self, cuts: LiftedCuts) -> list[Rows]:
        return [self._plane_rows(cuts.planes), *self._epigraph_rows(cuts)]

    def _plane_rows(self, planes: Collection[Cut]) -> Rows:
        gradients = np.reshape([plane.gradient for plane in planes], (len(planes), len(self._x)))
        return self.program.scaled(self._x, gradients, [-plane.around(0 * plane.point).value for plane in planes])

    def _epigraph_rows(self, cuts: LiftedCuts) -> list[Rows]:
        if self._epigraphs is None or not cuts.parts:
            return []
        pairs = list(zip(cuts.parts, self._epigraphs.tolist(), strict=True))
        if cuts.whole is not None:
            pairs.append((cuts.whole, self._value))
        return [self._rows_of(pairs)]

    def _tie_by_big_m(self, tied: Indices) -> None:
        domain, program = self.relaxation.domain, self.program
        pairs = np.column_stack([self._x[tied], self.binaries[domain.structure.group_of[tied]]])
        for sign, limits in ((1.0, domain.upper), (-1.0, domain.lower)):
            program.rows.append(program.scaled(pairs, sign * np.column_stack([np.ones(len(tied)), -limits[tied]]), 0.0))

    def _tie_by_sos1(self, tied: Indices) -> None:
        program, count = self.program, len(self.binaries)
        complements = program.add_binaries(np.zeros(count), np.ones(count))
        # With δ + complement >= 1, a group that is not chosen has a complement of 1, and so no x.
        program.rows.append(Program.exact(np.column_stack([self.binaries, complements]), -1.0, -1.0))
        program.sos1 = np.column_stack([self._x[tied], complements[self.relaxation.structure.group_of[tied]]])

    def _keep_least_sizes(self, min_abs: Array) -> None:
        """With a binary s that says which side: `x >= m δ` if s is 0, and `x <= -m δ` if it is 1."""
        domain, program, held = self.relaxation.domain, self.program, np.flatnonzero(min_abs)
        least, lower, upper = min_abs[held], domain.lower[held], domain.upper[held]
        sides = program.add_binaries((upper < least) & (lower <= -least), lower <= -least)
        triples = np.column_stack([self._x[held], self.binaries[domain.structure.group_of[held]], sides])
        ones, down, up = np.ones(len(held)), least + np.abs(lower), least + np.abs(upper)
        program.rows.append(program.scaled(triples, np.column_stack([-ones, least, -down]), 0.0))
        program.rows.append(program.scaled(triples, np.column_stack([ones, least, up]), up))

    def _add_epigraphs(self) -> Indices:
        """Each part lies between its least cut in the box and what the other parts leave of the majorant."""
        domain, program, stored = self.relaxation.domain, self.program, self.relaxation.lifted_cuts
        least = np.max(
            [[cut.value + cut.minima(domain.lower, domain.upper).sum() for cut in cuts.parts] for cuts in stored],
            axis=0,
        )
        least -= ROUNDING * np.abs(least)
        room = max(self.relaxation.value_cutoff - least.sum(), 0.0) + ROUNDING * np.abs(least).sum()
        epigraphs = program.add_continuous(least, least + room)
        if domain.prices.any():
            lowest = least.sum(keepdims=True) - ROUNDING * np.abs(least).sum()
            self._value = int(program.add_continuous(lowest, least.sum(keepdims=True) + room)[0])
            variables = np.append([self._value, Program.objective], self.binaries)
            program.rows.append(program.scaled(variables, np.append([1.0, -1.0], domain.prices), 0.0))
        program.rows.append(program.scaled(np.append(epigraphs, self._value), [*np.ones(len(least)), -1.0], 0.0))
        curvatures = [cut.curvature for cuts in reversed(stored) for cut in (*cuts.parts, cuts.whole) if cut]
        for curvature in curvatures:
            key = curvature.tobytes()
            if curvature.any() and key not in self._squares and len(self._squares) < len(least) + MODEL_SQUARES:
                self._squares[key] = program.add_square(self._x, curvature)
        return epigraphs

    def _stored_rows(self) -> list[Rows]:
        blocks = [rows for cuts in self.relaxation.lifted_cuts for rows in self._epigraph_rows(cuts)]
        others = [self._plane_rows(self.relaxation.planes), *super()._stored_rows()]
        if not blocks:
            return others
        merged = Rows(
            np.vstack([rows.variables for rows in blocks]),
            np.vstack([rows.coefficients for rows in blocks]),
            np.concatenate([rows.limits for rows in blocks]),
        )
        return [merged, *others]

    def _rows_of(self, pairs: list[tuple[Cut, int]]) -> Rows:
        """Each cut is at most its epigraph variable. One whose square has no variable goes in as its linear part."""
        origin = self.program.origin[self._x]
        variables, coefficients, limits = [], [], []
        for given, epigraph in pairs:
            square = self._squares.get(given.curvature.tobytes())
            cut = (given.linear() if square is None else given).around(origin)
            variables.append(np.append(self._x, [epigraph, square or epigraph]))
            coefficients.append(np.append(cut.gradient, [-1.0, square is not None]))
            limits.append(cut.gradient @ origin - cut.value)
        return self.program.scaled(variables, coefficients, limits)
