"""One regression over several files, each read by one MPI rank. Rows never leave their rank.

    python examples/mpi_regression.py write data 3
    mpiexec -n 3 python -m mpi4py examples/mpi_regression.py solve data

With `-m mpi4py`, an error on one rank before the solve, such as a missing file, ends the whole job.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import scot


def write(folder, files):
    """The target depends on x3, x7 and x12."""
    folder.mkdir(parents=True, exist_ok=True)
    for rank in range(files):
        rng = np.random.default_rng(rank)
        table = pd.DataFrame(rng.normal(size=(500 + 100 * rank, 15))).add_prefix("x")
        table["y"] = 4 + 2 * table.x3 - table.x7 + 0.5 * table.x12 + rng.normal(size=len(table))
        table.to_csv(folder / f"part_{rank}.csv", index=False)


def solve(folder):
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    table = pd.read_csv(folder / f"part_{comm.rank}.csv")
    own_rows = scot.LeastSquares(table.drop(columns="y"), table.y)
    result = scot.solve(scot.Problem(own_rows, k=3, intercept=True), comm=comm)
    # Every rank has the same result.
    if comm.rank == 0:
        print(result)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["write", "solve"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("files", type=int, nargs="?", default=2, help="how many files to write")
    arguments = parser.parse_args()
    if arguments.action == "write":
        write(arguments.folder, arguments.files)
    else:
        solve(arguments.folder)
