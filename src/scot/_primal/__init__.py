"""Solvers for the convex problem on one fixed support."""
