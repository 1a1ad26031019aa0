"""What more ranks and a checkpoint do for searches of one to ten seconds. Every process has one thread.

    python -m bench.evidence.searching speed      two ranks against one, and a search stopped at each quarter
    python -m bench.evidence.searching shares     nodes on 4, 8 and 16 ranks, and a simulation of 1000

`speed` needs two idle cores. `shares` counts nodes, bytes and processor time, so its ranks may share the cores.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import scot
from bench import cases
from bench.evidence.simulation import Costs, simulate
from bench.instances import Portfolio
from scot._algorithms.ranks.leader import Leader
from scot._network.launch import launch_command, world

#: Each case, and what its ranks must share.
CASES = {
    "short": (lambda: cases.real_regression("diabetes64", 18), "matrices"),
    "squares": (lambda: cases.real_regression("diabetes64", 23), "matrices"),
    "portfolio": (lambda: cases.tracking(100, 15, 0), "matrices"),
    "logistic": (lambda: cases.real_classification("spam", 5), "rows"),
}


def problem_for(name, rank=0, ranks=1):
    instance = CASES[name][0]().build()
    if isinstance(instance, Portfolio):
        return replace(instance.problem(), objective=[]) if rank else instance.problem()
    X, y = instance.stacked()
    return replace(instance, shards=[(X[rank::ranks].copy(), y[rank::ranks].copy())]).problem()


def solve_here(name):
    """Prints a line of JSON, with rank 0's processor time in its exchanges."""
    comm, exchanges, exchange = world(), [], Leader._exchange

    def timed(leader, pool):
        started, before = time.thread_time(), leader._exchanges
        due = exchange(leader, pool)
        exchanges.extend([time.thread_time() - started] * (leader._exchanges - before))
        return due

    problem = problem_for(name, *((comm.rank, comm.size) if comm else ()))
    if comm:
        comm.Barrier()
    with mock.patch.object(Leader, "_exchange", timed):
        result = scot.solve(problem, comm=comm, threads=1, share=CASES[name][1])
    assert result.status == "optimal"
    if not comm or comm.rank == 0:
        measured = {"seconds": result.seconds, "objective": result.objective}
        print(json.dumps(result.counts | measured | {"exchanges": len(exchanges), "exchanging": sum(exchanges)}))


def run(name, *rank_counts):
    """One job for each count, all at once."""
    this = [sys.executable, "-m", __spec__.name, "solve", "--cases", name]
    commands = [[*(launch_command(count) if count > 1 else ()), *this] for count in rank_counts]
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE, env=variables) for command in commands]
    return [json.loads(job.communicate()[0]) for job in jobs]


def quarters(name, seconds):
    """How many quarters of `seconds` the search takes if it is stopped after each."""
    problem, taken = problem_for(name), 0.0
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(12):
            result = scot.solve(problem, threads=1, time_limit=seconds / 4, checkpoint=Path(folder, "search"))
            taken += result.seconds
            if result.status == "optimal":
                return 4 * taken / seconds
    return float("inf")


def speed(names):
    print("| search | one rank, s | gain of two separate solves | gain of two ranks | their ratio | quarters taken |")
    print("|---|---|---|---|---|---|")
    for name in names:
        (one,), separate, (two,) = run(name, 1), run(name, 1, 1), run(name, 2)
        assert abs(two["objective"] / one["objective"] - 1) <= 1e-5
        possible, gain = sum(one["seconds"] / each["seconds"] for each in separate), one["seconds"] / two["seconds"]
        cells = f"{one['seconds']:.1f} | {possible:.2f} | {gain:.2f} | {gain / possible:.0%}"
        print(f"| {name} | {cells} | {quarters(name, one['seconds']):.1f} |", flush=True)


def shares(names, rank_counts):
    print("| search | ranks | nodes against one rank | busiest rank against its share | nodes lent | ms | kB |")
    print("|---|---|---|---|---|---|---|")
    costs = {}
    for name in names:
        (one,) = run(name, 1)
        for count in rank_counts:
            (many,) = run(name, count)
            assert abs(many["objective"] / one["objective"] - 1) <= 1e-5
            # All of rank 0's time in exchanges is charged to the ranks, and then again to the nodes.
            seconds, lent = many["exchanging"], many["lent"]
            costs[name] = cost = Costs(seconds / many["exchanges"] / count, seconds / lent, many["bytes"] / lent)
            ratios = f"{many['nodes'] / one['nodes']:.2f} | {count * many['nodes_on_busiest_rank'] / many['nodes']:.2f}"
            each = f"{lent} | {cost.per_node * 1e3:.2f} | {cost.node_bytes / 1e3:.1f}"
            print(f"| {name} | {count} | {ratios} | {each} |", flush=True)
    for name, cost in costs.items():
        efficiency, lent = simulate(1000, 100, cost)
        print(f"{name}, at {cost.per_rank * 1e6:.0f} µs for each rank in an exchange: ", end="")
        print(f"100 hours on 1000 ranks would be {efficiency:.0%} efficient, with {lent:,} nodes lent", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["speed", "shares", "solve"])
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--ranks", type=int, nargs="+", default=[4, 8, 16])
    options = parser.parse_args()
    if options.what == "solve":
        solve_here(options.cases[0])
    elif options.what == "speed":
        speed(options.cases)
    else:
        shares(options.cases, options.ranks)


if __name__ == "__main__":
    main()
