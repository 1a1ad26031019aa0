"""Importing this gives CVXPY's problems the method "scot": `problem.solve(method="scot", sparse=x, k=5)`."""

from importlib.util import find_spec as _find_spec

if _find_spec("cvxpy") is None:
    raise ModuleNotFoundError("scot.cvxpy needs CVXPY: pip install cvxpy", name="cvxpy")

import cvxpy as _cvxpy

from scot.cvxpy._method import solve

__all__ = ["solve"]

_cvxpy.Problem.register_solve("scot", solve)
