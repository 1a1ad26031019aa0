"""Count rounds and bytes on 1 to 16 ranks, and time the same solves across hosts with added delay.

    python -m bench.evidence.ranks
    python -m bench.evidence.ranks --hosts 4 --delay-ms 1

One problem is split by rows, so every line of a method must show the same objective. Counts are rank 0's.
"""

import argparse
import subprocess
import sys
import time

import numpy as np
from scipy.special import expit

import scot
from bench.evidence.hosts import delayed_hosts
from scot._network.launch import launch_command, library_report, world

ROWS, FEATURES, K = 32_000, 30, 5
_COLUMNS = "{:>5}  {:28} {:>7} {:>10} {:>8}  {:>13}  {}"


def methods(comm):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, FEATURES)) + 0.5 * rng.normal(size=(ROWS, 1))
    margins = X[:, :K] @ rng.uniform(0.3, 1, size=K)
    noise, chance = rng.normal(size=ROWS), rng.random(ROWS)
    mine = np.array_split(np.arange(ROWS), comm.size)[comm.rank]
    squares = scot.LeastSquares(X[mine], (margins + noise)[mine])
    logistic = scot.Logistic(X[mine], (chance < expit(margins))[mine])
    common = {"comm": comm, "threads": 1, "time_limit": 60}

    def solve(term, **settings):
        return lambda: scot.solve(scot.Problem(term, K, ridge=1.0), **common, **settings)

    def consensus(topology):
        return lambda: scot.consensus(logistic, ridge=1.0, topology=topology, **common)

    return {
        "least squares": solve(squares),
        "logistic": solve(logistic),
        "logistic, rhadmm": solve(logistic, primal="rhadmm"),
        "consensus, one hyperedge": consensus(None),
        "consensus, star": consensus(scot.topology.star(comm.size)),
        "consensus, ring": consensus(scot.topology.ring(comm.size)),
    }


def on_each_rank(comm):
    is_right = True
    for name, run in methods(comm).items():
        comm.Barrier()
        started = time.perf_counter()
        result = run()
        seconds = time.perf_counter() - started
        is_right &= result.status == "optimal"
        if comm.rank == 0:
            counts = (f"{result.counts[count]:,}" for count in ("rounds", "bytes"))
            line = comm.size, name, *counts, f"{seconds:.2f}", f"{result.objective:.6f}", result.status
            print(_COLUMNS.format(*line), flush=True)
    started = time.perf_counter()
    for _ in range(20):
        comm.Allreduce(np.zeros(1), np.zeros(1))
    if comm.rank == 0:
        print(f"{comm.size:5}  a bare sum over the ranks takes {(time.perf_counter() - started) / 20 * 1e3:.2f} ms")
    return 0 if is_right else 1


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16])
    parser.add_argument("--hosts", type=int, help="one rank in each of this many network namespaces; needs root")
    parser.add_argument("--delay-ms", type=float, default=1, help="added to each host's link, in each direction")
    options = parser.parse_args()
    if (comm := world()) is not None:
        return on_each_rank(comm)

    print(library_report())
    print(_COLUMNS.format("ranks", "method", "rounds", "bytes", "seconds", "objective", "status"), flush=True)
    this = [sys.executable, "-m", __spec__.name]
    if options.hosts is None:
        return max(subprocess.run([*launch_command(count), *this], timeout=600).returncode for count in options.ranks)
    if "Open MPI" in library_report():
        sys.exit("--hosts needs MPICH's launcher; `pip install mpich`")
    with delayed_hosts(options.hosts, options.delay_ms) as (before, after):
        mpiexec, *count = launch_command(options.hosts)
        return subprocess.run([*before, mpiexec, *after, *count, *this], timeout=600).returncode


if __name__ == "__main__":
    sys.exit(main())
