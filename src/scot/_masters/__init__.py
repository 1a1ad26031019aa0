"""Solvers for the choice of support, behind one interface."""
