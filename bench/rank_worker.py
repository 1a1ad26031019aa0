"""A solver's worker on one MPI rank for each node: `mpiexec -n NODES python -m bench.rank_worker ADAPTER`.

Rank 0 speaks for all of them, as `bench.worker` does. Each rank loads only its own node's rows.
"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

from bench.worker import Worker

_POLL_SECONDS = 0.01


def next_job(comm: MPI.Intracomm) -> Any:
    """None once the input has ended. MPI's own waiting would spin while the next problem is generated."""
    line = sys.stdin.readline() if comm.rank == 0 else ""
    arrival = comm.Ibarrier()
    while not arrival.Test():
        time.sleep(_POLL_SECONDS)
    return json.loads(comm.bcast(line) or "null")


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    with os.fdopen(os.dup(1), "w") if world.rank == 0 else Path(os.devnull).open("w") as channel:
        worker = Worker(sys.argv[1], channel)
        os.dup2(2, 1)
        while job := next_job(world):
            job["request"]["settings"]["comm"] = world
            # Each rank would decide by its own clock whether to repeat a solve.
            worker.run(job | {"node": world.rank, "repeats": 1})
