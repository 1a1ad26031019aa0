"""SCOT finds the best solution of a convex problem with at most k non-zeros, and proves that it is the best."""

from scot import _starting  # noqa: F401  # isort: skip
from scot import _pickles, portfolio, rules, topology  # noqa: F401
from scot._fit.api import fit
from scot._model.norms import NormConstraint
from scot._model.problem import Problem
from scot._model.result import Result, Status
from scot._objectives.binomial import Binomial
from scot._objectives.cox import Cox
from scot._objectives.huber import Huber
from scot._objectives.least_squares import LeastSquares
from scot._objectives.linear import Linear
from scot._objectives.logistic import Logistic
from scot._objectives.multinomial import Multinomial
from scot._objectives.poisson import Poisson
from scot._objectives.quadratic import Quadratic
from scot._objectives.quantile import Quantile
from scot._objectives.smooth import Smooth
from scot._solve.api import best_supports, path, solve
from scot._solve.certificate.verify import verify
from scot._solve.consensus import consensus
from scot._solve.select import select
from scot._solve.summary import summary
from scot._util.errors import InputError

__version__ = "0.1.0"

__all__ = [
    "Binomial",
    "Cox",
    "Huber",
    "InputError",
    "LeastSquares",
    "Linear",
    "Logistic",
    "Multinomial",
    "NormConstraint",
    "Poisson",
    "Problem",
    "Quadratic",
    "Quantile",
    "Result",
    "Smooth",
    "Status",
    "best_supports",
    "consensus",
    "fit",
    "path",
    "portfolio",
    "rules",
    "select",
    "solve",
    "summary",
    "topology",
    "verify",
]
