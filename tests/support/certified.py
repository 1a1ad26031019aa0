"""Write and check certificates of the seeded random problems, and compare their bounds with enumeration.

python tests/support/certified.py FAMILY COUNT
"""

import argparse
import collections
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import scot
from cones import conic
from enumeration import enumerate_supports
from generate import mixed_case
from hard_cases import hard_case
from reference import optimum
from ruled import priced_case, ruled_case

# Each family gives a problem, its criterion, a function that enumerates its optimum, and a description.


def small(seed):
    case, shards, words = mixed_case(seed)
    return case.problem(terms=case.terms(shards)), None, lambda: optimum(case), words


def hard(seed):
    case, words = hard_case(seed)
    return case.problem(1 + seed % 2), None, lambda: enumerate_supports(case).values.min(), words


def sized(seed):
    """Those of `--rules`, without the rules."""
    ruled, criterion, words = ruled_case(seed)
    ruled.rules = []
    return ruled.problem(1 + seed % 2), criterion, lambda: np.nan if criterion else ruled.best_scores(1)[0], words


def priced(seed):
    ruled, words = priced_case(seed)
    return ruled.problem(), None, lambda: ruled.best_scores(1)[0], words


def norms(seed):
    case, k = conic(seed), 2 + seed % 2
    return case.problem(k), None, lambda: case.least(min(k, len(case.q))), f"{case.box} rank {len(case.R)}"


FAMILIES = {family.__name__: family for family in (small, hard, sized, priced, norms)}


def certify(family, seed, path, time_limit=None, enumerates=True):
    """How it ended, and the result's message. A bound above a known value is an error."""
    problem, criterion, best, _ = FAMILIES[family](seed)
    settings = {"certificate": path, "threads": 1, "time_limit": time_limit}
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = scot.select(problem, criterion, **settings) if criterion else scot.solve(problem, **settings)
    except scot.InputError as error:
        assert "a certificate cannot cover" in str(error)
        return "out of scope", str(error)
    bound, found = scot.verify(problem, path, criterion=criterion), result.score if criterion else result.objective
    for value in (found, best() if enumerates else np.nan):
        slack = 1e-6 * abs(value) if np.isfinite(value) else 0.0
        assert not bound > value + slack, f"{bound} is proved, but {value} is feasible"
    if "solver's bound is false" in result.message:
        return "refuted", result.message
    if result.status not in ("optimal", "infeasible"):
        return "not claimed", result.message
    if "certificate" in result.message:
        return "stopped" if "stopped" in result.message else "short", result.message
    assert bound >= min(found - 1.01e-5 * (1 if criterion else abs(found)), result.lower_bound) or bound == np.inf
    return "verified", result.message


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--quick", action="store_true", help="compare with the solver's answer alone")
    arguments, outcomes = parser.parse_args(), collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(arguments.first, arguments.first + arguments.count):
            try:
                outcome, message = certify(
                    arguments.family, seed, Path(folder, "proof"), arguments.time_limit, not arguments.quick
                )
            except Exception as error:
                outcome, message = "wrong", repr(error)
            outcomes[outcome] += 1
            if outcome not in ("verified", "out of scope", "not claimed"):
                print(f"seed {seed}, {FAMILIES[arguments.family](seed)[-1]}: {message}", flush=True)
    print(
        ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()), f"in {time.process_time():.0f} s"
    )
    return int(outcomes["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
