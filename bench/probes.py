"""Measurements of throughput, threads, ranks and memory. Each runs in a process of its own, for a clean peak memory.

`python -m bench.probes NAME SETUP` prints one probe's figures as a line of JSON. `bench.scaling` starts it.
"""

import json
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit
from threadpoolctl import threadpool_limits

import scot
from bench import datasets, paper, wide
from bench.instances import Array, Regression, Table
from bench.machine import environment
from bench.records import ROUNDING
from bench.runner import checked
from bench.solvers import LEAST_SQUARES, LOGISTIC
from scot._objectives.term import Agreement
from scot._oracle.cluster import Cluster
from scot._oracle.oracle import ColumnOracle
from scot._solve.session import MOST_COPIED_BYTES, open_session

GAP = 1e-5
#: The nodes, rows for each node, features and k of the paper's largest instances.
LARGEST = 6, 50_000, 200, 41


class Setup(NamedTuple):
    threads: int
    time_limit: float
    seed: int
    #: Divides the sizes, for a trial.
    shrink: int

    def generated(self, kind: str, nodes: int, rows: int, features: int, k: int, part: slice) -> Regression:
        features, k = max(features // self.shrink, 10), max(k // self.shrink, 2)
        seeds = range(self.seed * nodes, (self.seed + 1) * nodes)[part]
        shards = [paper.shard(kind, rows // self.shrink, features, seed) for seed in seeds]
        return Regression(kind, shards, k, paper.RIDGE)


class Figure(NamedTuple):
    work: str
    value: float
    #: The value should be "at most" or "at least" the target.
    sense: str
    target: float
    detail: str


def fastest(work: Callable[[], object], seconds: float = 1.5, most: int = 200) -> float:
    """The least time of a few runs, after a pause in which another library's idle threads stop spinning."""
    time.sleep(min(seconds, 0.2))
    times: list[float] = []
    while len(times) < most and sum(times) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(first: Callable[[], object], second: Callable[[], object], seconds: float) -> tuple[float, float]:
    """The least time of each, over several alternating spells, so that a busy moment cannot fall on one side only."""
    spells = [(fastest(first, seconds), fastest(second, seconds)) for _ in range(4)]
    return min(spell[0] for spell in spells), min(spell[1] for spell in spells)


def timed_solve(instance: Regression, setup: Setup, threads: int, prove: bool = True) -> tuple[float, scot.Result]:
    results = []

    def solve() -> None:
        results.append(scot.solve(instance.problem(), rel_gap=GAP, time_limit=setup.time_limit, threads=threads))

    with threadpool_limits(threads):
        seconds = fastest(solve, 2 / setup.shrink, most=5)
    result = results[-1]
    reply = checked(instance, {"x": result.x, "intercept": result.intercept, "objective": result.objective})
    if "fault" in reply or result.lower_bound > reply["value"] * (1 + ROUNDING):
        raise RuntimeError(f"the answer is wrong: {reply.get('fault', 'its bound is above it')}")
    if prove and (result.status != "optimal" or result.lower_bound < reply["value"] * (1 - GAP - ROUNDING)):
        raise RuntimeError(f"no proof: {result.status} with gap {result.gap:.2g} after {seconds:.3g} s")
    return seconds, result


def resident(field: str) -> int:
    """Bytes of this process in memory, now (VmRSS) or at their peak (VmHWM). Linux only."""
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def shape(instance: Regression) -> str:
    return f"{len(instance.shards)} × {len(instance.shards[0][1]):,} × {instance.features}, k = {instance.k}"


def against(first: float, second: float) -> str:
    return f"{first * 1e3:,.4g} ms / {second * 1e3:,.4g} ms" if first < 1 else f"{first:.3g} s / {second:.3g} s"


def largest(kind: str, target: float, setup: Setup) -> Iterator[Figure]:
    scot.solve(Regression(kind, [paper.shard(kind, 500, 10, 0)], 2, paper.RIDGE).problem())  # loads the libraries
    instance = setup.generated(kind, *LARGEST, slice(None))
    data, before = sum(X.nbytes + y.nbytes for X, y in instance.shards), resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # forgets the generator's peak
    timed_solve(instance, setup, setup.threads)
    extra = resident("VmHWM") - before
    X, _ = instance.stacked()
    solve = partial(scot.solve, rel_gap=GAP, threads=setup.threads)
    seconds, gram = in_turn(lambda: solve(instance.problem()), lambda: X.T @ X, 1.5 / setup.shrink**2)
    work = f"{kind} {shape(instance)}"
    yield Figure(f"{work}: solve / one BLAS X'X", seconds / gram, "at most", target, against(seconds, gram))
    detail = f"{extra / 1e6:.0f} MB beside {data / 1e6:.0f} MB"
    yield Figure(f"{work}: peak memory / data", 1 + extra / data, "at most", 1.3, detail)


def logistic_kernel(table: Table, x: Array, threads: int) -> Callable[[], tuple[float, Array]]:
    may_copy = table[0].nbytes <= MOST_COPIED_BYTES  # as in a solve
    agreement = Agreement(intercept=False, shift=np.zeros(len(x)), positive_label=1, threads=threads, may_copy=may_copy)
    node, columns = scot.Logistic(*table)._node(agreement), np.arange(len(x))
    return lambda: node.expand(columns, x, 1)[:2]


def logistic_in_numpy(X: Array, signs: Array, x: Array) -> tuple[float, Array]:
    margins = signs * (X @ x)
    return -log_expit(margins).sum(), -(signs * expit(-margins)) @ X


def kernel(setup: Setup) -> Iterator[Figure]:
    random, budget = np.random.default_rng(setup.seed), (1.0 if setup.shrink == 1 else 0.02)
    for rows, features in (300_000 // setup.shrink, 200), (50_000 // setup.shrink, 10):
        X, y = random.standard_normal((rows, features)), random.integers(2, size=rows).astype(float)
        x = random.standard_normal(features) / np.sqrt(features)
        plain = partial(logistic_in_numpy, X, 2 * y - 1, x)
        for threads in sorted({1, setup.threads}):
            ours, work = logistic_kernel((X, y), x, threads), f"logistic loss and gradient, {rows:,} × {features}"
            with threadpool_limits(threads):
                np.testing.assert_allclose(np.hstack(ours()), np.hstack(plain()), rtol=1e-9, atol=1e-12 * rows)
                seconds, other = in_turn(ours, partial(np.dot, X, x) if features > 10 else plain, budget)
            work += f", threads {threads}"
            if features > 10:
                yield Figure(f"{work}: kernel / one BLAS Xv", seconds / other, "at most", 1.3, against(seconds, other))
            else:
                yield Figure(f"{work}: NumPy / kernel", other / seconds, "at least", 4, against(other, seconds))


def threads(setup: Setup) -> Iterator[Figure]:
    """Raise k until the search takes seconds on one thread, so that the probe suits any machine."""
    table = datasets.correlated(1000, 100, 0.8, 1, 20, setup.seed)
    for k in range(2, 50):
        instance = Regression(LEAST_SQUARES, [table], k, paper.RIDGE)
        if scot.solve(instance.problem(), time_limit=3 / setup.shrink, threads=1).status != "optimal":
            break
    one = two = twins = np.inf
    for _ in range(3):
        (alone, first), (shared, second) = timed_solve(instance, setup, 1), timed_solve(instance, setup, 2)
        if abs(first.objective - second.objective) > GAP * first.objective:
            raise RuntimeError(f"one thread reaches {first.objective:.10g} and two reach {second.objective:.10g}")
        one, two, twins = min(one, alone), min(two, shared), min(twins, side_by_side(instance))
    detail = f"{against(one, two)}, objective {first.objective:.10g}; control {2 * one / twins:.2f}"
    yield Figure(f"correlated 1000 × 100, k = {k}: one thread / two", one / two, "at least", 1.7, detail)


def side_by_side(instance: Regression) -> float:
    """Seconds for two separate solves at once, which shows what the second core is worth on this machine."""
    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(scot.solve, rel_gap=GAP, threads=1), [instance.problem()] * 2))
    return time.perf_counter() - start


def ranks(setup: Setup) -> Iterator[Figure]:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        raise ModuleNotFoundError("mpiexec is not installed")
    outcomes = []
    for size in "12" * (3 if setup.shrink == 1 else 1):
        command = [launcher, "-n", size, sys.executable, "-m", "bench.probes", "rank", json.dumps(setup)]
        outcomes.append(json.loads(subprocess.check_output(command, env=environment(1), stdin=subprocess.DEVNULL)))
    (work, first, *_), (_, second, *_) = outcomes[:2]
    (one, gram_one), (two, gram_two) = (np.min([row[2:] for row in outcomes[side::2]], axis=0) for side in (0, 1))
    if abs(first - second) > GAP * first:
        raise RuntimeError(f"one rank reaches {first:.10g} and two reach {second:.10g}")
    detail = f"{against(one, two)}; control {gram_one / gram_two:.2f}"
    yield Figure(f"logistic {work}: one rank / two, a thread each", one / two, "at least", 1.7, detail)


def serve_as_rank(setup: Setup) -> None:
    from mpi4py import MPI

    comm, times, controls = MPI.COMM_WORLD, [], []
    instance = setup.generated(LOGISTIC, *LARGEST, slice(comm.rank, None, comm.size))
    for _ in range(3):
        # The control: a solve's worth of BLAS on each rank's rows, with nothing serial and nothing sent.
        comm.Barrier()
        start = time.perf_counter()
        for X, _ in instance.shards * 3:
            X.T @ X
        controls.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
        start = time.perf_counter()
        result = scot.solve(instance.problem(), comm=comm, rel_gap=GAP, time_limit=setup.time_limit, threads=1)
        times.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
        if result.status != "optimal":
            raise RuntimeError(f"no proof: {result.status}")
    value = comm.allreduce(instance.value(result.x)) - (comm.size - 1) * instance.ridge / 2 * result.x @ result.x
    np.testing.assert_allclose(result.objective, value, rtol=ROUNDING)
    if comm.rank == 0:
        print(json.dumps([shape(instance), value, min(times), min(controls)]))


def rows(setup: Setup) -> Iterator[Figure]:
    for kind in LEAST_SQUARES, LOGISTIC:
        small, large = (setup.generated(kind, 4, count, 50, 11, slice(None)) for count in (25_000, 250_000))
        few, many = timed_solve(small, setup, setup.threads)[0], timed_solve(large, setup, setup.threads)[0]
        work = f"{kind} {shape(large)}: solve / that of a tenth of the rows"
        yield Figure(work, many / few, "at most", 12, against(many, few))


def million(setup: Setup) -> Iterator[Figure]:
    instance = wide.unit(1_000_000 // setup.shrink**2, True, np.float32, setup.seed)
    X, y = instance.shards[0]
    seconds, _ = timed_solve(instance, setup, setup.threads)
    with threadpool_limits(setup.threads):
        blas = fastest(partial(np.matmul, y.astype(np.float32), X), 1.5 / setup.shrink)
    work, peak = f"unit {shape(instance)}, float32", resident("VmHWM")
    yield Figure(f"{work}: solve / one BLAS X'v", seconds / blas, "at most", 100, against(seconds, blas))
    yield Figure(f"{work}: the process's peak memory / X", peak / X.nbytes, "at most", 1.35, f"{peak / 1e9:.2f} GB")


def passes(setup: Setup) -> Iterator[Figure]:
    def one_pass(instance: Regression) -> float:
        with open_session(instance.problem(), {"threads": setup.threads}) as session:
            held = ColumnOracle(Cluster(session.site)).working_set
            held.planes(np.zeros((16, 0)), np.arange(0), np.zeros((16, 0)))
            return fastest(held.gradients, 1.5 / setup.shrink)

    features, rows = 20_000 // setup.shrink, 5000 // setup.shrink
    for name, build in {
        "dense, ten times the features": lambda factor: wide.ridged(factor * features, 1.0, setup.seed),
        "sparse, ten times the non-zeros": lambda factor: wide.words(factor * rows, 10 * features, setup.seed),
    }.items():
        small, large = one_pass(build(1)), one_pass(build(10))
        yield Figure(f"a pass for 16 nodes, {name}", large / small, "at most", 12, against(large, small))


def large(setup: Setup) -> Iterator[Figure]:
    size = 16_000 // setup.shrink
    for name, target, build in [
        ("boxed least_squares", 60, partial(wide.boxed, LEAST_SQUARES, size, 0.5)),
        ("boxed least_squares, ρ = 0.9,", 30, partial(wide.boxed, LEAST_SQUARES, size, 0.9)),
        ("boxed logistic", 60, partial(wide.boxed, LOGISTIC, size, 0.5)),
        ("words", 60, partial(wide.words, 20_000 // setup.shrink, 200_000 // setup.shrink)),
    ]:
        seconds, result = timed_solve(instance := build(setup.seed), setup, setup.threads, prove=setup.shrink == 1)
        detail = f"{result.counts['nodes']} nodes, {result.counts.get('passes', 0)} passes"
        yield Figure(f"{name} {shape(instance)}: seconds to the proof", seconds, "at most", target, detail)


PROBES: dict[str, Callable[[Setup], Iterator[Figure]]] = {
    "least-squares": partial(largest, LEAST_SQUARES, 1.5),
    "logistic": partial(largest, LOGISTIC, 6),
    "kernel": kernel,
    "threads": threads,
    "ranks": ranks,
    "rows": rows,
    "million": million,
    "passes": passes,
    "large": large,
}


def measure(name: str, setup: Setup) -> dict[str, Any]:
    try:
        return {"figures": list(PROBES[name](setup))}
    except (RuntimeError, ImportError, OSError, subprocess.CalledProcessError) as error:
        return {"failure": str(error)}


if __name__ == "__main__":
    given = Setup(*json.loads(sys.argv[2]))
    if sys.argv[1] == "rank":
        serve_as_rank(given)
    else:
        print(json.dumps(measure(sys.argv[1], given)))
