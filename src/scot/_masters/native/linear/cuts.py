"""Cuts from one row at a time, which use that a variable is zero unless its group is chosen."""

from typing import NamedTuple

import numpy as np

from scot._primal.linear.certificate import FAR
from scot._primal.linear.rows import Rows
from scot._util.types import Array, Indices

#: A row whose limit is nearer than this to a multiple of the divisor gives an unstable cut.
_LEAST_FRACTION = 0.01
_LONGEST_ROW, _MOST_ROWS, _MOST_DIVISORS, _MOST_FLIPS = 300, 100, 16, 4
_LEAST_DEPTH = 1e-3
#: Each cut is loosened by this share of its terms, which is far more than its rounding.
_MARGIN = 1e-11


class Switches(NamedTuple):
    """Each variable v lies between `low * z` and `high * z`, where z is its share, or 1 if `share` is negative."""

    share: Indices
    low: Array
    high: Array

    def of_terms(self, columns: Indices, values: Array) -> Switches:
        """The same for `values * v[columns]`."""
        ends = values * self.low[columns], values * self.high[columns]
        return Switches(self.share[columns], np.minimum(*ends), np.maximum(*ends))


def pair_cuts(rows: Rows, switches: Switches) -> Rows:
    """For rows `w1 + w2 <= b` of two switched terms, such as limits on a ramp.

    The largest value of `w1 + w2`, or of w1, is known for each of the four choices of z1 and z2. Each cut is a plane
    in z that lies above all four.
    """
    pairs = rows.take(np.flatnonzero(rows.lengths == 2))
    columns, values = np.tile(pairs.columns, 2).reshape(-1, 2), np.append(pairs.values, -pairs.values).reshape(-1, 2)
    b, is_switched = np.append(pairs.upper, -pairs.lower), (switches.share >= 0) & (switches.high - switches.low <= FAR)
    is_kept = is_switched[columns].all(axis=1) & (np.ptp(switches.share[columns], axis=1) > 0) & (np.abs(b) <= FAR)
    # Each pair comes in both orders.
    columns, values = (np.vstack([each[is_kept], each[is_kept, ::-1]]) for each in (columns, values))
    b, (shares, low, high) = np.tile(b[is_kept], 2), switches.of_terms(columns, values)
    (first, second), margin = np.minimum(high.T, b), _MARGIN * (np.abs(b) + (np.abs(low) + np.abs(high)).sum(axis=1))
    of_sum = np.column_stack([values, -np.maximum(np.minimum(high.sum(axis=1), b) - second, first), -second])
    of_first = np.column_stack([values * [1, 0], -first, -np.maximum(np.minimum(high[:, 0], b - low[:, 1]) - first, 0)])
    return Rows.stacked(
        [Rows.of_entries(np.hstack([columns, shares]), cut, -np.inf, margin) for cut in (of_sum, of_first)]
    )


def rounding_cuts(rows: Rows, switches: Switches, point: Array) -> Rows:
    """Mixed-integer rounding of the rows that are nearly tight at `point` and hold a fractional share."""
    shares, activity = np.where(switches.share >= 0, point[switches.share], 1.0), rows.activities(point)
    is_fractional = (np.abs(shares - 0.5) < 0.499) & (switches.high - switches.low <= FAR)
    is_useful = (rows.lengths > 2) & (rows.lengths <= _LONGEST_ROW) & (rows.sizes(1.0 * is_fractional) > 0)
    sides = np.argwhere(is_useful & (np.array([rows.upper - activity, activity - rows.lower]) < 0.01))[:_MOST_ROWS]
    cuts, limits = np.zeros((len(sides), len(point))), np.full(len(sides), np.inf)
    for number, (side, row) in enumerate(sides):
        entries = slice(rows.starts[row], rows.starts[row + 1])
        columns, values = rows.columns[entries], rows.values[entries] * (1 - 2 * side)
        terms, limit = switches.of_terms(columns, values), -rows.lower[row] if side else rows.upper[row]
        if (found := _rounded(terms, limit, values * point[columns], shares[columns])) is not None:
            on_terms, on_shares, limits[number] = found
            cuts[number, columns] = on_terms * values
            np.add.at(cuts[number], terms.share[terms.share >= 0], on_shares[terms.share >= 0])
    is_found = np.isfinite(limits)
    return Rows.of(cuts[is_found], -np.inf, limits[is_found])


