"""The `scaling` suite: runs the probes that are not stored yet, and tabulates them."""

import json
import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from bench.machine import provenance
from bench.probes import Figure, Setup
from bench.process import PREPARATION_SECONDS, Child
from bench.records import append, entries
from bench.report import figure, listed, table

FILE = "scaling.jsonl"


def stored(folder: Path, seed: int) -> dict[str, dict[str, Any]]:
    return {entry["probe"]: entry for entry in entries(folder / FILE) if Setup(*entry["setup"]).seed == seed}


def run(probes: Iterable[str], setup: Setup, folder: Path, redo: bool) -> None:
    earlier = stored(folder, setup.seed)
    for name in probes:
        if not redo and "figures" in earlier.get(name, {}) and Setup(*earlier[name]["setup"]) == setup:
            continue
        print(f"{name} ...", flush=True)
        command = [sys.executable, "-m", "bench.probes", name, json.dumps(setup)]
        with closing(Child(command, setup.threads, folder / "logs" / "scaling.log")) as child:
            try:
                outcome = child.receive(4 * setup.time_limit + PREPARATION_SECONDS)
            except (TimeoutError, ChildProcessError) as error:
                outcome = {"failure": str(error)}
        append(folder / FILE, {"probe": name, "setup": setup, **outcome, **provenance()})


def section(folder: Path, seed: int) -> str:
    """Empty if nothing is stored."""
    probes, rows = stored(folder, seed), []
    for name, entry in probes.items():
        if "failure" in entry:
            rows.append([name, "**failed**", "", entry["failure"]])
        for work, value, sense, target, detail in map(Figure._make, entry.get("figures", ())):
            met = value <= target if sense == "at most" else value >= target
            rows.append([work, figure(value) + ("" if met else " **missed**"), f"{sense} {target:g}", detail])
    conditions = (
        f"Threads {listed(Setup(*entry['setup']).threads for entry in probes.values())}; seed {seed}; "
        f"commit {listed(entry['commit'] for entry in probes.values())}; "
        f"{listed(entry['hardware'] for entry in probes.values())}."
    )
    parts = ["### `python -m bench scaling`", conditions, table(["work", "measured", "aim", "from"], rows)]
    return "\n\n".join(parts) if probes else ""
