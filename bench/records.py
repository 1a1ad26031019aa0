"""What is stored of each run, and the verdict on it."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bench.solvers import SOLVERS

FORMAT = 1

#: The relative error allowed in an objective or a bound. The rivals work to a coarser tolerance than SCOT does.
ROUNDING, RIVAL_ROUNDING = 1e-7, 1e-6


@dataclass(frozen=True, kw_only=True)
class Record:
    """A solver's claims, and `value`, the objective that the harness computed from its answer."""

    case: str
    group: str
    seed: int
    solver: str
    gap: float
    time_limit: float
    threads: int
    status: str
    seconds: float | None = None
    value: float = math.inf
    bound: float = -math.inf
    #: What the harness found wrong with the answer.
    fault: str = ""
    #: The objective of a solution known from elsewhere.
    known: float = math.inf
    note: str = ""
    version: str = ""
    hardware: str = ""
    commit: str = ""
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, int, str, float]:
        return self.case, self.seed, self.solver, self.gap

    @property
    def rounding(self) -> float:
        return RIVAL_ROUNDING if SOLVERS[self.solver].is_rival else ROUNDING

    @property
    def timed_out(self) -> bool:
        return self.status in ("time_limit", "killed") or (self.seconds or 0.0) > self.time_limit


class Referee:
    """Judges each record against the best solution that any solver, in any suite, found for its problem."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._best: dict[tuple[str, int], float] = {}
        for record in records:
            self.add(record)

    def add(self, record: Record) -> None:
        self._best[record.case, record.seed] = min(self.best(record), record.value, record.known)

    def best(self, record: Record) -> float:
        return self._best.get((record.case, record.seed), math.inf)

    def fault(self, record: Record) -> str:
        best = self.best(record)
        if record.bound > best + record.rounding * abs(best):
            return f"its bound, {record.bound:.10g}, is above a solution of {best:.10g}"
        if record.status in ("infeasible", "unbounded"):
            return f"it calls the problem {record.status}"
        return record.fault

    def verdict(self, record: Record) -> str:
        """proved, timeout, wrong or unproved; found or missed for a heuristic; otherwise the status."""
        slack = (record.gap + record.rounding) * abs(record.value)
        if self.fault(record):
            return "wrong"
        if record.timed_out:
            return "timeout"
        if record.status == "heuristic":
            return "found" if record.value - self.best(record) <= slack else "missed"
        if record.status == "optimal":
            return "proved" if record.value - record.bound <= slack < math.inf else "unproved"
        return record.status


def append(path: Path, entry: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        # Starting on a new line keeps this entry apart from one that a kill cut short.
        file.write("\n" + json.dumps({"format": FORMAT, **entry}))


def entries(path: Path) -> Iterator[dict[str, Any]]:
    for line in path.read_text().splitlines() if path.exists() else ():
        with suppress(json.JSONDecodeError):
            entry = json.loads(line)
            if entry.pop("format") == FORMAT:
                yield entry


class Store:
    """A file of records for each suite. It only grows, and a run's last record is the one that counts."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def add(self, suite: str, record: Record) -> None:
        append(self.folder / f"{suite}.runs.jsonl", asdict(record))

    def records(self, suite: str) -> list[Record]:
        records = (Record(**entry) for entry in entries(self.folder / f"{suite}.runs.jsonl"))
        return list({record.key: record for record in records}.values())

    def referee(self) -> Referee:
        suites = [path.name.removesuffix(".runs.jsonl") for path in self.folder.glob("*.runs.jsonl")]
        return Referee(record for suite in suites for record in self.records(suite))
