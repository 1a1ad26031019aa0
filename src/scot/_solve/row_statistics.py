"""The statistics of a result that need each row's own score: concordance and dispersion."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtrc, expit

from scot._model.result import Result
from scot._network.network import Network
from scot._objectives.binomial import Binomial
from scot._objectives.concordance import area_under_curve, concordant_pairs
from scot._objectives.logistic import Logistic
from scot._objectives.term import Agreement
from scot._util.types import Array

#: Counts are overdispersed if their variance is so many times the model's, and chance would seldom make it so.
_OVERDISPERSED, _CHANCE = 1.5, 1e-3


class ScoredRows:
    """This rank's terms, each with its rows' scores. Call every method on every rank."""

    def __init__(self, terms: list[Any], result: Result, agreement: Agreement, network: Network) -> None:
        self._terms, self._result, self._agreement, self._network = terms, result, agreement, network

    def _scored(self, term: Any) -> tuple[Array, Any, Array]:
        X, y, weights, offset = term._checked()
        support = self._result.support
        return (
            X[:, support] @ self._result.x[support] + self._result.intercept + (0 if offset is None else offset),
            y,
            weights,
        )

    def _trials(self, term: Logistic | Binomial) -> Array:
        """Rows of the scores, of the weights of their successes, and of those of their failures."""
        scores, y, weights = self._scored(term)
        signed = term._encode_target(y, self._agreement)
        # The sign says which outcome is the commoner. A binomial target's size is the share of the other.
        rarer = np.abs(signed) * isinstance(term, Binomial)
        shares = np.where(np.signbit(signed), rarer, 1 - rarer)
        return np.array([scores, weights * shares, weights * (1 - shares)])

    def _sum(self, of_term: Any) -> Array:
        return self._network.all_sum(lambda: sum(map(of_term, self._terms), np.zeros(2)), 2)

    def area_under_curve(self) -> float:
        """This sends each row's score and outcome to the other ranks."""
        parts = self._network.all_gather(lambda: list(map(self._trials, self._terms)))
        return area_under_curve(*np.hstack([part for of_rank in parts for part in of_rank]))

    def concordance(self) -> float:
        agreeing, pairs = self._sum(lambda term: concordant_pairs(*self._scored(term)[:2]))
        return float(agreeing / pairs) if pairs else math.nan

    def dispersion(self, family: str, freedom: int) -> float | None:
        """Pearson's statistic for each degree of freedom. Single trials have none: their mean fixes their variance."""

        def sums(term: Any) -> list[float]:
            if isinstance(term, Logistic):
                return [0.0, 0.0]
            if isinstance(term, Binomial):
                scores, successes, failures = self._trials(term)
                weights, means, variances = successes + failures, expit(scores), expit(scores) * expit(-scores)
                y, can_vary = successes / weights, bool((term._check_trials(len(scores)) > 1).any())
            else:
                (scores, y, weights), can_vary = self._scored(term), True
                means = variances = np.exp(scores)
            return [float(np.nansum(weights * (y - means) ** 2 / variances)), float(can_vary)]

        if family not in ("Poisson", "binomial") or freedom <= 0:
            return None
        with np.errstate(all="ignore"):
            pearson, can_vary = self._sum(sums)
        return float(pearson / freedom) if can_vary else None


def overdispersion(dispersion: float | None, freedom: int) -> str | None:
    if dispersion is None or dispersion < _OVERDISPERSED or chdtrc(freedom, dispersion * freedom) > _CHANCE:
        return None
    return (
        f"the counts are overdispersed: they vary {dispersion:.3g} times as much as the model allows, so the standard "
        f"errors are about {dispersion**0.5:.2g} times too small and a criterion takes too many features; "
        "cross-validation and the bootstrap do not rest on that variance"
    )
