"""The master problem in the binaries, which every formulation shares. Alone, it is the perspective master."""

import math
from collections.abc import Collection

import numpy as np

from scot._cuts.kinds import ROUNDING
from scot._cuts.store import largest_rise
from scot._masters.mip.program import SLACK, TOLERANCE, Program, Rows
from scot._masters.mip.relaxation import LiftedCuts, Relaxation
from scot._masters.mip.solver import ABSOLUTE_GAP
from scot._util.types import Array, Support


class Formulation:
    """Minimise γ between `floor` and `majorant`, over the supports δ of the domain."""

    def __init__(self, relaxation: Relaxation) -> None:
        domain, cutoff = relaxation.domain, relaxation.referee.cutoff
        self.relaxation, self._sizes = relaxation, (domain.fewest, domain.most)
        #: Until there is a cutoff nothing gives γ a scale, and the master only looks for feasible supports.
        self.has_objective = math.isfinite(cutoff)
        self.majorant = cutoff if self.has_objective else 0.0
        # γ stands for the greater of the objective and the floor, so any floor is valid.
        known = self.has_objective and -math.inf < relaxation.bound < cutoff
        self.floor = relaxation.bound if known else self.majorant - (abs(self.majorant) or 1.0)
        self.program = Program(self.floor, self.majorant)
        self.binaries = self.program.add_binaries(domain.forced, ~domain.excluded)
        self.program.rows.append(Program.exact(self.binaries, [[1.0], [-1.0]], [domain.most, -domain.fewest]))
        for row in relaxation.structure.rules.rows if relaxation.structure.rules else ():
            self.program.rows.append(self.program.scaled(self.binaries[row.groups], row.coefficients, row.limit))

    def add_cuts(self, limit: float) -> None:
        """Add the stored cuts and exclude the examined supports, the newest of each kind first, up to `limit` rows."""
        relaxation, program = self.relaxation, self.program
        relaxation.requirements.narrow(relaxation.domain, 0.0)
        relaxation.optimality.narrow(relaxation.domain, relaxation.bound)
        blocks = [self.requirement_rows(relaxation.requirements.constants, relaxation.requirements.gains)]
        blocks.append(self.exclusions(relaxation.examined()))
        blocks += self._stored_rows()
        for done, rows in enumerate(sorted(blocks, key=len)):
            program.rows.append(rows.last((limit - program.constraint_count) / (len(blocks) - done)))

    def optimality_rows(self, constants: Array, gains: Array) -> Rows:
        """`γ >= constant - gains @ δ`. No gain needs to take γ below the floor."""
        matrix = np.column_stack([np.ones(len(constants)), self._clipped(gains, constants - self.floor)])
        return self.program.scaled(np.append(Program.objective, self.binaries), -matrix, -constants)

    def requirement_rows(self, constants: Array, gains: Array) -> Rows:
        """`gains @ δ >= constant`."""
        return self.program.scaled(self.binaries, -self._clipped(gains, constants), -constants)

    def lifted_rows(self, cuts: LiftedCuts) -> list[Rows]:
        return []

    def exclusions(self, supports: Collection[Support]) -> Rows:
        """No-good cuts. They make the search finite, however weak the other cuts are."""
        fewest, most = self._sizes
        wanted = [support for support in supports if fewest <= len(support) <= most]
        if fewest == most:
            return Program.exact(
                self.binaries[np.array(wanted, dtype=np.intp).reshape(len(wanted), most)], 1.0, most - 1
            )
        signs = np.full((len(wanted), len(self.binaries)), -1.0)
        for row, support in zip(signs, wanted, strict=True):
            row[list(support)] = 1.0
        return Program.exact(self.binaries, signs, [len(support) - 1 for support in wanted])

    def support_of(self, values: Array) -> Support:
        shares = values[self.binaries]
        return tuple(sorted(np.argsort(-shares)[: np.clip(np.count_nonzero(shares > 0.5), *self._sizes)].tolist()))

    def proved_bound(self, solver_bound: float) -> float:
        """What a bound of the solver's proves about the supports that its tree could still choose."""
        if solver_bound == math.inf:
            return math.inf
        # It may forget nodes that were within its gap, and each reduced cost may be off over a range of up to 2.
        error = ABSOLUTE_GAP + SLACK + 2 * TOLERANCE * self.program.size
        bound = self.program.objective_value(min(solver_bound, 1.0) - error)
        return bound if self.has_objective and bound > self.floor else -math.inf

    def _clipped(self, gains: Array, heights: Array) -> Array:
        """A gain that takes its cut down by `heights` on every support that holds its group need be no larger."""
        heights = np.maximum(heights + largest_rise(gains, self._sizes[1]), 0.0) * (1 + ROUNDING)
        return np.minimum(gains, heights[:, None])

    def _stored_rows(self) -> list[Rows]:
        store = self.relaxation.optimality
        if self.has_objective:
            return [self.optimality_rows(store.constants, store.gains)]
        return []
