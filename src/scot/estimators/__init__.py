"""Best-subset regression and classification as scikit-learn estimators."""

from importlib.util import find_spec as _find_spec

if _find_spec("sklearn") is None:
    raise ModuleNotFoundError("the estimators need scikit-learn: pip install scikit-learn", name="sklearn")

from scot.estimators._classifier import BestSubsetClassifier, BestSubsetClassifierCV
from scot.estimators._regressor import BestSubsetRegressor, BestSubsetRegressorCV

__all__ = ["BestSubsetClassifier", "BestSubsetClassifierCV", "BestSubsetRegressor", "BestSubsetRegressorCV"]
