"""The losses that a table can be fitted with. One line here gives a loss its flags, its predictions and its table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scot._objectives.binomial import Binomial
from scot._objectives.cox import Cox
from scot._objectives.huber import Huber
from scot._objectives.least_squares import LeastSquares
from scot._objectives.logistic import Logistic
from scot._objectives.multinomial import Multinomial
from scot._objectives.poisson import Poisson
from scot._objectives.term import Term
from scot._util.types import Array


class Loss(NamedTuple):
    term: Callable[..., Term]
    #: The flags that name its other columns, or say how to read them.
    columns: tuple[str, ...] = ("weights", "offset")
    #: The flags that are passed to the term as they are.
    parameters: tuple[str, ...] = ()
    #: A flag that chooses this loss, and that the loss needs.
    chosen_by: str | None = None
    #: What the exponential of a coefficient is, if it has a meaning.
    ratio: str | None = None
    #: From a row's score to its prediction, if that is no class.
    mean: Callable[[Array], Array] = np.asarray


def _probability(scores: Array) -> Array:
    return np.asarray(np.exp(-np.logaddexp(0.0, -scores)))


LOSSES = {
    "least-squares": Loss(LeastSquares, ("weights", "offset", "responses")),
    "huber": Loss(Huber, parameters=("delta",), chosen_by="delta"),
    "logistic": Loss(Logistic, ratio="odds ratio"),
    "binomial": Loss(
        Binomial, ("weights", "offset", "trials"), chosen_by="trials", ratio="odds ratio", mean=_probability
    ),
    "multinomial": Loss(Multinomial, ("weights",), ratio="odds ratio"),
    "poisson": Loss(Poisson, ratio="rate ratio", mean=np.exp),
    "cox": Loss(Cox, ("event", "event_value"), ("ties",), chosen_by="event", ratio="hazard ratio"),
}
