"""A master on any MIP solver.

The solver only ever rules supports out, on a program looser than its own tolerances. Each support that it lets through
is fitted, or bounded by a cut that we evaluate, and then excluded. The proof is that none is left.
"""

import math
from dataclasses import replace

from scot._masters.master import Master, VectorReferee
from scot._masters.mip.formulation import Formulation
from scot._masters.mip.lifted import LiftedFormulation
from scot._masters.mip.neighbours import explore
from scot._masters.mip.relaxation import Relaxation
from scot._masters.mip.solver import MipSolver
from scot._masters.mip.trees import SingleTree, Tree
from scot._primal.primal import Fit
from scot._util.types import Support

#: The fewest and the most neighbours proposed beside a tree's own solutions. More go as the search drags on.
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 500
#: The solver's own time limit is a backstop. It comes after the search's, so that it never looks like a failure.
_GRACE_SECONDS = 0.1


class MipMaster(Master):
    def __init__(self, solver: MipSolver, formulation: str, referee: VectorReferee, *, quadratic: bool) -> None:
        self.formulation_name = formulation
        self.capabilities = replace(solver.capabilities, quadratic_cuts=quadratic)
        self._solver, self._referee = solver, referee
        self._relaxation = Relaxation(referee, lifted=formulation != "perspective")
        self._quadratic_cuts_on = False

    def add_cuts(self, fit: Fit, *, quadratic: bool) -> None:
        self._quadratic_cuts_on = quadratic and self.capabilities.quadratic_cuts
        if len(fit.support) == self._relaxation.structure.group_count:
            self._relaxation.round(fit)
        # A model that was certified for a poor incumbent would be weak.
        if self._referee.incumbent is None or self._relaxation.first_guess() is None:
            self._relaxation.refresh()
        self._relaxation.learn(fit, quadratic=self._quadratic_cuts_on)

    def propose(self) -> list[Support]:
        if (guess := self._relaxation.first_guess()) is not None:
            return [guess]  # With no incumbent there is no M, and a tree would choose blindly.
        while (supports := self._without_tree()) is None:
            tree = Tree(self._formulate())
            self._solve(tree)
            if tree.found:
                supports = sorted(tree.found, key=tree.found.__getitem__)
                return self._with_neighbours(supports)
            if not self._relaxation.is_exhausted and not self._fall_back():
                return []
        return supports

    def search(self) -> None:
        while (supports := self._without_tree()) is None:
            tree = SingleTree(self._formulate(), quadratic=self._quadratic_cuts_on)
            self._solve(tree)
            if not (self._relaxation.is_exhausted or tree.is_outdated or self._fall_back()):
                return
        for support in supports:
            self._referee.examine(support)
            self._relaxation.raise_bound(math.inf)

    def close(self) -> None:
        self._solver.close()

    def _without_tree(self) -> list[Support] | None:
        """The supports that are left, if that is none or one."""
        relaxation = self._relaxation
        relaxation.refresh()
        if self._referee.should_stop():
            return []
        if not relaxation.is_exhausted:
            support = relaxation.domain.only_support()
            if support is None:
                return None
            if support not in self._referee.fits:
                return [support]
        relaxation.raise_bound(math.inf)
        return []

    def _formulate(self) -> Formulation:
        if self._relaxation.is_lifted:
            big_m, sos1 = self.formulation_name != "sos1", self.formulation_name != "big-m"
            formulation: Formulation = LiftedFormulation(self._relaxation, big_m=big_m, sos1=sos1)
        else:
            formulation = Formulation(self._relaxation)
        formulation.add_cuts(self._solver.size_limit)
        return formulation

    def _solve(self, tree: Tree) -> None:
        seconds = max(self._referee.seconds_left, 0.0) + _GRACE_SECONDS
        outcome = self._solver.solve(tree.formulation.program, tree, seconds)
        self._referee.counts["nodes"] += outcome.nodes
        self._referee.counts["trees"] += 1
        if tree.error is not None:
            raise tree.error
        tree.conclude(outcome.bound)

    def _fall_back(self) -> bool:
        """After a tree that failed, go on in the binaries alone, which are easier on a solver."""
        if self._referee.should_stop() or not self._relaxation.is_lifted:
            return False
        self._relaxation.drop_lifting()
        return True

    def _with_neighbours(self, supports: list[Support]) -> list[Support]:
        # The tree's own choice is fitted in any case, so that each iteration excludes at least one support.
        survivors = [
            support for support in supports if not self._relaxation.rules_out(support) or support == supports[0]
        ]
        wanted = min(_FEWEST_NEIGHBOURS + len(self._referee.fits) // 2, _MOST_NEIGHBOURS)
        return survivors + explore(self._relaxation, supports, wanted)
