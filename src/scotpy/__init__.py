"""The Python interface of the paper's authors, as a thin layer over `scot`."""

from scotpy.scotpy import AlgorithmType, ProblemType, ScotModel, ScotPy, ScotPyException, ScotSettings

__all__ = ["AlgorithmType", "ProblemType", "ScotModel", "ScotPy", "ScotPyException", "ScotSettings"]
