"""Tangents below a program's squares."""

import numpy as np

from scot._primal.linear.program import Program
from scot._primal.linear.rows import Rows
from scot._util.types import Array, Indices

#: A square that no share scales.
WHOLE = -1
#: Tangents are taken no farther out than this, in a program's units.
FARTHEST = 1e6


class Squares:
    """With its group's share z, a square is at least `v**2 / (2 z)`, and so at least `a v - a**2 z / 2` for any a.

    That is its tangent at a when z is 1, and zero when z and v are 0. `shares` has the variable z of each square.
    """

    def __init__(self, program: Program, shares: Indices | None = None) -> None:
        self._program = program
        self._shares = np.full(len(program.curved), WHOLE) if shares is None else shares
        self._lower, self._upper = program.lower[program.curved], program.upper[program.curved]
        self._weights = program.cost[program.squares]
        #: How far out the outermost tangents are.
        self._reach = np.maximum(2 * np.abs(program.cost[program.curved]) / self._weights, 4.0)

    def outermost(self) -> Rows:
        """Each call goes farther, for a program that the last left unbounded."""
        reach, self._reach = np.minimum(self._reach, FARTHEST), 32 * self._reach
        at = np.concatenate([np.clip(side * reach, self._lower, self._upper) for side in (-1, 1)])
        return self.tangents(np.tile(np.arange(len(reach)), 2)[at != 0], at[at != 0])

    @property
    def can_go_farther(self) -> bool:
        return bool(((self._reach < 32 * FARTHEST) & (self._upper - self._lower > FARTHEST)).any())

    def shortfalls(self, point: Array) -> tuple[Array, Array]:
        """For each square: where its best tangent at `point` touches, and how much that would add to the objective."""
        values, shares = point[self._program.curved], np.where(self._shares == WHOLE, 1.0, point[self._shares])
        at = (values / np.maximum(shares, 1e-3)).clip(self._lower, self._upper).clip(-FARTHEST, FARTHEST)
        return at, self._weights * np.maximum(at * (values - at * shares / 2) - point[self._program.squares], 0.0)

    def tangents(self, which: Indices, at: Array) -> Rows:
        program, shares, sizes = self._program, self._shares[which], np.maximum(np.abs(at), 1.0)
        heights, is_whole = at * at / 2 / sizes * (1 + 1e-15), shares == WHOLE
        columns = np.column_stack([program.curved[which], program.squares[which], shares])
        values = np.column_stack([at / sizes, -1 / sizes, -heights * ~is_whole])
        return Rows.of_entries(columns, values, -np.inf, heights * is_whole)
