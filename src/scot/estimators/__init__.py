"""Best-subset regression, classification and survival analysis as scikit-learn estimators."""

from importlib.util import find_spec as _find_spec

if _find_spec("sklearn") is None:
    raise ModuleNotFoundError("the estimators need scikit-learn: pip install scikit-learn", name="sklearn")

from scot.estimators._classifier import BestSubsetClassifier, BestSubsetClassifierCV
from scot.estimators._cox import BestSubsetCox, BestSubsetCoxCV
from scot.estimators._huber import BestSubsetHuber, BestSubsetHuberCV
from scot.estimators._poisson import BestSubsetPoisson, BestSubsetPoissonCV
from scot.estimators._quantile import BestSubsetQuantile, BestSubsetQuantileCV
from scot.estimators._regressor import BestSubsetRegressor, BestSubsetRegressorCV

__all__ = [
    "BestSubsetClassifier",
    "BestSubsetClassifierCV",
    "BestSubsetCox",
    "BestSubsetCoxCV",
    "BestSubsetHuber",
    "BestSubsetHuberCV",
    "BestSubsetPoisson",
    "BestSubsetPoissonCV",
    "BestSubsetQuantile",
    "BestSubsetQuantileCV",
    "BestSubsetRegressor",
    "BestSubsetRegressorCV",
]
