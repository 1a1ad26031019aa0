"""The feasibility and the score of an answer. No lower bound rests on this."""

import numpy as np
from flint import arb

from scot_check.arithmetic import Array, Ball, Indices, down, norm_above, rational
from scot_check.functions import dense, require
from scot_check.statement import Statement, lowest


@np.errstate(all="ignore")
def appraise(problem: Statement, x: Array) -> tuple[float, float]:
    """Above the score of the user's x, and above the most that it misses a row or a cone by, as a share of the
    size of that constraint's terms. Everything else must hold exactly."""
    n, chosen = len(x), np.setdiff1d(problem.group[x != 0], [-1])
    columns = np.flatnonzero(np.isin(problem.group, [-1, *chosen]))
    require(len(chosen) <= problem.k, f"the answer has {len(chosen)} non-zeros, but k is {problem.k}")
    require(((problem.low[:n] <= x) & (x <= problem.high[:n])).all(), "the answer breaks a bound")
    require((abs(x) >= problem.least)[columns].all(), "the answer has a coefficient below its least size")
    activity, terms = Ball(problem.rows) @ x, (Ball(abs(problem.rows)) @ abs(x)).low
    misses = -np.minimum(down(activity.low - problem.low[n:]), down(problem.high[n:] - activity.high))
    for F, centre, limit, slope in problem.cones:
        left, size = Ball(F) @ x - centre, (Ball(abs(F)) @ abs(x) + abs(centre)).low
        right, more = Ball(slope) @ x + limit, Ball(abs(slope)) @ abs(x) + abs(limit)
        misses = np.append(misses, (Ball(norm_above(left)) - right).high)
        terms = np.append(terms, (more + down(np.sqrt(abs((Ball(size) @ size).low)))).low)
    miss = np.where(misses < 1e-140, 0.0, -down(-misses / abs(terms))).max(initial=0.0)
    return -lowest(-_score_at(problem, x, chosen, columns)), float(miss)


def _score_at(problem: Statement, x: Array, chosen: Indices, columns: Indices) -> arb:
    f, designs = problem.functions[0], []
    value = (
        f.linear @ np.append(x, 1.0)
        + (Ball(problem.ridge) * x @ x) * 0.5
        + Ball(problem.prices)[chosen] @ (chosen >= 0)
    )
    value = sum((Ball(P) @ x @ x * 0.5 for P in f.matrices), value)
    total = arb(float(value.mid), float(value.radius))
    for loss, X, ys, weights, offset in f.rows:
        design = np.c_[dense(X[:, columns[columns < X.shape[1]]]), np.ones((len(ys), int(problem.intercept)))]
        margins = Ball(design) @ x[columns] + offset
        designs.append(design)
        for mid, radius, y, weight in np.c_[margins.mid, margins.radius, ys, weights].tolist():
            t = arb(mid, radius)
            other = (t - y) * (t - y) if loss == "squares" else t.exp() - y * t if loss == "poisson" else None
            total += weight * ((-y * t).exp().log1p() if other is None else other)
    if problem.criterion is None:
        return total
    misfit = problem.functions[0].row_count * total.upper().log() if f.is_quadratic else 2 * total
    return misfit + problem.for_size(len(chosen)) + problem.for_rank(rational(np.vstack(designs)).rank())
