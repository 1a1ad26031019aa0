"""Portfolios of at most k assets, proved to be the best."""

from scot.portfolio._calls import frontier, optimize, track

__all__ = ["frontier", "optimize", "track"]
