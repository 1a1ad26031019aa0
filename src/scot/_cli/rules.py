"""From the flags that state rules to rules in the names of columns."""

import argparse
import math

from scot._model.rules import Budget, Count, Requires, Rule
from scot._util.errors import InputError


def rules_from(options: argparse.Namespace) -> list[Rule]:
    if options.hierarchy and not (options.squares or options.products):
        raise InputError("--hierarchy needs --squares or --products")
    rules: list[Rule] = []
    for first, *others in options.requires:
        if not others:
            raise InputError("--requires takes a feature, and then those that it needs")
        rules.append(Requires(first, tuple(others)))
    for words in options.count:
        if len(words) < 2 or not (words[0].isdecimal() and words[1].isdecimal()):
            raise InputError("--count takes two whole numbers, the least and the most, and then any features")
        rules.append(Count(words[2:] or None, int(words[0]), int(words[1])))
    for limit, *priced in options.budget:
        pairs = (word.rpartition("=") for word in priced or [""])
        rules.append(Budget({name: _amount(cost if name else "") for name, _, cost in pairs}, _amount(limit)))
    return rules


def _amount(text: str) -> float:
    try:
        if math.isfinite(amount := float(text)):
            return amount
    except ValueError:
        pass
    raise InputError("--budget takes a limit and then features with their costs, as in --budget 100 scan=80 blood=30")