def _rounded(terms: Switches, limit: float, w: Array, z: Array) -> tuple[Array, Array, float] | None:
    """The deepest cut from `sum(w) <= limit`, as its entries for w and for z, and its upper limit.

    Each w is written as `low z` and more, or as `high z - s`, and each z may be written as `1 - y`. Over a divisor, the
    row is then `a @ y - sum(s) <= b` with whole y and with y, s >= 0. If f is the fraction of b, it implies
    `(floor(a) + max(frac(a) - f, 0) / (1 - f)) @ y - sum(s) / (1 - f) <= floor(b)`.
    """
    share, low, high = terms
    has_low, has_high = low >= -FAR, high <= FAR
    if not (has_low | has_high).all():
        return None
    low, high = np.where(has_low, low, 0.0), np.where(has_high, high, 0.0)
    # The axes are the way of writing the row, the divisor, and the term.
    doubtful = np.argsort(np.abs(z - 0.5))[: min(np.count_nonzero(np.abs(z - 0.5) < 0.499), _MOST_FLIPS)]
    is_turned = np.tile(np.vstack([z > 0.5, (z > 0.5) ^ (np.arange(len(z)) == doubtful[:, None])]), (2, 1))[:, None]
    is_nearer_high = has_high & (high * z - w < w - low * z)
    is_high = np.repeat([~has_low, ~has_low | is_nearer_high], len(is_turned) // 2, axis=0)[:, None]
    ends = np.where(is_high, high, low)
    sizes = np.abs(np.column_stack([low, high])[np.argsort(np.abs(z - 0.5), kind="stable")])
    sizes = sizes[(sizes > 1e-3 * sizes.max())][:_MOST_DIVISORS]
    divisors = np.append(sizes, sizes / 2)[:, None]
    b = (limit - (ends * is_turned).sum(axis=2, keepdims=True)) / divisors
    f, a = (b % 1).clip(_LEAST_FRACTION / 2, 1 - _LEAST_FRACTION / 2), np.where(is_turned, -ends, ends) / divisors
    on_y, on_s = (np.floor(a) + np.maximum(a % 1 - f, 0) / (1 - f)) * (share >= 0), 1 / (divisors * (1 - f))
    on_w, on_z = on_s * is_high, np.where(is_turned, -on_y, on_y) - on_s * is_high * high
    # A term that is never positive can also be an s as it stands.
    is_plain = ~is_turned & has_high & (high <= 0) & (on_s * w > on_w * w + on_z * z + 1e-9)
    on_w, on_z = np.where(is_plain, on_s, on_w), np.where(is_plain, 0.0, on_z)
    limits = np.floor(b[..., 0]) - (on_y * is_turned + on_z * (share < 0)).sum(axis=2)
    on_z = on_z * (share >= 0)
    lengths = np.sqrt((on_w**2 + on_z**2).sum(axis=2)) + 1e-9
    depths = (on_w @ w + on_z @ z - limits) / lengths * (np.abs(f[..., 0] - 0.5) <= 0.5 - _LEAST_FRACTION)
    if not depths.size or depths.max() < _LEAST_DEPTH:
        return None
    best = np.unravel_index(np.argmax(depths), depths.shape)
    margin = _MARGIN * (abs(limit) + np.abs(low).sum() + np.abs(high).sum()) / divisors[best[1], 0]
    return on_w[best] / lengths[best], on_z[best] / lengths[best], float((limits[best] + margin) / lengths[best])
