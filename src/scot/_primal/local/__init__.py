"""The solvers that one node uses inside RH-ADMM."""
