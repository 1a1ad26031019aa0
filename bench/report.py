"""Markdown tables of the stored runs."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bench.records import Record, Referee
from bench.solvers import SOLVERS
from bench.suites import SUITES


class Ratio(NamedTuple):
    """The fastest exact rival's time over SCOT's. `sign` is ≥ if that rival timed out, and ≤ if SCOT did."""

    value: float
    sign: str = ""

    def __str__(self) -> str:
        loss = " **loss**" if self.value < 1 and self.sign != "≥" else ""
        return f"{self.sign} {figure(self.value)}{loss}".strip()


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def listed(values: Iterable[object]) -> str:
    return ", ".join(dict.fromkeys(map(str, values)))


def section(suite: str, records: list[Record], referee: Referee) -> str:
    """One suite's tables, for records of one seed."""
    # The order of the suite's cases, whatever the order in which they were run.
    place = {case.name: number for number, case in enumerate(SUITES[suite].cases(records[0].seed))}
    records = sorted(records, key=lambda r: (place.get(r.case, len(place)), list(SOLVERS).index(r.solver), -r.gap))
    run = {record.case for record in records}
    sampled = f" {len(run)} of the suite's {len(place)} problems were run." if run < set(place) else ""
    sampled += " It includes tables given with `--tables`." if run - set(place) else ""
    conditions = (
        f"Gap {listed(f'{r.gap:g}' for r in records)}; time limit {listed(f'{r.time_limit:g}' for r in records)} s; "
        f"threads {listed(r.threads for r in records)}; seed {records[0].seed}.{sampled}"
    )
    body = _totals(records, referee) if SUITES[suite].summarised else _comparison(records, referee)
    return "\n\n".join(filter(None, [f"### `python -m bench {suite}`", conditions, *body, _notes(records, referee)]))


def provenance(records: Sequence[Record]) -> str:
    versions = listed(f"{SOLVERS[r.solver].adapter} {r.version}" for r in records if r.version)
    commits = listed(r.commit for r in records if not SOLVERS[r.solver].is_rival)
    return f"Hardware: {listed(r.hardware for r in records)}.\nSolvers: {versions}.\nCommits of SCOT: {commits}."


def ratio(runs: Sequence[Record], referee: Referee) -> Ratio | None:
    """None if neither side finished, or if one has no time at all."""

    def time_of(side: Iterable[Record]) -> tuple[float, bool] | None:
        verdicts = [(record, referee.verdict(record)) for record in side]
        times = [(record.seconds or 0.0, False) for record, verdict in verdicts if verdict == "proved"]
        return min(times + [(r.time_limit, True) for r, verdict in verdicts if verdict == "timeout"], default=None)

    ours = time_of(record for record in runs if record.solver == "scot")
    theirs = time_of(record for record in runs if _is_exact_rival(record))
    if ours is None or theirs is None or (ours[1] and theirs[1]):
        return None
    return Ratio(theirs[0] / ours[0], "≥" if theirs[1] else "≤" if ours[1] else "")


def _is_exact_rival(record: Record) -> bool:
    return SOLVERS[record.solver].is_rival and SOLVERS[record.solver].exact


def _solvers(records: Sequence[Record]) -> list[str]:
    return [name for name in SOLVERS if any(record.solver == name for record in records)]


def _cell(record: Record, referee: Referee) -> str:
    verdict = referee.verdict(record)
    if verdict == "timeout":
        left = (record.value - record.bound) / abs(record.value)
        return f"> {record.time_limit:g}" + (f" (gap {figure(100 * left)}%)" if math.isfinite(left) else "")
    if verdict == "missed":
        return f"{figure(record.seconds or 0)} (misses by {figure(100 * _excess(record, referee))}%)"
    return figure(record.seconds or 0) if verdict in ("proved", "found") else verdict


def _excess(record: Record, referee: Referee) -> float:
    return record.value / referee.best(record) - 1


