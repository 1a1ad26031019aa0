"""Watch a MIP master at work: every program, lazy cut and bound must spare each support that is below the cutoff."""

import itertools
import math
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

from mip_support import search_of
from scot._masters.mip.lifted import LiftedFormulation
from scot._masters.mip.master import MipMaster
from scot._masters.mip.program import SLACK
from scot._masters.mip.relaxation import Relaxation
from scot._masters.mip.trees import Tree
from scot._primal.allowed import Allowed


def witnesses(problem):
    """A feasible point on each support that has one. Its value, with the price, bounds the support's score."""
    with search_of(problem) as search:
        groups, selection = range(search.oracle.structure.group_count), search.selection
        sizes, primal = range(selection.fewest, selection.most + 1), Allowed(search.primal, search.oracle)
        fits = (primal.fit(support) for size in sizes for support in itertools.combinations(groups, size))
        priced = (replace(fit, value=fit.value + selection.price(fit.support)) for fit in fits)
        return sorted((fit for fit in priced if math.isfinite(fit.value)), key=lambda fit: fit.value)


def _highest(fit):
    return fit.value + fit.rounding + 1e-12 * abs(fit.value)


def _in_solvers_units(formulation, fit):
    program, oracle = formulation.program, formulation.relaxation.referee.oracle
    values = np.zeros(program.size)
    values[program.objective] = max(fit.value, formulation.floor) if formulation.has_objective else formulation.floor
    values[formulation.binaries[list(fit.support)]] = 1
    if isinstance(formulation, LiftedFormulation):
        x = formulation._x
        values[x] = fit.x
        others, least = np.setdiff1d(np.flatnonzero(program.is_binary), formulation.binaries), oracle.structure.min_abs
        if least is not None:
            others, sides = np.split(others, [-np.count_nonzero(least)])
            values[sides] = np.clip(fit.x[least > 0] < 0, program.lower[sides], program.upper[sides])
        if len(others):
            values[others] = 1 - values[formulation.binaries]
        if formulation._value != program.objective:
            values[formulation._value] = oracle.value(fit.x)
        if formulation._epigraphs is not None:
            parts = np.append(oracle.tangents(fit.x)[0], oracle.structure.ridge @ fit.x**2 / 2)
            values[formulation._epigraphs] = parts[: len(formulation._epigraphs)]
        for curvature, cover in formulation._squares.items():
            values[cover] = np.frombuffer(curvature) @ (fit.x - program.origin[x]) ** 2 / 2
    return (values - program.origin) / np.where(program._unit > 0, program._unit, 1.0)


@contextmanager
def audited(fits):
    """Yields counts of the checks made. A search for several supports bites most: cuts touch those it has found."""
    counts = Counter()

    def survivors(relaxation):
        return (fit for fit in fits if _highest(fit) < relaxation.referee.cutoff)

    def check_rows(tree, blocks, kind):
        for fit in itertools.islice(survivors(tree.relaxation), 8):
            values, program = _in_solvers_units(tree.formulation, fit), tree.formulation.program
            assert (program.lower - SLACK <= values).all() and (values <= program.upper + SLACK).all(), "box"
            for square in program.squares:
                assert square.weights @ values[square.variables] ** 2 <= values[square.cover] + SLACK
            assert not values[program.sos1].all(axis=1).any()
            for rows in blocks:
                is_no_good = (np.abs(rows.coefficients) == 1).all(axis=1) & (rows.limits == len(fit.support) - 1)
                may_cut = is_no_good & (fit.support in tree.relaxation.examined())
                assert (may_cut | (rows.violations(values) <= 0)).all(), kind
            counts[kind] += len(blocks) > 0
        return blocks

    def solve(master, tree, original=MipMaster._solve):
        check_rows(tree, tree.formulation.program.rows, "program")
        original(master, tree)

    def guarded(tree, action, argument, fallback, original=Tree._guarded):
        def checked(values):
            return check_rows(tree, action(values), "lazy")

        return original(tree, checked if fallback == [] else action, argument, fallback)

    def raise_bound(relaxation, bound, original=Relaxation.raise_bound):
        examined = relaxation.examined()
        if fit := next((fit for fit in survivors(relaxation) if fit.support not in examined), None):
            assert bound <= _highest(fit), f"the bound {bound} is above {fit.value}"
            counts["bound"] += 1
        original(relaxation, bound)

    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(MipMaster, "_solve", solve))
        patches.enter_context(mock.patch.object(Tree, "_guarded", guarded))
        patches.enter_context(mock.patch.object(Relaxation, "raise_bound", raise_bound))
        patches.enter_context(mock.patch("scot._solve.run.guess", lambda search: None))
        yield counts
