"""Damage the kept certificates at random. Each copy must be refused, or prove no more than the optimum.

python tests/support/forgery.py COUNT
"""

import collections
import gzip
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import scot

ODD = [None, True, "", "1/3", [], [[]], {}, -1, 0, 1, 2, 10**30, 0.0, -1.0, 1e-320, 1e308, -1e308, float("nan")]


def _whole_numbers():
    """So that the problems are the same everywhere."""
    return (np.arange(1, 15)[:, None] ** 2 * np.arange(2, 9) + np.arange(7) ** 3 * np.arange(14)[:, None]) % 17 - 8.0


def _squares():
    X = _whole_numbers()
    X[:, 6] = X[:, 4] + X[:, 5]
    row = LinearConstraint([1, 1, 1, 1, 0, 0, 0], 1, 1)
    bounds = Bounds([0, 0, 0, 0, -np.inf, -np.inf, -np.inf], np.inf)
    term = scot.LeastSquares(X, np.arange(14.0) ** 3 % 13 - 6)
    return scot.Problem(term, 3, constraints=row, bounds=bounds, groups=[0, 1, 2, 3, 4, 4, 4], l0=1.0)


def _cone():
    gains = np.array([9.0, 4, 7, 5, 8, 3, 6])
    rows = [LinearConstraint(np.ones(7), 1, 1), scot.NormConstraint(_whole_numbers(), limit=4.0, slope=gains)]
    return scot.Problem(scot.Linear(-gains, 10.0), 3, constraints=rows, bounds=Bounds(0, 1))


def _open_cones():
    X = _whole_numbers()
    cones = [scot.NormConstraint(X[:2, :4], limit=3.0), scot.NormConstraint(X[2:5, :4], limit=9.0, slope=X[5, :4] / 8)]
    return scot.Problem(scot.Linear([1.0, -2, 3, 1], 10.0), 3, constraints=cones)


def _subsets():
    return scot.Problem(
        scot.LeastSquares(_whole_numbers()[:6], np.arange(6.0) ** 3 % 13), 3, groups=[0, 1, 2, 3, 4, 5, 5]
    )


#: The kept files, each with its problem and that problem's optimum by enumeration.
SAMPLES = [
    (Path(__file__).parents[1] / "check/squares_version_1.gz", _squares(), 157.359189326),
    (Path(__file__).parents[1] / "check/cone_version_1.gz", _cone(), 2.49798301),
    (Path(__file__).parents[1] / "check/open_cones_version_1.gz", _open_cones(), 3.55294428),
    (Path(__file__).parents[1] / "check/subsets_version_1.gz", _subsets(), 2.18620690),
]


def steps_in(path):
    return [json.loads(line) for line in gzip.decompress(Path(path).read_bytes()).splitlines()]


def write_steps(path, steps):
    Path(path).write_bytes(gzip.compress("".join(json.dumps(step) + "\n" for step in steps).encode(), 1))


def _with_one_change(item, rng):
    if isinstance(item, dict | list) and item and rng.random() < 0.9:
        key = list(item)[rng.integers(len(item))] if isinstance(item, dict) else int(rng.integers(len(item)))
        item = item.copy()
        item[key] = _with_one_change(item[key], rng)
        return item
    if isinstance(item, float) and rng.random() < 0.8:
        return item * float(rng.choice([-1, 0, 0.5, 1.001, 2, 1e9, 1e200])) + float(rng.choice([0, 0, 1e-3]))
    if isinstance(item, list) and rng.random() < 0.7:
        return [*item, int(rng.integers(7))] if rng.random() < 0.7 else item[1:]
    return int(rng.integers(7)) if isinstance(item, int) and rng.random() < 0.8 else ODD[rng.integers(len(ODD))]


def damage(sample, path, rng):
    steps, kind = steps_in(sample), rng.integers(8)
    first, second = rng.integers(len(steps), size=2)
    if kind < 2:
        content = bytearray(gzip.decompress(sample.read_bytes()) if kind else sample.read_bytes())
        content[rng.integers(len(content))] = rng.choice(list(b"0123456789-e.,[]\n\xff"))
        return Path(path).write_bytes(gzip.compress(content, 1) if kind else content)
    if kind == 2:
        del steps[first : first + rng.integers(1, 4)]
    elif kind == 3:
        steps.insert(first, steps[second])
    else:
        for place in rng.choice(len(steps), rng.integers(1, 3)):
            steps[place] = _with_one_change(steps[place], rng)
    return write_steps(path, steps)


def fuzz(count, path):
    outcomes = collections.Counter()
    for seed in range(count):
        sample, problem, optimum = SAMPLES[seed % len(SAMPLES)]
        damage(sample, path, np.random.default_rng(seed))
        try:
            bound = scot.verify(problem, path)
        except scot.InputError:
            outcomes["refused"] += 1
        else:
            assert bound <= optimum, f"seed {seed} proves {bound}"
            outcomes["weaker" if bound < optimum * (1 - 2e-5) else "still a proof"] += 1
    return outcomes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(dict(fuzz(int(sys.argv[1]), Path(folder, "proof"))))
