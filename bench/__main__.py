"""Run a benchmark suite, or report the stored results. A suite resumes where it stopped."""

import argparse
import math
import signal
import sys
from collections.abc import Callable, Sequence
from fnmatch import fnmatch
from pathlib import Path

from bench import cases, report, runner, scaling
from bench.machine import CHECKOUT, cores
from bench.probes import PROBES, Setup
from bench.records import Store
from bench.solvers import SOLVERS, install_rivals
from bench.suites import PORTFOLIO_SIZES, SUITES, Suite


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 1 if one of SCOT's runs was wrong, failed, or was called optimal without closing its gap."""
    options = _parser().parse_args(arguments)
    if getattr(options, "seed", 0) < 0:
        options.refuse("--seed must not be negative")
    code: int = options.action(options)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str, action: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=about, description=about)
        added.set_defaults(action=action, refuse=added.error)
        return added

    for name, suite in SUITES.items():
        _add_suite_options(command(name, suite.about, _run_suite), suite)
    commands.choices["portfolios"].add_argument("--tables", type=Path, help="a folder of tables to use instead")
    probes = command("scaling", "throughput against BLAS and NumPy, threads, ranks, rows and memory", _run_scaling)
    _add_run_options(probes, time_limit=30)
    probes.add_argument("--shrink", type=_positive(int), default=1, help="divide the sizes by this, for a trial")
    tables = command("report", "print the stored results as Markdown, and draw their profiles", _report)
    _add_store_options(tables)
    tables.add_argument("suites", nargs="*", metavar="SUITE", help="by default, all")
    tables.add_argument("--only", nargs="+", default=[""], metavar="PATTERN", help="report only these problems")
    tables.add_argument("--plots", type=Path, help="the folder for the profiles; by default that of the results")
    command("setup", "install the rivals that pip has in $SCOT_BENCH_RIVALS", lambda _: install_rivals())
    return parser


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def positive(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ValueError(text)
        return kind(text)

    return positive


def _add_store_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--results", type=Path, default=CHECKOUT / "bench" / "results", help="the results' folder")
    parser.add_argument("--seed", type=int, default=0, help="which draw of the generated data")


def _add_run_options(parser: argparse.ArgumentParser, time_limit: float) -> None:
    _add_store_options(parser)
    add = parser.add_argument
    add("--only", nargs="+", default=[""], metavar="PATTERN", help="names that hold one of these; * matches anything")
    add("--time-limit", type=_positive(float), default=time_limit, help="seconds for each solve (%(default)s)")
    add("--threads", type=_positive(int), default=cores(), help="for every solver (%(default)s)")
    add("--redo", action="store_true", help="run again what is stored")


def _add_suite_options(parser: argparse.ArgumentParser, suite: Suite) -> None:
    _add_run_options(parser, suite.time_limit)
    add = parser.add_argument
    add("--solver", nargs="+", choices=SOLVERS, default=suite.solvers, metavar="NAME", help="of: %(choices)s")
    add("--gap", nargs="+", type=_positive(float), default=suite.gaps, help="relative gaps %(default)s")
    add("--sample", type=_positive(int), default=suite.sample, help="run this many problems, drawn evenly")
    add("--budget", type=_positive(float), default=math.inf, help="seconds after which no further problem is started")
    add("--list", action="store_true", help="print the problems' names and stop")
    parser.set_defaults(tables=None)


def _is_wanted(name: str, options: argparse.Namespace) -> bool:
    return any(fnmatch(name, f"*{pattern}*") for pattern in options.only)


def _run_suite(options: argparse.Namespace) -> int:
    suite, store = SUITES[options.command], Store(options.results)
    every = suite.cases(options.seed)
    if options.tables:
        try:
            every = cases.stored_portfolios(options.tables, PORTFOLIO_SIZES)
        except (ValueError, OSError) as error:
            options.refuse(str(error))
    chosen = [case for case in every if _is_wanted(case.name, options)]
    if not chosen:
        options.refuse("--only matches no problem; --list shows them")
    chosen = cases.sample(chosen, options.sample or len(chosen))
    names = [case.name for case in chosen]
    if options.list:
        print(*names, sep="\n")
        return 0
    plan = runner.Plan(
        suite=options.command,
        cases=chosen,
        solvers=list(dict.fromkeys(options.solver)),
        gaps=options.gap,
        time_limit=options.time_limit,
        threads=options.threads,
        seed=options.seed,
        repeats=suite.repeats,
        redo=options.redo,
        budget=options.budget,
    )
    runner.run(plan, store)
    records, referee = (
        [r for r in store.records(plan.suite) if r.seed == plan.seed and r.case in names],
        store.referee(),
    )
    if records:
        print("", report.section(plan.suite, records, referee), sep="\n")
    verdicts = {referee.verdict(record) for record in records if not SOLVERS[record.solver].is_rival}
    return int(bool(verdicts & {"wrong", "unproved", "error"}))


def _run_scaling(options: argparse.Namespace) -> int:
    chosen = [name for name in PROBES if _is_wanted(name, options)]
    if not chosen:
        options.refuse(f"--only matches none of {', '.join(PROBES)}")
    setup = Setup(options.threads, options.time_limit, options.seed, options.shrink)
    scaling.run(chosen, setup, options.results, options.redo)
    print("", scaling.section(options.results, options.seed), sep="\n")
    stored = scaling.stored(options.results, options.seed)
    return int(any("failure" in stored[name] for name in chosen))


def _report(options: argparse.Namespace) -> int:
    from bench import profiles

    known, store = [*SUITES, "scaling"], Store(options.results)
    if unknown := set(options.suites) - set(known):
        options.refuse(f"there is no suite {unknown.pop()}; there are {', '.join(known)}")
    sections, shown, referee = [], [], store.referee()
    for suite in options.suites or known:
        if suite == "scaling":
            sections.append(scaling.section(store.folder, options.seed))
        elif records := [r for r in store.records(suite) if r.seed == options.seed and _is_wanted(r.case, options)]:
            shown += records
            sections.append(report.section(suite, records, referee))
            if suite in ("paper", "distributed", "masters"):
                path = (options.plots or store.folder) / f"{suite}.png"
                path.parent.mkdir(parents=True, exist_ok=True)
                profiles.draw(records, referee, path)
                sections.append(f"![Runs proved within each time limit]({path.name})")
    if not any(sections):
        options.refuse(f"{store.folder} holds no such results")
    print(*filter(None, [shown and report.provenance(shown), *sections]), sep="\n\n")
    return 0


if __name__ == "__main__":
    # Leave through the `with` blocks, which end the solvers' processes.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
