"""Local problems on Ipopt, which takes a term that is not quadratic as it is."""

import numpy as np
from scipy.linalg import qr

from scot._objectives.node import Expansion
from scot._primal.local.solver import LocalProblem, LocalSolver, Polyhedron
from scot._util.errors import InputError
from scot._util.types import Array

try:
    import ipyopt
except ImportError:
    raise InputError(
        "local_solver='ipopt' needs `pip install ipyopt`, which compiles against Ipopt (on Debian, install "
        "coinor-libipopt-dev, liblapack-dev, libblas-dev and pkg-config first); or choose local_solver='osqp'"
    ) from None

_OPTIONS: dict[str, int | float | str] = {
    "print_level": 0,
    "sb": "yes",  # No banner.
    "option_file_name": "",  # It would read ipopt.opt in the working directory.
    "tol": 1e-10,
    "max_iter": 100,
    "jac_c_constant": "yes",
    "jac_d_constant": "yes",
    "bound_relax_factor": 1e-10,  # On a small support the constraints may leave no interior.
    # Each solve starts from the last one's answer, which a large barrier would push away from its constraints.
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_slack_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "mu_strategy": "adaptive",
    "mu_min": 1e-20,  # The default keeps x so far inside its bounds that ADMM stalls.
}
#: Ipopt's statuses: solved, nearly solved, the steps are tiny, stopped by us, the only feasible point, out of steps.
_USABLE = (0, 1, 3, 5, 6, -1)
#: An equality that is this close to a combination of the others adds nothing to them.
_DEPENDENT = 1e-10


class Ipopt(LocalSolver):
    """It sees variables and rows of about unit size. It keeps the GIL, and so two threads never meet in MUMPS."""

    def __init__(self, problem: LocalProblem) -> None:
        self._problem = problem
        width = len(problem.columns)
        self._weights, self._pull = np.zeros((2, width))
        self._triangle = np.tril_indices(width)
        lower, upper, rows, row_lower, row_upper = _without_repeats(problem.polyhedron())
        self._multipliers = {"mult_g": np.zeros(len(rows)), "mult_x_L": np.zeros(width), "mult_x_U": np.zeros(width)}
        entries = np.nonzero(rows)
        self._solver = ipyopt.Problem(
            width, lower, upper,
            len(rows), row_lower, row_upper,
            (entries[0], entries[1]), (self._triangle[0], self._triangle[1]),
            lambda z: self._expand(z, 0).value,
            lambda z, out: np.copyto(out, self._expand(z, 1).gradient),
            lambda z, out: np.copyto(out, rows @ z),
            lambda _, out: np.copyto(out, rows[entries]),
            lambda z, _, factor, out: np.copyto(out, factor * self._expand(z, 2).hessian[self._triangle]),
            lambda *_: not problem.should_stop(),
            ipopt_options=_OPTIONS,
        )  # fmt: skip

    def minimise(self, x: Array, weights: Array, pull: Array) -> None:
        self._weights, self._pull = weights, pull
        z, _, status = self._solver.solve(x / self._problem.unit, **self._multipliers)
        if status in _USABLE and np.isfinite(z).all():
            x[:] = z * self._problem.unit
        else:
            for multipliers in self._multipliers.values():
                multipliers[:] = 0.0

    def close(self) -> None:
        del self._solver  # Its callbacks refer to this object, in a cycle that the collector cannot see.

    def _expand(self, z: Array, order: int) -> Expansion:
        """The function to minimise, in Ipopt's units."""
        problem, weights = self._problem, self._weights
        x, per_unit = z * problem.unit, problem.unit / problem.length
        value, gradient, hessian = problem.node.expand(problem.columns, x, order)
        return Expansion(
            float(value + x @ (weights * x / 2 - self._pull)) / problem.length**2,
            (gradient + weights * x - self._pull) * per_unit / problem.length if order >= 1 else gradient,
            (hessian + np.diag(weights)) * np.outer(per_unit, per_unit) if order >= 2 else hessian,
        )


def _without_repeats(polyhedron: Polyhedron) -> Polyhedron:
    """Leave out dependent equalities. On a small support they can outnumber the variables, which Ipopt refuses."""
    lower, upper, rows, row_lower, row_upper = polyhedron
    kept, equal = np.isfinite(row_lower) | np.isfinite(row_upper), np.flatnonzero(row_lower == row_upper)
    if len(equal):
        triangle, order = qr((rows[equal] * (lower < upper)).T, mode="r", pivoting=True)
        kept[equal[order[np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT) :]]] = False
    return Polyhedron(lower, upper, rows[kept], row_lower[kept], row_upper[kept])
