"""Read a certificate, a line at a time, and apply its steps."""

import gzip
import json
import os
import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from scot_check.functions import Refused, require
from scot_check.rules import RULES, apply, root
from scot_check.statement import Statement

FORMAT, VERSION = "scot-certificate", 1
#: Limits on the bytes of a line and of all lines once unpacked, of the open regions, and of one step's fractions.
MOST_LINE, MOST_BYTES, MOST_HELD, MOST_DIGITS = 2**26, 2**32, 2**32, 2**20
_FRACTION = re.compile("-?[0-9]+(/[1-9][0-9]*)?")


class Verdict(NamedTuple):
    #: No feasible point has a lower score.
    bound: float
    #: The answer that the file names, unchecked, or None.
    answer: np.typing.NDArray[np.float64] | None
    steps: int


def _lines(path: str | os.PathLike[str]) -> Iterator[Any]:
    try:
        with gzip.open(path) as stream:
            while line := stream.readline(MOST_LINE):
                require(line.endswith(b"\n"), "a line is cut short, or is too long")
                require(stream.tell() <= MOST_BYTES, "the file is too long")
                yield json.loads(line)
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, RecursionError) as error:
        raise Refused(f"it is not whole JSON lines in gzip: {error}") from None


def _argument(given: Any, kind: str, limits: dict[str, int]) -> Any:
    """`x` is a finite number, `r` a fraction, another letter an index below its limit, and a capital a list."""
    items = given if kind.isupper() else [given]
    wanted = {"x": float, "r": str}.get(kind.lower(), int)
    require(isinstance(items, list) and all(type(item) is wanted for item in items), "an argument has the wrong type")
    if wanted is str:
        require(sum(map(len, items)) <= MOST_DIGITS and all(map(_FRACTION.fullmatch, items)), "a fraction is malformed")
        return [fmpq(item) for item in items]
    if wanted is float:
        require(np.isfinite(items).all(), "a number is not finite")
    else:
        require(all(0 <= item < limits[kind.lower()] for item in items), "an index is out of range")
        require(len(set(items)) == len(items), "an index is repeated")
    return np.array(items, dtype=wanted) if kind.isupper() else given


class Certificate:
    """A file, which is read once."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._steps = _lines(path)
        first = next(self._steps, None)
        self.header: dict[str, Any] = first if isinstance(first, dict) else {}
        is_one = self.header.get("format") == FORMAT
        require(is_one and isinstance(self.header.get("problem"), dict), "it does not start as a certificate does")
        version = self.header.get("version")
        require(version == VERSION, f"its version is {version!r:.20}, but this release knows only {VERSION}")

    @np.errstate(all="ignore")
    def check(self, problem: Statement) -> Verdict:
        """Raises `Refused` unless the steps are valid and cover every feasible point."""
        header, n, count = self.header, len(problem.group), len(problem.group) + len(problem.forms)
        for name, ours in problem.outline.items():
            theirs = header["problem"].get(name)
            require(theirs == ours, f"it is for another problem, which has {name} = {theirs!r:.20}, not {ours!r}")
        limits = {"g": len(problem.prices), "v": n, "q": count, "s": 2 * count, "f": len(problem.functions), "e": 9}
        answer, used, x = None, _argument(header.get("used"), "V", limits), header.get("answer")
        if x is not None:
            require(len(x := _argument(x, "X", limits)) == len(used), "the answer's sizes differ")
            answer = np.bincount(used, x, n) + 0.0
        # Beside each open region stand the bytes that it and those under it hold.
        bound, pending, steps = np.inf, [(root(problem), 0)], 0
        for steps, step in enumerate(self._steps, start=1):
            try:
                require(pending, "every region is already closed")
                require(isinstance(step, list) and step and step[0] in ("close", *RULES), "it names no rule")
                kinds = RULES[step[0]][1] if step[0] in RULES else ""
                require(len(step) == 1 + len(kinds), "it has the wrong number of arguments")
                arguments = [_argument(given, kind, limits) for given, kind in zip(step[1:], kinds, strict=True)]
                closed, regions = apply(pending.pop()[0], step[0], *arguments)
                for region in reversed(regions):
                    under, held = pending[-1] if pending else (region, 0)
                    own = (each for each, other in zip(region.splits, under.splits, strict=True) if each is not other)
                    held += 2000 + 32 * count + sum(2 * each.convex.mid.nbytes for each in own if each)
                    require(held <= MOST_HELD, "too many regions are open")
                    pending.append((region, held))
            except Refused as error:
                raise Refused(f"step {steps} fails: {error}") from None
            bound = min(bound, closed)
        require(not pending, f"it ends with {len(pending)} of its regions still open")
        return Verdict(bound, answer, steps)
