"""The event that turns quadratic cuts on, and that ends DiHOA's multiple-tree phase."""

import math


class FlatBound:
    """Fires, for good, at the first iteration that closes no more than a share `tolerance` of the gap.

    The paper tests `lb^q - lb^(q-1) <= ε`. A share means the same whatever the size of the objective. An infinite
    tolerance fires before the first iteration.
    """

    def __init__(self, tolerance: float, lower_bound: float) -> None:
        self.fired = tolerance == math.inf
        self._tolerance = tolerance
        self._previous = lower_bound

    def observe(self, lower_bound: float, upper_bound: float) -> None:
        previous, self._previous = self._previous, lower_bound
        if lower_bound <= previous:
            self.fired = True
        elif math.isfinite(previous):
            self.fired |= (lower_bound - previous) <= self._tolerance * (upper_bound - previous)
