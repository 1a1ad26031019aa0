"""Choose k and the ridge by cross-validation, within one time limit. The estimators and the tables share this."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scot._model.result import Result, Status
from scot._model.result_display import format_gap
from scot._util.errors import InputError
from scot._util.types import Array, Indices

NO_MODEL = (Status.UNBOUNDED, Status.INFEASIBLE)
#: The default ridges, as shares of the loss's curvature along a typical column.
_SHRINKAGES = (0.0, 1e-3, 1e-2, 1e-1, 1.0)
#: In place of the first, where there are too few rows for a proof without a ridge.
_LEAST_WIDE_SHRINKAGE = 1e-4
#: Even a solve with no time takes some, so this many seconds late the remaining ones are skipped.
_GRACE = 0.4

#: From a fold, a ridge, some sizes and a time limit to the best model of each size.
type Solve = Callable[[int, Any, Sequence[int], float | None], list[Result]]
#: From work and a count to the results by number.
type Map = Callable[[Callable[[int], Any], int], Mapping[int, Any]]


class Budget:
    """A time limit that several solves share."""

    def __init__(self, seconds: float | None) -> None:
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds

    def left(self, share: float = 1.0) -> float | None:
        return None if self._deadline == math.inf else max(self._deadline - time.monotonic(), 0.0) * min(share, 1.0)

    @property
    def is_overdrawn(self) -> bool:
        return time.monotonic() > self._deadline + _GRACE


@dataclass(frozen=True, eq=False)
class Validation:
    ks: Sequence[int]
    ridges: Sequence[Any]
    #: By fold, ridge and size; higher is better. NaN where a fold says nothing, and minus infinity for no best model.
    scores: Array
    #: The gaps of the models that were not proved.
    gaps: Sequence[float]
    #: How many models were not reached in time.
    skipped: int

    @property
    def used_folds(self) -> Indices:
        """Those that score every candidate, or else the one that scores most."""
        counts = np.count_nonzero(~np.isnan(self.scores), axis=(1, 2))
        return np.flatnonzero(counts == counts.max())[: None if counts.max() == self.scores[0].size else 1]

    @property
    def best(self) -> tuple[int, int]:
        """The places of a ridge and a size. Of those that tie, the smallest size wins, and then the first ridge."""
        means = self.scores[self.used_folds].mean(axis=0).T
        if not len(usable := means[np.isfinite(means)]):
            if self.skipped:
                return len(self.ridges) - 1, len(self.ks) - 1
            raise InputError(
                "no k has a score on every fold. Either the scoring is undefined on the folds, or the bounds force in "
                "more than k features, or the classes are separable on a fold, which a positive ridge mends"
            )
        # Rounding must not favour a larger k. The second term is for an exact fit, whose squared error is all rounding.
        rounding = 1e-9 * abs(usable.max()) + 1e-24 * np.ptp(usable)
        size, ridge = divmod(int(np.argmax(means >= usable.max() - rounding)), len(self.ridges))
        return ridge, size

    @property
    def unfinished(self) -> str | None:
        """What a stop left undone."""
        total, parts = self.scores.size, []
        if self.gaps:
            gap = format_gap(max(self.gaps))
            parts.append(
                f"{len(self.gaps)} of the {total} models that chose k are not proved optimal; the largest gap is {gap}"
            )
        if self.skipped:
            parts.append(f"cross-validation stopped before {self.skipped} of its {total} models")
        return "; ".join(parts) or None

    @property
    def unscored(self) -> str | None:
        count = 0 if self.skipped else int(np.isnan(self.scores).any(axis=(1, 2)).sum())
        cause = "their held-out rows lack the events or the classes that the score needs"
        return (
            f"{count} of the {len(self.scores)} folds score nothing and are left out, since {cause}" if count else None
        )


def one_by_one(work: Callable[[int], Any], count: int) -> dict[int, Any]:
    return {number: work(number) for number in range(count)}


def cross_validate(
    folds: int,
    ridges: Sequence[Any],
    ks: Sequence[int],
    solve: Solve,
    score: Callable[[int, Result], float],
    whole: Budget,
    run: Map = one_by_one,
    workers: int = 1,
) -> Validation:
    """One path for each fold and ridge. A fold's share of the budget is left for the fit to all the rows."""
    budget, count = Budget(whole.left(folds / (folds + 1))), folds * len(ridges)

    def scored_path(number: int) -> tuple[list[float], list[float]]:
        fold, ridge = divmod(number, len(ridges))
        if (seconds := budget.left(workers / (count - number))) is None:
            results = solve(fold, ridges[ridge], ks, None)
        else:
            # One hard size must not take the time of all the larger ones.
            own, results = Budget(seconds), []
            for place, k in enumerate(ks):
                if not budget.is_overdrawn:
                    results += solve(fold, ridges[ridge], [k], own.left(1 / (len(ks) - place)))
        scores = [
            -math.inf if each.status in NO_MODEL or each.objective == math.inf else score(fold, each)
            for each in results
        ]
        return scores, [each.gap for each in results if each.status not in (Status.OPTIMAL, *NO_MODEL)]

    scores, paths = np.full((count, len(ks)), np.nan), run(scored_path, count)
    for number, (of_path, _) in paths.items():
        scores[number, : len(of_path)] = of_path
    gaps = [gap for _, of_path in paths.values() for gap in of_path]
    skipped = scores.size - sum(len(of_path) for of_path, _ in paths.values())
    return Validation(ks, ridges, scores.reshape(folds, len(ridges), len(ks)), gaps, skipped)


def default_ridges(curvature: float, shape: tuple[int, int]) -> list[float]:
    """`curvature` is the loss's second derivative along a typical column, which a ridge of that size would double."""
    least = _LEAST_WIDE_SHRINKAGE * (shape[0] < 2 * shape[1])
    return [float(f"{max(shrinkage, least) * (curvature or 1.0):.3g}") for shrinkage in _SHRINKAGES]
