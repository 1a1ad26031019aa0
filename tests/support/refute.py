"""Show that certificates bite: with each bound of `inflate.py` raised in turn, no false claim may get a proof.

    python tests/support/refute.py [WORD...]        the bounds whose names hold one of the words; needs meson

A claim is false if its bound is above the score of an answer that the sound solver found.
"""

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
from ties import KINDS

PROBLEMS = [(kind, seed) for seed in range(3) for kind in KINDS]
#: A bound is left once it has made so many false claims.
MOST_CLAIMS = 5
#: A wrong bound may keep a search from ending.
SECONDS = 2


def false_claims(scores, path):
    """The problems on which the solver's bound is false, and those on which that was not exposed."""
    false, missed = [], []
    for (kind, seed), score in zip(PROBLEMS, scores, strict=True):
        tied = KINDS[kind](seed)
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
        scores, totals = [KINDS[kind](seed).solve()[1] for kind, seed in PROBLEMS], np.zeros(3, int)
    with tempfile.TemporaryDirectory() as folder:
        packages = inflate.build(Path(folder))
        for number, name in enumerate(inflate.NAMES):
            if not words or any(word in name for word in words):
                environment = os.environ | {"PYTHONPATH": str(packages), "INFLATED": str(number)}
                command = [sys.executable, __file__, "--scores", json.dumps(scores), Path(folder, "proof")]
                false, missed = json.loads(subprocess.check_output(command, env=environment))
                print(f"{name:40}{len(false)}  {'; '.join(dict.fromkeys(false))}", flush=True)
                print(*(f"    MISSED {each}\n" for each in missed), sep="", end="")
                totals += bool(false), len(false), len(missed)
    print("{} bounds made {} false claims, of which {} were missed".format(*totals))
    return int(totals[-1] > 0)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--scores"]:
        print(json.dumps(false_claims(json.loads(sys.argv[2]), sys.argv[3])))
    else:
        sys.exit(main(sys.argv[1:]))
