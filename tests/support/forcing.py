"""Have small problems, whose optima can be enumerated, take the paths of large ones."""

import itertools
from contextlib import ExitStack, contextmanager, nullcontext
from unittest import mock

from reference import random_case
from scot._algorithms.ranks import leader
from scot._masters.native import pool, subtree
from scot._masters.native.engines import certified, wide
from scot._masters.native.guesses import wide as guess
from scot._masters.native.wide import rounds
from scot._oracle import oracle, working_set
from scot._solve.stop import Stop


def forced_wide(narrow=0):
    """Its working set is kept small, so that passes matter. Nodes with at most `narrow` free groups are handed over."""
    constants = {
        oracle: {"_WIDE": 0, "_VERY_WIDE": 0},
        working_set: {"_MOST_COLUMNS": 5},
        wide: {"_NARROW": narrow, "_NARROW_FOR_THREE": narrow, "_WIDEST_UNCONFINED": 100, "MATRIX_SPEEDUP": 1e-18},
        guess: {"_ENTRANTS": 1, "_ENTRANTS_FOR_A_GROUP": 1, "_ENTRANTS_FOR_A_PART": 1},
        rounds: {"_ENTRANTS": 1},
        pool: {"_MOST_WAITING_BYTES": 15_000},
    }
    return _with_constants(constants)


def short_turns():
    """Trees pause as often as they can, and are split and lent to other ranks at the first chance."""
    constants = {
        pool: {
            "_STRETCH": 0,
            "_LONGEST_TURN": 0,
            "_LONGEST_WAIT": 1e-3,
            "_LARGEST_BATCH": 2,
            "_SHARED_AFTER_OPENINGS": 0,
        },
        subtree: {"_BETWEEN_NOTES": 0},
        certified: {"_TRIAL_SUPPORTS": 2},
        leader: {"_ALONE": 0, "_LONGEST_PAUSE": 0, "_TREES_OVER_PASSES": 0, "_SOONEST_LIST": 0.02},
    }
    return _with_constants(constants)


def stopped_after(looks):
    """Interrupts a solve at one of its looks at the clock, wherever in the code that is."""
    counter = itertools.count()

    def look(stop):
        stop.is_interrupted |= next(counter) >= looks
        return stop.is_interrupted

    return mock.patch.object(Stop, "__call__", look)


@contextmanager
def _with_constants(constants):
    with ExitStack() as stack:
        for module, values in constants.items():
            stack.enter_context(mock.patch.multiple(module, **values))
        yield


#: For each kind of tree, what makes a case for it, and the context in which that tree takes it.
CASES = {
    "dense": (lambda: random_case(1, n=11, k=4, intercept=True), nullcontext),
    "general": (lambda: random_case(2, n=7, k=3, constrained=True), nullcontext),
    "grouped": (lambda: random_case(3, n=14, k=3, grouped=True), nullcontext),
    "certified": (lambda: random_case(4, "logistic", p=600, n=9, k=3, ridge=0.1, intercept=True), nullcontext),
    "fits": (lambda: random_case(5, "logistic", p=25, n=8, k=3, ridge=0.1), nullcontext),
    "wide": (lambda: random_case(6, p=12, n=11, k=3, ridge=5.0), lambda: forced_wide(4)),
    "wide logistic": (lambda: random_case(7, "logistic", p=8, n=9, k=3, ridge=5.0), forced_wide),
}
