"""SCOT finds the best solution of a convex problem with at most k non-zeros, and proves that it is the best."""

from scot import topology
from scot._errors import InputError
from scot._problem import Problem
from scot._result import Result, Status

__version__ = "0.1.0"

__all__ = ["InputError", "Problem", "Result", "Status", "topology"]
