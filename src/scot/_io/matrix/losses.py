"""The losses that a table can be fitted with. One line here gives a loss its flags, its predictions and its table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its parts load when they are used, which keeps `scot --help` quick.

from scot._objectives.binomial import Binomial
from scot._objectives.cox import Cox
from scot._objectives.huber import Huber
from scot._objectives.least_squares import LeastSquares
from scot._objectives.logistic import Logistic
from scot._objectives.multinomial import Multinomial
from scot._objectives.poisson import Poisson
from scot._objectives.quantile import Quantile
from scot._objectives.term import Term
from scot._util.types import Array


def _probability(scores: Array) -> Array:
    return np.asarray(scipy.special.expit(scores))


def _squares(scores: Array, y: Array, **_: Any) -> Array:
    return np.asarray(((scores - y) ** 2).reshape(len(y), -1).sum(axis=1))


def _huber(scores: Array, y: Array, delta: float, **_: Any) -> Array:
    return np.asarray(2 * scipy.special.huber(delta, scores - y))


def _quantile(scores: Array, y: Array, tau: float, **_: Any) -> Array:
    return np.asarray((y - scores) * (tau - (y < scores)))


def _binomial(scores: Array, y: Array, trials: Any = 1.0, **_: Any) -> Array:
    counts, logs = np.array([y, trials - y]), scipy.special.log_expit([scores, -scores])
    return np.asarray(2 * (scipy.special.rel_entr(counts, trials) - counts * logs).sum(axis=0))


def _multinomial(scores: Array, y: Array, **_: Any) -> Array:
    """NaN for a class that has no probability."""
    logs = scipy.special.log_softmax(scores, axis=1)[np.arange(len(y)), y.astype(np.intp)]
    return np.asarray(np.where(logs > -np.inf, -2 * logs, np.nan))


def _poisson(scores: Array, y: Array, **_: Any) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(2 * (scipy.special.xlogy(y, y) - y * scores - y + np.exp(scores)))


def _binomial_curvature(y: Array, trials: Any = 1.0, **_: Any) -> float:
    return float(y.mean() * (1 - y.mean() / np.mean(trials)))


class Loss(NamedTuple):
    term: Callable[..., Term]
    #: From the rows' scores, their targets and the term's keywords to their deviances, if each row has its own.
    deviances: Callable[..., Array] | None
    #: From the targets and the keywords to a row's typical second derivative, which gives the scale of a ridge.
    curvature: Callable[..., float]
    #: The flags that name its other columns, or say how to read them.
    columns: tuple[str, ...] = ("weights", "offset")
    #: The flags that are passed to the term as they are.
    parameters: tuple[str, ...] = ()
    #: A flag that chooses this loss, and that the loss needs.
    chosen_by: str | None = None
    #: From a row's score to its prediction, if that is no class.
    mean: Callable[[Array], Array] = np.asarray


LOSSES = {
    "least-squares": Loss(LeastSquares, _squares, lambda y, **_: 2.0, ("weights", "offset", "responses")),
    "huber": Loss(
        Huber,
        _huber,
        lambda y, delta, **_: 2 * delta / max(float(y.std()), delta),
        parameters=("delta",),
        chosen_by="delta",
    ),
    "quantile": Loss(
        Quantile, _quantile, lambda y, **_: 0.4 / (float(y.std()) or 1.0), parameters=("tau",), chosen_by="tau"
    ),
    "logistic": Loss(Logistic, _binomial, _binomial_curvature),
    "binomial": Loss(
        Binomial, _binomial, _binomial_curvature, ("weights", "offset", "trials"), chosen_by="trials", mean=_probability
    ),
    "multinomial": Loss(Multinomial, _multinomial, lambda y, **_: 1 / (2 * len(np.unique(y))), ("weights",)),
    "poisson": Loss(Poisson, _poisson, lambda y, **_: float(y.mean()), mean=np.exp),
    "cox": Loss(
        Cox,
        None,
        lambda y, event, **_: float(event.mean()),
        ("weights", "event", "event_value", "strata", "entry"),
        ("ties",),
        chosen_by="event",
    ),
}
