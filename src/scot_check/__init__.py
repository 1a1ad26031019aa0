"""Checks a certificate of a lower bound against a problem's data. It shares no code with the solver.

Read `arithmetic`, `functions`, `statement`, `rules` and `reader`, in that order, beside docs/verifying.md.
`answer` checks the point that a file names, which gives the upper bound.
"""
