"""Show that certificates bite: with each bound of `inflate.py` raised in turn, no false claim may get a proof.

    python tests/support/refute.py [WORD...]        the bounds whose names hold one of the words; needs meson

A claim is false if its bound is above the score of an answer that the sound solver found.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import inflate
import scot
from ties import KINDS

#: Where guesses find the optimum at once no claim can be false, so some solves start from the runner-up.
PROBLEMS = [(kind, seed, False) for seed in range(3) for kind in KINDS]
PROBLEMS += [(kind, seed, True) for seed in (2, 5) for kind in KINDS]
#: A bound is left once it has made so many false claims.
MOST_CLAIMS = 5
#: A wrong bound may keep a search from ending.
SECONDS = 2


def prepared(kind, seed, is_warm):
    """The problem, and the best score."""
    tied = KINDS[kind](seed)
    if is_warm and (ranked := scot.best_supports(tied.problem, 2, criterion=tied.criterion, threads=1)):
        tied.settings["warm_start"] = ranked[-1]
    return kind, seed, tied.settings, tied.solve()[1]


def false_claims(problems, path):
    """The problems on which the solver's bound is false, and those on which that was not exposed."""
    false, missed = [], []
    for kind, seed, settings, score in problems:
        tied = replace(KINDS[kind](seed), settings=settings)
        with warnings.catch_warnings(action="ignore"):
            if not tied.solve(time_limit=SECONDS)[-1] > score + 1e-7 * abs(score):
                continue
        with warnings.catch_warnings(record=True, action="always") as told:
            tied.solve(certificate=path, time_limit=10 * SECONDS)
        is_told = any("solver's bound is false" in str(each.message) for each in told)
        is_sound = scot.verify(tied.problem, path, criterion=tied.criterion) <= score + 1e-9 * abs(score)
        false.append(kind)
        if not (is_told and is_sound):
            missed.append(f"{kind}, seed {seed}: {'untold' if is_sound else 'PROVED'}")
        if len(false) == MOST_CLAIMS:
            break
    return false, missed


def main(words):
    with warnings.catch_warnings(action="ignore"):
        problems, totals = pickle.dumps([prepared(*each) for each in PROBLEMS]), np.zeros(3, int)
    with tempfile.TemporaryDirectory() as folder:
        packages = inflate.build(Path(folder))
        for number, name in enumerate(inflate.NAMES):
            if not words or any(word in name for word in words):
                environment = os.environ | {"PYTHONPATH": str(packages), "INFLATED": str(number)}
                command = [sys.executable, __file__, "--into", Path(folder, "proof")]
                false, missed = json.loads(subprocess.check_output(command, env=environment, input=problems))
                print(f"{name:40}{len(false)}  {'; '.join(dict.fromkeys(false))}", flush=True)
                print(*(f"    MISSED {each}\n" for each in missed), sep="", end="")
                totals += bool(false), len(false), len(missed)
    print("{} bounds made {} false claims, of which {} were missed".format(*totals))
    return int(totals[-1] > 0)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--into"]:
        print(json.dumps(false_claims(pickle.load(sys.stdin.buffer), sys.argv[2])))
    else:
        sys.exit(main(sys.argv[1:]))
