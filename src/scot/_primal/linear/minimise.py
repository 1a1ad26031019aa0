"""Minimise an objective of pieces over some of the variables."""

import numpy as np

from scot._model.structure import Structure
from scot._objectives.pieces import Pieces
from scot._oracle.cluster import Cluster
from scot._primal.linear.program import Program
from scot._primal.linear.solver import TOLERANCE, Solution, Solver
from scot._primal.linear.squares import Squares
from scot._util.types import Array, Indices

#: Tangents are added until the squares are this exact, relative to the objective's terms.
_ACCURACY, _MOST_ROUNDS = 1e-11, 60
#: A sample takes one hinge in so many, if that leaves enough for each variable.
_SAMPLED, _LEAST_SAMPLE, _HINGES_PER_VARIABLE = 4, 100, 4


def minimise(
    pieces: Pieces, structure: Structure, columns: Indices, guess: Array | None, cluster: Cluster
) -> tuple[Program, Solver, Solution]:
    guess = sampled_minimiser(pieces, structure, columns, cluster) if guess is None else guess
    program = Program.of(pieces, structure, columns, guess)
    solver = Solver(program.cost, program.rows, cluster, None if guess is None else program.point_of(guess[columns]))
    return program, solver, _solve(program, solver)


def sampled_minimiser(pieces: Pieces, structure: Structure, columns: Indices, cluster: Cluster) -> Array | None:
    """The simplex method takes a step for each hinge that it crosses, so it should start near the end."""
    if len(pieces.knots) < _SAMPLED * max(_LEAST_SAMPLE, _HINGES_PER_VARIABLE * len(columns)):
        return None
    taken = np.sort(np.random.default_rng(0).permutation(len(pieces.knots))[::_SAMPLED])
    hinges, knots = _SAMPLED * pieces.hinges[taken], _SAMPLED * pieces.knots[taken]
    # A slope that balances the hinges, as a quantile's does, is sampled with them.
    total, sampled = pieces.hinges.sum(axis=0), hinges.sum(axis=0)
    slope = pieces.slope + (sampled - total) * np.clip(pieces.slope @ total / (total @ total or 1.0), -1, 0)
    sample = pieces._replace(slope=slope, hinges=hinges, knots=knots)
    program, _, solution = minimise(sample, structure, columns, None, cluster)
    return None if solution.point is None else structure.expand(columns, solution.point[: len(columns)] * program.units)


def _solve(program: Program, solver: Solver) -> Solution:
    if not len(program.curved):
        return solver.solve(program.lower, program.upper)
    squares = Squares(program)
    solver.add_cuts(squares.outermost())
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        solution = solver.solve(program.lower, program.upper)
        if not rounds_left:
            break  # More cuts would leave the solver with rows for which the solution has no multipliers.
        if solution.ray is not None and squares.can_go_farther:
            solver.add_cuts(squares.outermost())
            continue
        if solution.point is None:
            break
        at, shortfalls = squares.shortfalls(solution.point)
        short = np.flatnonzero(shortfalls > 2 * TOLERANCE * program.cost[program.squares] * np.maximum(np.abs(at), 1))
        if not len(short) or shortfalls.sum() <= _ACCURACY * np.abs(program.cost) @ np.abs(solution.point):
            break
        solver.add_cuts(squares.tangents(short, at[short]))
    return solution
