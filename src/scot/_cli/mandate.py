"""From the flags of `scot portfolio` to the limits of a portfolio call."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from scot._io.cells.table import Names, quoted
from scot._model.rules import Budget, Count, Requires, Rule
from scot._util.errors import InputError
from scot._util.types import Array
from scot.portfolio._mandate import Band


def limits_from(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those that every call takes."""
    words, limits = _Words(names), {name: getattr(options, name) for name in options.limits}
    if options.previous:
        limits["previous"] = words.numbers(options.previous, "--previous")
    if options.costs:
        shared = [_number(word, "--costs") for word in options.costs if "=" not in word]
        limits["costs"] = words.numbers([word for word in options.costs if "=" in word], "--costs", *shared[-1:])
    if options.sectors:
        limits["sectors"] = dict(words.pairs(options.sectors, "--sectors", "A=energy B=banks"))
    if options.sector_limits:
        limits["sector_limits"] = dict(map(_sector_limit, options.sector_limits))
    return limits | {"constraints": list(map(words.band, options.constraint)), "rules": words.rules(options)}


def benchmark_from(options: argparse.Namespace, names: Sequence[str]) -> Array | None:
    if options.benchmark == ["equal"]:
        return np.full(len(names), 1 / len(names))
    return _Words(names).numbers(options.benchmark, "--benchmark") if options.benchmark else None


class _Words:
    def __init__(self, names: Sequence[str]) -> None:
        self._places, self._names = {name: place for place, name in enumerate(names)}, Names(names, "the file", "asset")

    def place(self, name: str) -> int:
        return self._places[self._names.find(name)]

    def pairs(self, words: Sequence[str], flag: str, example: str) -> list[tuple[int, str]]:
        for word in words:
            if not all(word.rpartition("=")):
                raise InputError(f"{flag} takes assets with their values, as in {example}, not {quoted(word)}")
        return [(self.place(name), text) for name, _, text in (word.rpartition("=") for word in words)]

    def numbers(self, words: Sequence[str], flag: str, default: float = 0.0) -> Array:
        values = np.full(len(self._places), default)
        for place, text in self.pairs(words, flag, "A=0.6 B=0.4"):
            values[place] = _number(text, flag)
        return values

    def band(self, words: Sequence[str]) -> Band:
        if len(words) < 2 or words[0].count(":") != 1:
            raise InputError("--constraint takes limits and then assets with coefficients, as in 0:0.3 A=1 B=1")
        return Band(self.numbers(words[1:], "--constraint")[None], *_range(words[0], "--constraint"))

    def rules(self, options: argparse.Namespace) -> list[Rule]:
        rules: list[Rule] = []
        for first, *others in options.requires:
            if not others:
                raise InputError("--requires takes an asset, and then those that it needs")
            rules.append(Requires(self.place(first), tuple(map(self.place, others))))
        for words in options.count:
            if len(words) < 2 or not (words[0].isdecimal() and words[1].isdecimal()):
                raise InputError("--count takes two whole numbers, the least and the most, and then any assets")
            rules.append(Count([self.place(name) for name in words[2:]] or None, int(words[0]), int(words[1])))
        for limit, *priced in options.budget:
            rules.append(Budget(self.numbers(priced or [""], "--budget"), _number(limit, "--budget")))
        return rules


def _sector_limit(word: str) -> tuple[str, tuple[float, float]]:
    sector, _, text = word.rpartition("=")
    if not sector or text.count(":") != 1:
        raise InputError(f"--sector-limits takes sectors with limits, as in energy=0.1:0.3, not {quoted(word)}")
    return sector, _range(text, "--sector-limits")


def _range(text: str, flag: str) -> tuple[float, float]:
    """An end that is left out is open."""
    low, high = text.split(":")
    return _number(low, flag) if low else -math.inf, _number(high, flag) if high else math.inf


def _number(text: str, flag: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{flag} needs a number, not {quoted(text)}")
