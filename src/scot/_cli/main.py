"""The entry point: choose the command, and turn whatever goes wrong into one message and an exit code."""

import argparse
import importlib
import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from scot._cli import smcli
from scot._cli.arguments import parse
from scot._cli.session import ExitCode, Session, Signals, Terminal
from scot._network import launch
from scot._network.connect import connect
from scot._starting import STOP_SIGNALS
from scot._util.errors import InputError, UnsavedCheckpoint
from scot._util.launcher import this_launch

_DEBUG_VARIABLE = "SCOT_TRACEBACK"

#: Flags that only one rank acts on, or that name a rank's own files.
_MAY_DIFFER = ("files", "output", "plot", "quiet", "json")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    terminal, signals = Terminal(speaks=_is_first_process()), Signals()
    with signals.caught(), _speaking_through(terminal) as failures:
        try:
            comm = launch.world()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            with connect(comm) as network:
                terminal.speaks = network.rank == 0
                code = network.all_do(lambda: _run(words, Session(comm, network, terminal, signals)))
                # A scheduler takes STOPPED as a request to run the job again, which would repeat the unsaved search.
                is_lost = any(network.all_gather(lambda: bool(failures)))
                return ExitCode.FAILURE if is_lost and code == ExitCode.STOPPED else code
        except KeyboardInterrupt:
            terminal.tell("interrupted before there was an answer")
            return ExitCode.STOPPED
        except InputError as error:
            terminal.tell(f"error: {error}")
            return ExitCode.BAD_INPUT
        except BrokenPipeError:
            # Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return ExitCode.FAILURE
        except Exception as error:
            if os.environ.get(_DEBUG_VARIABLE):
                traceback.print_exc()
            terminal.tell(f"error: {_describe(error)}")
            return ExitCode.FAILURE


@contextmanager
def _speaking_through(terminal: Terminal) -> Iterator[list[Warning]]:
    """Show warnings and the log as notices. Yields the list of checkpoints that could not be saved."""
    failures: list[Warning] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, UnsavedCheckpoint):
            failures.append(message)
            terminal.tell(f"error: {message}")
        else:
            terminal.note(f"warning: {message}")

    def divert(record: logging.LogRecord) -> bool:
        terminal.note(record.getMessage())
        return False

    (log := logging.getLogger("scot")).addFilter(divert)
    try:
        with warnings.catch_warnings(action="always", category=UnsavedCheckpoint):
            warnings.showwarning = show
            yield failures
    finally:
        log.removeFilter(divert)


def _run(words: list[str], session: Session) -> int:
    if smcli.accepts(words):
        with session.signals.interruptible():
            return smcli.main(words)
    options = parse(words)
    _check_agreement(options, session)
    if options.command is None:
        session.terminal.show(options.text)
        return ExitCode.SUCCESS
    session.terminal.quiet = getattr(options, "quiet", False)
    ranks = getattr(options, "ranks", None)
    if session.comm is None and ranks not in (None, 1):
        with session.signals.interruptible():
            return launch.start_ranks(ranks, [sys.executable, "-P", "-m", "scot", *words])
    if ranks not in (None, session.network.size):
        raise InputError(f"--ranks is {ranks}, but the launcher started {session.network.size}; leave --ranks out")
    # Each command is a module with a function `run`. Loading only one keeps `scot --help` and `scot info` quick.
    code: int = importlib.import_module(f"scot._cli.{options.command}").run(options, session)
    return code


def _check_agreement(options: argparse.Namespace, session: Session) -> None:
    mine = {name: repr(value) for name, value in vars(options).items() if name not in _MAY_DIFFER}
    first, *others = session.network.all_gather(lambda: mine)
    for rank, other in enumerate(others, start=1):
        for name in first | other:
            if first.get(name) != other.get(name):
                values = f"{other.get(name, 'not given')} there, but {first.get(name, 'not given')} on rank 0"
                raise InputError(f"rank {rank}: {name} is {values}")


def _is_first_process() -> bool:
    """As the launcher has it, for the messages that say why MPI cannot be started."""
    launched = this_launch()
    # Where the variables give no count, rank 1 is the first to know that it is not alone.
    return launched is None or launched.rank == 0 or launched.rank == launched.size == 1


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; use fewer rows or columns, or split the rows among machines"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    return f"{type(error).__name__}: {error} (set {_DEBUG_VARIABLE}=1 to see where)"
