"""Show that certificates bite: with each bound of `inflate.py` raised in turn, no false claim may get a proof.

    python tests/support/refute.py [WORD...]        the bounds whose names hold one of the words; needs meson

The targets are noise, so that many supports lie within the 0.1% by which a bound is raised, and the guesses are poor.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import inflate
import scot
from forcing import forced_wide
from generate import poor_guesses
from reference import random_case
from ruled import Ruled

#: A loss, the fields of its case, its price and least size, and whether the wide tree is to take it.
KINDS = [
    ("squares", {"n": 11, "k": 5, "ridge": 0.0}, {}, False),
    ("squares", {"n": 10, "k": 3, "ridge": 0.0}, {}, False),
    ("squares", {"n": 10, "k": 3, "grouped": True}, {}, False),
    ("squares", {"n": 8, "k": None}, {"l0": 0.5}, False),
    ("squares", {"n": 6, "k": 3}, {"min_abs": 0.02}, False),
    ("squares", {"n": 7, "k": 3, "lower": np.zeros(7), "upper": np.full(7, 0.02)}, {}, False),
    ("squares", {"n": 9, "k": 3, "ridge": 900.0}, {}, True),
    ("logistic", {"n": 8, "k": 3, "ridge": 0.1}, {}, False),
]
COUNT = 3 * len(KINDS)


def tied(seed):
    loss, fields, extras, is_wide = KINDS[seed % len(KINDS)]
    case = random_case(seed, loss, p=3000, intercept=True, **fields)
    case.y = np.random.default_rng(seed).permutation(case.y)
    return Ruled(case, **extras), is_wide


def false_claims(optima, path):
    """How many of the solver's bounds are above the optimum, and how many of those were not exposed."""
    false = missed = 0
    for seed, best in enumerate(optima):
        ruled, is_wide = tied(seed)
        problem, most = ruled.problem(), best * (1 + 1e-8)
        with poor_guesses(), forced_wide() if is_wide else contextlib.nullcontext():
            if scot.solve(problem, threads=1).lower_bound <= most:
                continue
            with warnings.catch_warnings(record=True, action="always") as told:
                result = scot.solve(problem, threads=1, certificate=path)
        false += 1
        missed += not (told and result.status != "optimal" and scot.verify(problem, path) <= most)
    return false, missed


def main(words):
    optima, totals = [float(tied(seed)[0].best_scores(1)[0]) for seed in range(COUNT)], np.zeros(3, int)
    with tempfile.TemporaryDirectory() as folder:
        packages = inflate.build(Path(folder))
        for number, name in enumerate(inflate.NAMES):
            if not words or any(word in name for word in words):
                environment = os.environ | {"PYTHONPATH": str(packages), "INFLATED": str(number)}
                command = [sys.executable, __file__, "--optima", json.dumps(optima), Path(folder, "proof")]
                false, missed = json.loads(subprocess.check_output(command, env=environment))
                print(f"{name:40}{false:3} false claims, {missed} MISSED" if missed else f"{name:40}{false:3} refuted")
                totals += false > 0, false, missed
    print("{} bounds made {} false claims, of which {} were missed".format(*totals))
    return int(totals[-1] > 0)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--optima"]:
        print(json.dumps(false_claims(json.loads(sys.argv[2]), sys.argv[3])))
    else:
        sys.exit(main(sys.argv[1:]))
