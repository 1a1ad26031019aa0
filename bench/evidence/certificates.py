"""Time the writing and the checking of certificates, in CPU seconds on one thread, and give the files' sizes.

python -m bench.evidence.certificates [WORD...] [--tables FOLDER] [--minlplib FOLDER]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import scot
from bench import cases, wide

type Named = tuple[str, Callable[[], scot.Problem]]


def _most_return(path: Path) -> scot.Problem:
    """An archive has `mean`, and a factor `F0` with `variance`, or factors `F0` and `F1` with `level0` and `level1`."""
    data = np.load(path)
    mean = data["mean"]
    if "variance" in data:
        cones = [scot.NormConstraint(data["F0"], limit=float(data["variance"]) ** 0.5)]
    else:
        cones = [scot.NormConstraint(data[f"F{j}"], limit=-float(data[f"level{j}"]), slope=mean) for j in (0, 1)]
    budget = LinearConstraint(np.ones(len(mean)), 1, 1)
    return scot.Problem(scot.Linear(-mean), 10, constraints=[budget, *cones], bounds=Bounds(0, 1))


def _problems(tables: Path | None, minlplib: Path | None) -> Iterator[Named]:
    listed = [cases.real_regression("diabetes64", 8), cases.real_regression("ozone44", 10)]
    listed += [cases.real_classification("wdbc", 3), *(cases.stored_portfolios(tables, (5, 10)) if tables else ())]
    listed += [case for case in wide.cases(1) if case.name in ("unit-10k", "boxed-1000", "ridged-5k")]
    listed += [case for case in cases.paper_cases(range(1, 8), 0) if case.kind == "least_squares"]
    yield from ((case.name, lambda case=case: case.build().problem()) for case in listed)
    for path in sorted(minlplib.glob("portfol_*.npz")) if minlplib else ():
        yield path.stem.removeprefix("portfol_"), partial(_most_return, path)


def _row(problem: scot.Problem, path: Path, time_limit: float) -> list[str]:
    started = time.process_time()
    scot.solve(problem, threads=1, time_limit=time_limit / 2)
    solved = time.process_time()
    result = scot.solve(problem, threads=1, time_limit=time_limit, certificate=path)
    written = time.process_time()
    bound = scot.verify(problem, path)
    seconds = np.diff([started, solved, written, time.process_time()])
    gap = (result.objective - bound) / abs(result.objective)
    sizes = f"{result.counts['steps']:,}", f"{path.stat().st_size / 1e3:.1f}"
    return [*(f"{each:.2f}" for each in seconds), *sizes, f"{gap:.1e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the problems whose names hold one of these")
    parser.add_argument("--tables", type=Path, help="a folder of portfolio tables, as for `bench portfolios`")
    parser.add_argument("--minlplib", type=Path, help="a folder of archives portfol_*.npz")
    parser.add_argument("--time-limit", type=float, default=120)
    arguments = parser.parse_args()
    print("| problem | solve | solve and write | check | steps | kB | proved gap |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, build in _problems(arguments.tables, arguments.minlplib):
            if not arguments.words or any(word in name for word in arguments.words):
                print(
                    "|",
                    " | ".join([name, *_row(build(), Path(folder, "proof"), arguments.time_limit)]),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
