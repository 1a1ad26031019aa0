"""A guess at the best ratio under least weights, from the assets that are best without them. It proves nothing."""

import numpy as np

from scot._model.limits import Limits
from scot._util.types import EPSILON, Array
from scot_native.solvers.qp import solve_qp

_MOST_SOLVES = 60
#: A search among more variables than this could keep a stop waiting.
_MOST_VARIABLES = 100


def with_least_weights(hessian: Array, limits: Limits, x: Array, least: Array) -> Array | None:
    """Minimise the variance of a multiple of the weights, depth first: each that is too small is dropped or raised.

    `hessian` and `limits` are for that multiple and then the helpers. The positions keep their signs in `x`.
    """
    held, helpers = np.flatnonzero(x), np.arange(len(x), len(hessian))
    columns, count = np.append(held, helpers), len(held)
    if not count or len(columns) > _MOST_VARIABLES:
        return None
    hessian, zero = hessian[columns[:, None], columns], np.zeros(len(columns))
    unit = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), hessian.max() or 1.0))
    # Row j is the size of position j, less its least.
    margins = np.pad(np.diag(np.sign(x[held])) - least[held, None], ((0, 0), (0, len(helpers))))
    rows, row_upper = np.vstack([limits.rows[:, columns], margins]), np.append(limits.row_upper, [np.inf] * count)
    lower = np.append(np.where(x[held] > 0, 0.0, -np.inf), limits.lower[helpers])
    upper = np.append(np.where(x[held] > 0, np.inf, 0.0), limits.upper[helpers])
    waiting, best, least_variance = [(np.ones(len(columns), dtype=bool), np.full(count, -np.inf))], None, np.inf
    for _ in range(_MOST_SOLVES):
        if not waiting:
            break
        is_kept, floors = waiting.pop()
        box = np.where(is_kept, lower, 0.0), np.where(is_kept, upper, 0.0)
        model = 0.0, zero, hessian, zero, zero, unit, 0.0, 4 * EPSILON, False
        y = solve_qp(*model, *box, np.ascontiguousarray(rows), np.append(limits.row_lower, floors), row_upper)[0]
        if y is None or (variance := y @ hessian @ y) >= least_variance or y[:count].sum() <= 0:
            continue
        shortfalls = np.where((y[:count] != 0) & (floors < 0), -margins @ y, 0.0)
        if shortfalls.max() <= 0:
            best, least_variance = y[:count] / y[:count].sum(), variance
            continue
        is_split = np.arange(len(columns)) == np.argmax(shortfalls)
        waiting += [(is_kept & ~is_split, floors), (is_kept, np.where(is_split[:count], 0.0, floors))]
    return None if best is None else np.bincount(held, best, len(x)).astype(np.float64)
