"""The solver that fits a support from the nodes' sums, with no consensus among them."""

from scot._oracle.oracle import Oracle
from scot._oracle.vectors import VectorOracle
from scot._primal.newton import Newton
from scot._primal.primal import Primal


def needs_simplex(oracle: VectorOracle) -> bool:
    """Whether the objective has kinks, or is linear under linear constraints."""
    is_linear = oracle.has_pieces and not oracle.structure.norms and not oracle.pieces.curvature.any()
    return oracle.has_kinks or is_linear


def direct_solver(oracle: Oracle) -> Primal:
    if not needs_simplex(oracle):
        return Newton(oracle)
    from scot._primal.linear.fits import LinearFits

    return LinearFits(oracle)
