"""Masters on general MIP solvers. The formulations are written once, against the interface in `solver`."""

from scot._masters.mip.choice import create, report

__all__ = ["create", "report"]
