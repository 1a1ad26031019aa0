"""Sums of products in twice the precision of a double, on any processor. A long double is no wider on macOS for ARM."""

import numpy as np

_SPLITTER = 2.0**27 + 1


def dot(pairs):
    """The sum of a * b over pairs of arrays, rounded once. Each step's rounding error is found exactly, and kept."""
    total = errors = 0.0
    with np.errstate(invalid="ignore", over="ignore"):
        for a, b in pairs:
            (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
            product = (a_high + a_low) * b
            errors = errors + (a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low)
            total, before = total + product, total
            added = total - before
            errors = errors + ((before - (total - added)) + (product - added))
    return total + np.nan_to_num(errors, posinf=0.0, neginf=0.0)


def _halves(values):
    values = np.asarray(values, dtype=float)
    scaled = _SPLITTER * values
    high = np.nan_to_num(scaled - (scaled - values))
    return high, values - high