def _comparison(records: Sequence[Record], referee: Referee) -> list[str]:
    solvers, several_gaps = _solvers(records), len({record.gap for record in records}) > 1
    problems: dict[str, dict[str, Record]] = {}
    for record in records:
        label = f"{record.case} at {record.gap:g}" if several_gaps else record.case
        problems.setdefault(label, {})[record.solver] = record
    header = ["seconds", *solvers]
    rows = [
        [label, *(_cell(runs[name], referee) if name in runs else "" for name in solvers)]
        for label, runs in problems.items()
    ]
    if "scot" not in solvers or not any(map(_is_exact_rival, records)):
        return [table(header, rows)]
    ratios = [ratio(list(runs.values()), referee) for runs in problems.values()]
    rows = [[*row, str(found or "none")] for row, found in zip(rows, ratios, strict=True)]
    return [table([*header, "fastest exact rival / scot"], rows), _mean(ratios)]


def _mean(ratios: Sequence[Ratio | None]) -> str:
    known = [found for found in ratios if found]
    if not known:
        return ""
    signs = Counter(found.sign for found in known)
    mean = figure(statistics.geometric_mean(found.value for found in known))
    if signs["≤"]:
        mean = f"about {mean}" if signs["≥"] else f"at most {mean}"
    elif signs["≥"]:
        mean = f"at least {mean}"
    losses = sum(found.value < 1 and found.sign != "≥" for found in known)
    return (
        f"Geometric mean of the ratios: **{mean}**, over {len(known)} of {len(ratios)} problems. "
        f"Lower bounds among them: {signs['≥']}. Losses: {losses}."
    )


def _totals(records: Sequence[Record], referee: Referee) -> list[str]:
    columns = [(name, gap) for name in _solvers(records) for gap in sorted({r.gap for r in records}, reverse=True)]
    groups = {name: [r for r in records if r.group == name] for name in dict.fromkeys(r.group for r in records)}
    rows = [
        [name, *(_total([r for r in group if (r.solver, r.gap) == column], referee) for column in columns)]
        for name, group in (groups | {"all": list(records)}).items()
    ]
    totals = table(["", *(f"{name} at {gap:g}" for name, gap in columns)], rows)
    return [totals, _traffic(records, [(name, gap) for name, gap in columns if SOLVERS[name].on_ranks])]


def _traffic(records: Sequence[Record], columns: Sequence[tuple[str, float]]) -> str:
    """What rank 0 counted in a run, for the solvers on ranks."""
    rows = []
    for name, gap in columns:
        runs = [r.details["counts"] for r in records if (r.solver, r.gap) == (name, gap) and r.details]
        counts = [[run.get(count, 0) for run in runs] for count in ("rounds", "bytes", "fits", "trees")]
        if runs:
            rows.append([f"{name} at {gap:g}", *(f"{statistics.median(c):,.0f} ({max(c):,})" for c in counts)])
    return table(["median (most) in a run", "rounds", "bytes", "fits", "MIP trees"], rows) if rows else ""


def _total(records: Sequence[Record], referee: Referee) -> str:
    if not records:
        return ""
    verdicts = [referee.verdict(record) for record in records]
    if set(verdicts) == {"missing"}:
        return "missing"
    if not SOLVERS[records[0].solver].exact:
        misses = [_excess(r, referee) for r, verdict in zip(records, verdicts, strict=True) if verdict == "missed"]
        worst = f", by up to {figure(100 * max(misses))}%" if misses else ""
        return f"misses {len(misses)} of {len(misses) + verdicts.count('found')}{worst}"
    times = [r.seconds or 0.0 for r, verdict in zip(records, verdicts, strict=True) if verdict == "proved"]
    spread = f" (median {figure(statistics.median(times))} s, longest {figure(max(times))} s)" if times else ""
    return f"{len(times)} of {len(records)} proved{spread}"


def _notes(records: Sequence[Record], referee: Referee) -> str:
    """Everything that a table's cell does not explain."""
    notes: dict[str, list[str]] = {}
    for record in records:
        verdict, why = referee.verdict(record), referee.fault(record) or record.note
        if verdict == "timeout" and record.solver == "scot":
            notes.setdefault(f"scot at {record.gap:g}, timeout", []).append(f"{record.case} {_cell(record, referee)}")
        elif verdict not in ("proved", "found", "missed", "timeout"):
            notes.setdefault(f"{record.solver}, {verdict}" + (f" ({why})" if why else ""), []).append(record.case)
    return "\n".join(f"- {what}: {listed(cases)}" for what, cases in notes.items())
