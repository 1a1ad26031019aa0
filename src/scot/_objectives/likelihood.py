"""The losses as likelihoods, with AIC and BIC as R's lm and glm define them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scot._objectives.binomial import Binomial
from scot._objectives.cox import Cox
from scot._objectives.huber import Huber
from scot._objectives.least_squares import LeastSquares
from scot._objectives.logistic import Logistic
from scot._objectives.multinomial import Multinomial
from scot._objectives.poisson import Poisson
from scot._objectives.term import Term
from scot._util.checks import real_array
from scot._util.errors import InputError
from scot._util.types import Array

_RATIOS: dict[object, str] = {Poisson: "rate ratio", Cox: "hazard ratio"}
_RATIOS |= dict.fromkeys((Logistic, Binomial, Multinomial), "odds ratio")
#: A mean weight that is further than this factor from 1 is pointed out.
_UNEVEN_WEIGHT = 1.5


class Likelihood(NamedTuple):
    """That of some terms together. It leaves the ridge out."""

    family: str
    #: Those of positive weight. A Cox model counts only its events, and several responses count one by one.
    rows: int
    #: The part of minus twice the log-likelihood that the loss leaves out.
    constant: float
    #: What `rows` counts.
    unit: str = "rows"
    #: The sum of the rows' weights, and how many of them are positive.
    weight: float = 0.0
    weighted_rows: int = 0
    #: What the exponential of a coefficient is, if it has a meaning.
    ratio: str | None = None

    @property
    def doubt(self) -> str | None:
        """Least squares estimates its variance, so the scale of its weights cancels. Elsewhere it does not."""
        mean = self.weight / max(self.weighted_rows, 1)
        if self.has_variance or not self.has_criteria or 1 / _UNEVEN_WEIGHT <= mean <= _UNEVEN_WEIGHT:
            return None
        return (
            f"the weights average {mean:.3g}, so {self.weighted_rows:,} rows count as {self.weight:,.6g} observations, "
            "which decides the standard errors and the size that a criterion chooses; unless they are counts of rows "
            "or exposures, divide the weights by their mean"
        )

    @property
    def has_criteria(self) -> bool:
        """Huber's loss is no likelihood, although its estimates have standard errors."""
        return self.family != "Huber"

    @property
    def has_variance(self) -> bool:
        """Whether the loss is a sum of squares, whose variance is one more parameter."""
        return self.family == "normal"

    def misfit(self, loss: float) -> float:
        """Minus twice the log-likelihood."""
        if not self.has_variance:
            return 2 * loss + self.constant
        return self.rows * (math.log(2 * math.pi * loss / self.rows) + 1) + self.constant if loss > 0 else -math.inf

    def criteria(self, loss: float, coefficients: int) -> tuple[float, float]:
        """AIC and BIC. An intercept is one of the coefficients."""
        misfit, parameters = self.misfit(loss), coefficients + self.has_variance
        return misfit + 2 * parameters, misfit + math.log(self.rows) * parameters

    def aicc(self, loss: float, coefficients: int) -> float:
        """AIC with its correction for few rows, which is infinite unless they exceed the parameters by two."""
        parameters = coefficients + self.has_variance
        if (spare := self.rows - parameters - 1) <= 0 and self.has_criteria:
            return math.inf
        return self.criteria(loss, coefficients)[0] + 2 * parameters * (parameters + 1) / max(spare, 1)


def _log_factorials(counts: Array) -> Array:
    from scipy.special import gammaln

    return np.asarray(gammaln(counts + 1))


def _weights(term: Any) -> Array:
    return np.ones(len(term.y)) if term.weights is None else real_array(term.weights, "weights").ravel()


def _plain(family: str, term: Term, constant: float = 0.0) -> Likelihood:
    return Likelihood(family, int(np.count_nonzero(_weights(term))), constant)


def _normal(term: LeastSquares) -> Likelihood:
    """Several responses have one variance, as their sum of squares implies."""
    weights, responses = _weights(term), math.prod(np.shape(term.y)[1:])
    constant = -responses * float(np.log(weights[weights > 0]).sum())
    unit = "rows" if responses == 1 else "values"
    return Likelihood("normal", responses * int(np.count_nonzero(weights)), constant, unit)


def _poisson(term: Poisson) -> Likelihood:
    return _plain("Poisson", term, 2 * float(_weights(term) @ _log_factorials(real_array(term.y, "y").ravel())))


def _binomial(term: Binomial) -> Likelihood:
    weights, successes, trials = _weights(term), real_array(term.y, "y").ravel(), term._check_trials(len(term.y))
    ways = _log_factorials(trials) - _log_factorials(successes) - _log_factorials(trials - successes)
    return Likelihood("binomial", int(np.count_nonzero(weights * trials)), -2 * float(weights @ ways))


_FAMILIES: dict[type[Term], Callable[[Any], Likelihood]] = {
    LeastSquares: _normal,
    Logistic: lambda term: _plain("binomial", term),
    Binomial: _binomial,
    Multinomial: lambda term: _plain("multinomial", term),
    Poisson: _poisson,
    Cox: lambda term: Likelihood(
        "Cox", int(real_array(term.event, "event").ravel() @ (_weights(term) > 0)), 0.0, "events"
    ),
    Huber: lambda term: _plain("Huber", term, math.nan),
}


def likelihood_of(term: Term) -> Likelihood:
    """The term must have passed its checks."""
    if type(term) not in _FAMILIES:
        raise no_likelihood(type(term).__name__)
    weights, bare = _weights(term), _FAMILIES[type(term)](term)
    return bare._replace(
        weight=float(weights.sum()), weighted_rows=int((weights > 0).sum()), ratio=ratio_of(type(term))
    )


def has_statistics(kind: object) -> bool:
    """Whether the results of a kind of term can be summarised."""
    return kind in _FAMILIES


def has_criteria(kind: object) -> bool:
    return kind in _FAMILIES and kind is not Huber


def ratio_of(kind: object) -> str | None:
    return _RATIOS.get(kind)


def no_likelihood(name: str) -> InputError:
    known = ", ".join(kind.__name__ for kind in _FAMILIES if has_criteria(kind))
    return InputError(f"{name} has no likelihood, and so no AIC or BIC; these have one: {known}")


def joined(parts: Sequence[Likelihood]) -> Likelihood:
    families, rows, constants, units, weights, weighted_rows, ratios = zip(*parts, strict=True)
    if len(set(families)) > 1:
        raise InputError(f"the terms have no likelihood in common: they are {' and '.join(sorted(set(families)))}")
    return Likelihood(families[0], sum(rows), sum(constants), units[0], sum(weights), sum(weighted_rows), ratios[0])
