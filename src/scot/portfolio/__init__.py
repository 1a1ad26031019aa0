"""Portfolios of at most k assets, proved to be the best."""

from scot.portfolio._calls import frontier, optimize, track
from scot.portfolio._cvar import least_cvar

__all__ = ["frontier", "least_cvar", "optimize", "track"]
