"""Scaling never makes a row stricter, and gives the solver the same numbers in any units."""

import numpy as np
import pytest

from scot._masters.mip.program import SLACK, TOLERANCE, Program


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
