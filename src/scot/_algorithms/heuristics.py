"""First incumbents."""

import numpy as np

from scot._algorithms.search import Search
from scot._masters.master import has_matrices
from scot._masters.native.guesses.linear import guesses_for
from scot._masters.native.models import Models
from scot._util.types import Array


def start_from(search: Search, x: Array, is_point: bool) -> None:
    """Examine the groups in which `x` is not zero, or the k largest of them. `x` starts the fit if it `is_point`."""
    structure = search.oracle.structure
    sizes = structure.sum_by_group((x * search.oracle.scale) ** 2 if is_point else x)
    sizes[list(structure.required)] = np.inf
    largest = np.argsort(-sizes, kind="stable")[: min(search.k, np.count_nonzero(sizes))]
    search.examine(tuple(sorted(largest.tolist())), x if is_point else None)


def guess(search: Search) -> None:
    """The native master's forward selection and swaps, for a master that has none of its own."""
    if has_matrices(search):
        guesses_for(search, Models(search)).seed()
