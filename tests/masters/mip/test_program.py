"""The program that a solver sees is a relaxation, and has the same numbers in any units."""

import itertools
import math
from contextlib import closing

import numpy as np
import pytest

import reference
from mip_support import search_of
from scot._masters.mip.gurobi import Gurobi
from scot._masters.mip.lifted import LiftedFormulation
from scot._masters.mip.program import SLACK, TOLERANCE, Program
from scot._masters.mip.relaxation import Relaxation
from scot._masters.mip.trees import Tree


@pytest.mark.parametrize("seed", range(20))
def test_a_point_on_a_row_stays_inside_it_by_more_than_the_tolerance(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-8, 8, size=6)
    lower = units * rng.choice([-1, -1e-9, 0, 1e6], size=6)
    x = lower + units * rng.choice([0, 0.3, 1], size=6)
    program = Program(0.0, 1.0)
    variables = program.add_continuous(lower, lower + units)
    coefficients = rng.normal(size=(30, 6)) * 10 ** rng.uniform(-8, 8, size=(30, 6))
    rows = program.scaled(variables, coefficients, coefficients @ x)

    origin = program.origin[variables]
    values = np.append(0.0, (x - origin) / np.maximum(lower + units - origin, origin - lower))
    assert ((program.lower <= values) & (values <= program.upper)).all()
    assert (rows.violations(values) < -SLACK / 2).all()
    sizes = np.abs(rows.coefficients)
    assert (sizes.max(axis=1) == 1).all() and (sizes[sizes > 0] >= TOLERANCE).all()


def test_units_do_not_reach_the_solver():
    def row(unit):
        program = Program(3 * unit, 5 * unit)
        binaries = program.add_binaries([0, 0], [1, 1])
        rows = program.scaled([program.objective, *binaries], [-1, -unit, -4 * unit], -6 * unit)
        assert program.objective_value(0.5) == pytest.approx(4 * unit)
        return [*rows.coefficients[0], *rows.limits]

    np.testing.assert_allclose([row(1e-4), row(1e10)], [[-0.5, -0.25, -1, -0.75 + SLACK]] * 2)


@pytest.mark.parametrize("sos1", [False, True])
@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_the_lifted_master_is_a_tight_relaxation_on_each_support(loss, sos1):
    case = reference.random_case(4, loss, p=300, n=5, k=2, ridge=5.0, intercept=True)
    values = {support: reference.fit(case, list(support)) for support in itertools.combinations(range(5), 2)}
    *better, worst = sorted(values, key=values.get)
    with search_of(case.problem(2)) as search, search_of(case.problem(2)) as other, closing(Gurobi(1)) as solver:
        search.examine(worst)
        relaxation = Relaxation(search, lifted=True)
        relaxation.refresh()
        for support in better[::2]:
            relaxation.learn(other.examine(support), quadratic=True)
        for support in better:
            relaxation.bound = 0.0  # What the last tree proved holds for its own support only.
            formulation = LiftedFormulation(relaxation, big_m=not sos1, sos1=sos1)
            formulation.add_cuts(math.inf)
            formulation.program.lower[formulation.binaries[list(support)]] = 1
            assert formulation.program.squares
            outcome = solver.solve(formulation.program, Tree(formulation), 60)
            assert formulation.proved_bound(outcome.bound) <= values[support]
            if support in better[::2]:
                assert formulation.proved_bound(outcome.bound) == pytest.approx(values[support], rel=1e-2)
