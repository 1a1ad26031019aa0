"""The solvers that can be benchmarked, and the environment of those that need their own."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bench.machine import CHECKOUT

LEAST_SQUARES, LOGISTIC, PORTFOLIO = "least_squares", "logistic", "portfolio"


@dataclass(frozen=True)
class Solver:
    adapter: str
    kinds: tuple[str, ...] = (LEAST_SQUARES, LOGISTIC, PORTFOLIO)
    settings: Mapping[str, str] = field(default_factory=dict)
    #: Whether it runs in the rivals' environment.
    apart: bool = False
    exact: bool = True
    #: Whether each node of a problem gets an MPI rank of its own.
    on_ranks: bool = False

    @property
    def is_rival(self) -> bool:
        return self.adapter != "scot"

    @property
    def python(self) -> str:
        return str(rivals_python()) if self.apart and rivals_python().exists() else sys.executable


PAPER_METHODS = {
    f"{algorithm}-{master}": Solver("scot", settings={"algorithm": algorithm, "master": master})
    for master in ("gurobi", "cplex", "highs", "cbc")
    for algorithm in ("dihoa", "dipoa")
} | {"rhadmm-ipopt": Solver("scot", settings={"primal": "rhadmm", "local_solver": "ipopt"})}
#: The paper's own system. HiGHS has no SOS-1, so it takes the big-M half of the hybrid formulation.
PAPER_SYSTEM = {
    f"ranks-{algorithm}-{master}": Solver(
        "scot",
        (LEAST_SQUARES, LOGISTIC),
        {"algorithm": algorithm, "master": master, "formulation": formulation, "primal": "rhadmm", "share": "vectors"},
        on_ranks=True,
    )
    for master, formulation in (("gurobi", "hybrid"), ("highs", "big-m"))
    for algorithm in ("dihoa", "dipoa")
}
RIVALS = {
    "gurobi-big-m": Solver("gurobi", (LEAST_SQUARES, PORTFOLIO), {"formulation": "big-m"}),
    "gurobi-sos1": Solver("gurobi", (LEAST_SQUARES,), {"formulation": "sos1"}),
    "leaps": Solver("leaps", (LEAST_SQUARES,)),
    "okridge": Solver("okridge", (LEAST_SQUARES,), apart=True),
    "bonmin": Solver("bonmin", (LOGISTIC,), apart=True),
    "shot": Solver("shot", (LOGISTIC,), apart=True),
    "abess": Solver("abess", (LEAST_SQUARES, LOGISTIC), apart=True, exact=False),
}
SOLVERS = {
    "scot": Solver("scot"),
    **PAPER_METHODS,
    **PAPER_SYSTEM,
    **RIVALS,
    "el0ps": Solver("el0ps", (LEAST_SQUARES, LOGISTIC), apart=True),
    "l0bnb": Solver("l0bnb", (LEAST_SQUARES,), apart=True),
    # For problems whose optimum the guessed M cuts off.
    "gurobi-safe-m": Solver("gurobi", (LEAST_SQUARES,), {"formulation": "safe-m"}),
}


def rivals_python() -> Path:
    folder = Path(os.environ.get("SCOT_BENCH_RIVALS", "~/.cache/scot-bench-rivals"))
    return folder.expanduser().absolute() / "bin" / "python"


def install_rivals() -> int:
    python, requirements = rivals_python(), CHECKOUT / "bench" / "adapters" / "requirements.txt"
    if (old_python := shutil.which("python3.12")) is None:
        print("The rivals need python3.12 on PATH, since OKRidge needs NumPy 1", file=sys.stderr)
        return 1
    print(f"Installing the rivals in {python.parent.parent}", flush=True)
    failed = subprocess.call([old_python, "-m", "venv", python.parent.parent])
    return failed or subprocess.call([python, "-m", "pip", "install", "--quiet", "-r", requirements])
